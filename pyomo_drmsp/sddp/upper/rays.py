"""Proved slopes: how much the cost-to-go can rise for each unit that one state moves, from anywhere.

If the homogeneous LP can absorb one unit of a state at a cost ρ, then so can the real one, any number of
times. Such rays stand in for corners where states are unbounded or too many.
"""

from __future__ import annotations

import numpy as np

from pyomo_drmsp.arrays import Floats
from pyomo_drmsp.lp import variants
from pyomo_drmsp.lp.backend import OPTIMAL, Requests
from pyomo_drmsp.lp.intervals import Box, without_far_ends
from pyomo_drmsp.lp.pool import Pool
from pyomo_drmsp.lp.stage_lp import COST, ENTRY
from pyomo_drmsp.problem.domains import without_needless_far_bounds
from pyomo_drmsp.sddp.lane import Lane
from pyomo_drmsp.sddp.risk import worst_expectations

FEW_STATES = 6  # up to this many, a box's corners are affordable
_LOOP_TURNS = 20


def find_rays(lane: Lane, boxes: list[Box]) -> list[Floats]:
    """For each pool, members `(direction, 0, discounted cost)`. `boxes` are by stage entered."""
    problem = lane.model.problem
    rays = [np.empty((0, 2)), *(np.empty((0, len(stage.lp.outgoing) + 2)) for stage in problem.stages)]
    straight = problem.links[-1].target + 1 if problem.is_cyclic else len(problem.links)
    if problem.is_cyclic and not problem.is_mip:
        _close_the_loop(lane, boxes, rays, straight)
    for link in range(straight - 1, 0, -1):
        if any(stage.lp.is_mip for stage in problem.stages[link:]):
            break  # a fraction of a ray would be no solution
        rays[link] = _priced(lane, link, boxes, _directions(boxes[link]), rays[link + 1])
    return rays


def _directions(box: Box) -> Floats:
    states = box.shape[1]
    return np.vstack([-np.eye(states), np.eye(states)])[
        np.isinf(without_far_ends(box)).ravel() | (states > FEW_STATES)
    ]


def _priced(lane: Lane, link: int, boxes: list[Box], directions: Floats, onward: Floats) -> Floats:
    """Those of the directions that every outcome can absorb."""
    problem = lane.model.problem
    step, stage, states = problem.links[link], problem.entered_by(link), directions.shape[1]
    if not len(directions):
        return np.empty((0, states + 2))
    keeps_size = np.isin(stage.lp.random_part, (COST, ENTRY))
    far_values = np.where(keeps_size, stage.values, variants.without_offsets(stage.values))
    kinds, kind_of = np.unique(far_values, axis=0, return_inverse=True)
    lp = variants.homogeneous(without_needless_far_bounds(stage.lp, boxes[step.target]))
    lp = variants.inner(lp, onward, weight=0.0)
    nodes = np.zeros(len(kinds) * len(directions), dtype=np.int64)
    requests = Requests(
        np.tile(directions, (len(kinds), 1)), np.repeat(kinds, len(directions), axis=0), nodes
    )
    solutions = lane.choice.own().create(lp, lane.counts).solve(requests, Pool(1, len(lp.outgoing)))
    lane.poll()
    by_kind = np.where(solutions.status == OPTIMAL, solutions.above, np.inf).reshape(len(kinds), -1)
    costs = by_kind[kind_of.ravel()].T
    worst = costs[:, 0]
    if len(kinds) > 1:
        regions = [region for region, is_live in zip(step.regions, step.live, strict=True) if is_live]
        worst = np.max([worst_expectations(region, costs, compiled=False) for region in regions], axis=0)
    return np.column_stack([directions, np.zeros(len(directions)), problem.discount * worst])[worst < np.inf]


def _close_the_loop(lane: Lane, boxes: list[Box], rays: list[Floats], first: int) -> None:
    """Rays around a loop are true if they cost no more after a turn than was assumed before it."""
    problem, last = lane.model.problem, len(lane.model.problem.links) - 1
    directions = _directions(boxes[first - 1])
    assumed = np.column_stack([directions, np.zeros((len(directions), 2))])
    shrinkage = problem.discount ** (last - first + 1)
    trial = list(rays)
    for _ in range(_LOOP_TURNS):
        trial[last] = assumed
        for link in range(last - 1, first - 1, -1):
            trial[link] = _priced(lane, link, boxes, _directions(boxes[link]), trial[link + 1])
        found = _priced(lane, last, boxes, assumed[:, :-2], trial[first])
        if len(found) < len(assumed):
            assumed = np.column_stack([found[:, :-1], np.zeros(len(found))])
            continue
        rise = found[:, -1] - assumed[:, -1]
        if (rise <= 0).all():
            rays[first:] = trial[first:]
            return
        assumed = assumed.copy()
        assumed[:, -1] += np.where(rise > 0, rise / (1 - shrinkage) * (1 + 1e-9) + 1e-12, 0.0)
