"""Outcomes in which a stage can gain without limit, although the worst case gives them no weight."""

from __future__ import annotations

import numpy as np

from pyomo_drmsp.arrays import Flags
from pyomo_drmsp.lp.backend import OPTIMAL, UNBOUNDED, Backend, Requests, Solutions
from pyomo_drmsp.lp.highs import on_highs
from pyomo_drmsp.lp.pool import Pool

#: Stands in for a value of minus infinity.
BOTTOM = -1e30
_REACHES = (2.0**10, 2.0**25, 2.0**40)


def settle_for_a_box(
    backend: Backend, requests: Requests, pool: Pool, solutions: Solutions, is_allowed: Flags | bool = True
) -> None:
    """Give each UNBOUNDED row the best decision within a wide box. From below, nothing is claimed of it."""
    lp = backend.lp
    is_boxed = np.arange(lp.columns) != lp.future
    for reach in _REACHES:
        rows = np.flatnonzero((solutions.status == UNBOUNDED) & is_allowed)
        if not len(rows):
            return
        lower = np.where(is_boxed & np.isinf(lp.lower), -reach, lp.lower)
        upper = np.where(is_boxed & np.isinf(lp.upper), reach, lp.upper)
        boxed = on_highs(lp.but(lower=lower, upper=upper), counts=backend.counts)
        found = boxed.solve(requests.subset(rows), pool)
        found.dual_bound[:], found.slopes[:] = BOTTOM, 0.0
        solved = np.flatnonzero(found.status == OPTIMAL)
        solutions.overwrite(rows[solved], found, solved)
