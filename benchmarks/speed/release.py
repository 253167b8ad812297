"""Today's package beside the first release, which is taken from the clone's history."""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

from benchmarks.speed.measure import ONE_THREAD, SEEDS, measure, seconds_to

RELEASE = "a6df019"
WEEKS, NEW_ZEALANDS_BOUND = 52, 485.5e6
ROOT = Path(__file__).resolve().parents[2]


def against_the_release(data):
    """`data` holds the folders `brazil` and `new_zealand`."""
    archive = subprocess.run(["git", "archive", RELEASE], cwd=ROOT, capture_output=True, check=False)
    if archive.returncode:
        yield {"Skipped": f"this clone lacks the commit {RELEASE}"}
        return
    with tempfile.TemporaryDirectory() as old:
        subprocess.run(["tar", "-x", "-C", old, "pyomo_drmsp"], input=archive.stdout, check=True)
        # Today's models and benchmarks, on either package.
        versions = [
            {"PYTHONSAFEPATH": "1", "PYTHONPATH": os.pathsep.join([first, str(ROOT)])}
            for first in (old, str(ROOT))
        ]
        lakes = ["new_zealand", str(Path(data, "new_zealand")), WEEKS]
        yield _row(
            "New Zealand, to 485.5 million",
            [[_to_bound(lakes, seed, each) for each in versions] for seed in SEEDS],
        )
        for stages, iterations in ((12, 800), (120, 200)):
            model = ["brazil", str(Path(data, "brazil")), stages]
            by_bound = np.stack(
                [_to_old_bounds(model, iterations, seed, *versions) for seed in SEEDS], axis=1
            )
            yield _row(f"four-region Brazil, {stages} stages", min(by_bound, key=_ratio))
        yield _row("`models/hydrothermal.py`, first run ever", [[*map(_first_run, versions)] for _ in SEEDS])


def _to_bound(model, seed, version):
    options = {"upper_bound": "none", "iteration_limit": 10**9, "seed": seed}
    return measure(model, environment=version, until=NEW_ZEALANDS_BOUND, **options).seconds


def _to_old_bounds(model, iterations, seed, old, new):
    """Both versions' seconds to the bounds that the old has after an eighth of its iterations, to all."""
    options = {"upper_bound": "none", "seed": seed}
    before = measure(model, environment=old, iteration_limit=iterations, **options).log
    bounds = before.lower_bound.iloc[[iterations // part - 1 for part in (8, 4, 2, 1)]]
    now = measure(model, environment=new, iteration_limit=10**9, until=bounds.max(), **options).log
    return [[seconds_to(log, bound) for log in (before, now)] for bound in bounds]


def _first_run(version):
    with tempfile.TemporaryDirectory() as cache:
        environment, began = (
            {**os.environ, **ONE_THREAD, **version, "NUMBA_CACHE_DIR": cache},
            time.perf_counter(),
        )
        command = [sys.executable, ROOT / "models" / "hydrothermal.py"]
        subprocess.run(command, env=environment, capture_output=True, check=True)
        return time.perf_counter() - began


def _ratio(pairs):
    before, now = np.median(pairs, axis=0)
    return before / now


def _row(task, pairs):
    before, now = np.median(pairs, axis=0)
    return {
        "Task": task,
        f"{RELEASE}, s": f"{before:.2f}",
        "Now, s": f"{now:.2f}",
        "Ratio": f"{before / now:.1f}",
    }
