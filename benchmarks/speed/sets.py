"""How much of an iteration each ambiguity set takes."""

import time

import numpy as np
import pyomo.environ as pyo

import pyomo_drmsp as dr
from models import brazil
from pyomo_drmsp.lp.choice import BackendChoice
from pyomo_drmsp.sddp.risk import weigh
from pyomo_drmsp.sddp.stage_solvers import StageSolvers

SETS = [
    dr.LInf(0.006),
    dr.MeanCVaR(0.5, 0.1),
    dr.WorstCase(),
    dr.L1(0.5),
    dr.L2(0.05),
    dr.KL(0.1),
    dr.Wasserstein(5000),
]
ITERATIONS = 400


def seconds_in_worst_cases(model):
    """For each iteration, timed apart from the training on the costs along new paths."""
    solvers, random, seconds = StageSolvers(model, BackendChoice("kernel")), np.random.default_rng(0), 0.0
    states, paths = np.empty((ITERATIONS, 0)), np.arange(ITERATIONS)
    for edge in model.problem.edges:
        solved = [solvers.solve(edge.target, state, edge.possible) for state in states]
        costs = np.array([each.dual_bound for each in solved])
        began = time.perf_counter()
        weigh(edge.regions[0], costs, compiled=True)
        seconds += time.perf_counter() - began
        drawn = random.integers(len(edge.possible), size=ITERATIONS)
        states = np.array([each.outgoing for each in solved])[paths, drawn]
    return seconds / ITERATIONS


def ambiguity_sets(data):
    solver = pyo.SolverFactory("drsddp")
    for ambiguity in SETS:
        instance = brazil.build(data, 12, ambiguity=ambiguity)
        solver.solve(instance, iteration_limit=1)  # loads the set's compiled code
        results = solver.solve(instance, iteration_limit=ITERATIONS, upper_bound="none")
        whole = (results.statistics.seconds.forward + results.statistics.seconds.backward) / ITERATIONS
        part = seconds_in_worst_cases(results.policy._model)
        yield {
            "Set": f"`{ambiguity}`",
            "µs an iteration": f"{1e6 * whole:.0f}",
            "Of which worst cases": f"{1e6 * part:.0f}",
            "Share": f"{part / whole:.0%}",
        }
