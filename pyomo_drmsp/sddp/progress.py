"""The bounds and the clocks of a run, and its log in the user's sense and units."""

from __future__ import annotations

import time
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from pyomo_drmsp.errors import NumericalError
from pyomo_drmsp.problem import Problem
from pyomo_drmsp.sddp.settings import Settings

PHASES = ("model", "start", "forward", "backward", "upper_bound", "reporting")

# Each bound is moved outward by this share of itself, which covers the rounding in its sums.
_ROUNDING = 2e-13
# Without an abs_gap, a bracket is closed once it is this share of the least price, or of its own ends.
_NEGLIGIBLE_PRICE, _NEGLIGIBLE_SHARE = 1e-8, 1e-11
# Three times the states shrink a hull's gap by about this factor, so one harder pass may close such a gap.
_NEARLY = 1.6

#: The name of a Pyomo termination condition, and a sentence for the user.
Ending = tuple[str, str]


class Record(dict[str, Any]):
    """A dict whose entries are also attributes."""

    def __getattr__(self, name: str) -> Any:
        try:
            return self[name]
        except KeyError:
            raise AttributeError(name) from None


class Bracket:
    """The best bounds so far on the scaled, minimising problem."""

    def __init__(self, settings: Settings, problem: Problem) -> None:
        self.lower, self.upper = -np.inf, np.inf
        self._objective_scale, self._relative = problem.objective_scale, settings.rel_gap
        self._absolute = self._negligible = _NEGLIGIBLE_PRICE * min(problem.least_price, 1.0)
        if settings.abs_gap is None:
            self._relative = max(self._relative, _NEGLIGIBLE_SHARE)
        else:
            self._absolute = settings.abs_gap / abs(problem.objective_scale)

    def tighten(self, lower: float = -np.inf, upper: float = np.inf) -> None:
        lower, upper = max(self.lower, lower), min(self.upper, upper)
        if lower - upper > 1e-6 * (1 + abs(upper)):
            self.lower, self.upper = -np.inf, np.inf
            raise NumericalError(
                "The bounds have crossed, so neither can be trusted. The usual causes are a cost_to_go_bound "
                "that is no bound, or an ambiguity set of your own whose worst_case is not the maximum."
            )
        if lower > upper:  # by the solvers' tolerance: let the bound that moved stop at the other
            lower = upper = min(max(upper, self.lower), self.upper)
        self.lower, self.upper = lower, upper

    def accepts(self, upper: float) -> bool:
        """Whether a value above is within the tolerances of the bound below."""
        return (
            bool(upper - self.lower <= self._absolute) or _relative_gap(self.lower, upper) <= self._relative
        )

    @property
    def is_closed(self) -> bool:
        return self.accepts(self.upper)

    @property
    def is_nearly_closed(self) -> bool:
        return self._relative < self.gap <= _NEARLY * self._relative

    @property
    def gap(self) -> float:
        """Relative to the bound nearer 0; but 0 where the bounds differ by next to nothing."""
        return self.gap_to(self.upper)

    def gap_to(self, upper: float) -> float:
        gap = _relative_gap(self.lower, upper)
        return 0.0 if gap > self._relative and upper - self.lower <= self._negligible else gap

    @property
    def tolerance(self) -> float:
        """The width at which a bracket around these bounds counts as closed."""
        nearest = min(abs(self.lower), abs(self.upper)) if self.lower * self.upper > 0 else 0.0
        return max(self._absolute, self._relative * nearest)

    def for_user(self) -> tuple[float, float]:
        ends = (
            self.lower * (1 - np.sign(self.lower) * _ROUNDING),
            self.upper * (1 + np.sign(self.upper) * _ROUNDING),
        )
        lower, upper = sorted(float(end * self._objective_scale) + 0.0 for end in ends)
        return lower, upper


def _relative_gap(lower: float, upper: float) -> float:
    if not np.isfinite(lower) or not np.isfinite(upper) or lower * upper <= 0:
        return np.inf
    return float((upper - lower) / min(abs(lower), abs(upper)) + 2 * _ROUNDING)


class Clock:
    def __init__(self) -> None:
        self.began = time.perf_counter()
        self.phases = dict.fromkeys(PHASES, 0.0)

    @property
    def seconds(self) -> float:
        return time.perf_counter() - self.began

    @contextmanager
    def timing(self, phase: str) -> Iterator[None]:
        began = time.perf_counter()
        try:
            yield
        finally:
            self.phases[phase] += time.perf_counter() - began
