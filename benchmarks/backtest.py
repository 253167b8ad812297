"""Prints the tables of docs/backtest-results.md: six ways to model inflows, on two power systems."""

import argparse
import time
from functools import partial
from pathlib import Path

import pandas as pd

import pyomo_drmsp as dr
from benchmarks.speed.__main__ import markdown
from models import brazil, new_zealand

BINS, TAIL = 12, 0.1
SETS = {
    "neutral": None,
    "`LInf(0.01)`": dr.LInf(0.01),
    "`LInf(0.03)`": dr.LInf(0.03),
    "`LInf(confidence=0.95)`": dr.LInf(confidence=0.95),
}
BRAZIL = {"train": 40, "refit": 43, "rel_gap": 0.03, "iteration_limit": 2000}
NEW_ZEALAND = {"train": 20, "refit": 20, "rel_gap": 0.01, "iteration_limit": 400}
DISCOUNT = 0.97  # a month; at the system's own 0.9906 no gap closes in minutes
FIRST_WEEK, WEEKS = 10, 26  # New Zealand's autumn and winter, when the lakes are drawn down


def sampled(ambiguity, past):
    seasons = past.columns.unique(0)
    return lambda season, inflow: dr.Uncertainty.from_samples(
        inflow, past[seasons[season % len(seasons)]], BINS, ambiguity=ambiguity, keep="covariance"
    )


def autoregressive(ambiguity, past):
    return partial(dr.estimate_ar(past, bins=BINS).uncertainty, ambiguity=ambiguity)


NOISES = {name: partial(sampled, each) for name, each in SETS.items()} | {
    f"autoregressive, {name}": partial(autoregressive, SETS[name]) for name in list(SETS)[:2]
}


def with_noise(m, blocks, noise):
    """The first stage is known, and is of season 0."""
    for season, b in list(enumerate(blocks.values()))[1:]:
        b.del_component("noise")
        b.noise = noise(season, b.inflow)
    return m


def on_brazil(folder):
    """The twelve months repeat for ever, and the storage is carried from 1971 to 2013."""

    def build(noise_of, past):
        m = brazil.build(folder, stages=13)
        m.del_component("stages")
        m.stages = dr.Stages(m.month, discount=DISCOUNT, repeat_from=2)
        return with_noise(m, m.month, noise_of(past))

    regions = {r: dr.read_history(folder / f"hist_{r}.csv") for r in brazil.REGIONS}
    return build, pd.concat(regions, axis=1).swaplevel(axis=1), BRAZIL


def on_new_zealand(folder):
    """Each year begins with the storage and the known first week of 2008, and ends with JADE's values."""

    def build(noise_of, past):
        m = new_zealand.build(folder, WEEKS, FIRST_WEEK)
        return with_noise(m, m.week, noise_of(past))

    inflows = pd.read_csv(folder / "inflows.csv", index_col=["year", "week"])
    return build, dr.to_paths(inflows, "week", start=FIRST_WEEK, length=WEEKS), NEW_ZEALAND


SYSTEMS = {"brazil": on_brazil, "new_zealand": on_new_zealand}


def rows(result):
    """In percent of the neutral policy's mean, or for the CVaR of its CVaR."""
    table, (mean, cvar) = result.table, result.table.iloc[0][["mean", "cvar"]]
    estimated = (
        (result.fits["statistical_estimate"] / result.fits["bound"] - 1)
        .groupby(result.fits["candidate"])
        .max()
    )
    for name, row in table.iterrows():
        yield {
            "Policy": name,
            "Mean": f"{100 * row['mean'] / mean:.1f}",
            "Difference": "{:+.1f} ± {:.1f}".format(*(100 * row[["difference", "difference_error"]] / mean)),
            "Worst tenth": f"{100 * row['cvar'] / cvar:.0f} ± {100 * row['cvar_error'] / cvar:.0f}",
            "Years dearer": int((result.costs[name] > result.costs.iloc[:, 0]).sum()),
            "Gap": "none" if pd.isna(row["statistical_gap"]) else f"{row['statistical_gap']:.1%}",
            "Estimated gap": f"{estimated[name]:.1%}",
        }


def main():
    parser = argparse.ArgumentParser(prog="python -m benchmarks.backtest", description=__doc__)
    parser.add_argument("data", type=Path, metavar="DIR", help="holds the folders brazil and new_zealand")
    parser.add_argument(
        "--only", nargs="+", choices=SYSTEMS, default=list(SYSTEMS), help="these systems alone"
    )
    parser.add_argument("--workers", type=int, default=1)
    arguments = parser.parse_args()
    for system in arguments.only:
        began, (build, paths, design) = time.process_time(), SYSTEMS[system](arguments.data / system)
        candidates = {name: partial(build, noise_of) for name, noise_of in NOISES.items()}
        result = dr.backtest(
            candidates, paths, tail=TAIL, upper_bound="statistical", workers=arguments.workers, **design
        )
        print(f"\n## {system}\n\n{result}\n\n{result.fits.drop(columns='policy').to_string()}\n")
        markdown(rows(result))
        share = result.foresight.mean() / result.table["mean"].iloc[0]
        print(f"\n{len(result.costs)} years. Perfect foresight: {100 * share:.1f}.")
        print(f"{time.process_time() - began:.0f} CPU seconds.", flush=True)


if __name__ == "__main__":
    main()
