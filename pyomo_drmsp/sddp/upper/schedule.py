"""When to work on the proved bound, and with how many states.

Each side's error falls as a power of the work spent on it, so the gap closes soonest when

    work on the hulls / work on the cuts = (upper error × its power) / (lower error × its power).

Work is counted, so nothing here depends on a clock. Only a time limit does: a closing pass is then timed
to end just before it. Hulls that cannot become useful within the limits are merely probed.
"""

from __future__ import annotations

import time
from bisect import bisect_left
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass

import numpy as np

from pyomo_drmsp.sddp.limits import Limits
from pyomo_drmsp.sddp.progress import Bracket
from pyomo_drmsp.sddp.upper.points import FEW_CORNERS, most_corners
from pyomo_drmsp.sddp.work import A_STEP

_EARLY_PATHS = 128
_LOWER_POWER = 0.6  # so that the lower error is about twice the rise since half the work
_LEAST_RATIO, _MOST_RATIO, _PROBING_RATIO = 0.25, 4.0, 0.04
_COUNTED_RATIO = 1.0  # at most, where the user has asked for a number of iterations and no more
_USEFUL_GAP = 0.1
_ALLOWANCE = 0.15  # seconds of work that are granted for free
_GROWTH, _LINEAR_UP_TO = 1.2, 100  # beyond so many states, twice as many take 2 ** _GROWTH times as long
_EARLIER_SHARE = 0.3  # of the hulls' work, for all passes before the closing one
_HARDER = 3  # times as many states, when the last pass only just misses the gap


@dataclass
class Pass:
    """It was asked for so many visited `states` a stage, and `found` some of them."""

    states: int
    found: float
    finish_by: float
    paths: int = 0
    work: float = 0.0
    pace: float = 1.0
    bound: float = np.inf

    @property
    def is_saturated(self) -> bool:
        """The policy visits so few states that a larger pass would be the same."""
        return self.found <= self.states / 2


