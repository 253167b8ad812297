"""Brazil's power system plant by plant: 147 hydro plants, 64 of them with storage, and 112 thermal plants.

    python brazil_plants.py DATA_DIR [--months 12] [--years 20] [--block-water] [--time-limit 60]

The system is simplified from the national operator's NEWAVE deck of January 2018, as PySDDP ships it
(https://github.com/AndreMarcato/PySDDP, MIT licence): constant heads, no evaporation or diversions,
no negative local inflows, and the load of 2022. DATA_DIR holds it as tidy CSV tables, whose columns
CONTRIBUTING.md lists. Flows are in m³/s, volumes in million m³, power in MW and money in R$.
"""

import argparse
import sys
from pathlib import Path

import pandas as pd
import pyomo.environ as pyo

import pyomo_drmsp as dr

BLOCKS, REGIONS = ["heavy", "medium", "light"], ["SE", "S", "NE", "N", "hub"]
HOURS, DEFICIT_PRICE, DISCOUNT = 730, 4596.31, 1.12 ** (-1 / 12)
VOLUME_A_CUMEC = HOURS * 0.0036
GROWTH = 1.15  # of the load, as the simplifications leave too much water
HISTORY = range(1931, 2017)
OPERATORS_RISK = dr.MeanCVaR(weight=0.4, tail=0.5)


def build(folder, months=12, years=HISTORY[-20:], ambiguity=OPERATORS_RISK, growth=GROWTH, block_water=False):
    """January's inflows are the mean. With `block_water`, plants without storage balance in each block."""

    def table(name, index=None):
        return pd.read_csv(Path(folder, f"{name}.csv"), index_col=index)

    hydro, thermal = (table(name, 0).to_dict("index") for name in ("hydro", "thermal"))
    lines, demand = table("lines", [0, 1]).capacity.to_dict(), table("demand", [0, 1, 3]).sort_index()
    inflows = table("inflows", [1, 0]).rename(columns=int)
    lakes = [p for p in hydro if hydro[p]["storage"] > 0]
    above = {p: [q for q in hydro if hydro[q]["downstream"] == p] for p in hydro}
    m = pyo.ConcreteModel()

    @m.Block(range(1, months + 1))
    def month(b, t):
        now = (t - 1) % 12 + 1
        history, load = inflows.loc[now].loc[list(years)], (growth * demand.loc[now].mw).to_dict()
        share = demand.loc[now].share.groupby("block").first().to_dict()
        b.inflow = pyo.Param(list(hydro), mutable=True, initialize=history.mean().to_dict())
        b.volume = pyo.Var(lakes, bounds=lambda _, p: (0, hydro[p]["storage"]))
        b.release = pyo.Var(list(hydro), BLOCKS, bounds=lambda _, p, k: (0, hydro[p]["max_flow"]))
        b.spill = pyo.Var(list(hydro), BLOCKS, within=pyo.NonNegativeReals)
        b.lack = pyo.Var(list(hydro), BLOCKS, within=pyo.NonNegativeReals)
        b.thermal = pyo.Var(
            list(thermal), BLOCKS, bounds=lambda _, g, k: (thermal[g]["minimum"], thermal[g]["capacity"])
        )
        b.line = pyo.Var(list(lines), BLOCKS, bounds=lambda _, i, j, k: (0, lines[i, j]))
        b.deficit = pyo.Var(REGIONS[:4], BLOCKS, within=pyo.NonNegativeReals)

        def gain(p, k):
            outflow = {q: b.release[q, k] + b.spill[q, k] for q in [p, *above[p]]}
            return b.inflow[p] + sum(outflow[q] for q in above[p]) - outflow[p]

        b.water = pyo.ConstraintList()
        for p in hydro:
            mean_gain = sum(share[k] * gain(p, k) for k in BLOCKS)
            if p in lakes:
                before = m.month[t - 1].volume[p] if t > 1 else hydro[p]["initial"]
                b.water.add(b.volume[p] == before + VOLUME_A_CUMEC * mean_gain)
            else:
                for balance in [gain(p, k) for k in BLOCKS] if block_water else [mean_gain]:
                    b.water.add(balance == 0)

        @b.Constraint(list(hydro), BLOCKS)
        def min_outflow(b, p, k):
            return b.release[p, k] + b.spill[p, k] + b.lack[p, k] >= hydro[p]["min_outflow"]

        @b.Constraint(REGIONS, BLOCKS)
        def power(b, r, k):
            made = sum(h["mw_per_cumec"] * b.release[p, k] for p, h in hydro.items() if h["region"] == r)
            made += sum(b.thermal[g, k] for g in thermal if thermal[g]["region"] == r)
            made += sum(b.line[i, j, k] * ((j == r) - (i == r)) for i, j in lines if r in (i, j))
            return made == 0 if r == "hub" else made + b.deficit[r, k] == load[k, r]

        def hourly_cost(k):
            fuel = sum(thermal[g]["cost"] * b.thermal[g, k] for g in thermal)
            return fuel + DEFICIT_PRICE * (sum(b.deficit[:, k]) + sum(b.lack[:, k]))

        b.cost = pyo.Objective(expr=sum(HOURS * share[k] * hourly_cost(k) for k in BLOCKS))
        if t > 1:
            b.noise = dr.Uncertainty(b.inflow, history, ambiguity=ambiguity)

    m.stages = dr.Stages(m.month, discount=DISCOUNT)
    return m


def main():
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("folder", metavar="DATA_DIR")
    parser.add_argument("--months", type=int, default=12)
    parser.add_argument(
        "--years", type=int, default=20, choices=range(1, 87), metavar="N", help="the latest N (default: 20)"
    )
    parser.add_argument("--block-water", action="store_true", help="balance run-of-river plants by block")
    parser.add_argument("--time-limit", type=float, default=60, help="in seconds (default: 60)")
    parser.add_argument("--workers", type=int, default=1)
    options = vars(parser.parse_args())
    try:
        folder, months, years = (options.pop(name) for name in ("folder", "months", "years"))
        m = build(folder, months, HISTORY[-years:], block_water=options.pop("block_water"))
    except OSError as error:
        sys.exit(f"error: {error}. See --help for what the folder must hold.")
    solver = pyo.SolverFactory("drsddp")
    results = solver.solve(m, iteration_limit=10**9, upper_bound="none", tee=True, **options)
    print(f"\nThe optimum is at least {results.problem.lower_bound:,.0f}.")
    print(f"Stored after the first month: {sum(v.value for v in m.month[1].volume.values()):,.0f}")


if __name__ == "__main__":
    main()
