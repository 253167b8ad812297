"""One season's shocks, from what the history held and what was forecast.

A shock is drawn independently of its forecast f, so the values' covariance is

    Cov(f) + Cov(shock) ∘ E[g g'],   where g is f for a multiplicative series and 1 for an additive one.

The raw shocks miss the history's by far where they depend on f, so they are moved until it fits.
"""

import numpy as np

from pyomo_drmsp.arrays import Flags, Floats
from pyomo_drmsp.modeling.covariance import root, spread_within

_POWERS = (0.05, 20.0)
_NEGLIGIBLE = 1e-9  # a factor becomes a coefficient in a stage's LP


def fitted_shocks(values: Floats, forecasts: Floats, rows: Flags, multiplicative: Flags) -> Floats:
    """One row for each of `rows`, the paths that have every value and forecast."""
    # A series' variance rests on all its own paths: a flood counts even where another gauge was out.
    squares = np.nanmean(np.where(multiplicative, forecasts, 1.0) ** 2, axis=0)
    variances = (np.nanvar(values, axis=0) - np.nanvar(forecasts, axis=0)) / squares
    # Such gaps must not let a season look certain.
    errors = np.nanvar(values - forecasts, axis=0) / squares
    variances = np.maximum(variances, errors / 2)
    values, forecasts = values[rows], forecasts[rows]
    gains = np.where(multiplicative, forecasts, 1.0)
    wanted = (_covariance(values) - _covariance(forecasts)) / (gains.T @ gains / len(gains))
    shocks = np.divide(values, gains) - np.where(multiplicative, 0.0, forecasts)
    shocks = _with_variances(shocks, variances, multiplicative)
    deviations = shocks.std(axis=0)
    varies = deviations > 1e-9 * np.where(multiplicative, 1.0, np.abs(values).max(axis=0))
    if varies.sum() < 2:
        return shocks
    scale, centre = deviations[varies], shocks.mean(axis=0)[varies]
    spread = root(wanted[np.ix_(varies, varies)] / np.outer(scale, scale))
    spread /= np.maximum(np.linalg.norm(spread, axis=0), 1e-12)
    points = (shocks[:, varies] - centre) / scale
    # No shock becomes drier or wetter than its series' extremes.
    low, high = points.min(axis=0), points.max(axis=0)
    moved = spread_within(points, np.full(len(points), 1 / len(points)), spread, low, high)
    shocks[:, varies] = centre + scale * np.clip(moved, low, high)
    return _with_variances(shocks, variances, multiplicative)


def _covariance(values: Floats) -> Floats:
    centred = values - values.mean(axis=0)
    return centred.T @ centred / len(values)


def _with_variances(shocks: Floats, variances: Floats, multiplicative: Flags) -> Floats:
    """Each series' shocks in the same order, with a mean of 1 or 0, and the given variance."""
    columns = zip(shocks.T, variances, multiplicative, strict=True)
    return np.column_stack(
        [
            _as_factors(np.maximum(column, 0.0), variance) if is_factor else _scaled(column, variance)
            for column, variance, is_factor in columns
        ]
    )


def _scaled(terms: Floats, variance: float) -> Floats:
    return (terms - terms.mean()) * np.sqrt(variance / (terms.var() or np.inf))


def _as_factors(ratios: Floats, variance: float) -> Floats:
    """A power of the ratios changes their spread, and keeps them non-negative and a dry spell dry."""
    from scipy.optimize import brentq

    if not ratios.any():
        return ratios

    def raised(power: float) -> Floats:
        factors = (ratios / ratios.max()) ** power
        factors[factors < _NEGLIGIBLE] = 0.0
        return factors / factors.mean()

    least, most = map(raised, _POWERS)
    if least.var() >= variance:
        return 1 + _scaled(least, variance)
    if most.var() <= variance:
        return most
    return raised(brentq(lambda power: raised(power).var() - variance, *_POWERS))
