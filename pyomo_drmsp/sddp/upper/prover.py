"""Works on the proved bound, by whichever method is valid for the model."""

from __future__ import annotations

import logging
from collections.abc import Callable

import numpy as np

from pyomo_drmsp.lp.backend import SOLVES
from pyomo_drmsp.sddp.hull_model import HullModel
from pyomo_drmsp.sddp.iteration import Iteration
from pyomo_drmsp.sddp.lane import Lane
from pyomo_drmsp.sddp.progress import Bracket
from pyomo_drmsp.sddp.sampling import horizon
from pyomo_drmsp.sddp.upper.inner import InnerBound, hulls_are_valid
from pyomo_drmsp.sddp.upper.policy_value import policy_value
from pyomo_drmsp.sddp.upper.schedule import Schedule
from pyomo_drmsp.sddp.upper.walks import walk

logger = logging.getLogger("pyomo_drmsp")

_WALK_STEPS = 200  # for each pass; a step of a walk costs as much as hundreds of compiled solves
# Walks end after _PATIENCE in a row that each close less than this share of the gap.
_WORTHWHILE, _PATIENCE = 0.02, 2


class Prover:
    def __init__(self, iteration: Iteration, every_iteration: bool) -> None:
        self._iteration, self._team, self._problem = iteration, iteration.team, iteration.model.problem
        self._every_iteration = every_iteration
        self._inner: InnerBound | None = None
        self._uses_hulls = hulls_are_valid(self._problem)
        self.bound = np.inf
        #: What proves the bound, once that is finite.
        self.hulls: HullModel | None = None
        #: No cut can improve any more, so the gap will stay as it is.
        self.is_stalled = False
        self.schedule = Schedule(iteration, is_eager=every_iteration or not self._uses_hulls)
        if not self._uses_hulls and self._team.rank == 0:
            logger.warning(
                "Integer stages follow states that are not binary, so the gap may not close. "
                "Both bounds stay true. Binary states would let it close."
            )

    def run_pass(self, update: Callable[[], Bracket]) -> None:
        """`update` brings both bounds up to date."""
        self._pass(update, is_harder=False)
        if update().is_nearly_closed and self.schedule.may_try_harder():
            self._pass(update, is_harder=True)

    def _pass(self, update: Callable[[], Bracket], is_harder: bool) -> None:
        lane = self._iteration.lane()
        with self.schedule.a_pass(is_harder) as (states, finish_by):
            if self._uses_hulls:
                inner = self._inner = self._inner or InnerBound(self._iteration)
                self.hulls = inner.hulls.model
                inner.improve(states, finish_by)
                self.bound = min(self.bound, inner.bound())
                self._follow_gaps(lane, inner, update)
            elif not self._problem.is_cyclic:
                value, points, has_improved = policy_value(lane, max(500, int(self._team.counts[SOLVES])))
                if value < self.bound:
                    self.bound, self.hulls = value, points
                self.is_stalled = not has_improved and self.bound < np.inf

    def _follow_gaps(self, lane: Lane, inner: InnerBound, update: Callable[[], Bracket]) -> None:
        steps = min(horizon(self._problem, 0.05), max(len(self._problem.links), _WALK_STEPS // 4))
        idle = 0
        for _ in range(min(self.schedule.paths // 2, _WALK_STEPS // steps)):
            bracket = update()
            if (
                bracket.is_closed
                or bracket.below == np.inf
                or idle >= _PATIENCE + 2 * self._iteration.choice.is_toy
            ):
                break
            if not self.schedule.has_credit:
                break
            before = bracket.above - bracket.below
            walk(lane, inner, steps)
            self.bound = min(self.bound, inner.bound())
            bracket = update()
            idle = idle + 1 if bracket.above - bracket.below > (1 - _WORTHWHILE) * before else 0

    def between_passes(self) -> None:
        """With `upper_bound="inner"`, the hulls take in each iteration's states."""
        if not self._every_iteration or self._inner is None:
            return
        paths = self._iteration.paths
        for step in range(int(paths.lengths.max()) - 1, 0, -1):
            self._inner.extend(int(paths.links[step]), paths.states[paths.lengths > step, step], keep=False)
        self.bound = min(self.bound, self._inner.bound())
