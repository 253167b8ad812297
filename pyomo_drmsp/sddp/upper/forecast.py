"""What a pass over the hulls would cost and achieve, judged by the passes so far."""

from __future__ import annotations

from bisect import bisect_left
from dataclasses import dataclass

import numpy as np

from pyomo_drmsp.sddp.cut_model import CutModel
from pyomo_drmsp.sddp.progress import Bracket
from pyomo_drmsp.sddp.upper.points import most_corners
from pyomo_drmsp.sddp.work import A_STEP

#: The lower bound's error falls as the work to this power, so it is about twice the rise since half the work.
LOWER_POWER = 0.6
_UPPER_POWERS = 0.3, 1.5  # the range of the same for the upper bound
_SCANNING, _LINEAR_UP_TO = 0.2, 100  # beyond so many states, the cost of each grows as their number to this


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


class Forecast:
    def __init__(self, model: CutModel, bracket: Bracket) -> None:
        self._bracket, self._dimension = bracket, max(lp.incoming for lp in model.lps)
        self._corners = 2.0 ** min(self._dimension, 60)
        #: The work of a pass beside its LPs.
        self.overhead = A_STEP * len(model.lps)
        self.passes: list[Pass] = []
        #: By iteration.
        self.lower_bounds: list[float] = []

    def has_corners(self, states: float) -> bool:
        return self._corners <= most_corners(states)

    def _size(self, states: float) -> float:
        return max(states, 1) + self._corners * self.has_corners(states)

    def work_for(self, states: float) -> float:
        last = self.passes[-1]
        new, old = self._size(last.found if last.is_saturated else states), self._size(last.found)
        scanning = (max(new, _LINEAR_UP_TO) / max(old, _LINEAR_UP_TO)) ** _SCANNING
        return float(self.overhead + last.work * new / old * scanning)

    def states_for(self, work: float) -> int:
        """The most, and at least 1."""
        return max(bisect_left(range(1, 2**17), work, key=self.work_for), 1)

    def errors(self) -> tuple[float, float]:
        """Of the lower and the upper bound."""
        width = self._bracket.upper - self._bracket.lower
        rise = self.lower_bounds[-1] - self.lower_bounds[(len(self.lower_bounds) - 1) // 2]
        lower = min(rise / (2**LOWER_POWER - 1), 0.8 * width)
        return lower, width - lower

    def upper_power(self) -> float:
        """As seen in the last two passes; in theory it is 2 / dimension."""
        power, before, last = 2 / max(self._dimension, 1), self.passes[-2:][0], self.passes[-1]
        error, growth = self.errors()[1], self._size(last.found) / self._size(before.found)
        if np.isfinite(before.bound) and growth > 1.4 and error > 0:
            power = np.log1p((before.bound - last.bound) / error) / np.log(growth)
        return float(np.clip(power, *_UPPER_POWERS))

    def gap_with(self, states: int) -> float:
        last = self.passes[-1].states
        return float(self._bracket.gap * (last / max(states, last)) ** self.upper_power())

    def needed_states(self) -> float:
        """To close the gap now."""
        return self._states_to(self._bracket.tolerance - self.errors()[0])

    def enough_states(self) -> float:
        """To leave half of the tolerance to the lower bound."""
        return self._states_to(self._bracket.tolerance / 2)

    def _states_to(self, error: float) -> float:
        """With a fifth to spare."""
        upper = self.errors()[1]
        if not error > 1e-3 * upper:
            return np.inf
        return float(1.2 * self.passes[-1].states * (upper / error) ** (1 / self.upper_power()))
