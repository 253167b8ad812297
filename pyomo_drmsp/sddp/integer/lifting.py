"""Raising a non-convex cost-to-go at trial states: by a plain cut, a lifted one, or a split."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from pyomo_drmsp.arrays import Floats, Ints
from pyomo_drmsp.lp.backend import OPTIMAL, Solutions
from pyomo_drmsp.lp.intervals import Box
from pyomo_drmsp.sddp.cut_model import without_u
from pyomo_drmsp.sddp.cuts import make_cut
from pyomo_drmsp.sddp.integer.lagrangian import NOISE, Trials, solve_duals
from pyomo_drmsp.sddp.integer.partition import Partition, height
from pyomo_drmsp.sddp.integer.visits import Visits
from pyomo_drmsp.sddp.outcomes import OutcomeValues, solve_outcomes
from pyomo_drmsp.sddp.stage_solvers import StageSolvers

_GOOD_GAIN = 0.25  # a plain cut that closes this share of a state's shortfall will do for now
_LEFT_OVER = 0.6  # a cell is split if the best cut in it leaves this share
_SPLITS = 2  # for one state in one visit
_BESIDE = 0.01  # of a state's range
_NARROWEST = 1e-7
_EDGE = 1e-3  # of a cell's width: a state nearer to its end is as good as on it
_MARGIN = 1 / 16  # of the width, which is then split off around the state
_FAR = 64  # times the size of a state


@dataclass
class _Shortfall:
    """At one visit, between the cuts and what the next stage's own solutions show."""

    visit: int
    node: int
    state: Floats
    target: float
    size: float
    relaxed: OutcomeValues
    #: Of the points that kept its last cut down: how far off they lay in each state, and the worst of them.
    reach: Floats | None = None
    support: Floats | None = None


