"""When to work on the proved bound, and with how many states.

Passes come as the number of paths doubles, and are held to about half the work by counting pivots.
Neither depends on a clock. Only a time limit does: the last pass is then timed to end just before it.
"""

from __future__ import annotations

import time
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from pyomo_drmsp.lp.backend import PIVOTS, SOLVES
from pyomo_drmsp.lp.choice import tableau_size
from pyomo_drmsp.sddp.scheduler import Scheduler
from pyomo_drmsp.sddp.upper.rays import FEW_STATES

_EARLY_PATHS = 128
# States in a pass for each path so far. One costs about as much as four paths, and the passes add up to
# twice the last, so this keeps them to half the time. The pass that ends a run takes more.
_SHARE, _LAST_SHARE = 1 / 8, 1 / 4
_HARDER = 3  # times as many states, when the last pass only just misses the gap
_INNER_WEIGHT = 1.5  # an inner LP's pivot, in pivots of training
_ALLOWANCE = 1e9  # pivots times tableau size that are granted for free: a fraction of a second
_GROWTH = 1.2  # a pass with twice the states takes 2 ** _GROWTH times as long


class Schedule:
    def __init__(self, scheduler: Scheduler, is_eager: bool) -> None:
        self._scheduler, self._executor, self._is_eager = scheduler, scheduler.executor, is_eager
        lps = scheduler.model.lps
        self._allowance = _ALLOWANCE / max(map(tableau_size, lps))
        self._has_many_states = max(lp.incoming for lp in lps) > FEW_STATES
        self.paths = self._paths_at_pass = 0
        self._states_at_pass, self._seconds_at_pass, self._work_a_state = 1, 0.0, 0.0
        self._spent, self._work_before = 0, 0
        self._began, self._is_last, self._had_last_pass = time.perf_counter(), False, False

    @property
    def _work(self) -> int:
        return int(self._executor.counts[SOLVES] + self._executor.counts[PIVOTS])

    def _credit(self, spent: int, is_last: bool) -> float:
        """The work that may still go into the bound."""
        if self._scheduler.choice.is_toy or self._is_eager:
            return np.inf
        training = self._work - spent
        credit = self._allowance + training / _INNER_WEIGHT - spent
        return max(credit, 0.0) + training / _INNER_WEIGHT if is_last else credit

    @property
    def has_credit(self) -> bool:
        """Within a pass."""
        return self._credit(self._spent + self._work - self._work_before, False) > 0

    def is_due(self, is_last: bool) -> bool:
        """Call once for each iteration."""
        self.paths, self._is_last = self.paths + self._scheduler.paths.count, is_last
        if self._scheduler.choice.is_toy or self._is_eager or self._paths_at_pass >= _EARLY_PATHS:
            is_due = self.paths >= 2 * self._paths_at_pass
        else:  # an early pass is mostly corners and set-up, so there are fewer of those
            is_due = self.paths >= max(4 * self._paths_at_pass, 8)
        is_due = is_due and self._credit(self._spent, False) >= self._work_a_state * self._states_at_pass
        if self._executor.deadline == np.inf:
            return is_due or is_last
        left = self._executor.deadline - time.perf_counter()
        if not self._paths_at_pass:
            return bool(
                self._executor.agree(
                    is_due or is_last or left < 0.8 * (self._executor.deadline - self._began)
                )
            )
        needed = self._seconds_for(self._states(is_last=True))
        is_closing = not self._had_last_pass and left <= 1.1 * needed
        # A pass so near the last one would only take time from it.
        is_due, is_closing = self._executor.agree((is_due and left > 2.5 * needed, is_closing))
        self._had_last_pass |= is_closing
        self._is_last |= is_closing
        return bool(is_due or self._is_last)

    def _states(self, is_last: bool) -> int:
        wanted = min(self.paths, 16) + (_LAST_SHARE if is_last else _SHARE) * self.paths
        if not self._work_a_state:  # with many states, an inner LP can cost dozens of the usual ones
            return 1 if self._has_many_states else int(wanted)
        return int(np.clip(self._credit(self._spent, is_last) / self._work_a_state, 1, wanted))

    def _seconds_for(self, states: int) -> float:
        return float(self._seconds_at_pass * (states / self._states_at_pass) ** _GROWTH)

    def may_try_harder(self) -> bool:
        """After the pass at the iteration limit, if there is time for a larger one."""
        left = self._executor.deadline - time.perf_counter()
        return self._is_last and bool(
            self._executor.agree(left > self._seconds_for(_HARDER * self._states_at_pass))
        )

    @contextmanager
    def a_pass(self, is_harder: bool) -> Iterator[tuple[int, float]]:
        """Yields the number of states to take, and the time by which to be done."""
        began = time.perf_counter()
        states = _HARDER * self._states_at_pass if is_harder else self._states(self._is_last)
        finish_by = began + 0.9 * (self._executor.deadline - began)
        if finish_by < np.inf and self._paths_at_pass:
            affordable = max(finish_by - began, 0.0) / self._seconds_for(states)
            states = self._executor.agree(max(int(states * min(affordable, 1.0) ** (1 / _GROWTH)), 1))
        self._work_before = self._work
        yield states, finish_by
        work = self._work - self._work_before
        self._spent, self._work_a_state = self._spent + work, work / states
        self._paths_at_pass, self._states_at_pass = self.paths, states
        self._seconds_at_pass = time.perf_counter() - began
