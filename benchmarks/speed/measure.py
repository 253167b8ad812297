"""One measurement, in a process of its own so that its peak memory is its own."""

import json
import os
import resource
import shutil
import subprocess
import sys
import time
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import pyomo.environ as pyo

import pyomo_drmsp as dr
from models import brazil, brazil_plants, cascade, lot_sizing, new_zealand

SEEDS = (0, 1, 2)
ONE_THREAD = dict.fromkeys(["OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"], "1")
BUILDERS = {
    "brazil": brazil.build,
    "brazil_plants": brazil_plants.build,
    "plants_by_block": partial(brazil_plants.build, block_water=True),
    "cascade": cascade.build,
    "file": lambda path: dr.read_model(path),
    "lot_sizing": lot_sizing.build,
    "neutral_new_zealand": new_zealand.build,
    "new_zealand": partial(new_zealand.build, ambiguity=new_zealand.HALF_CVAR),
}


def mpiexec():
    return shutil.which(
        "mpiexec", path=os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
    )


def measure(model, ranks=1, environment=None, **options):
    """`model` is a builder's name and its arguments. `lp_solver="plain"` runs the yardstick.

    With `until`, the run stops at that lower bound.
    """
    launcher = [mpiexec(), "-n", str(ranks)] if ranks > 1 else []
    command = [*launcher, sys.executable, "-m", __name__, json.dumps([model, options, ranks])]
    environment = {**os.environ, **ONE_THREAD, **(environment or {})}
    found = json.loads(subprocess.run(command, stdout=subprocess.PIPE, check=True, env=environment).stdout)
    return pd.Series({**found, "log": pd.DataFrame(found["log"])})


def seconds_to(log, bound):
    """NaN if it is never reached."""
    return next(iter(log.seconds[log.lower_bound >= bound]), np.nan)


def _megabytes():
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (1e6 if sys.platform == "darwin" else 1e3)


def _run(model, options, ranks):
    solver, began = pyo.SolverFactory("drsddp"), time.perf_counter()
    if ranks > 1:
        from mpi4py import MPI

        solver.options.comm = MPI.COMM_WORLD
    # Loads every compiled function, so that the measurement is of solving alone.
    solver.solve(
        cascade.build(1, 4, 40),
        lp_solver="kernel",
        rel_gap=0,
        abs_gap=0,
        iteration_limit=3,
        forward_paths=200,
    )
    found = {"warm_up": time.perf_counter() - began}
    if model[0] not in ("brazil", "cascade", "lot_sizing") or (model[0] == "cascade" and model[1] >= 10):
        solver.solve(cascade.build(50, 3, 2), lp_solver="kernel", upper_bound="none", iteration_limit=1)
    if model[0].endswith("new_zealand"):  # its presolved stages need more
        solver.solve(BUILDERS[model[0]](model[1], 3), upper_bound="none", iteration_limit=1)
    found["megabytes_before"] = _megabytes()
    instance = BUILDERS[model[0]](*model[1:])
    if (until := options.pop("until", None)) is not None:
        options["callback"] = lambda row: row.lower_bound >= until
    if options.get("lp_solver") == "plain":
        from benchmarks.speed import plain_loop

        log = plain_loop.train(instance, options["iteration_limit"])
        found.update(log.iloc[-1])
    else:
        began = time.perf_counter()
        results = solver.solve(instance, **options)
        found.update(
            seconds=time.perf_counter() - began,
            log=results.log,
            gap=results.gap,
            **{name: vars(results).get(name) for name in ("statistical_gap", "statistical_estimate")},
            **results.statistics.seconds,
        )
        found.update(
            {name: results.statistics[name] for name in ("lp_solves", "pivots", "fallbacks", "backends")}
        )
        found.update(lower_bound=results.problem.lower_bound, upper=results.problem.upper_bound)
        log = results.log
    if ranks == 1 or MPI.COMM_WORLD.rank == 0:
        print(json.dumps({**found, "megabytes": _megabytes(), "log": log.to_dict("list")}))


if __name__ == "__main__":
    _run(*json.loads(sys.argv[1]))
