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
from pyomo_drmsp.lp.members import (
    COEFFICIENTS,
    FUTURE,
    INTERCEPT,
    STATES,
    TAIL,
    cuts_of,
    feasibility_cut,
    flat_cut,
    is_feasibility_cut,
    is_optimality_cut,
)
from pyomo_drmsp.lp.stage_lp import StageLP
from pyomo_drmsp.sddp.cut_model import with_u
from pyomo_drmsp.sddp.cuts import weighted_cut, weights_at
from pyomo_drmsp.sddp.outcomes import OutcomeValues, future_cuts
from pyomo_drmsp.sddp.risk import Weighing
from pyomo_drmsp.sddp.stage_solvers import StageSolvers

# Less than these shares of the terms that they are summed from is rounding: a gain, and a cut's extra slope.
_GAIN, _STEEPER = 1e-10, 1e-13
_NO_WEIGHT = 1e-13
_MOST_DIRECTIONS, _DEEPEST = 5000, 200
_NO_STATE = np.empty(0)

#: An edge, a node and a direction.
Key = tuple[int, int, bytes]


class Unbounded(Exception):
    """The columns of a stage can move along `direction` for ever, and gain all the way."""

    def __init__(self, stage: int, outcome: int, direction: Floats) -> None:
        self.stage, self.outcome, self.direction = stage, outcome, direction


def _gains(lp: StageLP, cuts: Floats, best: Solutions) -> bool:
    """Whether the best direction within the unit box lowers the objective. One that does reaches its rim."""
    direction = np.abs(best.columns[0])
    size = np.abs(lp.cost) @ direction
    if len(cuts):
        binding = cuts[(cuts[COEFFICIENTS] @ best.columns[0, lp.linked]).argmax()]
        size += _STEEPER / _GAIN * np.abs(binding[COEFFICIENTS]) @ direction[lp.linked]
    return bool(
        np.delete(direction, lp.future).max(initial=0.0) > 0.5 and best.primal_bound[0] < -_GAIN * size
    )


