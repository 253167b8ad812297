"""A fitted periodic autoregression: for each season, outcomes that are affine in the earlier values."""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import dataclass
from numbers import Integral
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from pyomo_drmsp.arrays import Flags, Floats
from pyomo_drmsp.modeling.components import Uncertainty
from pyomo_drmsp.modeling.lagged import LaggedUncertainty, Law


class AffineOutcomes(NamedTuple):
    """Outcome j gives the values `constants[j] + (slopes[j] * lags).sum(axis=0)`."""

    probabilities: Floats
    #: (outcome × series)
    constants: Floats
    #: (outcome × lag × series)
    slopes: Floats


@dataclass(frozen=True, eq=False, repr=False)
class Autoregression:
    """What `estimate_ar` returns. Each series has a forecast from its own earlier values,

        forecast = intercepts[season] + Σ coefficients[season, k] · (the value k + 1 stages ago),

    and its value is `forecast · shock` if it is `multiplicative`, else `forecast + shock`.

    Seasons count from 0, and on into the next year. `lags` are (lag × series), the latest first.

    Attributes:
        intercepts: (season × series).
        coefficients: (season × lag × series).
        multiplicative: for each series. Where it holds, no term is negative, and so no value.
        shocks: for each season, one row an outcome and one column a series.
        probabilities: for each season, those of its outcomes.
        sample_size: for each season, the number of paths behind its outcomes.
        means: (season × series), of the history and of the model alike.
        residuals: (path × season × series), the history less its forecasts; NaN where either is missing.
        series: the series' names, or None if the history had none.
    """

    intercepts: Floats
    coefficients: Floats
    multiplicative: Flags
    shocks: tuple[Floats, ...]
    probabilities: tuple[Floats, ...]
    sample_size: tuple[int, ...]
    means: Floats
    residuals: Floats
    series: tuple[Hashable, ...] | None
    _columns: pd.Index

    def __len__(self) -> int:
        return len(self.intercepts)

    def __repr__(self) -> str:
        return f"<Autoregression: order {self.order}, {len(self)} seasons, {self.means.shape[1]} series>"

    @property
    def order(self) -> int:
        return self.coefficients.shape[1]

    def uncertainty(
        self, season: int, params: Any, ambiguity: Any = None, *, lags: ArrayLike | None = None
    ) -> Uncertainty:
        """A stage's `Uncertainty`, whose Params follow those of the same name in the stages before.

        The lags become states. Policies take and show the Params' real values.

        Args:
            season: the stage's column in the history, counted from 0.
            params: one for each series, matched by name or else in order. They may not multiply a Var.
            ambiguity: the set of distributions around that of the shocks; None is risk-neutral.
            lags: the values before this season. They count only where no earlier stage has a Param with a
                value, and are by default the means.
        """
        if isinstance(season, bool) or not isinstance(season, Integral):
            raise ValueError(
                f"season must be a whole number, counted from 0, not {season!r}. It comes first."
            )
        at, usual = season % len(self), self.mean_lags(season)
        defaults = usual if lags is None else self._as_lags(lags)
        if defaults.ndim > 2 or not np.isfinite(defaults).all():
            raise ValueError(f"lags must be one finite number for each lag and series, not {lags!r}")
        typical = self.forecast(at, usual)
        law = Law(
            at, len(self), self.intercepts[at], self.coefficients[at], typical, self.multiplicative, defaults
        )
        outcomes = pd.DataFrame(self.value(at, usual, self.shocks[at]), columns=self.series)
        return LaggedUncertainty(
            law, params, outcomes, self.probabilities[at], ambiguity, sample_size=self.sample_size[at]
        )

    def mean_lags(self, season: int) -> Floats:
        """The lags with which an average year enters `season`."""
        return self.means[(season - 1 - np.arange(self.order)) % len(self)]

    def forecast(self, season: int, lags: ArrayLike) -> Floats:
        """Each series' expected value. Further axes in front of the lags' two are kept."""
        at = season % len(self)
        return self.intercepts[at] + (self.coefficients[at] * self._as_lags(lags)).sum(axis=-2)

    def outcomes(self, season: int) -> AffineOutcomes:
        """The season's outcomes, each as an affine map from the lags to the values."""
        at = season % len(self)
        factors = np.where(self.multiplicative, self.shocks[at], 1.0)
        constants = factors * self.intercepts[at] + np.where(self.multiplicative, 0.0, self.shocks[at])
        return AffineOutcomes(self.probabilities[at], constants, factors[:, None] * self.coefficients[at])

    def value(self, season: int, lags: ArrayLike, shock: ArrayLike) -> Floats:
        """The values that a shock gives after these lags."""
        forecast, shock = self.forecast(season, lags), np.asarray(shock, dtype=float)
        return np.where(self.multiplicative, forecast * shock, forecast + shock)

    def shock(self, season: int, lags: ArrayLike, value: ArrayLike) -> Floats:
        """The inverse of `value`. It exists for all lags that are not negative, zeros included."""
        forecast, value = self.forecast(season, lags), np.asarray(value, dtype=float)
        if (self.multiplicative & (forecast <= 0)).any():
            raise ValueError(
                "A series that was never negative has a negative lag, which leaves it no forecast. "
                "Correct that value, or estimate with errors='additive'."
            )
        return np.divide(value, forecast, out=value - forecast, where=self.multiplicative)

    def simulate(self, paths: int = 1000, *, seed: int = 0, lags: ArrayLike | None = None) -> pd.DataFrame:
        """Draw consecutive paths, in the history's columns. The first follows `lags`, or else the means."""
        if isinstance(paths, bool) or not isinstance(paths, Integral) or paths < 1:
            raise ValueError(f"paths must be a whole number of at least 1, not {paths!r}")
        rng = np.random.default_rng(seed)
        drawn = [rng.choice(len(shares), paths, p=shares) for shares in self.probabilities]
        maps = [self.outcomes(season) for season in range(len(self))]
        values = np.empty((self.order + paths * len(self), self.means.shape[1]))
        values[: self.order] = self._as_lags(self.mean_lags(0) if lags is None else lags)[::-1]
        for step in range(paths * len(self)):
            path, season = divmod(step, len(self))
            (_, constants, slopes), j = maps[season], drawn[season][path]
            earlier = values[step : step + self.order][::-1]
            values[step + self.order] = constants[j] + (slopes[j] * earlier).sum(axis=0)
        index = pd.RangeIndex(paths, name="path")
        return pd.DataFrame(values[self.order :].reshape(paths, -1), index, self._columns)

    def _as_lags(self, lags: Any) -> Floats:
        values, shape = np.asarray(lags, dtype=float), self.coefficients.shape[1:]
        if values.ndim < 2 and values.size == np.prod(shape) and min(shape) <= 1:
            values = values.reshape(shape)
        if values.shape[-2:] != shape:
            raise ValueError(f"lags must be (lag × series), {shape}, the latest first; not {values.shape}")
        return values
