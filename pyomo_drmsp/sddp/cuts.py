"""The cut of Huang, Zhou and Guan, on the risk of the next stage as a function of the state x and of u.

At a trial point (x̄, ū), outcome j has the value Z_j and the slopes π_j. With weights w, the cut is

    risk ≥ Σ w_j·(Z_j + π_j·(x − x̄)) + (1 − Σ w_j)·u + offset.

- Where the LP chooses u, and the set is a box `lo ≤ f ≤ up`:  w_j = up_j if Z_j > ū, and lo_j otherwise.
  The risk is `(1 − Σ lo)·u + recourse`, so this is the paper's cut on `recourse`.
- Otherwise u is at its best, the value at risk. Then w is the worst distribution, and u drops out.
  This form serves every risk measure; the offset is 0 for a set of distributions.

If an outcome is infeasible, its least violation v and that violation's slopes give `v + π·(x − x̄) ≤ 0`.

All cuts here have a slope for u after those of x. `CutModel.for_pool` puts them in a stage's own columns.
"""

from __future__ import annotations

import numpy as np

from pyomo_drmsp.ambiguity import Region
from pyomo_drmsp.arrays import Floats
from pyomo_drmsp.lp.members import (
    cuts_of,
    feasibility_cut,
    weighted_sum,
)
from pyomo_drmsp.sddp.outcomes import OutcomeValues
from pyomo_drmsp.sddp.risk import Weighing, weigh

_ROUNDING_OF_WEIGHTS = 1e-13


def make_cut(
    region: Region, outcomes: OutcomeValues, x: Floats, u: float | None = None, compiled: bool = False
) -> tuple[Floats, Floats]:
    """The cut, and its weights; those of a feasibility cut are 0."""
    if (blocked := np.flatnonzero(outcomes.is_infeasible & region.support)).size:
        worst = blocked[outcomes.values[blocked].argmax()]
        cut = feasibility_cut(
            np.append(x, 0.0), outcomes.values[worst], np.append(outcomes.slopes[worst], 0.0)
        )
        return cut, np.zeros(len(region.support))
    weighing = weights_at(region, outcomes.values, u) or weigh(region, outcomes.values, compiled)
    return weighted_cut(weighing, outcomes, x), weighing.weights


def weights_at(region: Region, values: Floats, u: float | None) -> Weighing | None:
    """None where u has no part."""
    if u is None or region.box is None:
        return None
    lower, upper = region.box
    return Weighing(np.where(values > u, upper, lower), np.zeros(()))


def weighted_cut(weighing: Weighing, outcomes: OutcomeValues, x: Floats) -> Floats:
    slopes, rest = weighted_sum(weighing.weights, outcomes.slopes), 1 - weighing.weights.sum()
    u_slope = rest if abs(rest) > _ROUNDING_OF_WEIGHTS else 0.0
    return cuts_of(np.append(slopes, u_slope), 1.0, weighing.expectation(outcomes.values) - slopes @ x)
