"""The proved bound of Philpott, de Matos and Finardi: a backward pass over hulls of states."""

from __future__ import annotations

import time
from functools import partial

import numpy as np

from pyomo_drmsp.arrays import Floats, Ints
from pyomo_drmsp.lp.backend import OPTIMAL, new_counts
from pyomo_drmsp.lp.members import (
    is_feasibility_cut,
)
from pyomo_drmsp.problem.domains import reachable_boxes
from pyomo_drmsp.sddp.cut_model import without_u
from pyomo_drmsp.sddp.hull_model import HullModel
from pyomo_drmsp.sddp.ordering import spatial_order
from pyomo_drmsp.sddp.scheduler import Scheduler
from pyomo_drmsp.sddp.stage_solvers import StageSolvers
from pyomo_drmsp.sddp.upper import points as choose
from pyomo_drmsp.sddp.upper.hull import Hulls
from pyomo_drmsp.sddp.upper.loop import settle_loop
from pyomo_drmsp.sddp.upper.rays import find_rays

_CANDIDATES = 4  # visited states to choose from, for each one that is evaluated
_DEEPEST_REPAIR = 150  # in stages, to stay clear of Python's recursion limit
_MOST_KEPT = 300
_WORTH_RANKING = 16  # states a stage; of fewer, the first that come are as good
# A path of an infinite horizon passes each edge once a turn. But it is cut off at random, and on average
# runs this share of the longest: 1 / ln(1000).
_USEFUL_TURNS = 1 / 7


