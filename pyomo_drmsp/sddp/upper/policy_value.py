"""The policy's exact value over the whole tree: a proof that needs no convexity, for small trees."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from pyomo_drmsp.arrays import Floats
from pyomo_drmsp.lp.backend import OPTIMAL
from pyomo_drmsp.sddp.cuts import refine
from pyomo_drmsp.sddp.hull_model import HullModel
from pyomo_drmsp.sddp.lane import Lane
from pyomo_drmsp.sddp.risk import worst_expectations


@dataclass
class _Point:
    """A node and a state that the policy reaches; paths that meet here share the rest."""

    node: int
    state: Floats
    #: By outcome: the stage's cost, and the point that it leads to.
    branches: dict[int, tuple[float, _Point | None]]
    value: float = 0.0


def policy_value(lane: Lane, most_solves: int) -> tuple[float, HullModel, bool]:
    """The value; the points that prove it; and whether any cut along it could be improved, which this does.

    Infinite if the tree is too large.
    """
    problem = lane.model.problem
    levels, points = _unfold(lane, most_solves), HullModel(problem, picks_one=True)
    if levels is None:
        return np.inf, points, True
    has_improved = False
    for link in reversed(range(len(levels))):
        for point in levels[link]:
            costs = np.zeros((1, len(problem.stages[link].outcomes)))
            for outcome, (cost, onward) in point.branches.items():
                costs[0, outcome] = cost + (0.0 if onward is None else problem.discount * onward.value)
            point.value = float(worst_expectations(problem.links[link].regions[point.node], costs, False)[0])
            if link == 0:
                continue
            state = point.state[: problem.stages[link].lp.incoming]
            points.add_vertices(link, point.node, np.array([[*state, 1.0, problem.discount * point.value]]))
            if lane.model.pools[link].height(point.node, point.state) < point.value - 1e-9:
                has_improved |= refine(lane, link, point.node, point.state)
    return levels[0][0].value, points, has_improved


def _unfold(lane: Lane, most_solves: int) -> list[list[_Point]] | None:
    problem = lane.model.problem
    levels = [[_Point(0, np.empty(0), {})]]
    for link, stage in enumerate(problem.stages):
        most_solves -= sum(problem.links[link].support[point.node].sum() for point in levels[link])
        if most_solves < 0:
            return None
        reached: dict[tuple[int, bytes], _Point] = {}
        for point in levels[link]:
            outcomes = lane.model.outcomes_after(link, point.node)
            solved = lane.solve(link, point.state, outcomes)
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
