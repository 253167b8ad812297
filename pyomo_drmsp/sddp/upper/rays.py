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
from pyomo_drmsp.lp.members import (
    STATES,
    TAIL,
    VERTEX_COST,
    vertices_of,
)
from pyomo_drmsp.lp.pool import Pool
from pyomo_drmsp.problem.domains import without_needless_far_bounds
from pyomo_drmsp.sddp.risk import far_risk_of
from pyomo_drmsp.sddp.risk_states import RiskStates, with_risk_states
from pyomo_drmsp.sddp.stage_solvers import StageSolvers

FEW_STATES = 6  # up to this many, a box's corners are affordable
_LOOP_TURNS = 20


def find_rays(solvers: StageSolvers, boxes: list[Box]) -> list[Floats]:
    """For each pool, members `(direction, 0, discounted cost)`. `boxes` are by stage entered."""
    problem = solvers.model.problem
    rays = [np.empty((0, TAIL))]
    for edge, stage in enumerate(problem.stages, 1):
        risk, states = RiskStates.of(problem, edge), len(stage.lp.outgoing)
        rays.append(np.empty((0, states + TAIL)) if risk is None else risk.rays(states))
    if problem.is_cyclic and not problem.is_mip:
        _close_the_loop(solvers, boxes, rays)
    for edge in range(problem.loop.start - 1, 0, -1):
        if any(stage.lp.is_mip for stage in problem.stages[edge:]):
            break  # a fraction of a ray would be no solution
        rays[edge] = np.vstack([rays[edge], _priced(solvers, edge, boxes, _directions(boxes[edge]), rays)])
    return rays


def _directions(box: Box) -> Floats:
    states = box.shape[1]
    return np.vstack([-np.eye(states), np.eye(states)])[
        np.isinf(without_far_ends(box)).ravel() | (states > FEW_STATES)
    ]


def _priced(
    solvers: StageSolvers, edge: int, boxes: list[Box], directions: Floats, rays: list[Floats]
) -> Floats:
    """Those of the directions that every outcome can absorb."""
    problem = solvers.model.problem
    step, stage = problem.edges[edge], problem.entered_by(edge)
    if not len(directions):
        return rays[edge][:0]
    far_values = variants.homogeneous_values(stage.lp, stage.values)
    kinds, kind_of = np.unique(far_values, axis=0, return_inverse=True)
    lp = variants.homogeneous(without_needless_far_bounds(with_risk_states(stage), boxes[step.target]))
    lp = variants.inner(lp, rays[problem.edge_after(step.target)], weight=0.0)
    nodes = np.zeros(len(kinds) * len(directions), dtype=np.int64)
    requests = Requests(
        np.tile(directions, (len(kinds), 1)), np.repeat(kinds, len(directions), axis=0), nodes
    )
    solutions = solvers.choice.own().create(lp, solvers.counts).solve(requests, Pool(1, len(lp.outgoing)))
    solvers.poll()
    by_kind = np.where(solutions.status == OPTIMAL, solutions.primal_bound, np.inf).reshape(len(kinds), -1)
    costs = by_kind[kind_of.ravel()].T
    if (risk := RiskStates.of(problem, edge)) is not None:
        return np.unique(risk.vertices(directions, costs, weight=0.0), axis=0)
    worst = costs[:, 0]
    if len(kinds) > 1:
        regions = [region for region, is_live in zip(step.regions, step.live, strict=True) if is_live]
        worst = np.max([far_risk_of(region, costs) for region in regions], axis=0)
    return vertices_of(directions, 0.0, step.discount * worst)[worst < np.inf]


def _close_the_loop(solvers: StageSolvers, boxes: list[Box], rays: list[Floats]) -> None:
    """Rays around a loop are true if they cost no more after a turn than was assumed before it."""
    problem = solvers.model.problem
    first, last, shrinkage = problem.loop[0], problem.loop[-1], problem.loop_discount
    assumed = vertices_of(_directions(boxes[problem.edges[last].target]), 0.0, 0.0)
    trial = list(rays)
    for _ in range(_LOOP_TURNS):
        trial[last] = assumed
        for edge in range(last - 1, first - 1, -1):
            trial[edge] = _priced(solvers, edge, boxes, _directions(boxes[edge]), trial)
        found = _priced(solvers, last, boxes, assumed[STATES], trial)
        if len(found) < len(assumed):
            assumed = vertices_of(found[STATES], 0.0, 0.0)
            continue
        rise = found[VERTEX_COST] - assumed[VERTEX_COST]
        if (rise <= 0).all():
            rays[first:] = trial[first:]
            return
        assumed = assumed.copy()
        assumed[VERTEX_COST] += np.where(rise > 0, rise / (1 - shrinkage) * (1 + 1e-9) + 1e-12, 0.0)
