"""The policy's exact value over an infinite horizon, where it only ever reaches finitely many states.

Pieces are built on other pieces, and a loop has no last stage to begin with. These points are the start.
"""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np

from pyomo_drmsp.arrays import Floats, Ints
from pyomo_drmsp.lp.backend import OPTIMAL
from pyomo_drmsp.lp.tolerances import FLAT
from pyomo_drmsp.sddp.cut_model import CutModel
from pyomo_drmsp.sddp.integer.visits import Visits
from pyomo_drmsp.sddp.stage_solvers import StageSolvers

_MOST_TURNS = 100


@dataclass
class _Points:
    """Of one edge. By pair of a point and an outcome: the stage's cost, and the next edge's point."""

    numbers: dict[bytes, int] = field(default_factory=dict)
    nodes: list[int] = field(default_factory=list)
    states: list[Floats] = field(default_factory=list)
    costs: list[float] = field(default_factory=list)
    onward: list[int] = field(default_factory=list)
    solved: int = 0

    def number(self, node: int, state: Floats) -> int:
        number = self.numbers.setdefault((np.append(state, node).round(11) + 0.0).tobytes(), len(self.nodes))
        if number == len(self.nodes):
            self.nodes.append(node)
            self.states.append(state)
        return number

    def visits(self, model: CutModel, edge: int, first: int = 0) -> Visits:
        nodes: Ints = np.array(self.nodes[first:])
        return Visits(model, edge, nodes, np.array(self.states[first:]), np.ones(len(nodes)))


def policy_values(solvers: StageSolvers, most_points: int) -> list[tuple[Visits, Floats]]:
    """For each edge, its points and their values. Empty if there are too many, or one is infeasible."""
    model, problem = solvers.model, solvers.model.problem
    if (graph := _unfold(solvers, most_points)) is None:
        return []
    visits = [points.visits(model, edge) for edge, points in enumerate(graph)]
    values, last = [np.zeros(len(each)) for each in visits], len(graph) - 1

    def step_back(edge: int) -> Floats:
        following, points = problem.edge_after(problem.edges[edge].target), graph[edge]
        future = problem.edges[following].discount * values[following][points.onward]
        return visits[edge].risks(points.costs + future)

    def rise_in_a_turn() -> Floats:
        for edge in reversed(problem.loop[:-1]):
            values[edge] = step_back(edge)
        return step_back(last) - values[last]

    for _ in range(_MOST_TURNS):
        rise, noise = rise_in_a_turn(), FLAT * (1 + np.abs(values[last]).max())
        # MacQueen's bound: from here, no further turn can raise any value.
        values[last] += rise + (problem.loop_discount * rise.max() + noise) / (1 - problem.loop_discount)
        if np.ptp(rise) <= noise:
            break
    if (rise_in_a_turn() > 0).any():
        return []
    for edge in reversed(range(problem.loop.start)):
        values[edge] = step_back(edge)
    return list(zip(visits, values, strict=True))


def _unfold(solvers: StageSolvers, most_points: int) -> list[_Points] | None:
    model, problem = solvers.model, solvers.model.problem
    graph = [_Points() for _ in problem.edges]
    graph[0].number(0, np.empty(0))
    while unsolved := [edge for edge, points in enumerate(graph) if points.solved < len(points.nodes)]:
        points, following = graph[unsolved[0]], problem.edge_after(problem.edges[unsolved[0]].target)
        visits, points.solved = points.visits(model, unsolved[0], points.solved), len(points.nodes)
        if points.solved > most_points or ((solved := visits.solve(solvers)).status != OPTIMAL).any():
            return None
        reached = solved.outgoing[:, : len(visits.stage.lp.outgoing)]
        reached = model.rounded(problem.edges[following].target, reached)
        points.costs += solved.stage_cost.tolist()
        points.onward += map(graph[following].number, visits.stage.node_of[visits.outcomes].tolist(), reached)
    return graph
