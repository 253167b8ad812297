"""Fit a periodic autoregression that keeps the history's seasonal means, spreads and correlations."""

from __future__ import annotations

from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd

from pyomo_drmsp.arrays import Flags, Floats
from pyomo_drmsp.cautions import listed, warn
from pyomo_drmsp.data.ar_shocks import fitted_shocks
from pyomo_drmsp.data.autoregression import Autoregression
from pyomo_drmsp.data.path_tables import as_array, as_frame, successions
from pyomo_drmsp.modeling.discretize import discretize

_ERRORS = ("auto", "multiplicative", "additive")
_LEAST_INTERCEPT = 0.01  # of the mean, so that a dry river can flow again and every value has a shock
_SIGNIFICANCE = 1e-3
_NOTABLE_MISFIT = 0.02
_LONGEST_MEMORY = 5000


def estimate_ar(
    paths: Any, order: int = 1, *, errors: str = "auto", bins: int | None = None, seed: int = 0
) -> Autoregression:
    """Regress each season of each series on the `order` values before it, by least squares.

    Each path of the history gives each season one outcome, which holds the shocks of all series.

    Args:
        paths: consecutive rows, such as years, with one column a season, as `to_paths` gives. For
            several series: the column levels (season, series), an array of (path × season × series), or a
            dict of tables. Missing values, and gaps in an index of years or dates, are passed over.
        order: how many earlier values count. With 0, the seasons are independent.
        errors: "multiplicative" keeps values non-negative, and for that allows no negative coefficient.
            "additive" allows any. "auto" is additive for a series that has negative values, or that needs
            negative coefficients and lies too far above 0 for any run of shocks to reach it.
        bins: reduces each season's outcomes to about so many, with the same mean and covariance.
        seed: fixes that reduction.
    """
    if isinstance(order, bool) or not isinstance(order, Integral) or order < 0:
        raise ValueError(f"order must be a whole number of at least 0, not {order!r}")
    if errors not in _ERRORS:
        raise ValueError(f"errors must be one of {_ERRORS}, not {errors!r}")
    values = as_array(paths)
    columns, series = _labels(paths, values)
    names = list(series or range(values.shape[2]))
    lags = _lags(paths, values, order)
    is_known = ~np.isnan(values) & ~np.isnan(lags).any(axis=2)
    is_whole = is_known.all(axis=2)
    _check_enough(is_known, order, columns, names)
    if gaps := int(np.isnan(values).any(axis=(1, 2)).sum()):
        warn(f"{gaps} of {len(values)} paths have missing values: the rest of their values is used")

    means = np.nanmean(values, axis=0)
    mean_lags = means[(np.arange(len(means))[:, None] - 1 - np.arange(order)) % len(means)]
    x, y = np.where(is_known[:, :, None], lags - mean_lags, 0.0), np.where(is_known, values - means, 0.0)
    is_signed = (values < 0).any(axis=(0, 1))
    if errors == "multiplicative" and is_signed.any():
        raise ValueError(
            f"errors='multiplicative' needs values of at least 0, and series {_some(names, is_signed)} "
            "has negative ones. Correct them, or leave errors= out."
        )
    free, limited = _regressions(x, y, means, mean_lags)
    multiplicative = ~is_signed & (errors != "additive")
    if errors == "auto":
        misfits = multiplicative & _fits_worse(x, y, limited, free, is_known)
        if misfits.any():
            multiplicative &= ~(misfits & (_lowest_reach(free, _residuals(x, y, free), means) >= 0))
        if (misfits & multiplicative).any():
            warn(
                f"Series {_some(names, misfits & multiplicative)} would fit better with negative terms, "
                "which are held at 0 so that its values cannot turn negative. errors='additive' frees them."
            )
    coefficients = np.where(multiplicative, limited, free)
    intercepts = means - (coefficients * mean_lags).sum(axis=1)
    intercepts[multiplicative & (means == 0)] = 1.0  # a season that is always dry: its shocks are 0
    forecasts = intercepts + (coefficients * lags).sum(axis=2)

    shocks, probabilities = [], []
    for season, rows in enumerate(is_whole.T):
        samples = fitted_shocks(values[:, season], forecasts[:, season], rows, multiplicative)
        outcomes, labels = discretize(samples, bins, seed=seed, keep="covariance")
        shocks.append(outcomes)
        probabilities.append(np.bincount(labels) / len(labels))
    return Autoregression(
        intercepts=intercepts,
        coefficients=coefficients,
        multiplicative=multiplicative,
        shocks=tuple(shocks),
        probabilities=tuple(probabilities),
        sample_size=tuple(is_whole.sum(axis=0).tolist()),
        means=means,
        residuals=values - np.where(multiplicative & (means == 0), 0.0, forecasts),
        series=series,
        _columns=columns,
    )


