"""The proved bound of Philpott, de Matos and Finardi: a backward pass over hulls of states."""

from __future__ import annotations

import time
from functools import partial

import numpy as np

from pyomo_drmsp.arrays import Floats, Ints
from pyomo_drmsp.lp.backend import OPTIMAL
from pyomo_drmsp.problem import Problem
from pyomo_drmsp.problem.domains import reachable_boxes
from pyomo_drmsp.sddp.hull_model import HullModel
from pyomo_drmsp.sddp.integer import has_binary_states, integer_states
from pyomo_drmsp.sddp.iteration import Iteration
from pyomo_drmsp.sddp.lane import Lane
from pyomo_drmsp.sddp.ordering import spatial_order
from pyomo_drmsp.sddp.paths import Paths
from pyomo_drmsp.sddp.upper import points as choose
from pyomo_drmsp.sddp.upper.hull import Hulls
from pyomo_drmsp.sddp.upper.loop import settle_loop
from pyomo_drmsp.sddp.upper.rays import FEW_STATES, find_rays

_CANDIDATES = 4  # visited states to choose from, for each one that is evaluated
_DEEPEST_REPAIR = 150  # in stages, to stay clear of Python's recursion limit
_MOST_KEPT = 300


def hulls_are_valid(problem: Problem) -> bool:
    """Each cost-to-go must be convex, or else be asked for at binary states alone."""
    for link in problem.links[1:]:
        earliest = min(link.target, problem.links[-1].target)
        is_convex = not any(stage.lp.is_mip for stage in problem.stages[earliest:])
        if not is_convex and not has_binary_states(problem, link.target):
            return False
    return True


