"""Cuts along directions, for states that can grow without limit.

Far from the origin only the homogeneous LP matters. Its slopes along a direction, with the highest
intercept that they allow, are a valid cut. Such cuts remove each false promise of endless gain;
a direction that survives them all is a true one, and makes its outcome bottomless. The model is unbounded
if the worst cases cannot avoid such outcomes.
"""

from __future__ import annotations

import numpy as np

from pyomo_drmsp.arrays import Floats
from pyomo_drmsp.errors import NumericalError
from pyomo_drmsp.lp import variants
from pyomo_drmsp.lp.backend import INFEASIBLE, OPTIMAL, Solutions
from pyomo_drmsp.lp.bottomless import BOTTOM
from pyomo_drmsp.lp.highs import solve_once
from pyomo_drmsp.lp.pool import feasibility_cut, weighted_sum
from pyomo_drmsp.lp.stage_lp import StageLP
from pyomo_drmsp.sddp.cuts import future_cuts
from pyomo_drmsp.sddp.lane import Lane

_GAIN = 1e-10  # as a share of the terms that it is summed from; less is rounding
_NO_WEIGHT = 1e-13
_MOST_DIRECTIONS = 5000
_NO_STATE = np.empty(0)


class Unbounded(Exception):
    """The columns of a stage can move along `direction` for ever, and gain all the way."""

    def __init__(self, stage: int, outcome: int, direction: Floats) -> None:
        self.stage, self.outcome, self.direction = stage, outcome, direction


def _gains(lp: StageLP, cuts: Floats, best: Solutions) -> bool:
    """Whether the best direction within the unit box lowers the objective. One that does reaches its rim."""
    direction = np.abs(best.columns[0])
    size = np.abs(lp.cost) @ direction
    if len(cuts):
        size += (
            np.abs(cuts[(cuts[:, :-1] @ best.columns[0, lp.linked]).argmax(), :-1])
            @ direction[lp.linked]
            / 1000
        )
    return bool(np.delete(direction, lp.future).max(initial=0.0) > 0.5 and best.above[0] < -_GAIN * size)