class InnerBound:
    def __init__(self, scheduler: Scheduler) -> None:
        self._scheduler, self._model, self._executor = scheduler, scheduler.model, scheduler.executor
        self._problem = problem = scheduler.model.problem
        self._boxes = reachable_boxes(problem)
        self._rays = find_rays(scheduler.solvers(), self._boxes)
        self.hulls = Hulls(HullModel(problem, self._rays), scheduler.model.orders, scheduler.executor)
        #: States that feasibility or a large gap asked for, which every later pass evaluates again.
        self._kept = [np.empty((0, problem.stages[edge.target].lp.incoming)) for edge in problem.edges]
        self._repairs_left = 0

    def improve(self, boundaries: list[Floats], visited: list[Floats], finish_by: float = np.inf) -> None:
        """Evaluate the chosen states afresh; fewer where the time would not suffice.

        Earlier vertices stay while they count, so a pass in which the cuts lead astray loses nothing.
        """
        problem, hulls = self._problem, self.hulls
        hulls.is_strict, self._repairs_left = False, len(problem.edges) * (32 + max(map(len, visited)) // 2)
        if problem.is_cyclic:
            states = [
                self._ordered(boundary, seen) for boundary, seen in zip(boundaries, visited, strict=True)
            ]
            settle_loop(self._model, hulls.model, states, partial(self._node_values, depth=_DEEPEST_REPAIR))
        for edge in range(problem.loop.start - 1, 0, -1):
            old = hulls.model.pools[edge].counts.copy()
            self._improve_hull(
                edge, boundaries[edge], visited[edge], (finish_by - time.perf_counter()) / edge
            )
            hulls.drop_covered(edge, old)
        hulls.is_strict = True

    def _improve_hull(self, edge: int, boundary: Floats, visited: Floats, seconds: float) -> None:
        """Stages differ in speed, so under a time limit a first few states tell how many more will fit."""
        began, first = time.perf_counter(), len(visited) if seconds == np.inf else 1 + len(visited) // 16
        chosen = self._ordered(boundary, visited[:first])
        values = self._values(edge, chosen, is_needed=~_among(chosen, boundary) | _among(chosen, visited))
        self.hulls.add(edge, chosen, values)
        if first < len(visited):
            rounds = seconds / (time.perf_counter() - began) - 1
            more = visited[first : first + self._executor.agree(max(int(rounds * len(chosen)), 0))]
            if len(more := more[~_among(more, chosen)]):
                self.extend(edge, more[spatial_order(more)], keep=False)

    def bound(self) -> float:
        return float(self._node_values(0, np.empty((1, 0)))[0, 0])

    def extend(self, edge: int, states: Floats, depth: int = 0, keep: bool = True) -> None:
        """Add states to a hull as it stands."""
        states = states[:, : self._kept[edge].shape[1]]
        self.hulls.add(edge, states, self._values(edge, states, depth=depth))
        if keep:
            self._keep(edge, states)

    def _keep(self, edge: int, states: Floats) -> None:
        self._kept[edge] = choose.distinct(np.vstack([states, self._kept[edge]]))[:_MOST_KEPT]

    def _ordered(self, boundary: Floats, visited: Floats) -> Floats:
        states = choose.distinct(np.vstack([visited, boundary]))
        return states[spatial_order(states)]

    def choose_states(
        self, count: int, finish_by: float, given: list[Floats] | None
    ) -> tuple[list[Floats], list[Floats]]:
        """By edge: the states that make the hull wide enough, and visited ones, the most needed first."""
        problem, self.hulls.choice = self._problem, self._scheduler.choice.own()
        is_picky = self.hulls.choice.is_compiled(problem.stages[-1].lp) and count >= _WORTH_RANKING
        is_picky &= 2 ** max(stage.lp.incoming for stage in problem.stages) <= choose.most_corners(count)
        rank_by = (2 * time.perf_counter() + finish_by) / 3
        if given is None:
            visited = self._candidates(count) if is_picky else self._visit(count)
        else:
            visited = [choose.distinct(np.vstack(each)) for each in zip(self._visit(1), given, strict=True)]
            count = max(map(len, visited))
        count = min(count, max(map(len, visited)))
        boundaries = [self._boundary(edge, states, count) for edge, states in enumerate(visited)]
        ranks = np.zeros((len(visited), count), dtype=np.int64)
        crowded = [edge for edge, states in enumerate(visited) if len(states) > count and is_picky]
        self._executor.run(
            [
                partial(self._rank, edge, visited[edge], boundaries[edge], ranks[edge], rank_by)
                for edge in crowded
            ],
            ranks,
        )
        for edge in crowded:
            visited[edge] = visited[edge][ranks[edge][ranks[edge] > 0] - 1]
        return boundaries, [states[:count] for states in visited]

    def _candidates(self, count: int) -> list[Floats]:
        """Half come from recent iterations. A lasting first decision, such as a capacity, wanders about
        its optimum, and fresh paths would all share its latest value.
        """
        visits, half = self._scheduler.visits, count * _CANDIDATES // 2
        states, lengths = (each[-half:] for each in visits.latest(min(half, 1 + len(visits) // 4)))
        fresh = self._visit(max(half, 2 * half - len(states)))
        if max(map(len, fresh)) <= count or self._problem.is_cyclic:
            return fresh
        recent = (states[lengths > edge, edge, : found.shape[1]] for edge, found in enumerate(fresh))
        return [choose.distinct(np.vstack(each)) for each in zip(fresh, recent, strict=True)]

    def _visit(self, count: int) -> list[Floats]:
        """Training's own paths come first: where the cuts tie, other solvers may go where they are poor.

        Steered ones may lie a hair beside the policy's, and such twin vertices blur a hull's LP.
        """
        scheduler, edges = self._scheduler, range(len(self._problem.edges))
        turns = max(scheduler.paths.steps / len(edges) * _USEFUL_TURNS, 1)
        own = [] if scheduler.early is not None and scheduler.early.has_steered else [scheduler.paths]
        both = [*own, scheduler.more_paths(int(np.ceil(count / turns)))]
        found = (np.vstack([paths.states_on(edge) for paths in both]) for edge in edges)
        return [
            choose.distinct(states[:, : kept.shape[1]])
            for states, kept in zip(found, self._kept, strict=True)
        ]

    def _boundary(self, edge: int, visited: Floats, count: int) -> Floats:
        target, pool = self._problem.edges[edge].target, self._model.pools[edge]
        corners = choose.corners(self._boxes[target], self._rays[edge], visited, choose.most_corners(count))
        boundary = [corners, self._kept[edge]]
        if self._problem.is_quadratic and not self._problem.is_mip:
            boundary.append(choose.around(self._boxes[target], visited))
        if not self._model.whole_states[target].any():
            limits = (
                cuts[is_feasibility_cut(cuts)]
                for cuts in map(partial(self._model.cuts, edge), range(pool.nodes))
            )
            boundary += [choose.pulled_inside(corners, cuts, visited) for cuts in limits if len(cuts)]
        return choose.distinct(np.vstack(boundary))

    def _rank(self, edge: int, visited: Floats, boundary: Floats, ranks: Ints, by: float) -> Ints:
        if time.perf_counter() > by:
            ranks[:] = 1 + np.arange(len(ranks))
            return new_counts()
        solvers = StageSolvers(self._model, self.hulls.choice, self._executor.poll)
        cuts = without_u(self._model.cuts(edge, int(self._model.pools[edge].counts.argmax())))
        chosen = choose.ranked_by_need(visited, boundary, cuts, len(ranks), solvers)
        ranks[: len(chosen)] = chosen + 1
        return solvers.drain()

    def _node_values(self, edge: int, states: Floats, depth: int = 0) -> Floats:
        return self.hulls.node_values(edge, self._values(edge, states, depth))

    def _values(
        self, edge: int, states: Floats, depth: int = 0, is_needed: np.ndarray | None = None
    ) -> Floats:
        """By state and outcome. If a needed state cannot reach the next hull, add the cuts' choice to it."""
        target, following = self._problem.edges[edge].target, self._problem.next_edge(edge)
        values = self.hulls.outcome_values(edge, states)
        is_open = np.isinf(values) & (True if is_needed is None else is_needed[:, None])
        while is_open.any() and following is not None and self._repairs_left > 0:
            rows, outcomes = np.nonzero(is_open)
            tried = np.unique(np.linspace(0, len(rows) - 1, 200).astype(int))
            solved = self._scheduler.solvers().solve(target, states[rows[tried]], outcomes[tried])
            is_open[rows[tried], outcomes[tried]] = solved.status == OPTIMAL
            reached = solved.outgoing[solved.status == OPTIMAL, : self._kept[following].shape[1]]
            if not len(reached):
                break
            wanted = choose.extremes(reached, 4)
            self._repairs_left -= len(wanted)
            if depth >= _DEEPEST_REPAIR or self._problem.is_cyclic:
                self._keep(following, wanted)
                break
            self.extend(following, wanted, depth + 1)
            rows, outcomes = np.nonzero(is_open)
            values[rows, outcomes] = self.hulls.pair_values(target, states[rows], outcomes)
            if np.isinf(values[rows, outcomes]).all():
                break
            is_open &= np.isinf(values)
        return values


def _among(states: Floats, others: Floats) -> np.ndarray:
    known = {state.tobytes() for state in others}
    return np.array([state.tobytes() in known for state in states], dtype=bool)