def _labels(paths: Any, values: Floats) -> tuple[pd.Index, tuple[Any, ...] | None]:
    """The columns of a table of such paths, and the series' names."""
    frame = as_frame(paths)
    if frame is None:
        is_one = values.shape[2] == 1
        levels = [range(count) for count in values.shape[1:]]
        return (pd.Index(levels[0]) if is_one else pd.MultiIndex.from_product(levels)), None
    if frame.columns.nlevels == 1:
        return frame.columns, None
    seasons, series = frame.columns.unique(0), frame.columns.unique(1)
    return pd.MultiIndex.from_product([seasons, series]), tuple(series)


def _some(names: list[Any], chosen: Flags) -> str:
    return listed([names[k] for k in np.flatnonzero(chosen)])


def _lags(paths: Any, values: Floats, order: int) -> Floats:
    """(path × season × lag × series); NaN where the history does not reach."""
    lags, shifted = np.empty((*values.shape[:2], order, values.shape[2])), values
    if not order:
        return lags
    before, after = successions(paths, values)
    for lag in range(order):
        carried = np.full_like(values[:, :1], np.nan)
        carried[after] = shifted[before, -1:]
        lags[:, :, lag] = shifted = np.concatenate([carried, shifted[:, :-1]], axis=1)
    return lags


def _check_enough(is_known: Flags, order: int, columns: pd.Index, names: list[Any]) -> None:
    counts = is_known.all(axis=2).sum(axis=0)
    if counts[season := counts.argmin()] < order + 2:
        scarcest = names[is_known[:, season].sum(axis=0).argmin()]
        raise ValueError(
            f"Order {order} needs at least {order + 2} paths that have a season's values and the {order} "
            f"before them, but column '{columns.unique(0)[season]}' has {counts[season]}"
            + (f", and series '{scarcest}' the fewest" if len(names) > 1 else "")
            + ". Pass more paths, in consecutive years, or a lower order."
        )


def _regressions(x: Floats, y: Floats, means: Floats, mean_lags: Floats) -> tuple[Floats, Floats]:
    """The coefficients for centred values: free, and limited so that no term is negative."""
    from scipy.optimize import nnls

    free, limited = np.zeros((2, *mean_lags.shape))
    for season, k in np.ndindex(means.shape) if x.shape[2] else ():
        a, b, level = x[:, season, :, k], y[:, season, k], mean_lags[season, :, k]
        # Centring leaves a constant lag as rounding noise, on which nothing may lean.
        varies = np.abs(a).max(axis=0) > 1e-12 * np.abs(level)
        if not varies.any():
            continue
        unit = np.abs(a).max()
        a, b, level = a[:, varies] / unit, b / unit, level[varies]
        slopes = free[season, varies, k] = np.linalg.lstsq(a, b)[0]
        if (slopes < 0).any():
            slopes = nnls(a, b)[0]
        # The intercept is mean − slopes·level. Where that is too low, a heavy row holds it at its limit.
        if 0 < (room := (1 - _LEAST_INTERCEPT) * means[season, k]) < slopes @ level:
            weight = 1e3 * np.linalg.norm(a) / np.linalg.norm(level)
            slopes = nnls(np.vstack([a, weight * level]), np.append(b, weight * room))[0]
            slopes *= room / max(slopes @ level, room)
        limited[season, varies, k] = slopes
    return free, limited


def _residuals(x: Floats, y: Floats, coefficients: Floats) -> Floats:
    return y - (coefficients * x).sum(axis=2)


def _fits_worse(x: Floats, y: Floats, limited: Floats, free: Floats, is_known: Flags) -> Flags:
    """For each series, whether the limits cost more than chance explains: an F test over all seasons."""
    from scipy.special import fdtrc

    totals = np.maximum((y**2).sum(axis=0), np.finfo(float).tiny)
    worse, best = (
        ((_residuals(x, y, each) ** 2).sum(axis=0) / totals).sum(axis=0) for each in (limited, free)
    )
    terms = max(free.shape[0] * free.shape[1], 1)
    freedom = is_known.sum(axis=(0, 1)) - terms - len(free)
    misfit = np.maximum(worse - best, 0) / np.maximum(best, 1e-12)
    return (misfit > _NOTABLE_MISFIT) & (fdtrc(terms, freedom, misfit * freedom / terms) < _SIGNIFICANCE)


def _lowest_reach(coefficients: Floats, residuals: Floats, means: Floats) -> Floats:
    """For each series, the least value of any run of additive shocks: mean + Σ min(response · shock)."""
    lowest, (low, high) = means.copy(), (residuals.min(axis=0), residuals.max(axis=0))
    responses = np.zeros_like(coefficients)  # to a unit shock in each season, the latest first
    responses[:, 0] = 1.0
    for age in range(_LONGEST_MEMORY):
        lowest += np.roll(np.minimum(responses[:, 0] * low, responses[:, 0] * high), age, axis=0)
        following = (np.roll(coefficients, -age - 1, axis=0) * responses).sum(axis=1, keepdims=True)
        responses = np.concatenate([following, responses[:, :-1]], axis=1)
        responses[:, :, lowest.min(axis=0) < 0] = 0.0  # settled, and it might overflow
        if np.abs(responses).max() < 1e-12:
            break
    return np.where(np.abs(responses).max(axis=(0, 1)) < 1e-12, lowest.min(axis=0), -np.inf)
