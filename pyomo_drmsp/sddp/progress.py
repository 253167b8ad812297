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
        self.below, self.above = -np.inf, np.inf
        self._money, self._relative = problem.money, settings.rel_gap
        self._absolute = self._negligible = _NEGLIGIBLE_PRICE * min(problem.least_price, 1.0)
        if settings.abs_gap is None:
            self._relative = max(self._relative, _NEGLIGIBLE_SHARE)
        else:
            self._absolute = settings.abs_gap / abs(problem.money)

    def tighten(self, below: float = -np.inf, above: float = np.inf) -> None:
        below, above = max(self.below, below), min(self.above, above)
        if below - above > 1e-6 * (1 + abs(above)):
            self.below, self.above = -np.inf, np.inf
            raise NumericalError(
                "The bounds have crossed, so neither can be trusted. The usual causes are a cost_to_go_bound "
                "that is no bound, or an ambiguity set of your own whose worst_case is not the maximum."
            )
        if below > above:  # by the solvers' tolerance: let the bound that moved stop at the other
            below = above = min(max(above, self.below), self.above)
        self.below, self.above = below, above

    def accepts(self, above: float) -> bool:
        """Whether a value above is within the tolerances of the bound below."""
        return (
            bool(above - self.below <= self._absolute) or _relative_gap(self.below, above) <= self._relative
        )

    @property
    def is_closed(self) -> bool:
        return self.accepts(self.above)

    @property
    def is_nearly_closed(self) -> bool:
        return self._relative < self.gap <= 1.6 * self._relative

    @property
    def gap(self) -> float:
        """Relative to the bound nearer 0; but 0 where the bounds differ by next to nothing."""
        gap = _relative_gap(self.below, self.above)
        return 0.0 if gap > self._relative and self.above - self.below <= self._negligible else gap

    @property
    def tolerance(self) -> float:
        """The width at which a bracket around these bounds counts as closed."""
        nearest = min(abs(self.below), abs(self.above)) if self.below * self.above > 0 else 0.0
        return max(self._absolute, self._relative * nearest)

    def for_user(self) -> tuple[float, float]:
        ends = (
            self.below * (1 - np.sign(self.below) * _ROUNDING),
            self.above * (1 + np.sign(self.above) * _ROUNDING),
        )
        lower, upper = sorted(float(end * self._money) + 0.0 for end in ends)
        return lower, upper


def _relative_gap(below: float, above: float) -> float:
    if not np.isfinite(below) or not np.isfinite(above) or below * above <= 0:
        return np.inf
    return float((above - below) / min(abs(below), abs(above)) + 2 * _ROUNDING)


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
