"""Separable bounds on a risk measure, from its dual:  ρ(Y) ≤ level + Σ φ_j(Y_j)  for every Y.

Each φ_j is convex and does not fall. The multipliers are read off the worst case at given costs, so that
the bound is tight there; it holds whatever they are. Arrays have one row a path and one column an outcome.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from pyomo_drmsp.ambiguity.entropic import EntropicRegion
from pyomo_drmsp.ambiguity.kl import KLRegion
from pyomo_drmsp.ambiguity.l1 import L1Region
from pyomo_drmsp.ambiguity.l2 import l2_worst_case
from pyomo_drmsp.ambiguity.region import Region
from pyomo_drmsp.arrays import Flags, Floats

#: The level, as a column, and φ.
Majorant = tuple[Floats, Callable[[Floats], Floats]]

_NO_WEIGHT = 1e-12
_LEAST_MULTIPLIER = 1e-30  # in the place of 0, which the formulas divide by


def majorant(region: Region, costs: Floats, weights: Floats) -> Majorant | None:
    """None for a set whose dual is not separable. Each row's highest cost should be 0, for precision."""
    p = region.nominal
    if region.box is not None:
        return _of_box(*region.box, costs, weights)
    if isinstance(region, L1Region):
        return _of_l1(p, region.parameters[0], costs, weights)
    if region.algorithm is l2_worst_case:
        return _of_l2(p, region.parameters[0], costs, weights)
    if isinstance(region, KLRegion):
        r = region.parameters[0]
        logs = np.log(np.divide(weights, p, out=np.ones_like(weights), where=weights > 0))
        most = np.minimum(p + r + np.sqrt(r * r + 2 * p * r), 1.0)  # as r ≥ (f − p)² / 2f
        return _of_tilt(p, r, _line(logs, costs, weights)[1], most, costs)
    if isinstance(region, EntropicRegion):
        return _of_tilt(p, 0.0, np.array([[1 / region.parameters[0]]]), np.ones(len(p)), costs)
    return None


def _of_box(lo: Floats, up: Floats, costs: Floats, weights: Floats) -> Majorant:
    """u is the value at risk. Where that is not unique, the middle leaves room on both sides."""
    above = _least(costs, weights > lo + _NO_WEIGHT, costs.max(axis=1, keepdims=True))
    u = (above - _least(-costs, weights < up - _NO_WEIGHT, -above)) / 2
    return (1 - lo.sum()) * u, lambda y: lo * y + (up - lo) * np.maximum(y - u, 0.0)


def _of_l1(p: Floats, mass: float, costs: Floats, weights: Floats) -> Majorant:
    """The `mass` leaves the outcomes below `low` for those above `high`."""
    high = np.sort(costs, axis=1)[:, -2:].mean(axis=1, keepdims=True)
    low = np.minimum(_least(costs, weights > _NO_WEIGHT, high), high)
    return mass * (high - low), lambda y: p * np.maximum(y, low) + mass * np.maximum(y - high, 0.0)


def _of_l2(p: Floats, radius: float, costs: Floats, weights: Floats) -> Majorant:
    """φ_j(y) = max over f of f·(y − μ) − λ·(f − p_j)² / 2."""
    mu, lam = _line(weights - p, costs, (weights > 0).astype(float))

    def phi(y: Floats) -> Floats:
        f = np.clip(p + (y - mu) / lam, 0.0, np.minimum(p + radius, 1.0))
        return np.asarray(f * (y - mu) - lam * (f - p) ** 2 / 2)

    return mu + lam * radius**2 / 2, phi


def _of_tilt(p: Floats, radius: float, lam: Floats, most: Floats, costs: Floats) -> Majorant:
    """φ_j(y) = max over f ≤ most_j of f·(y − μ) − λ·(f·log(f / p_j) − f). The cap keeps its tail linear."""
    mu = lam * np.log((p * np.exp(np.minimum(costs, 0.0) / lam)).sum(axis=1, keepdims=True))
    steepest = np.log(np.divide(most, p, out=np.ones_like(p), where=p > 0))

    def phi(y: Floats) -> Floats:
        tilt = np.minimum((y - mu) / lam, steepest)
        return np.asarray(p * np.exp(tilt) * (y - mu + lam * (1 - tilt)))

    return mu + lam * (radius - 1), phi


def _least(values: Floats, among: Flags, otherwise: Floats) -> Floats:
    least = values.min(axis=1, where=among, initial=np.inf, keepdims=True)
    return np.where(np.isfinite(least), least, otherwise)


def _line(x: Floats, y: Floats, weights: Floats) -> tuple[Floats, Floats]:
    """The intercept and the positive slope of each row's weighted least-squares line."""

    def mean(values: Floats) -> Floats:
        return np.asarray(np.average(values, axis=1, weights=weights, keepdims=True))

    spread, joint = mean((x - mean(x)) ** 2), mean((x - mean(x)) * (y - mean(y)))
    slope = np.maximum(joint / np.where(spread > 1e-20, spread, np.inf), _LEAST_MULTIPLIER)
    return mean(y) - slope * mean(x), slope
