"""When to work on the proved bound, and with how many states.

Each side's error falls as a power of the work spent on it, so the gap closes soonest when

    work on the hulls / work on the cuts = (upper error × its power) / (lower error × its power).

Work is counted, so nothing here depends on a clock. Only a time limit does: a closing pass is then timed
to end just before it. Hulls that cannot become useful within the limits are merely probed.
"""

from __future__ import annotations

import time
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from pyomo_drmsp.sddp.limits import Limits
from pyomo_drmsp.sddp.progress import Bracket
from pyomo_drmsp.sddp.upper.forecast import LOWER_POWER, Forecast, Pass

_LEAST_RATIO, _MOST_RATIO, _PROBING_RATIO = 0.25, 4.0, 0.04
_COUNTED_RATIO = 1.0  # at most, where the user has asked for a number of iterations and no more
_USEFUL_GAP = 0.1
_ALLOWANCE = 0.15  # seconds of work that are granted for free
_EARLIER_SHARE = 0.3  # of the hulls' work, for all passes before the closing one
_FIRST_PATHS, _EARLY_PATHS = 8, 128  # an early pass is mostly corners and set-up, so there are fewer of those
_MOST_GROWTH = 16  # of the states, from one pass to the next; a forecast reaches no further
_HARDER = 3  # times as many states, when the last pass only just misses the gap
_PLANS_A_DOUBLING = 32


