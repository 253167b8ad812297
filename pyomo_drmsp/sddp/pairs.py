"""Solving the next stage for every outcome, at many states."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from pyomo_drmsp.arrays import Floats, Ints
from pyomo_drmsp.lp.backend import OPTIMAL, Requests
from pyomo_drmsp.sddp.hull_model import HullModel
from pyomo_drmsp.sddp.ordering import all_pairs, spatial_order
from pyomo_drmsp.sddp.stage_solvers import StageSolvers


def outcome_values(solvers: StageSolvers, edge: int, node: int, states: Floats) -> Floats:
    """One row for each state: each outcome's value under the cuts, infinite where it is infeasible."""
    target, stage = solvers.model.problem.edges[edge].target, solvers.model.problem.entered_by(edge)

    def solve(requests: Requests, outcomes: Ints) -> Floats:
        found = solvers.answer(target, requests, stage.outcomes[outcomes])
        return np.where(found.status == OPTIMAL, found.dual_bound, np.inf)

    return _table(solvers, edge, node, states, solve)


def hull_values(solvers: StageSolvers, hulls: HullModel, edge: int, node: int, states: Floats) -> Floats:
    """The same under the hulls, and so from above."""
    target = hulls.problem.edges[edge].target
    backend = solvers.hull_backend(hulls.lps[target])
    return _table(
        solvers,
        edge,
        node,
        states,
        lambda some, _: hulls.values_of(target, hulls.solve(backend, target, some)),
    )


def _table(
    solvers: StageSolvers, edge: int, node: int, states: Floats, solve: Callable[[Requests, Ints], Floats]
) -> Floats:
    """Equal states are solved once. An outcome that cannot follow the node gets 0."""
    stage, outcomes = solvers.model.problem.entered_by(edge), solvers.model.outcomes_after(edge, node)
    distinct, back = np.unique(states[:, : stage.lp.incoming], axis=0, return_inverse=True)
    order = spatial_order(distinct)
    rows, drawn = all_pairs(stage, distinct[order], outcomes)
    requests = Requests(distinct[order[rows]], stage.values[drawn], stage.node_of[drawn], poll=solvers.poll)
    values = np.zeros((len(distinct), len(stage.outcomes)))
    values[order[rows], drawn] = solve(requests, drawn)
    return values[back.ravel()]
