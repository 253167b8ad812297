"""The gap that a user gets in a given time, with default options, and the time to one in a rolling plan."""

import time
from pathlib import Path

import numpy as np
import pyomo.environ as pyo

from benchmarks.speed.measure import measure
from models import rolling_plan as rolling


def _percent(gap):
    return "" if not np.isfinite(gap) else f"{gap:.2%}" if gap < 1 else "over 100%"


def gaps(data):
    """`data` holds the folders `brazil`, `brazil_plants` and `new_zealand`."""
    brazil, plants, lakes = (str(Path(data, name)) for name in ("brazil", "brazil_plants", "new_zealand"))
    cases = [
        ("New Zealand, 20 weeks, deterministic", ["neutral_new_zealand", lakes, 20, 45, [2008]], 60, 1),
        ("New Zealand, 8 weeks", ["neutral_new_zealand", lakes, 8, 45, [*range(1997, 2008)]], 60, 1),
        ("New Zealand, 52 weeks, `MeanCVaR(0.5, 0.5)`", ["new_zealand", lakes, 52], 60, 1),
        ("the same", ["new_zealand", lakes, 52], 600, 1),
        ("cascade of 5", ["cascade", 5], 10, 1),
        ("cascade of 40", ["cascade", 40], 300, 1),
        ("Brazil's plants, 12 months", ["brazil_plants", plants], 600, 1),
        ("four-region Brazil, 12 stages", ["brazil", brazil, 12], 20, 1),
        ("the same, 120 stages, two workers", ["brazil", brazil, 120], 100, 2),
        ("lot sizing, 12 stages", ["lot_sizing"], 60, 1),
    ]
    for case in cases:
        yield gap_row(*case)


def gap_row(name, model, seconds, workers):
    run = measure(model, time_limit=seconds, workers=workers)
    return {
        "Model": name,
        "Time limit": seconds,
        "Seconds": f"{run.seconds:.0f}",
        "Iterations": len(run.log),
        "Proved gap": _percent(run.gap),
        "Statistical gap": _percent(run.statistical_gap),
        "Estimate": _percent(run.statistical_estimate / run.lower_bound - 1),
    }


def hard_files(data):
    """Two models of MSPLib in the folder `formats`, with random prices and long Markov chains."""
    for name in ("(17_0)_100", "(07_9)_300"):
        run = measure(["file", str(Path(data, "formats", f"{name}.problem.json.gz"))], time_limit=30)
        yield {
            "Model": f"`{name}`",
            "Seconds": f"{run.seconds:.1f}",
            "Bounds": f"{run.lower_bound:.4g} to {run.upper:.4g}",
            "Fallbacks": f"{run.fallbacks / run.lp_solves:.3%}",
        }


def rolling_plan():
    def timed(model, guide=None):
        began = time.perf_counter()
        results = pyo.SolverFactory("drsddp").solve(model, rel_gap=0.01, guide=guide)
        return time.perf_counter() - began, results

    timed(rolling.build(0, 1))  # loads the kernel
    for reservoirs in (1, 3):
        last, cold, guided = timed(rolling.build(0, reservoirs))[1], [], []
        for week in range(1, 7):
            cold.append(timed(rolling.build(week, reservoirs))[0])
            seconds, last = timed(rolling.build(week, reservoirs), last.policy)
            guided.append(seconds)
        yield {
            "Reservoirs": reservoirs,
            "Seconds from nothing": f"{np.mean(cold):.2f}",
            "With `guide=`": f"{np.mean(guided):.2f}",
            "Times sooner, by week": ", ".join(f"{ratio:.1f}" for ratio in np.divide(cold, guided)),
        }
