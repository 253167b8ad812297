"""The policy's exact value over the whole tree: a proof that needs no convexity, for small trees."""

from __future__ import annotations

import logging
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from pyomo_drmsp.arrays import Floats
from pyomo_drmsp.lp.backend import OPTIMAL, SOLVES
from pyomo_drmsp.lp.members import (
    vertices_of,
)
from pyomo_drmsp.sddp.hull_model import HullModel
from pyomo_drmsp.sddp.progress import Bracket
from pyomo_drmsp.sddp.risk import risk_of
from pyomo_drmsp.sddp.scheduler import Scheduler
from pyomo_drmsp.sddp.stage_solvers import StageSolvers
from pyomo_drmsp.sddp.upper.refining import refine

logger = logging.getLogger("pyomo_drmsp")


class TreeBound:
    """The upper bound where hulls are not valid."""

    def __init__(self, scheduler: Scheduler) -> None:
        self._scheduler = scheduler
        self.bound = np.inf
        self.hulls: HullModel | None = None
        #: No cut can improve any more, so the gap will stay as it is.
        self.is_stalled = False
        if scheduler.executor.rank == 0:
            logger.warning(
                "Integer stages follow states that are not binary, so the gap may not close. "
                "Both bounds stay true. Binary states would let it close."
            )

    def improve(self, update: Callable[[], Bracket], finish_by: float) -> None:
        problem, solves = self._scheduler.model.problem, int(self._scheduler.executor.counts[SOLVES])
        if problem.is_cyclic or problem.has_risk_terms:
            return
        value, points, has_improved = policy_value(self._scheduler.solvers(), max(500, solves))
        if value < self.bound:
            self.bound, self.hulls = value, points
        self.is_stalled = not has_improved and self.bound < np.inf


@dataclass
class _Point:
    """A node and a state that the policy reaches; paths that meet here share the rest."""

    node: int
    state: Floats
    #: By outcome: the stage's cost, and the point that it leads to.
    branches: dict[int, tuple[float, _Point | None]]
    value: float = 0.0


def policy_value(solvers: StageSolvers, most_solves: int) -> tuple[float, HullModel, bool]:
    """The value; the points that prove it; and whether any cut along it could be improved, which this does.

    Infinite if the tree is too large.
    """
    problem = solvers.model.problem
    levels, points = _unfold(solvers, most_solves), HullModel(problem, picks_one=True)
    if levels is None:
        return np.inf, points, True
    has_improved = False
    for edge in reversed(range(len(levels))):
        lp = problem.entered_by(edge).lp
        for point in levels[edge]:
            costs = np.zeros((1, len(problem.stages[edge].outcomes)))
            for outcome, (cost, onward) in point.branches.items():
                costs[0, outcome] = cost + (0.0 if onward is None else lp.cost[lp.future] * onward.value)
            point.value = float(risk_of(problem.edges[edge].regions[point.node], costs)[0])
            if edge == 0:
                continue
            cost = problem.edges[edge].discount * point.value
            points.add_vertices(edge, point.node, vertices_of(point.state[None, : lp.incoming], 1.0, cost))
            if solvers.model.pools[edge].height(point.node, point.state) < point.value - 1e-9:
                has_improved |= refine(solvers, edge, point.node, point.state)
    return levels[0][0].value, points, has_improved


def _unfold(solvers: StageSolvers, most_solves: int) -> list[list[_Point]] | None:
    problem = solvers.model.problem
    levels = [[_Point(0, np.empty(0), {})]]
    for edge, stage in enumerate(problem.stages):
        most_solves -= sum(problem.edges[edge].support[point.node].sum() for point in levels[edge])
        if most_solves < 0:
            return None
        reached: dict[tuple[int, bytes], _Point] = {}
        for point in levels[edge]:
            outcomes = solvers.model.outcomes_after(edge, point.node)
            solved = solvers.solve(edge, point.state, outcomes)
            for row, outcome in enumerate(outcomes.tolist()):
                if solved.status[row] != OPTIMAL:
                    point.branches[outcome] = (np.inf, None)
                    continue
                node, state = int(stage.node_of[outcome]), solved.outgoing[row]
                onward = reached.setdefault(
                    (node, (state.round(11) + 0.0).tobytes()), _Point(node, state, {})
                )
                point.branches[outcome] = (float(solved.stage_cost[row]), onward)
        levels.append(list(reached.values()))
    return levels[:-1]
