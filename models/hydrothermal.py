"""The hydrothermal model of Huang, Zhou and Guan: 52 weeks, with inflows known only from a short history.

python hydrothermal.py                  plans from a made-up history of 300 years
python hydrothermal.py --history FILE   plans from yours: one row a year and one column a week,
                                        or dated rows with one column; in MWh a week
"""

import argparse
import sys

import numpy as np
import pandas as pd
import pyomo.environ as pyo

import pyomo_drmsp as dr

PRICES = [
    62, 83, 48, 66, 59, 78, 79, 63, 85, 46, 68, 76, 51, 63, 85, 58, 50, 54, 73, 68, 59, 72, 49, 83, 70, 74,
    66, 83, 79, 69, 65, 80, 51, 64, 70, 60, 45, 63, 61, 77, 81, 66, 60, 67, 79, 67, 69, 53, 72, 67, 50, 77,
]  # fmt: skip
# Energies are in MWh, and prices in $/MWh for each week.
RESERVOIRS = {"lake": {"least": 1e5, "most": 1e6, "start": 5.5e5, "first_inflow": 6e4}}
GENERATORS = {"plant": {"least": 0, "most": 8e4, "prices": PRICES}}
DEMAND, SHORTAGE_PRICE = 1e5, 1000
# The paper's 12 outcomes: the midpoints of bins 10,000 MWh wide.
SUPPORT = np.arange(5e3, 12e4, 1e4)


def build(uncertainty=None, weeks=52, reservoirs=RESERVOIRS, generators=GENERATORS):
    """`uncertainty(inflow, week)` returns the Uncertainty of each week after the first."""
    uncertainty = uncertainty or from_history(made_up_history(), SUPPORT)
    m = pyo.ConcreteModel()

    @m.Block(range(1, weeks + 1))
    def week(b, t):
        b.inflow = pyo.Param(
            list(reservoirs), mutable=True, initialize=lambda _, r: reservoirs[r]["first_inflow"]
        )
        b.volume = pyo.Var(
            list(reservoirs), bounds=lambda _, r: (reservoirs[r]["least"], reservoirs[r]["most"])
        )
        b.hydro = pyo.Var(list(reservoirs), within=pyo.NonNegativeReals)
        b.spill = pyo.Var(list(reservoirs), within=pyo.NonNegativeReals)
        b.thermal = pyo.Var(
            list(generators), bounds=lambda _, g: (generators[g]["least"], generators[g]["most"])
        )
        b.short = pyo.Var(within=pyo.NonNegativeReals)

        @b.Constraint(list(reservoirs))
        def water(b, r):
            before = m.week[t - 1].volume[r] if t > 1 else reservoirs[r]["start"]
            return b.volume[r] + b.hydro[r] + b.spill[r] == before + b.inflow[r]

        b.load = pyo.Constraint(expr=sum(b.hydro.values()) + sum(b.thermal.values()) + b.short == DEMAND)
        fuel = sum(generators[g]["prices"][t - 1] * b.thermal[g] for g in generators)
        b.cost = pyo.Objective(expr=fuel + SHORTAGE_PRICE * b.short)
        if t > 1:
            b.noise = uncertainty(b.inflow, t)

    m.stages = dr.Stages(m.week)
    return m


def from_history(history, support=None):
    """`history` has one row a year and one column a week. The paper's radius follows from its length."""
    return lambda inflow, t: dr.Uncertainty.from_samples(
        inflow, np.asarray(history)[:, t - 1], support=support, ambiguity=dr.LInf(confidence=0.95)
    )


def made_up_history(years=300, seed=0):
    return np.random.default_rng(seed).normal(6e4, 2.5e4, (years, 52)).clip(0, 12e4)


def read_weeks(path):
    history = dr.read_history(path)
    if isinstance(history.index, pd.DatetimeIndex) and history.index.year.has_duplicates:
        if history.shape[1] != 1:
            raise ValueError(
                f"'{path}' has dated rows, so it needs one column of inflows, not {history.shape[1]}."
            )
        calendar = history.index.isocalendar()
        history = history.iloc[:, 0].groupby([calendar.year, calendar.week]).mean().unstack()
        history = history.reindex(columns=range(1, 53))
    if not 2 <= history.shape[1] <= 53:
        raise ValueError(
            f"'{path}' has {history.shape[1]} columns of numbers. It needs one for each week, or dated rows."
        )
    for week in range(2, min(history.shape[1], 52) + 1):
        if history.iloc[:, week - 1].isna().all():
            raise ValueError(f"'{path}' has no inflow for week {week} in any year.")
    return history.iloc[:, :52]


def main():
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--history", metavar="FILE", help="past inflows, as CSV, TSV or xlsx")
    parser.add_argument("--rel-gap", type=float, default=1e-3, help="the gap to prove (default: 0.001)")
    arguments = parser.parse_args()
    try:
        history = None if arguments.history is None else read_weeks(arguments.history)
        m = build() if history is None else build(from_history(history), weeks=history.shape[1])
        results = pyo.SolverFactory("drsddp").solve(
            m, rel_gap=arguments.rel_gap, iteration_limit=10_000, tee=True
        )
    except (OSError, ValueError) as error:
        sys.exit(f"error: {error}")
    if results.policy is None:
        sys.exit(1)
    print(f"\nThe worst expected cost lies between ${results.problem.lower_bound:,.0f} "
          f"and ${results.problem.upper_bound:,.0f}: a proved gap of {results.gap:.3%}.")  # fmt: skip
    print("Decisions for week 1, in MWh:")
    for variable in m.week[1].component_data_objects(pyo.Var):
        print(f"  {variable.local_name:<16}{variable.value:>12,.0f}")


if __name__ == "__main__":
    main()
