"""The policy's nested worst case, where the whole scenario tree is cheaper than a sample."""

from __future__ import annotations

import numpy as np

from pyomo_drmsp.problem import Problem
from pyomo_drmsp.sddp.risk import risk_of
from pyomo_drmsp.sddp.rollout import Fleet
from pyomo_drmsp.sddp.stage_solvers import StageSolvers
from pyomo_drmsp.sddp.statistical.sample import decide


def tree_size(problem: Problem) -> float:
    """The number of decisions."""
    if problem.is_cyclic:
        return np.inf
    size, paths = 0.0, np.ones(1, dtype=float)
    for edge, stage in zip(problem.edges, problem.stages, strict=True):
        paths = np.minimum(paths @ edge.support @ np.eye(stage.nodes)[stage.node_of], 1e30)
        size += paths.sum()
    return size


def exact_value(solvers: StageSolvers) -> float:
    problem, fleet, levels = solvers.model.problem, Fleet.at_start(1), []
    for edge, step in enumerate(problem.edges):
        nodes, (rows, outcomes) = fleet.nodes, np.nonzero(step.support[fleet.nodes])
        budget = None if fleet.budget is None else fleet.budget.subset(rows)
        fleet = Fleet(fleet.states[rows], nodes[rows], fleet.alive[rows], budget)
        levels.append((nodes, rows, outcomes, decide(solvers, edge, fleet, outcomes)))
        if not fleet.alive.all():
            return np.inf
    future = np.zeros(1)
    for step, (nodes, rows, outcomes, costs) in reversed(list(zip(problem.edges, levels, strict=True))):
        values = np.zeros((len(nodes), step.support.shape[1]))
        values[rows, outcomes], future = costs + future, np.zeros(len(nodes))
        for node in np.unique(nodes).tolist():
            future[nodes == node] = step.discount * risk_of(step.regions[node], values[nodes == node])
    return float(future[0])