class Lifter:
    """For one edge. `reach` is a box around the states that can occur."""

    def __init__(self, solvers: StageSolvers, edge: int, reach: Box) -> None:
        self._solvers, self._model, self._edge, self._reach = solvers, solvers.model, edge, reach
        self._step = solvers.model.problem.edges[edge]
        #: Visits, each with the state that kept its cut down, which the next sweep should look at.
        self.suspects: list[tuple[int, Floats]] = []

    def lift(self, visits: Visits, worthwhile: float) -> bool:
        """Says whether anything changed. A shortfall of up to `worthwhile` is left as it is."""
        model, edge = self._model, self._edge
        solved = visits.solve(self._solvers)
        exact = np.where(solved.status == OPTIMAL, solved.dual_bound, np.inf)
        shortfalls, has_changed = [], False
        for visit, (node, state, target) in enumerate(
            zip(visits.nodes.tolist(), visits.states, visits.risks(exact), strict=True)
        ):
            before = model.height(edge, node, state)
            if before == np.inf or target - before <= worthwhile + NOISE * abs(before):
                continue
            relaxed = solve_outcomes(self._solvers, edge, node, state)
            has_changed |= self._add_plain_cuts(node, state, relaxed)
            after = model.height(edge, node, state)
            if after - before < _GOOD_GAIN * (target - before) and not relaxed.is_infeasible.any():
                shortfalls.append(_Shortfall(visit, node, state, target, target - after, relaxed))
        if not shortfalls or model.is_convex[self._step.target]:
            return has_changed
        partition = model.partition(edge)
        version = partition.version
        for each in shortfalls:
            self._enclose(partition, each.state)
        left = shortfalls
        for splits_left in range(_SPLITS, -1, -1):
            self._add_lifted_cuts(partition, left, visits, solved, worthwhile)
            left = [each for each in left if splits_left and self._split(partition, each, worthwhile)]
        self.suspects = [
            (each.visit, each.support)
            for each in shortfalls
            if each.support is not None and self._is_suspect(partition, each, each.support, worthwhile)
        ]
        return has_changed or partition.version > version

    def _add_plain_cuts(self, visited: int, state: Floats, found: OutcomeValues) -> bool:
        model, edge, is_any_new = self._model, self._edge, False
        for node in np.flatnonzero(model.covers[edge][visited]).tolist():
            cut = make_cut(self._step.regions[node], found, state)[0]
            if _is_higher(cut, model.plain_cuts(edge, node), state):
                model.pools[edge].add(node, model.for_pool(edge, cut))
                is_any_new = True
        return is_any_new

    def _enclose(self, partition: Partition, state: Floats) -> None:
        """No cut can be steep in an endless cell, so the far parts are split off."""
        room = 2 * (1 + np.abs(state))
        for (side, k), end in np.ndenumerate(self._reach):
            outward = 2 * side - 1
            distance = (end - state[k]) * outward + 1
            at = state[k] + outward * (distance if 1 <= distance < _FAR * room[k] else room[k])
            for cell in partition.cells_at(state)[::-1].tolist():
                if (partition.box(cell)[side, k] - state[k]) * outward > 2 * _FAR * room[k]:
                    partition.split(cell, k, np.round(at) + 0.5 if partition.is_whole[k] else at)

    def _is_suspect(self, partition: Partition, each: _Shortfall, support: Floats, worthwhile: float) -> bool:
        """A drop right beside the state is often in the next stage's cuts alone. Paths creep up to it."""
        distance = (np.abs(support - each.state) / self._range(each.state)).max(initial=0.0)
        is_beside = distance < _BESIDE and not partition.is_whole.all()
        return distance > 0 and (
            is_beside or bool(self._low_cells(partition, each, self._allowed(each, worthwhile)))
        )

    def _range(self, state: Floats) -> Floats:
        return np.asarray(np.ptp(self._reach, axis=0).clip(_NARROWEST, 4 * _FAR * (1 + np.abs(state))))

    @staticmethod
    def _allowed(each: _Shortfall, worthwhile: float) -> float:
        return max(worthwhile, _LEFT_OVER * each.size if each.size < np.inf else 0.0)

    def _low_cells(self, partition: Partition, each: _Shortfall, allowed: float) -> list[int]:
        """Those around the state whose cuts fall short there by more than is allowed."""
        return [
            cell
            for cell in partition.cells_at(each.state).tolist()
            if height(partition.cuts[cell][each.node], each.state) < each.target - allowed
        ]

    def _add_lifted_cuts(
        self,
        partition: Partition,
        shortfalls: list[_Shortfall],
        visits: Visits,
        solved: Solutions,
        worthwhile: float,
    ) -> None:
        jobs = [
            (each, cell) for each in shortfalls for cell in self._low_cells(partition, each, worthwhile / 2)
        ]
        if not jobs:
            return
        by_job = [np.flatnonzero(visits.of_pair == each.visit) for each, _ in jobs]
        pairs, job = np.concatenate(by_job), np.repeat(np.arange(len(jobs)), [len(rows) for rows in by_job])
        outcomes = visits.outcomes[pairs]
        trials = Trials.of(
            visits.states[visits.of_pair[pairs]],
            outcomes,
            np.array([partition.box(cell) for _, cell in jobs])[job],
            np.where(solved.status == OPTIMAL, solved.dual_bound, np.inf)[pairs],
            np.array([each.relaxed.values for each, _ in jobs])[job, outcomes],
            np.array([each.relaxed.slopes for each, _ in jobs])[job, outcomes],
        )
        if (
            not partition.is_whole.any()
        ):  # in a small cell, the slopes with the integers fixed are often right
            trials.guesses = np.where(
                np.any(solved.slopes[pairs], axis=1, keepdims=True), solved.slopes[pairs], trials.slopes
            )
        solve_duals(self._solvers, self._step.target, trials, worthwhile / 4)
        for number, (each, cell) in enumerate(jobs):
            rows: Ints = np.flatnonzero(job == number)
            found = OutcomeValues.empty(*each.relaxed.slopes.shape)
            found.take(trials, rows)
            self._add(partition, cell, each, found)
            left = np.minimum(trials.exact[rows] - trials.values[rows], 1e30).clip(1e-300)
            each.reach, each.support = (
                left / left.sum() @ trials.reaches[rows],
                trials.supports[rows[left.argmax()]],
            )

    def _add(self, partition: Partition, cell: int, each: _Shortfall, found: OutcomeValues) -> None:
        model = self._model
        for node in np.flatnonzero(model.covers[self._edge][each.node]).tolist():
            cut = make_cut(self._step.regions[node], found, each.state)[0]
            if _is_higher(cut, partition.cuts[cell][node], each.state):
                partition.add(cell, node, without_u(cut))
                if len(partition.cells) == 1:  # it holds everywhere
                    model.pools[self._edge].add(node, model.for_pool(self._edge, cut))

    def _split(self, partition: Partition, each: _Shortfall, worthwhile: float) -> bool:
        """Through the state, where a cut can then be exact; across the state that kept the cut down most."""
        x, least = each.state, _NARROWEST * (1 + np.abs(each.state))
        cells, has_split = self._low_cells(partition, each, self._allowed(each, worthwhile)), False
        for cell in cells[::-1] if each.reach is not None and len(x) else ():
            lower, upper = box = partition.box(cell)
            width, depth = np.minimum(upper - lower, 4 * _FAR * (1 + np.abs(x))), np.abs(box - x).min(axis=0)
            is_inside = depth > np.maximum(least, _EDGE * width)
            scores = (each.reach + _EDGE * width) / np.maximum(self._range(x), width)
            scores *= np.where(is_inside, 1.0, _MARGIN) * (_MARGIN * width > 4 * least)
            if scores[k := int(scores.argmax())] > 0:
                inward = 1.0 if x[k] - lower[k] <= upper[k] - x[k] else -1.0
                at = x[k] + inward * _MARGIN * width[k] * (not is_inside[k])
                partition.split(cell, k, np.round(x[k]) + inward / 2 if partition.is_whole[k] else at)
                has_split = True
        return has_split


def _is_higher(cut: Floats, known: Floats, state: Floats) -> bool:
    new, old = height(without_u(cut)[None], state), height(known, state)
    return old < np.inf and (new == np.inf or new - NOISE * (1 + abs(new)) / 2 > old)
