"""From a simulation's rows to each path's total, and the statistics of those totals."""

from __future__ import annotations

import numpy as np
import pandas as pd

from pyomo_drmsp.arrays import Floats, Ints

_MOST_PERSISTENT = 0.97


def cost_sign(sense: str) -> float:
    """The factor that makes an objective something to minimise."""
    return -1.0 if sense == "maximize" else 1.0


def path_totals(simulation: pd.DataFrame) -> pd.Series:
    """Each path's discounted total; NaN if it turned infeasible, since a partial sum would look cheap."""
    if absent := [name for name in ("path", "discounted_cost") if name not in simulation]:
        raise ValueError(f"This is no simulation's table: it has no column '{absent[0]}'.")
    costs, paths = simulation["discounted_cost"].astype(float), simulation["path"]
    is_infeasible = costs.isna().groupby(paths, sort=False, observed=True).any()
    return costs.groupby(paths, sort=False, observed=True).sum().mask(is_infeasible)


def time_ranks(labels: pd.Index) -> Ints:
    """Each path's place in time: by its year or date, or else as listed."""
    is_dated = labels.inferred_type in ("integer", "datetime64", "datetime", "date", "period")
    return np.argsort(labels.argsort(kind="stable")) if is_dated else np.arange(len(labels))


def cvar(losses: Floats, tail: float) -> float:
    """The mean of the largest `tail` share. The value at the share's edge counts in part."""
    weights = np.clip(tail * len(losses) - np.arange(len(losses)), 0.0, 1.0)
    counted = weights > 0
    return float(np.sort(losses)[::-1][counted] @ weights[counted] / weights.sum())


def spread(values: Floats) -> float:
    """The sample standard deviation, where there is one."""
    return float(values.std(ddof=1)) if len(values) > 1 and np.isfinite(values).all() else np.nan


def standard_error(values: Floats) -> float:
    return spread(values) / len(values) ** 0.5


def serial_error(values: Floats) -> float:
    """The standard error of the mean of values in time order, where a dry year tends to follow a dry one.

    Newey and West's estimate, after the first-order autocorrelation is filtered out (Andrews and Monahan).
    Short histories make it noisy, so it is never below the error of independent values.
    """
    plain, count = standard_error(values), len(values)
    if count < 4 or not plain > 0:
        return plain
    centred = values - values.mean()
    rho = centred[1:] @ centred[:-1] / (centred @ centred)
    rho = np.clip(rho + (1 + 4 * rho) / count, 0.0, _MOST_PERSISTENT)  # the sample's is that much too low
    shocks = centred[1:] - rho * centred[:-1]
    width = int(count ** (1 / 3))
    # Each sum of `width` neighbours gives the lag k the weight 1 − k / width.
    sums = np.convolve(shocks, np.ones(width))
    variance = sums @ sums / width / (count - 1 - width) / (1 - rho) ** 2
    return float(np.clip(np.sqrt(variance / count), plain, spread(values)))


def cvar_terms(losses: Floats, tail: float) -> Floats:
    """u + (loss − u)⁺ / tail at the value at risk u. Their mean is the CVaR, and its error the CVaR's."""
    edge = np.sort(losses)[::-1][min(int(tail * len(losses)), len(losses) - 1)]
    return edge + np.maximum(losses - edge, 0.0) / tail