class Recession:
    def __init__(self, lane: Lane) -> None:
        self._lane, self._model, self._problem = lane, lane.model, lane.model.problem
        self._exact: set[tuple[int, int, bytes]] = set()
        self._directions = 0
        #: By stage and outcome, the reason why its value is minus infinity wherever it is feasible.
        self.bottomless: dict[tuple[int, int], Unbounded] = {}

    def _outcome(self, stage: int, outcome: int) -> tuple[StageLP, Floats]:
        self._lane.poll()
        lp = variants.relaxed(self._model.lps[stage]).realized(self._problem.stages[stage].values[outcome])
        return lp, future_cuts(self._lane, stage, outcome, None)

    def _solve(self, lp: StageLP, state: Floats, cuts: Floats, stage: int) -> Solutions:
        solutions = solve_once(lp, state, cuts, self._lane.counts)
        if solutions.status[0] not in (OPTIMAL, INFEASIBLE):
            raise self._undecided(stage)
        return solutions

    def _undecided(self, stage: int) -> NumericalError:
        return NumericalError(
            f"It could not be decided whether '{self._problem.stages[stage].names.block}' can gain without "
            "limit. Give the Vars that pass between stages finite bounds, however wide."
        )

    def make_bounded(self, stage: int) -> None:
        data = self._problem.stages[stage]
        for outcome in self._problem.links[stage].possible.tolist():
            node = int(data.node_of[outcome])
            if stage + 1 < len(self._problem.stages) and (gain := self.unavoidable_gain(stage + 1, node)):
                self.bottomless[stage, outcome] = gain
            while (stage, outcome) not in self.bottomless:
                lp, cuts = self._outcome(stage, outcome)
                far = variants.homogeneous(lp)
                reach = np.where(np.arange(lp.columns) == lp.future, np.inf, 1.0)
                boxed = far.but(lower=np.maximum(far.lower, -reach), upper=np.minimum(far.upper, reach))
                best = self._solve(boxed, np.zeros(lp.incoming), variants.homogeneous_cuts(cuts), stage)
                if best.status[0] == INFEASIBLE or not _gains(lp, cuts, best):
                    break
                if not self._steepen(stage + 1, node, best.outgoing[0]):
                    self.bottomless[stage, outcome] = Unbounded(stage, outcome, best.columns[0])

    def unavoidable_gain(self, link: int, node: int) -> Unbounded | None:
        """That of a bottomless outcome, if every distribution of the node gives some of them weight."""
        region = self._problem.links[link].regions[node]
        is_bottomless = np.array([(link, j) in self.bottomless for j in range(len(region.support))])
        weights = (
            region.worst_case(-1.0 * is_bottomless) * is_bottomless if is_bottomless.any() else np.zeros(1)
        )
        return self.bottomless[link, int(weights.argmax())] if weights.max() > _NO_WEIGHT else None

    def add_first_cut(self, link: int) -> None:
        step, states = self._problem.links[link], self._problem.entered_by(link).lp.incoming
        found = {
            outcome: self._cut_along(step.target, outcome, np.zeros(states))
            for outcome in step.possible.tolist()
        }
        for node in np.flatnonzero(step.live).tolist():
            cut = self._combined(link, node, found, np.zeros(states))
            self._model.pools[link].add(node, cut)
            if cut[-2] == 0:  # no state is feasible, so any optimality cut is true
                self._model.pools[link].add(node, np.append(np.zeros(len(cut) - 2), [-1.0, 0.0]))

    def _steepen(self, link: int, node: int, direction: Floats) -> bool:
        """Add a cut that rises faster along the direction than the known ones. False if none can."""
        size = np.abs(direction).max(initial=0.0)
        if link >= len(self._problem.stages) or size == 0:
            return False
        step, stage, direction = self._problem.links[link], self._problem.stages[link], direction / size
        key = (link, node, (direction.round(14) + 0.0).tobytes())
        while key not in self._exact:
            self._directions += 1
            if self._directions > _MOST_DIRECTIONS:
                raise self._undecided(link - 1)
            x, outcomes = direction[: stage.lp.incoming], np.flatnonzero(step.support[node]).tolist()
            found = {outcome: self._cut_along(link, outcome, x) for outcome in outcomes}
            cut, known = self._combined(link, node, found, x), self._model.pools[link].members(node)
            rivals = known[known[:, -2] == cut[-2], :-2] @ direction
            steepest = rivals.max(initial=-np.inf if cut[-2] else 0.0)
            is_telling = cut[-2] == 0 or not self.unavoidable_gain(link, node)
            if (
                is_telling
                and cut[:-2] @ direction - _GAIN / 1000 * np.abs(cut[:-2]) @ np.abs(direction) > steepest
            ):
                self._model.pools[link].add(node, cut)
                return True
            onward = ((int(stage.node_of[outcome]), found[outcome][1]) for outcome in outcomes)
            if not any(self._steepen(link + 1, *each) for each in onward):
                self._exact.add(key)
        return False

    def _cut_along(self, stage: int, outcome: int, direction: Floats) -> tuple[Floats, Floats]:
        """One outcome's cut, and the direction in which its state leaves."""
        lp, cuts = self._outcome(stage, outcome)
        origin = np.zeros(len(direction))
        anywhere = variants.with_free_state(variants.costless(lp), origin)
        if self._solve(anywhere, _NO_STATE, cuts[cuts[:, -2] == 0], stage).status[0] == INFEASIBLE:
            return feasibility_cut(origin, 1.0, origin), _NO_STATE
        is_bottomless = (stage, outcome) in self.bottomless
        if is_bottomless:  # only its feasibility matters
            lp, cuts = variants.costless(lp), cuts[cuts[:, -2] == 0]
        far = self._solve(variants.homogeneous(lp), direction, variants.homogeneous_cuts(cuts), stage)
        is_blocked = far.status[0] == INFEASIBLE
        if is_bottomless and not is_blocked:
            return np.append(origin, [-1.0, BOTTOM]), far.outgoing[0]
        if is_blocked:
            lp, cuts = variants.elastic(lp), variants.elastic_cuts(cuts)
            far = self._solve(variants.homogeneous(lp), direction, variants.homogeneous_cuts(cuts), stage)
        slopes = far.slopes[0]
        free = self._solve(variants.with_free_state(lp, slopes), _NO_STATE, cuts, stage)
        if INFEASIBLE in (far.status[0], free.status[0]):
            raise self._undecided(stage)
        if is_blocked:
            return np.append(slopes, [0.0, free.below[0]]) / (np.abs(slopes).max() or 1.0), _NO_STATE
        return np.append(slopes, [-1.0, free.below[0]]), far.outgoing[0]

    def _combined(
        self, link: int, node: int, found: dict[int, tuple[Floats, Floats]], direction: Floats
    ) -> Floats:
        region = self._problem.links[link].regions[node]
        cuts = np.zeros((len(region.support), len(direction) + 2))
        for outcome in np.flatnonzero(region.support).tolist():
            cuts[outcome] = found[outcome][0]
            if cuts[outcome, -2] == 0:
                return self._model.widened(link, cuts[outcome])
        is_bottomless, rises = cuts[:, -1] == BOTTOM, cuts[:, :-2] @ direction
        weights = region.worst_case(np.where(is_bottomless, BOTTOM, rises))
        cut = weighted_sum(np.where(is_bottomless & (weights <= _NO_WEIGHT), 0.0, weights), cuts)
        cut[-2] = -1.0
        return self._model.widened(link, cut)