class Recession:
    def __init__(self, solvers: StageSolvers) -> None:
        self._solvers, self._model, self._problem = solvers, solvers.model, solvers.model.problem
        self._exact: set[Key] = set()
        self._directions = 0
        #: By stage and outcome, the reason why its value is minus infinity wherever it is feasible.
        self.bottomless: dict[tuple[int, int], Unbounded] = {}

    def _outcome(self, stage: int, outcome: int) -> tuple[StageLP, Floats]:
        self._solvers.poll()
        lp = variants.relaxed(self._model.lps[stage]).realized(self._problem.stages[stage].values[outcome])
        return lp, future_cuts(self._solvers, stage, outcome, None)

    def _solve(self, lp: StageLP, state: Floats, cuts: Floats, stage: int) -> Solutions:
        solutions = solve_once(lp, state, cuts, self._solvers.counts)
        if solutions.status[0] not in (OPTIMAL, INFEASIBLE):
            raise self._undecided(stage)
        return solutions

    def _undecided(self, stage: int) -> NumericalError:
        return NumericalError(
            f"It could not be decided whether '{self._problem.stages[stage].names.block}' can gain without "
            "limit. Give the Vars that pass between stages finite bounds, however wide."
        )

    def make_bounded(self, stage: int) -> None:
        data, onward = self._problem.stages[stage], self._problem.next_edge(stage)
        for outcome in self._problem.edges[stage].possible.tolist():
            node = int(data.node_of[outcome])
            if onward is not None and (gain := self.unavoidable_gain(onward, node)):
                self.bottomless[stage, outcome] = gain
            while (stage, outcome) not in self.bottomless:
                lp, cuts = self._outcome(stage, outcome)
                far = variants.homogeneous(lp)
                reach = np.where(np.arange(lp.columns) == lp.future, np.inf, 1.0)
                boxed = far.but(lower=np.maximum(far.lower, -reach), upper=np.minimum(far.upper, reach))
                best = self._solve(boxed, np.zeros(lp.incoming), variants.homogeneous_cuts(cuts), stage)
                if best.status[0] == INFEASIBLE or not _gains(lp, cuts, best):
                    break
                if not self._steepen(stage, node, best.outgoing[0]):
                    self.bottomless[stage, outcome] = Unbounded(stage, outcome, best.columns[0])

    def unavoidable_gain(self, edge: int, node: int) -> Unbounded | None:
        """That of a bottomless outcome, if every distribution of the node gives some of them weight."""
        region = self._problem.edges[edge].regions[node]
        is_bottomless = np.array([(edge, j) in self.bottomless for j in range(len(region.support))])
        weights = (
            region.weigh_far_out(-1.0 * is_bottomless)[0] * is_bottomless
            if is_bottomless.any()
            else np.zeros(1)
        )
        return self.bottomless[edge, int(weights.argmax())] if weights.max() > _NO_WEIGHT else None

    def add_first_cut(self, edge: int) -> None:
        step, origin = self._problem.edges[edge], np.zeros(self._problem.entered_by(edge).lp.incoming)
        found = {outcome: self._cut_along(edge, outcome, origin) for outcome in step.possible.tolist()}
        for node in np.flatnonzero(step.live).tolist():
            cuts = [self._combined(edge, node, found, origin, None)]
            if is_feasibility_cut(cuts[0]):  # no state is feasible, so any optimality cut is true
                cuts.append(flat_cut(len(origin) + 1, 0.0))
            self._model.pools[edge].add(node, self._model.for_pool(edge, np.array(cuts)))

    def _steepen(self, stage: int, node: int, direction: Floats, trail: tuple[Key, ...] = ()) -> bool:
        """Add a cut after the stage that rises faster along the direction than the known ones, if one can."""
        size, edge = np.abs(direction).max(initial=0.0), self._problem.next_edge(stage)
        if edge is None or size == 0:
            return False
        step, direction = self._problem.edges[edge], direction / size
        key, pool = (edge, node, (direction.round(14) + 0.0).tobytes()), self._model.pools[edge]
        x, u = self._model.split(edge, direction)
        while key not in self._exact and key not in trail:  # a loop can lead back to a direction
            self._directions += 1
            if self._directions > _MOST_DIRECTIONS or len(trail) > len(self._problem.edges) + _DEEPEST:
                raise self._undecided(stage)
            found = {
                j: self._cut_along(step.target, j, x) for j in np.flatnonzero(step.support[node]).tolist()
            }
            cut = self._combined(edge, node, found, x, u)
            is_telling = is_feasibility_cut(cut) or not self.unavoidable_gain(edge, node)
            if is_telling and _is_steeper(self._model.for_pool(edge, cut), pool.members(node), direction):
                pool.add(node, self._model.for_pool(edge, cut))
                if edge in self._problem.loop:
                    self._exact.clear()
                return True
            node_of = self._problem.entered_by(edge).node_of
            if not any(
                self._steepen(step.target, int(node_of[j]), onward, (*trail, key))
                for j, (_, onward) in found.items()
            ):
                self._exact.add(key)
        return False

    def _cut_along(self, stage: int, outcome: int, direction: Floats) -> tuple[Floats, Floats]:
        """One outcome's cut, and the direction in which its state leaves."""
        lp, cuts = self._outcome(stage, outcome)
        origin = np.zeros(len(direction))
        anywhere = variants.with_free_state(variants.costless(lp), origin)
        if self._solve(anywhere, _NO_STATE, cuts[is_feasibility_cut(cuts)], stage).status[0] == INFEASIBLE:
            return feasibility_cut(origin, 1.0, origin), _NO_STATE
        is_bottomless = (stage, outcome) in self.bottomless
        if is_bottomless:  # only its feasibility matters
            lp, cuts = variants.costless(lp), cuts[is_feasibility_cut(cuts)]
        far = self._solve(variants.homogeneous(lp), direction, variants.homogeneous_cuts(cuts), stage)
        is_blocked = far.status[0] == INFEASIBLE
        if is_bottomless and not is_blocked:
            return flat_cut(len(origin), BOTTOM), far.outgoing[0]
        if is_blocked:
            lp, cuts = variants.elastic(lp), variants.elastic_cuts(cuts)
            far = self._solve(variants.homogeneous(lp), direction, variants.homogeneous_cuts(cuts), stage)
        slopes = far.slopes[0]
        free = self._solve(variants.with_free_state(lp, slopes), _NO_STATE, cuts, stage)
        if INFEASIBLE in (far.status[0], free.status[0]):
            raise self._undecided(stage)
        if is_blocked:
            return cuts_of(slopes, 0.0, free.dual_bound[0]) / (np.abs(slopes).max() or 1.0), _NO_STATE
        return cuts_of(slopes, 1.0, free.dual_bound[0]), far.outgoing[0]

    def _combined(
        self, edge: int, node: int, found: dict[int, tuple[Floats, Floats]], x: Floats, u: float | None
    ) -> Floats:
        """The outcomes' cuts, weighted as they are far out along the direction (x, u)."""
        region = self._problem.edges[edge].regions[node]
        cuts = np.zeros((len(region.support), len(x) + TAIL))
        for outcome in np.flatnonzero(region.support).tolist():
            cuts[outcome] = found[outcome][0]
            if is_feasibility_cut(cuts[outcome]):
                return with_u(cuts[outcome])
        is_bottomless = cuts[INTERCEPT] == BOTTOM
        rises = np.where(is_bottomless, BOTTOM, cuts[STATES] @ x)
        weights, offset = weights_at(region, rises, u) or region.weigh_far_out(rises)
        weighing = Weighing(
            np.where(is_bottomless & (weights <= _NO_WEIGHT), 0.0, weights), np.asarray(offset)
        )
        return weighted_cut(weighing, OutcomeValues(cuts[INTERCEPT], cuts[STATES], is_bottomless), 0 * x)


def _is_steeper(cut: Floats, known: Floats, direction: Floats) -> bool:
    rivals = known[known[FUTURE] == cut[FUTURE]][STATES] @ direction
    rise = cut[STATES] @ direction - _STEEPER * np.abs(cut[STATES]) @ np.abs(direction)
    return bool(rise > rivals.max(initial=-np.inf if is_optimality_cut(cut) else 0.0))
