"""Works on the proved bound of the hulls. Where those are not valid, `pieces` takes its place."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from pyomo_drmsp.sddp.hull_model import HullModel
from pyomo_drmsp.sddp.progress import Bracket
from pyomo_drmsp.sddp.sampling import horizon
from pyomo_drmsp.sddp.scheduler import Scheduler
from pyomo_drmsp.sddp.stage_solvers import StageSolvers
from pyomo_drmsp.sddp.upper.gap_guided import gap_guided_pass
from pyomo_drmsp.sddp.upper.inner import InnerBound
from pyomo_drmsp.sddp.upper.schedule import Schedule

_GUIDED_STEPS = 200  # for each pass; a step of a gap-guided pass costs as much as hundreds of compiled solves
# Gap-guided passes end after _PATIENCE in a row that each close less than this share of the gap.
_WORTHWHILE, _PATIENCE = 0.02, 2


class Prover:
    def __init__(self, scheduler: Scheduler, every_iteration: bool) -> None:
        self._scheduler, self._executor, self._problem = (
            scheduler,
            scheduler.executor,
            scheduler.model.problem,
        )
        self._every_iteration = every_iteration
        self._inner: InnerBound | None = None
        self.bound = np.inf
        #: What proves the bound, once that is finite.
        self.hulls: HullModel | None = None
        self.schedule = Schedule(scheduler, is_eager=every_iteration)

    def run_pass(self, update: Callable[[], Bracket]) -> None:
        """`update` brings both bounds up to date."""
        self._pass(update, is_harder=False)
        if update().is_nearly_closed and self.schedule.may_try_harder():
            self._pass(update, is_harder=True)

    def _pass(self, update: Callable[[], Bracket], is_harder: bool) -> None:
        solvers = self._scheduler.solvers()
        with self.schedule.a_pass(is_harder) as (states, finish_by):
            inner = self._inner = self._inner or InnerBound(self._scheduler)
            self.hulls = inner.hulls.model
            inner.improve(states, finish_by)
            self.bound = min(self.bound, inner.bound())
            self._follow_gaps(solvers, inner, update)

    def _follow_gaps(self, solvers: StageSolvers, inner: InnerBound, update: Callable[[], Bracket]) -> None:
        steps = min(horizon(self._problem, 0.05), max(len(self._problem.edges), _GUIDED_STEPS // 4))
        idle = 0
        for _ in range(min(self.schedule.paths // 2, _GUIDED_STEPS // steps)):
            bracket = update()
            if (
                bracket.is_closed
                or bracket.lower == np.inf
                or idle >= _PATIENCE + 2 * self._scheduler.choice.is_toy
            ):
                break
            if not self.schedule.has_credit:
                break
            before = bracket.upper - bracket.lower
            gap_guided_pass(solvers, inner, steps)
            self.bound = min(self.bound, inner.bound())
            bracket = update()
            idle = idle + 1 if bracket.upper - bracket.lower > (1 - _WORTHWHILE) * before else 0

    def between_passes(self) -> None:
        """With `upper_bound="inner"`, the hulls take in each iteration's states."""
        if not self._every_iteration or self._inner is None:
            return
        paths = self._scheduler.paths
        for step in range(int(paths.lengths.max()) - 1, 0, -1):
            self._inner.extend(int(paths.edges[step]), paths.states[paths.lengths > step, step], keep=False)
        self.bound = min(self.bound, self._inner.bound())
