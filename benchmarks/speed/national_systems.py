"""The time to a given bound on two national power systems, beside Cobre's."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from benchmarks.speed.cobre_peer.environment import Unavailable
from benchmarks.speed.cobre_peer.measure import measure_cobre
from benchmarks.speed.measure import measure
from models.brazil_plants import HISTORY

MONTHS, YEARS, COBRE_ITERATIONS = 12, HISTORY[-20:], 60
COBRES_BOUND = 7.0359e9  # the target where Cobre cannot run
WEEKS, NEW_ZEALANDS_BOUND = 52, 485.5e6
SEEDS, TIME_LIMIT = (0, 1, 2), 600
COLUMNS = [
    "Model",
    "Solver",
    "Bound, millions",
    "Seconds to it",
    "By seed",
    "Times sooner",
    "ms a solve",
    "Times as fast a solve",
]


def national_systems(data: str) -> Iterator[dict[str, str]]:
    """`data` holds the folders `brazil_plants` and `new_zealand`."""
    folder, name = str(Path(data, "brazil_plants")), f"Brazil's plants, {MONTHS} months × {len(YEARS)} years"
    try:
        cobre = measure_cobre(folder, MONTHS, YEARS, COBRE_ITERATIONS)
    except Unavailable as reason:
        cobre, target = None, COBRES_BOUND
        yield {**dict.fromkeys(COLUMNS, ""), "Model": name, "Solver": f"Cobre was skipped: {reason}"}
    else:
        target = cobre.lower_bound
        yield _row(name, f"Cobre {cobre.version}, {COBRE_ITERATIONS} iterations", target, [cobre])
    yield _row(
        name, "this package", target, _runs(["brazil_plants", folder, MONTHS, [*YEARS]], target), cobre
    )
    runs = _runs(["new_zealand", str(Path(data, "new_zealand")), WEEKS], NEW_ZEALANDS_BOUND)
    yield _row(f"New Zealand, {WEEKS} weeks, `MeanCVaR(0.5, 0.5)`", "this package", NEW_ZEALANDS_BOUND, runs)


def five_years(data: str) -> Iterator[dict[str, str]]:
    """Brazil's plants over 60 months and all years, with the water balanced in each block of load."""
    model = ["plants_by_block", str(Path(data, "brazil_plants")), 60, [*HISTORY]]
    runs = {count: measure(model, upper_bound="none", iteration_limit=20, workers=count) for count in (1, 2)}
    for workers, run in runs.items():
        yield {
            "Workers": str(workers),
            "Seconds": f"{run.seconds:.0f}",
            "Times as fast": f"{runs[1].seconds / run.seconds:.2f}",
            "Bound": f"{run.lower_bound:,.0f}",
            "Peak MB": f"{run.megabytes:.0f}",
        }


def _runs(model: list[Any], target: float) -> list[pd.Series]:
    options = {"upper_bound": "none", "iteration_limit": 10**9, "time_limit": TIME_LIMIT}
    return [measure(model, until=target, seed=seed, **options) for seed in SEEDS]


def _ms_a_solve(runs: list[pd.Series]) -> float:
    return float(np.median([1e3 * run.seconds / run.lp_solves for run in runs]))


def _row(
    model: str, solver: str, target: float, runs: list[pd.Series], peer: pd.Series | None = None
) -> dict[str, str]:
    times = [run.seconds if run.lower_bound >= target else np.inf for run in runs]
    seconds = float(np.median(times))
    cells = [
        model,
        solver,
        f"{target / 1e6:,.1f}",
        _shown(seconds),
        ", ".join(map(_shown, times)) if len(runs) > 1 else "",
        "" if peer is None or np.isinf(seconds) else f"{peer.seconds / seconds:.1f}",
        f"{_ms_a_solve(runs):.2f}",
        "" if peer is None else f"{_ms_a_solve([peer]) / _ms_a_solve(runs):.1f}",
    ]
    return dict(zip(COLUMNS, cells, strict=True))


def _shown(seconds: float) -> str:
    return f"over {TIME_LIMIT}" if np.isinf(seconds) else f"{seconds:.1f}"