class Schedule:
    def __init__(self, limits: Limits, bracket: Bracket, is_eager: bool) -> None:
        self._limits, self._bracket, self._is_eager = limits, bracket, is_eager
        self._scheduler, self._forecast = limits.scheduler, Forecast(limits.scheduler.model, bracket)
        self.paths = self._states = self._guided_states = self._next_plan = 0
        self._ratio, self._spent = 1.0, 0.0
        self._training_before: float | None = None

    @property
    def _training(self) -> float:
        if self._training_before is not None:
            return self._training_before
        return self._limits.work.read() - self._spent

    @property
    def _is_free(self) -> bool:
        """In a small model even a probe may close the gap, by the cuts that follow it."""
        is_small_probe = self._ratio == _PROBING_RATIO and self._forecast.passes[-1].work < _ALLOWANCE
        return self._is_eager or self._scheduler.choice.is_toy or is_small_probe

    @property
    def credit(self) -> float:
        """The work that may still go into the bound."""
        if self._is_free:
            return np.inf
        return _ALLOWANCE + (1 + self._ratio) * self._training - self._limits.work.read()

    @property
    def is_held_from_below(self) -> bool:
        """Whether the cuts are to blame for a good part of the gap."""
        return _PROBING_RATIO < self._ratio < _MOST_RATIO

    @property
    def is_saving_up(self) -> bool:
        """For a pass that may help: the paths have doubled since the last, and it was no mere probe."""
        passes = self._forecast.passes
        return bool(passes) and self._ratio > _PROBING_RATIO and self.paths >= 2 * passes[-1].paths

    def begin_with(self, states: int) -> None:
        """A guide gave so many states, each worth a few paths. In few dimensions, a pass takes them all."""
        self.paths, self._guided_states = 4 * states, states * self._forecast.has_corners(states)

    def is_due(self) -> bool:
        """Call once for each iteration."""
        self.paths += self._scheduler.paths.count
        self._forecast.lower_bounds.append(self._bracket.lower)
        done = self._limits.iterations
        if self._limits.iterations_left and done < self._next_plan:
            return False
        self._next_plan = done + 1 + done // _PLANS_A_DOUBLING
        self._states = self._next_states() if self._forecast.passes else self._first_states()
        return self._states > 0

    def _first_states(self) -> int:
        """With many states, an inner LP can cost dozens of the usual ones."""
        if self._guided_states:
            return self._guided_states
        limits = self._limits
        is_due = self._is_free or self.paths >= _FIRST_PATHS or not limits.iterations_left
        is_due |= limits.work_left(limits.pace) < 4 * self._training
        return is_due * (self._usual_states() if self._forecast.has_corners(0) else 2)

    def _usual_states(self) -> int:
        """One state costs about as much as a few paths, and the passes add up to twice the last."""
        return int(min(self.paths, 16) + self._ratio * self.paths / 5)

    def _next_states(self) -> int:
        last, limits = self._forecast.passes[-1], self._limits
        left, training = limits.work_left(last.pace), self._training
        all_training = training * limits.iteration_limit / (limits.iterations + 1)
        self._ratio = self._best_ratio(min(left, all_training), is_counted=left == np.inf)
        total = min(limits.work.read() + left, (1 + self._ratio) * all_training)
        budget = _ALLOWANCE + self._ratio / (1 + self._ratio) * total
        if self._ratio == _PROBING_RATIO and last.bound < np.inf:  # a closing pass would be of no use either
            return self._states_on_the_way(last, min(left / 4, budget - self._spent))
        closing = max(budget - self._spent, budget / 2)
        closing = min(closing, self._forecast.work_for(_MOST_GROWTH * last.states))
        if not limits.iterations_left or left <= 1.1 * closing:
            return self._closing_states(last, closing, left)
        return self._states_on_the_way(last, _EARLIER_SHARE * budget - self._spent if left < np.inf else left)

    def _closing_states(self, last: Pass, work: float, left: float) -> int:
        """If it ends early, training goes on. Another follows only if it can tell something new."""
        states = min(self._forecast.states_for(min(work, 0.9 * left)), 2 * self._usual_states())
        if left == np.inf:
            return self._usual_states() if self._is_free else states
        is_new = states >= last.states or self.paths >= 2 * last.paths
        return states * (is_new and left > self._forecast.work_for(states))

    def _states_on_the_way(self, last: Pass, room: float) -> int:
        """A pass that will not close the gap must fit in the `room` that the closing one leaves."""
        forecast = self._forecast
        if self._is_free:
            return min(self._usual_states(), 4 * last.states) * (self.paths >= 2 * last.paths)
        if self.credit < forecast.work_for(last.states):
            return 0
        affordable, needed = forecast.states_for(self.credit), forecast.needed_states()
        if needed <= min(affordable, 4 * last.states) and self.paths >= 1.3 * last.paths:
            return max(int(needed), int(1.3 * last.states))
        states = min(affordable, self._usual_states(), _MOST_GROWTH * last.states, forecast.states_for(room))
        states = int(min(states, max(forecast.enough_states(), 2 * last.states)))
        is_larger = states >= min(1.5 * last.states, self._usual_states()) or last.is_saturated
        wait = 1.2 if last.is_saturated else 4 if last.paths < _EARLY_PATHS else 2
        return max(states, 2) * (is_larger and self.paths >= wait * last.paths)

    def _best_ratio(self, work: float, is_counted: bool) -> float:
        """With about this much `work` still to come."""
        forecast, states = self._forecast, self._forecast.states_for(work / 2)
        is_in_reach = forecast.gap_with(states) <= _USEFUL_GAP or forecast.has_corners(states)
        if not is_in_reach and not forecast.passes[-1].is_saturated:
            return _PROBING_RATIO
        lower, upper = forecast.errors()
        ratio = forecast.upper_power() * upper / max(LOWER_POWER * lower, 1e-300) if upper < np.inf else 1.0
        return float(np.clip(ratio, _LEAST_RATIO, _COUNTED_RATIO if is_counted else _MOST_RATIO))

    def tries_harder(self) -> bool:
        """After the pass at the iteration limit, if there is time for a larger one."""
        self._states *= _HARDER
        left = self._limits.work_left(self._forecast.passes[-1].pace)
        return not self._limits.iterations_left and left > self._forecast.work_for(self._states)

    @contextmanager
    def spending(self) -> Iterator[None]:
        self._training_before = self._training
        try:
            yield
        finally:
            self._spent, self._training_before = self._limits.work.read() - self._training, None

    @contextmanager
    def a_pass(self) -> Iterator[Pass]:
        """The part of the spending that grows with the states. The caller fills in `found` and `bound`."""
        meter, began, usual_pace = self._limits.work, time.perf_counter(), self._limits.pace
        before, seconds = meter.read(), self._scheduler.executor.deadline - began
        this = Pass(self._states, self._states, began + 0.95 * seconds, self.paths)
        yield this
        this.work = meter.read() - before
        meter.add(self._forecast.overhead)
        # A pause of the machine, or a compilation, says nothing of the next pass.
        this.pace = min((time.perf_counter() - began) / (this.work + self._forecast.overhead), 3 * usual_pace)
        self._forecast.passes.append(this)
