"""What ends a run whose gap is still open: the user's limits, or without any, a fixed amount of work."""

from __future__ import annotations

import time

import numpy as np

from pyomo_drmsp.sddp.progress import Bracket, Clock, Ending
from pyomo_drmsp.sddp.scheduler import Scheduler
from pyomo_drmsp.sddp.settings import BOUNDING, Settings
from pyomo_drmsp.sddp.work import AN_ITERATION, WorkMeter

DEFAULT_WORK = 45.0  # the statistical bound comes on top
#: A run without a gap to watch ends here by default, and no other is called stalled earlier.
DEFAULT_ITERATIONS = 1000
_HEADWAY = 0.02  # the share of the gap that must close whenever the iterations double

_AT_THE_LIMIT = "The iteration limit came before the gap had closed. Raise iteration_limit."
_GO_ON = "To go on for longer, set time_limit or iteration_limit."


class Limits:
    def __init__(self, settings: Settings, scheduler: Scheduler, clock: Clock) -> None:
        self.scheduler, self._executor, self.work = scheduler, scheduler.executor, WorkMeter(scheduler)
        self.iterations = 0
        has_no_limit = settings.iteration_limit is None and settings.time_limit is None
        self._is_default = has_no_limit and settings.upper_bound in BOUNDING
        self.iteration_limit = np.inf if settings.iteration_limit is None else settings.iteration_limit
        if has_no_limit and not self._is_default:
            self.iteration_limit = DEFAULT_ITERATIONS
        #: On the clock of `time.perf_counter`.
        self.deadline = np.inf if settings.time_limit is None else clock.began + settings.time_limit
        self._began = (time.perf_counter(), 0.0)
        self._earlier, self._next_look, self._is_stalled = (-np.inf, np.inf), DEFAULT_ITERATIONS // 2, False

    def start(self) -> None:
        """The time limit applies only once there is a policy."""
        self._executor.deadline, self._began = self.deadline, (time.perf_counter(), self.work.read())

    def keep_back(self, seconds: float) -> None:
        """End the training so long before the time limit."""
        self._executor.deadline = self.deadline - seconds

    @property
    def pace(self) -> float:
        """Real seconds for each second of work."""
        return (time.perf_counter() - self._began[0]) / max(self.work.read() - self._began[1], 1e-9)

    def work_left(self, pace: float) -> float:
        """Infinite where only the iterations are limited."""
        if self._is_default:
            return DEFAULT_WORK - self.work.read()
        if self.deadline == np.inf:
            return np.inf
        return float(self._executor.agree((self._executor.deadline - time.perf_counter()) / pace))

    @property
    def iterations_left(self) -> float:
        """After the one in hand."""
        return self.iteration_limit - self.iterations - 1

    def count_iteration(self, bracket: Bracket, awaits_a_pass: bool) -> None:
        self.iterations += 1
        self.work.add(AN_ITERATION)
        if self.iterations == self._next_look:
            (lower, upper), self._earlier = self._earlier, (bracket.lower, bracket.upper)
            self._next_look *= 2
            if awaits_a_pass:
                return
            if upper < np.inf:
                self._is_stalled = bracket.upper - bracket.lower >= (1 - _HEADWAY) * (upper - lower)
            else:
                self._is_stalled = bracket.upper == np.inf and bracket.lower - lower <= bracket.tolerance

    def ending(self) -> Ending | None:
        if self.iterations >= self.iteration_limit:
            return "maxIterations", _AT_THE_LIMIT
        if self._is_default and self.work.read() >= DEFAULT_WORK:
            return "maxIterations", f"The default amount of work was done before the gap had closed. {_GO_ON}"
        if self._is_default and self._is_stalled:
            return "maxIterations", f"The gap has stopped closing. {_GO_ON}"
        return None
