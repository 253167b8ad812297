"""The layout of what a pool holds. Each member is one row of numbers: one for each state, and two more.

    cut      (g…, −k, a)    says  a + g·x ≤ k·future,  with k = 1, or k = 0 for a feasibility cut
    vertex   (x…, w, cost)  is a column of an inner LP, with w = 1, or w = 0 for a ray

A row of zeros changes nothing as either. The functions here take one row or many.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from pyomo_drmsp.arrays import Flags, Floats
from pyomo_drmsp.lp.tolerances import ROUNDING, SLOPE_NOISE

#: How many numbers follow those of the states, and their places as counted from the end.
TAIL = 2
FUTURE_PLACE, INTERCEPT_PLACE = -2, -1

STATES = np.s_[..., :-TAIL]
FUTURE = WEIGHT = np.s_[..., FUTURE_PLACE]
INTERCEPT = VERTEX_COST = np.s_[..., INTERCEPT_PLACE]
#: What a member puts into the LP's matrix: all but the last number.
COEFFICIENTS = np.s_[..., :INTERCEPT_PLACE]


def is_feasibility_cut(cuts: Floats) -> Flags:
    return np.asarray(cuts[FUTURE] == 0)


def is_optimality_cut(cuts: Floats) -> Flags:
    return np.asarray(cuts[FUTURE] != 0)


def heights(cuts: Floats, state: Floats) -> Any:
    """`a + g·x`."""
    return cuts[STATES] @ state + cuts[INTERCEPT]


def cuts_of(slopes: Floats, k: Any, intercepts: Any) -> Floats:
    return vertices_of(slopes, 0.0 - k, intercepts)


def vertices_of(states: Floats, weight: Any, costs: Any) -> Floats:
    members = np.empty((*states.shape[:-1], states.shape[-1] + TAIL))
    members[STATES], members[WEIGHT], members[VERTEX_COST] = states, weight, costs
    return members


def flat_cut(states: int, value: float) -> Floats:
    return cuts_of(np.zeros(states), 1.0, value)


def optimality_cut(state: Floats, value: Any, slopes: Floats) -> Floats:
    return cuts_of(slopes, 1.0, value - slopes @ state)


def feasibility_cut(state: Floats, violation: float, slopes: Floats) -> Floats:
    """`violation + slopes·(x − state) ≤ 0`, scaled so that tolerances mean the same for every cut."""
    size = np.abs(slopes).max(initial=0.0)
    return cuts_of(slopes, 0.0, violation - slopes @ state) / size if size else cuts_of(slopes, 0.0, 1.0)


def weighted_sum(weights: Floats, slopes: Floats) -> Floats:
    """What cancels is exactly 0: a slope of mere rounding would drive an unbounded state far away."""
    total, sizes = weights @ slopes, weights @ np.abs(slopes)
    return np.where(np.abs(total) > ROUNDING * sizes + SLOPE_NOISE * min(sizes.sum(), 1.0), total, 0.0)
