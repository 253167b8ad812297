"""Trains a few models, and prints every bound exactly. Run alone or under mpiexec."""

import json
import sys
import warnings
from unittest import mock

import pyomo.environ as pyo

import pyomo_drmsp as dr
from models import cascade, inventory, lot_sizing
from pyomo_drmsp.sddp import division
from pyomo_drmsp.sddp.shared_duals import layout
from tests.sddp.test_infinite_horizon import CHAIN, reservoir
from tests.support.random_models import build, random_spec

CASES = {
    "segments": (lambda: cascade.build(2, months=36), {"iteration_limit": 40}),
    "paths": (lambda: cascade.build(1, months=10), {"iteration_limit": 30, "forward_paths": 5}),
    "highs": (
        lambda: cascade.build(6, 5, 12),
        {"iteration_limit": 3, "forward_paths": 3, "lp_solver": "highs"},
    ),
    "multi": (lambda: inventory.build(5), {"iteration_limit": 4, "forward_paths": 3, "cuts": "multi"}),
    "shared": (lambda: cascade.build(10, 5, 8), {"iteration_limit": 4, "forward_paths": 2}),
    "loop": (lambda: reservoir([1, 4], CHAIN, dr.LInf(0.1)), {"forward_paths": 3, "iteration_limit": 4}),
    "exploring": (lambda: cascade.build(1, 6, 8), {"iteration_limit": 40, "explore": 0.3, "rel_gap": 0}),
    "lifted": (lambda: lot_sizing.build(3), {"iteration_limit": 2, "forward_paths": 2}),
}
ON_THE_KERNEL = {"iteration_limit": 4, "lp_solver": "kernel", "upper_bound": "none"}
AS_IF_LARGE = {
    "batches": (lambda: cascade.build(3, 4, 9), {**ON_THE_KERNEL, "forward_paths": 2}),
    "infeasible batches": (lambda: build(random_spec(5, complete=False, length=4)), ON_THE_KERNEL),
}


def trained(make, own, **options):
    results = pyo.SolverFactory("drsddp").solve(make(), seed=3, **own, **options)
    log = results.log
    numbers = [*log.lower_bound, *log.upper_bound, float(results.statistical_bound)]
    return [value.hex() for value in numbers] + log.lp_solves.tolist()


def bounds(**options):
    found = {name: trained(*case, **options) for name, case in CASES.items()}
    with (
        warnings.catch_warnings(action="ignore", category=UserWarning),  # of an idle Param
        mock.patch.multiple(division, _WORK_A_BATCH=0, _BATCHES={0: (2, 1, 1)}),
        mock.patch.object(layout, "_WORTH_IT", 0),
    ):
        return found | {name: trained(*case, **options) for name, case in AS_IF_LARGE.items()}


def main(task, folder):
    from mpi4py import MPI

    comm, solver = MPI.COMM_WORLD, pyo.SolverFactory("drsddp", comm=MPI.COMM_WORLD)
    if task == "bounds":
        found = bounds(comm=comm)
    elif task == "limit":
        options = {
            "time_limit": 2,
            "iteration_limit": 10**9,
            "rel_gap": 0,
            "checkpoint": f"{folder}/{comm.rank}.policy",
        }
        results = solver.solve(cascade.build(3, months=36), tee=True, **options)
        found = [
            results.solver.termination_condition.name,
            results.problem.lower_bound,
            results.problem.upper_bound,
        ]
    elif task == "crash":
        found = solver.solve(inventory.build(), callback=lambda _: 1 / (comm.rank - 1) > 9)
    else:
        found = solver.solve(inventory.build(radius=0.1 + 0.1 * comm.rank))
    with open(f"{folder}/{comm.rank}.json", "w") as file:
        json.dump(found, file)


if __name__ == "__main__":
    main(*sys.argv[1:])
