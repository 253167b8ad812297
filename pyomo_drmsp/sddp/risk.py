"""The risk of the outcomes' values, for many states at once."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from pyomo_drmsp.ambiguity import Region
from pyomo_drmsp.arrays import Floats


class Weighing(NamedTuple):
    """What a risk measure returns: see `Region`. One row, or many."""

    weights: Floats
    offsets: Floats

    def expectation(self, values: Floats) -> Floats:
        return np.asarray(np.einsum("...j,...j", self.weights, values) + self.offsets)


def weigh(region: Region, values: Floats, compiled: bool = False) -> Weighing:
    """One row of `values` or many. `compiled` is far faster, but must load numba."""
    rows = np.atleast_2d(values)
    weights, offsets = np.zeros(rows.shape), np.zeros(len(rows))
    if region.support.sum() == 1:
        weights[:] = region.support
    elif compiled and region.algorithm is not None:
        from pyomo_drmsp.sddp.compiled.risk import weigh_rows

        weigh_rows(region, rows, weights, offsets)
    else:
        for k, row in enumerate(rows):
            weights[k], offsets[k] = region.weigh(row)
    return Weighing(weights.reshape(values.shape), offsets.reshape(values.shape[:-1]))


def risk_of(region: Region, values: Floats, compiled: bool = False) -> Floats:
    """For each row. Infinite where any outcome that can happen is."""
    is_finite = (np.isfinite(values) | ~region.support).all(axis=1)
    finite = np.where(region.support, values[is_finite], 0.0)
    risks = np.full(len(values), np.inf)
    risks[is_finite] = weigh(region, finite, compiled).expectation(finite)
    return risks


def far_risk_of(region: Region, slopes: Floats) -> Floats:
    """For each row: the most by which the risk can rise if the outcomes' values rise by `slopes`."""
    rows = np.where(region.support, slopes, 0.0)
    return np.array(
        [region.weigh_far_out(row)[0] @ row if np.isfinite(row).all() else np.inf for row in rows]
    )


def value_at_risk(region: Region, costs: Floats) -> float:
    """The u that minimises the CVaR form; for a set that is no box, 0, as u has no part there."""
    if region.box is None:
        return 0.0
    lower, upper = region.box
    order = np.flatnonzero(region.support)[np.argsort(-costs[region.support], kind="stable")]
    filled = np.cumsum((upper - lower)[order])
    return float(costs[order[np.searchsorted(filled[:-1], 1 - lower.sum() - 1e-12)]])