class Schedule:
    def __init__(self, limits: Limits, bracket: Bracket, is_eager: bool) -> None:
        self._limits, self._bracket, self._is_eager = limits, bracket, is_eager
        self._scheduler, self._executor = limits.scheduler, limits.scheduler.executor
        self._dimension = max(lp.incoming for lp in self._scheduler.model.lps)
        self._corners = 2.0 ** min(self._dimension, 60)
        self._overhead = A_STEP * len(self._scheduler.model.lps)
        self.paths, self._states, self._ratio, self._spent = 0, 0, 1.0, 0.0
        self._guided_states = 0
        self._passes: list[Pass] = []
        self._training_before: float | None = None
        self._lower_bounds: list[float] = []

    @property
    def _training(self) -> float:
        return (
            self._limits.work.read() - self._spent if self._training_before is None else self._training_before
        )

    @property
    def _is_free(self) -> bool:
        return self._is_eager or self._scheduler.choice.is_toy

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

    def begin_with(self, states: int) -> None:
        """A guide gave so many states, each worth a few paths. In few dimensions, a pass takes them all."""
        self.paths, self._guided_states = 4 * states, states * (self._corners <= most_corners(states))

    def is_due(self) -> bool:
        """Call once for each iteration."""
        self.paths += self._scheduler.paths.count
        self._lower_bounds.append(self._bracket.lower)
        self._states = self._next_states() if self._passes else self._first_states()
        return self._states > 0

    def _first_states(self) -> int:
        """With many states, an inner LP can cost dozens of the usual ones."""
        if self._guided_states:
            return self._guided_states
        limits = self._limits
        is_due = self._is_free or self.paths >= 8 or not limits.iterations_left
        is_due |= limits.work_left(limits.pace) < 4 * self._training
        return is_due * (2 if self._corners > FEW_CORNERS else self._usual_states())

    def _usual_states(self) -> int:
        """One state costs about as much as four paths, and the passes add up to twice the last."""
        return int(min(self.paths, 16) + self._ratio * self.paths / 5)

    def _next_states(self) -> int:
        last, limits = self._passes[-1], self._limits
        left, training = limits.work_left(last.pace), self._training
        if (
            self.paths < 1.2 * last.paths
            and limits.iterations_left
            and left > 1.1 * self._work_for(last.states)
        ):
            return 0
        ahead = limits.iterations_left * training / (limits.iterations + 1)
        self._ratio = self._best_ratio(min(left, training + ahead), left == np.inf)
        total = min(limits.work.read() + left, (1 + self._ratio) * (training + ahead))
        budget = _ALLOWANCE + self._ratio / (1 + self._ratio) * total
        closing = min(max(budget - self._spent, budget / 2), self._work_for(16 * last.states))
        if self._ratio == _PROBING_RATIO and last.bound < np.inf:  # a closing pass would be of no use either
            return self._states_on_the_way(last, min(left / 4, budget - self._spent))
        if not limits.iterations_left or left <= 1.1 * closing:
            states = min(self._states_for(min(closing, 0.9 * left)), 2 * self._usual_states())
            is_new = states >= last.states or (self.paths >= 2 * last.paths and left > self._work_for(states))
            return (
                self._usual_states()
                if self._is_free and left == np.inf
                else states * (is_new or left == np.inf)
            )
        return self._states_on_the_way(
            last, _EARLIER_SHARE * budget - self._spent if left < np.inf else np.inf
        )

    def _states_on_the_way(self, last: Pass, room: float) -> int:
        """A pass that will not close the gap must leave the closing one its work."""
        is_early = not self._is_free and last.paths < _EARLY_PATHS  # such a pass is mostly corners and set-up
        has_waited = self.paths >= (1.2 if last.is_saturated else 4 if is_early else 2) * last.paths
        if self._is_free:
            return self._usual_states() * (self.paths >= 2 * last.paths)
        affordable, needed = self._states_for(self.credit), self._needed_states()
        if self.credit < self._work_for(last.states):
            return 0
        if needed <= min(affordable, 4 * last.states) and self.paths >= 1.3 * last.paths:
            return max(int(needed), int(1.3 * last.states))
        states = min(affordable, self._usual_states(), 16 * last.states, self._states_for(room))
        is_larger = states >= min(1.5 * last.states, self._usual_states()) or last.is_saturated
        return max(states, 2) * (has_waited and is_larger)

    def _errors(self) -> tuple[float, float]:
        """Of the lower and the upper bound."""
        width = self._bracket.upper - self._bracket.lower
        rise = self._lower_bounds[-1] - self._lower_bounds[(len(self._lower_bounds) - 1) // 2]
        lower = min(rise / (2**_LOWER_POWER - 1), 0.8 * width)
        return lower, width - lower

    def _upper_power(self) -> float:
        """As seen in the last two passes; in theory it is 2 / dimension."""
        if len(self._passes) > 1:
            before, last = self._passes[-2:]
            error, growth = self._errors()[1], self._size(last.found) / self._size(before.found)
            if np.isfinite(before.bound) and growth > 1.4 and error > 0:
                return float(
                    np.clip(np.log1p((before.bound - last.bound) / error) / np.log(growth), 0.3, 1.5)
                )
        return float(np.clip(2 / max(self._dimension, 1), 0.3, 1.5))

    def _needed_states(self) -> float:
        """To close the gap now, with some to spare."""
        lower, upper = self._errors()
        room = self._bracket.tolerance - lower
        if not room > 1e-3 * upper:
            return np.inf
        return float(1.2 * self._passes[-1].states * (upper / room) ** (1 / self._upper_power()))

    def _best_ratio(self, work: float, is_counted: bool) -> float:
        """With about this much `work` to be had for one pass."""
        last, (lower, upper), power = self._passes[-1], self._errors(), self._upper_power()
        states = self._states_for(work / 2)
        is_near = self._bracket.gap * (last.states / max(states, last.states)) ** power <= _USEFUL_GAP
        if not (is_near or last.is_saturated or self._corners <= most_corners(states)):
            return _PROBING_RATIO
        ratio = power * upper / max(_LOWER_POWER * lower, 1e-300) if upper < np.inf else 1.0
        return float(np.clip(ratio, _LEAST_RATIO, _COUNTED_RATIO if is_counted else _MOST_RATIO))

    def _size(self, states: float) -> float:
        return max(states, 1) + self._corners * (self._corners <= most_corners(states))

    def _work_for(self, states: float) -> float:
        last = self._passes[-1]
        new, old = self._size(last.found if last.is_saturated else states), self._size(last.found)
        scanning = (max(new, _LINEAR_UP_TO) / max(old, _LINEAR_UP_TO)) ** (_GROWTH - 1)
        return float(self._overhead + last.work * new / old * scanning)

    def _states_for(self, work: float) -> int:
        """The most, and at least 1."""
        return max(bisect_left(range(1, 2**17), work, key=self._work_for), 1)

    def tries_harder(self) -> bool:
        """After the pass at the iteration limit, if there is time for a larger one."""
        last, self._states = self._passes[-1], _HARDER * self._states
        return not self._limits.iterations_left and self._limits.work_left(last.pace) > self._work_for(
            self._states
        )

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
        before = meter.read()
        this = Pass(self._states, self._states, began + 0.95 * (self._executor.deadline - began), self.paths)
        yield this
        this.work = meter.read() - before
        meter.add(self._overhead)
        # A pause of the machine, or a compilation, says nothing of the next pass.
        this.pace = min((time.perf_counter() - began) / (this.work + self._overhead), 3 * usual_pace)
        self._passes.append(this)
