"""A SciPy distribution as a few outcomes that keep its mean."""

from __future__ import annotations

from typing import Any

import numpy as np

from pyomo_drmsp.arrays import Floats
from pyomo_drmsp.modeling.discretize import discretize

_TAIL = 1e-12  # of a discrete distribution, left out at each end
_DRAWS = 20_000


def is_distribution(given: Any) -> bool:
    return hasattr(given, "rvs") or hasattr(given, "icdf")


def outcomes_of(distribution: Any, bins: int) -> tuple[Floats, Floats]:
    """At most `bins` outcomes, one a row, and their probabilities. Each is the mean of its part."""
    if isinstance(bins, bool) or not isinstance(bins, int | np.integer) or bins < 1:
        raise ValueError(f"bins must be a whole number of at least 1, not {bins!r}")
    quantile = getattr(distribution, "ppf", None) or getattr(distribution, "icdf", None)
    try:
        if quantile is None:
            draws = np.reshape(distribution.rvs(size=_DRAWS, random_state=0), (_DRAWS, -1)).astype(float)
            outcomes, member_of = discretize(draws, bins)
            return outcomes, np.bincount(member_of) / _DRAWS
        mean = distribution.mean()
    except TypeError:
        raise ValueError(
            "the distribution lacks its parameters. Freeze it, as in gamma(4, scale=10)"
        ) from None
    if np.ndim(mean):
        raise ValueError(
            "the distribution has arrays as parameters. Give each Param an Uncertainty of its own"
        )
    if not np.isfinite(mean):
        raise ValueError("the distribution has no finite mean. Check its parameters, or truncate it")
    if hasattr(distribution, "pmf") and distribution.pmf(quantile(0.5)) > 0:
        values, chances = _of_discrete(distribution, quantile, bins)
    else:
        values, chances = _slice_means(quantile, bins), np.full(bins, 1 / bins)
    return values[:, None], chances


def _slice_means(quantile: Any, bins: int) -> Floats:
    """Of equally likely slices. The tanh-sinh rule copes with a quantile that is infinite at an end."""
    steps = np.linspace(-3, 3, 49)
    angles = np.pi / 2 * np.sinh(steps)
    weights = np.cosh(steps) / np.cosh(angles) ** 2
    levels = (np.arange(bins)[:, None] + (1 + np.tanh(angles)) / 2) / bins
    return np.asarray(quantile(np.minimum(levels, 1 - 1e-15)) @ weights / weights.sum())


def _of_discrete(distribution: Any, quantile: Any, bins: int) -> tuple[Floats, Floats]:
    values = getattr(distribution, "xk", None)
    if values is None:
        values = np.arange(quantile(_TAIL), quantile(1 - _TAIL) + 1)
    chances = distribution.pmf(values)
    values, chances = values[chances > 0].astype(float), chances[chances > 0] / chances.sum()
    if len(values) <= bins:
        return values, chances
    slices = np.minimum((np.cumsum(chances) - chances / 2) * bins, bins - 1).astype(int)
    groups = np.unique(slices, return_inverse=True)[1]
    masses = np.bincount(groups, chances)
    return np.bincount(groups, chances * values) / masses, masses.astype(float)