class InnerBound:
    def __init__(self, iteration: Iteration) -> None:
        self._iteration, self._model, self._team = iteration, iteration.model, iteration.team
        self._problem = problem = iteration.model.problem
        self._boxes = reachable_boxes(problem)
        self._rays = find_rays(iteration.lane(), self._boxes)
        self.hulls = Hulls(HullModel(problem, self._rays), iteration.model.orders, iteration.team)
        #: States that feasibility or a large gap asked for, which every later pass evaluates again.
        self._kept = [np.empty((0, problem.stages[link.target].lp.incoming)) for link in problem.links]
        self._repairs_left = 0

    def improve(self, count: int, finish_by: float = np.inf) -> None:
        """Evaluate up to `count` visited states a stage afresh; fewer where the time would not suffice.

        Earlier vertices stay, so that a pass in which the cuts lead astray loses nothing.
        """
        problem, hulls = self._problem, self.hulls
        hulls.choice, hulls.is_strict = self._iteration.choice.own(), False
        frames, visited = self._choose_states(count)
        self._repairs_left = len(problem.links) * (32 + count // 2)
        straight = len(problem.links)
        if problem.is_cyclic:
            straight = problem.links[-1].target + 1
            states = [self._ordered(frame, seen) for frame, seen in zip(frames, visited, strict=True)]
            settle_loop(self._model, hulls.model, states, partial(self._values, depth=_DEEPEST_REPAIR))
        for link in range(straight - 1, 0, -1):
            self._improve_hull(link, frames[link], visited[link], (finish_by - time.perf_counter()) / link)
        hulls.is_strict = True

    def _improve_hull(self, link: int, frame: Floats, visited: Floats, seconds: float) -> None:
        """Stages differ in speed, so under a time limit a first few states tell how many more will fit."""
        began, first = time.perf_counter(), len(visited) if seconds == np.inf else 1 + len(visited) // 16
        chosen = self._ordered(frame, visited[:first])
        values = self._values(link, chosen, is_needed=~_among(chosen, frame) | _among(chosen, visited))
        self.hulls.model.add(link, chosen, values)
        if first < len(visited):
            rounds = seconds / (time.perf_counter() - began) - 1
            more = visited[first : first + self._team.agree(max(int(rounds * len(chosen)), 0))]
            if len(more := more[~_among(more, chosen)]):
                self.extend(link, more[spatial_order(more)], keep=False)

    def bound(self) -> float:
        return float(self._values(0, np.empty((1, 0)))[0, 0])

    def extend(self, link: int, states: Floats, depth: int = 0, keep: bool = True) -> Floats:
        """Add states to a hull as it stands, and return their values by node."""
        states = states[:, : self._kept[link].shape[1]]
        values = self._values(link, states, depth=depth)
        self.hulls.model.add(link, states, values)
        if keep:
            self._keep(link, states)
        return values

    def _keep(self, link: int, states: Floats) -> None:
        self._kept[link] = choose.distinct(np.vstack([states, self._kept[link]]))[:_MOST_KEPT]

    def _ordered(self, frame: Floats, visited: Floats) -> Floats:
        states = choose.distinct(np.vstack([visited, frame]))
        return states[spatial_order(states)]

    def _choose_states(self, count: int) -> tuple[list[Floats], list[Floats]]:
        """By link: the states that make the hull wide enough, and visited ones, the most needed first."""
        problem = self._problem
        is_picky = self.hulls.choice.name_for(problem.stages[-1].lp) == "kernel" and count >= 16
        is_picky &= max(stage.lp.incoming for stage in problem.stages) <= FEW_STATES
        turns = max(self._iteration.paths.steps / len(problem.links) / 7, 1)
        paths = self._iteration.explore(int(np.ceil(count * (_CANDIDATES if is_picky else 1) / turns)))
        visited = [self._visited(paths, link) for link in range(len(problem.links))]
        frames = [self._frame(link, states) for link, states in enumerate(visited)]
        ranks = np.zeros((len(visited), count), dtype=np.int64)
        crowded = [link for link, states in enumerate(visited) if len(states) > count and is_picky]
        self._team.run(
            [partial(self._rank, link, visited[link], frames[link], ranks[link]) for link in crowded], ranks
        )
        for link in crowded:
            visited[link] = visited[link][ranks[link][ranks[link] > 0] - 1]
        return frames, [states[:count] for states in visited]

    def _visited(self, paths: Paths, link: int) -> Floats:
        took_it = (paths.links == link) & (np.arange(paths.steps) < paths.lengths[:, None])
        return choose.distinct(paths.states[took_it][:, : self._kept[link].shape[1]])

    def _frame(self, link: int, visited: Floats) -> Floats:
        target, pool = self._problem.links[link].target, self._model.pools[link]
        corners = choose.corners(self._boxes[target], self._rays[link], visited)
        frame = [corners, self._kept[link]]
        if not integer_states(self._problem, target).any() if self._problem.is_mip else True:
            limits = (pool.feasibility_cuts(node) for node in range(pool.nodes))
            frame += [choose.pulled_inside(corners, cuts, visited) for cuts in limits if len(cuts)]
        return choose.distinct(np.vstack(frame))

    def _rank(self, link: int, visited: Floats, frame: Floats, ranks: Ints) -> Ints:
        pool, states = self._model.pools[link], visited.shape[1]
        lane = Lane(self._model, self.hulls.choice, self._team.poll)
        cuts = pool.members(int(pool.counts.argmax()))
        cuts = np.delete(cuts, np.s_[states:-2], axis=1)  # any slope of u
        chosen = choose.ranked_by_need(visited, frame, cuts, len(ranks), lane)
        ranks[: len(chosen)] = chosen + 1
        return lane.drain()

    def _values(
        self, link: int, states: Floats, depth: int = 0, is_needed: np.ndarray | None = None
    ) -> Floats:
        """Where the next hull is out of a needed state's reach, add what the cuts would choose to it."""
        target, following = self._problem.links[link].target, self._problem.next_link(link)
        values = self.hulls.outcome_values(link, states)
        is_open = np.isinf(values) & (True if is_needed is None else is_needed[:, None])
        while is_open.any() and following is not None and self._repairs_left > 0:
            rows, outcomes = np.nonzero(is_open)
            tried = np.unique(np.linspace(0, len(rows) - 1, 200).astype(int))
            solved = self._iteration.lane().solve(target, states[rows[tried]], outcomes[tried])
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
        return self.hulls.node_values(link, values)


def _among(states: Floats, others: Floats) -> np.ndarray:
    known = {state.tobytes() for state in others}
    return np.array([state.tobytes() in known for state in states], dtype=bool)
