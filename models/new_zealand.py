"""New Zealand's power system, week by week: 7 lakes, 26 hydro stations, 3 nodes and 3 load blocks.

    python new_zealand.py DATA_DIR [--weeks 52] [--time-limit 60]

The system is the input `test1` of JADE (https://github.com/EPOC-NZ/JADE.jl), by the Electric Power
Optimization Centre, under the MPL 2.0. DATA_DIR holds it as tidy CSV tables, whose columns CONTRIBUTING.md
lists. Flows are in m³/s, volumes in million m³, power in MW and money in NZ$.
"""

import argparse
import sys
from pathlib import Path

import pandas as pd
import pyomo.environ as pyo

import pyomo_drmsp as dr

BLOCKS, NODES = ["peak", "shoulder", "offpeak"], ["ni", "hay", "si"]
UNDER_PENALTY, OVER_PENALTY = 500, 50  # $ a MWh that the water could have made
VOLUME_A_CUMEC_HOUR = 0.0036
HALF_CVAR = dr.MeanCVaR(weight=0.5, tail=0.5)


def build(folder, weeks=52, first_week=1, years=range(1970, 2008), ambiguity=None, end_value=True, **horizon):
    """From `first_week` of 2008, whose inflows are known. Each later week draws one of `years`."""

    def table(name, index=None):
        return pd.read_csv(Path(folder, f"{name}.csv"), index_col=index)

    lakes, hydro, thermal = table("reservoirs", 0), table("hydro", 0), table("thermal", 0)
    rivers, lines, shedding = table("rivers", [0, 1]), table("lines", [0, 1]), table("lost_load")
    hours, outages, fuel = (table(name, [0, 1]) for name in ("hours", "outages", "fuel"))
    demand, inflows = table("demand", [1, 2, 0]).sort_index(), table("inflows", [1, 0])
    fixed = table("fixed", 0)
    arcs = [*rivers.index, *zip(hydro.origin, hydro.destination, strict=True)]
    places = sorted({origin for origin, _ in arcs})

    def below(place):
        return {place}.union(*(below(to) for origin, to in arcs if origin == place))

    # What a million m³ of each lake make on their way to the sea.
    mwh = {r: hydro.mw_per_cumec[hydro.origin.isin(below(r))].sum() * 1e6 / 3600 for r in lakes.index}
    mw_per_cumec = max(mwh.values()) * 3600 / 1e6
    # Looking single numbers up in a DataFrame would take most of the time.
    stations, plants, tiers = (each.to_dict("index") for each in (hydro, thermal, shedding))
    river_limits = dict(zip(rivers.index, rivers.to_numpy().tolist(), strict=True))
    line_capacity = lines.capacity.to_dict()
    m = pyo.ConcreteModel()

    @m.Block(range(1, weeks + 1))
    def week(b, t):
        now = (2008 + (first_week + t - 2) // 52, (first_week + t - 2) % 52 + 1)
        length, out, load = (each.loc[now].to_dict() for each in (hours, outages, demand))

        def available(s):
            start, end = ((plants[s][f"{k}_year"], plants[s][f"{k}_week"]) for k in ("start", "end"))
            return (plants[s]["capacity"] - out[s]) * (start <= now and (end == (0, 0) or now <= end))

        b.inflow = pyo.Param(list(inflows), mutable=True, initialize=inflows.loc[now[::-1]].to_dict())
        b.volume = pyo.Var(list(lakes.index), bounds=lambda _, r: (0, lakes.capacity[r]))
        b.river = pyo.Var(list(rivers.index), BLOCKS, within=pyo.NonNegativeReals)
        b.release = pyo.Var(list(hydro.index), BLOCKS, within=pyo.NonNegativeReals)
        b.spill = pyo.Var(list(hydro.index), BLOCKS, within=pyo.NonNegativeReals)
        b.hydro = pyo.Var(
            list(stations), BLOCKS, bounds=lambda _, s, k: (0, stations[s]["capacity"] - out[s])
        )
        b.thermal = pyo.Var(list(thermal.index), BLOCKS, bounds=lambda _, s, k: (0, max(available(s), 0)))
        b.line = pyo.Var(list(lines.index), BLOCKS, bounds=lambda _, i, j, k: (0, line_capacity[i, j]))
        b.shed = pyo.Var(
            list(shedding.index),
            BLOCKS,
            bounds=lambda _, i, k: (0, tiers[i]["share"] * load[k][tiers[i]["node"]]),
        )
        b.breach, b.limits = pyo.VarList(within=pyo.NonNegativeReals), pyo.ConstraintList()
        penalties = 0
        for k in BLOCKS:
            limited = [(b.river[a, k], *river_limits[a]) for a in rivers.index]
            limited += [(b.spill[s, k], None, stations[s]["max_spill"]) for s in hydro.index]
            for flow, low, high in limited:
                for limit, sign, price in ((low, -1, UNDER_PENALTY), (high, 1, OVER_PENALTY)):
                    if pd.notna(limit):
                        breach = b.breach.add()
                        b.limits.add(breach >= sign * (flow - limit))
                        penalties += price * mw_per_cumec * length[k] * breach

        def flows_in(k):
            in_rivers = [b.river[a, k] for a in rivers.index]
            at_stations = [b.release[s, k] + b.spill[s, k] for s in hydro.index]
            return list(zip(arcs, in_rivers + at_stations, strict=True))

        flows = {k: flows_in(k) for k in BLOCKS}

        def gain(place, k):
            net = sum(f if arc[1] == place else -f for arc, f in flows[k] if place in arc)
            return net + (b.inflow[place] if place in inflows else 0)

        @b.Constraint(list(lakes.index))
        def water(b, r):
            before = m.week[t - 1].volume[r] if t > 1 else lakes.initial[r]
            return b.volume[r] == before + sum(VOLUME_A_CUMEC_HOUR * length[k] * gain(r, k) for k in BLOCKS)

        @b.Constraint([place for place in places if place not in lakes.index], BLOCKS)
        def junction(b, place, k):
            return gain(place, k) == 0

        @b.Constraint(list(hydro.index), BLOCKS)
        def turbine(b, s, k):
            return b.hydro[s, k] == stations[s]["mw_per_cumec"] * b.release[s, k]

        @b.Constraint(NODES, BLOCKS)
        def power(b, n, k):
            made = sum(b.hydro[s, k] for s in stations if stations[s]["node"] == n)
            made += sum(b.thermal[s, k] for s in plants if plants[s]["node"] == n)
            made += sum(b.line[i, j, k] * ((j == n) - (i == n)) for i, j in lines.index if n in (i, j))
            made += sum(b.shed[i, k] for i in tiers if tiers[i]["node"] == n)
            return made >= load[k][n] - sum(fixed.mw[s] - out[s] for s in fixed.index[fixed.node == n])

        price = (thermal.heat_rate * thermal.fuel.map(fuel.loc[now])).to_dict()
        cost = penalties + sum(length[k] * price[s] * b.thermal[s, k] for s, k in b.thermal)
        cost += sum(length[k] * tiers[i]["cost"] * b.shed[i, k] for i, k in b.shed)
        if end_value and t == weeks:  # each step of storage that is not full costs its value
            steps = table("end_value")
            size = 1000 * steps.gwh.diff().fillna(steps.gwh[0])
            b.missing = pyo.Var(list(steps.index), bounds=lambda _, i: (0, size[i]))
            stored = sum(mwh[r] * b.volume[r] for r in lakes.index)
            b.end = pyo.Constraint(expr=stored + sum(b.missing.values()) >= size.sum())
            cost += sum(steps.value[i] * b.missing[i] for i in steps.index)
        b.cost = pyo.Objective(expr=cost)
        if t > 1:
            b.noise = dr.Uncertainty(b.inflow, inflows.loc[now[1]].loc[list(years)], ambiguity=ambiguity)

    m.stages = dr.Stages(m.week, **horizon)
    return m


def main():
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("folder", metavar="DATA_DIR")
    parser.add_argument("--weeks", type=int, default=52)
    parser.add_argument("--time-limit", type=float, default=60, help="in seconds (default: 60)")
    parser.add_argument("--workers", type=int, default=1)
    options = vars(parser.parse_args())
    try:
        m = build(options.pop("folder"), options.pop("weeks"), ambiguity=HALF_CVAR)
    except OSError as error:
        sys.exit(f"error: {error}. See --help for what the folder must hold.")
    solver = pyo.SolverFactory("drsddp")
    results = solver.solve(m, iteration_limit=10**9, upper_bound="none", tee=True, **options)
    print(f"\nThe optimum is at least {results.problem.lower_bound:,.0f}.")
    print("Stored after the first week:", {r: round(v.value, 1) for r, v in m.week[1].volume.items()})


if __name__ == "__main__":
    main()
