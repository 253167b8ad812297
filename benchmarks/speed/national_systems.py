"""The time to a given bound on a national power system, beside Cobre's."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from benchmarks.speed.cobre_peer.environment import Unavailable
from benchmarks.speed.cobre_peer.measure import measure_cobre
from benchmarks.speed.measure import SEEDS, measure
from models.brazil_plants import HISTORY

MONTHS, YEARS, COBRE_ITERATIONS = 12, HISTORY[-20:], 60
COBRES_BOUND = 7.0359e9  # the target where Cobre cannot run
TIME_LIMIT = 600
COLUMNS = ["Solver", "Iterations", "Bound, billions", "Seconds", "Times sooner", "Solves", "ms a solve"]


def national_systems(data: str) -> Iterator[dict[str, str]]:
    """Brazil's plants, from the folder `brazil_plants` in `data`: to Cobre's bound, and as long as Cobre."""
    folder = str(Path(data, "brazil_plants"))
    try:
        cobre = measure_cobre(folder, MONTHS, YEARS, COBRE_ITERATIONS)
    except Unavailable as reason:
        cobre = None
        yield {**dict.fromkeys(COLUMNS, ""), "Solver": f"Cobre was skipped: {reason}"}
    else:
        yield _row(f"Cobre {cobre.version}", [pd.Series({**cobre, "log": range(COBRE_ITERATIONS)})])
    model, target = (
        ["brazil_plants", folder, MONTHS, [*YEARS]],
        COBRES_BOUND if cobre is None else cobre.lower_bound,
    )
    yield _row("drsddp", _runs(model, until=target, iteration_limit=10**9, time_limit=TIME_LIMIT), cobre)
    yield _row("drsddp", _runs(model, iteration_limit=COBRE_ITERATIONS))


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


def _runs(model: list[Any], **options: Any) -> list[pd.Series]:
    return [measure(model, seed=seed, upper_bound="none", **options) for seed in SEEDS]


def _row(solver: str, runs: list[pd.Series], peer: pd.Series | None = None) -> dict[str, str]:
    iterations, bound, seconds, solves = np.median(
        [[len(run.log), run.lower_bound, run.seconds, run.lp_solves] for run in runs], axis=0
    )
    sooner = f"{peer.seconds / seconds:.0f}" if peer is not None and bound >= peer.lower_bound else ""
    cells = [f"{iterations:.0f}", f"{bound / 1e9:.2f}", f"{seconds:.2f}", sooner, f"{solves:,.0f}"]
    return dict(zip(COLUMNS, [solver, *cells, f"{1e3 * seconds / solves:.2f}"], strict=True))
