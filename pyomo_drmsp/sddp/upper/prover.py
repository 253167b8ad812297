"""Works on the proved bound of the hulls. Where those are not valid, `pieces` takes its place."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from pyomo_drmsp.arrays import Floats
from pyomo_drmsp.sddp.hull_model import HullModel
from pyomo_drmsp.sddp.limits import Limits
from pyomo_drmsp.sddp.progress import Bracket
from pyomo_drmsp.sddp.sampling import horizon
from pyomo_drmsp.sddp.stage_solvers import StageSolvers
from pyomo_drmsp.sddp.upper.gap_guided import gap_guided_pass
from pyomo_drmsp.sddp.upper.inner import InnerBound
from pyomo_drmsp.sddp.upper.rays import FEW_STATES
from pyomo_drmsp.sddp.upper.schedule import Schedule
from pyomo_drmsp.sddp.work import A_STEP

_GUIDED_STEPS = 200  # for each pass; a step of a gap-guided pass costs as much as hundreds of compiled solves
# Gap-guided passes end after _PATIENCE in a row that each close less than this share of the gap.
_WORTHWHILE, _PATIENCE = 0.02, 2
_USELESS_GAP = 0.5
_WORTH_A_SWEEP = 32  # states a stage

#: Makes cuts at the states of each edge.
CutsAt = Callable[[list[Floats]], None]


class Prover:
    def __init__(self, limits: Limits, bracket: Bracket, every_iteration: bool) -> None:
        self._scheduler = scheduler = limits.scheduler
        self._work, self._problem = limits.work, scheduler.model.problem
        self._every_iteration, self._bracket = every_iteration, bracket
        self._inner: InnerBound | None = None
        has_many_states = max(lp.incoming for lp in scheduler.model.lps) > FEW_STATES
        self._steps_of_leeway = 2 * horizon(self._problem, 0.3) * has_many_states
        self._given_states: list[Floats] | None = None
        self.bound = np.inf
        #: What proves the bound, once that is finite.
        self.hulls: HullModel | None = None
        self.schedule = Schedule(limits, bracket, is_eager=every_iteration)

    @property
    def leeway(self) -> float:
        """Added to a bound that is of no use anyway: to keep it, the policy would have to follow poor hulls.

        Under such hulls, each decision of the cuts may seem to lose about the whole gap.
        """
        lower = self._bracket.lower
        useless = self.bound - lower - max(_USELESS_GAP * abs(lower), self._bracket.tolerance)
        return self._steps_of_leeway * useless if useless > 0 and self._steps_of_leeway else 0.0

    def begin_at(self, states: list[Floats]) -> None:
        """For the first pass, in place of states that the policy visits."""
        if count := max(map(len, states)):
            self._given_states = states
            self.schedule.begin_with(count)

    def run_pass(self, update: Callable[[], Bracket], sweep: CutsAt) -> None:
        """`update` brings both bounds up to date."""
        with self.schedule.spending():
            self._pass(update, sweep)
            if update().is_nearly_closed and self.schedule.tries_harder():
                self._pass(update, sweep)

    def _pass(self, update: Callable[[], Bracket], sweep: CutsAt) -> None:
        inner = self._inner = self._inner or InnerBound(self._scheduler)
        self.hulls = inner.hulls.model
        with self.schedule.a_pass() as this:
            boundaries, visited = inner.choose_states(this.states, this.finish_by, self._given_states)
            this.found = max(map(len, visited))
            if self._given_states is None and this.found >= _WORTH_A_SWEEP and self._wants_cuts():
                sweep(visited)  # the states that interpolate best are the best for cuts too
            self._given_states = None
            inner.improve(boundaries, visited, this.finish_by)
            this.bound = self.bound = min(self.bound, inner.bound())
        self._follow_gaps(self._scheduler.solvers(), inner, update)

    def _wants_cuts(self) -> bool:
        model = self._scheduler.model
        return self.schedule.is_held_from_below and not model.has_u and not model.problem.is_mip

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
            if self.schedule.credit <= 0:
                break
            before = bracket.upper - bracket.lower
            gap_guided_pass(solvers, inner, steps)
            self._work.add(A_STEP * steps)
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
