"""Choosing the states at which the inner approximation is evaluated."""

from __future__ import annotations

import itertools
import math

import numpy as np

from pyomo_drmsp.arrays import Floats, Ints
from pyomo_drmsp.lp import variants
from pyomo_drmsp.lp.backend import OPTIMAL, Backend, Requests
from pyomo_drmsp.lp.intervals import Box, without_far_ends
from pyomo_drmsp.lp.members import (
    INTERCEPT,
    TAIL,
    VERTEX_COST,
    is_optimality_cut,
    vertices_of,
)
from pyomo_drmsp.lp.pool import Pool
from pyomo_drmsp.sddp.ordering import spatial_order
from pyomo_drmsp.sddp.stage_solvers import StageSolvers

_FEW_CORNERS, _MOST_CORNERS = 64, 1024
_ROUNDS = 6
_LEAST_STEP = 2.0**-8
_BEND = 1e-6
_BATCH = 1000  # LPs between two looks at the deadline


def distinct(states: Floats) -> Floats:
    """Without repeats, in the order of first appearance."""
    if not states.size:
        return states[:1]
    rounded = np.ascontiguousarray(states.round(11) + 0.0)
    keys = rounded.view(np.dtype((np.void, 8 * states.shape[1]))).ravel()
    return states[np.sort(np.unique(keys, return_index=True)[1])]


def most_corners(states: float) -> float:
    """Beside so many visited states. Corners are worth more than those: rays are steep at the box's edge."""
    return min(max(2 * states, _FEW_CORNERS), _MOST_CORNERS)


def corners(box: Box, rays: Floats, visited: Floats, most: float) -> Floats:
    """All, if they are at `most` so many; else those that cover the box with the rays; else none."""
    states = box.shape[1]
    seen = np.array([visited.min(axis=0), visited.max(axis=0)]) if len(visited) else np.zeros((2, states))
    ends = np.sort(np.where(np.isinf(without_far_ends(box)), seen, box), axis=0)
    choices, has_too_many = [], 2 ** int((ends[0] < ends[1]).sum()) > most
    for k, (low, high) in enumerate(ends.T):
        if has_too_many and rays[:, k].any():
            choices.append([low if rays[:, k].max() > 0 else high])
        else:
            choices.append(sorted({low, high}))
    count = math.prod(map(len, choices))
    return (
        np.array(list(itertools.product(*choices))).reshape(count, states)
        if count <= max(most, 4 * _FEW_CORNERS)
        else visited[:0]
    )


def around(box: Box, visited: Floats) -> Floats:
    """A step each way from the middle of the visited states.

    Squares leave few rays, and no two solves end on quite the same state. So a hull needs some width.
    """
    if not visited.size:
        return visited[:0]
    steps = np.diag(np.ptp(visited, axis=0) + _LEAST_STEP)
    return np.asarray(np.clip(visited.mean(axis=0) + np.vstack([steps, -steps]), *box))


def pulled_inside(points: Floats, cuts: Floats, visited: Floats) -> Floats:
    """Move each point towards the middle of the visited states until it meets the feasibility cuts."""
    slopes, intercepts = cuts[:, : points.shape[1]], cuts[INTERCEPT]
    inside = visited[(visited @ slopes.T + intercepts <= 1e-9).all(axis=1)]
    if not len(inside):
        return points[:0]
    centre = inside.mean(axis=0)
    room, rise = np.maximum(-(slopes @ centre + intercepts), 0.0), (points - centre) @ slopes.T
    share = np.divide(room, rise, out=np.ones_like(rise), where=rise > 1e-12).min(axis=1, initial=1.0)
    return centre + share[:, None] * (points - centre)


def extremes(states: Floats, more: int) -> Floats:
    """The least and the greatest in each coordinate and in their sum, and some others."""
    measures = np.column_stack([states, states.sum(axis=1)])
    spread = np.linspace(0, len(states) - 1, more).astype(int)
    return distinct(states[np.concatenate([measures.argmin(axis=0), measures.argmax(axis=0), spread])])


def ranked_by_need(
    candidates: Floats, boundary: Floats, cuts: Floats, count: int, solvers: StageSolvers
) -> Ints:
    """The `count` candidates that best interpolate the cuts, together with `boundary`; the most needed first.

    The cuts have nearly the shape of the true cost-to-go, and a look at them costs one tiny LP where a
    true value costs one LP for each outcome. Each round draws candidates by the error that is left.
    """
    order, states = spatial_order(candidates), candidates.shape[1]
    points = np.vstack([candidates[order], boundary])
    bare = variants.bare(states)
    tops = _values(
        solvers.choice.create(bare, solvers.counts), points, cuts[is_optimality_cut(cuts)], solvers
    )
    # Among points on one plane the simplex would wander, so the plane is bent a little.
    tops += _BEND * ((points - candidates.mean(axis=0)) ** 2).sum(axis=1)
    vertices = vertices_of(points, 1.0, tops - tops.min())
    # A point at which the kernel fails lies at the hull's edge, and may as well count as outside.
    hull_lp = variants.inner(bare, np.empty((0, states + TAIL)))
    hull = solvers.choice.create(hull_lp, solvers.counts, with_fallback=False)
    is_chosen = np.arange(len(points)) >= len(candidates)
    ranking = np.empty(0, dtype=np.int64)
    for target in np.geomspace(max(count / 8, 1), count, _ROUNDS).round().astype(int).tolist():
        left = np.flatnonzero(~is_chosen)
        error = np.ones(len(left))
        if len(ranking):
            hull.forget()
            error = _values(hull, points[left], vertices[is_chosen], solvers) - vertices[left][VERTEX_COST]
            error = np.minimum(error, error[np.isfinite(error)].max(initial=1e-9))
        picked = left[_spread_by_weight(np.maximum(error, 0.0) + 1e-12, target - len(ranking))]
        is_chosen[picked] = True
        ranking = np.append(ranking, picked[np.argsort(order[picked])])
    return order[ranking]


def _spread_by_weight(weights: Floats, count: int) -> Ints:
    """Systematic sampling: along a spatial order it avoids picking two neighbours for one need."""
    if count <= 0 or not len(weights):
        return np.empty(0, dtype=np.int64)
    for _ in range(3):
        weights = np.minimum(weights, weights.sum() / count)
    cumulative = np.cumsum(weights)
    return np.unique(np.searchsorted(cumulative, (np.arange(count) + 0.5) / count * cumulative[-1]))


def _values(backend: Backend, points: Floats, members: Floats, solvers: StageSolvers) -> Floats:
    pool, values = Pool.holding(members), []
    for part in np.array_split(points, 1 + len(points) // _BATCH):
        solvers.poll()
        requests = Requests(part, np.empty((len(part), 0)), np.zeros(len(part), dtype=np.int64))
        solutions = backend.solve(requests, pool)
        values.append(np.where(solutions.status == OPTIMAL, solutions.primal_bound, np.inf))
    return np.concatenate(values)
