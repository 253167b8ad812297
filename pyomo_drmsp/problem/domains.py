"""What the bounds of Vars say of a whole problem: boxes around the states, and which bounds are far."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from pyomo_drmsp.arrays import Floats
from pyomo_drmsp.lp.intervals import (
    Box,
    column_box,
    everywhere,
    implied_box,
    intersection,
    product,
    row_box,
    span,
    without_far_ends,
)
from pyomo_drmsp.lp.stage_lp import CONSTANT, COST, LOWER, ROW_LOWER, ROW_UPPER, UPPER, StageLP
from pyomo_drmsp.lp.tolerances import FAR, ROUNDING
from pyomo_drmsp.lp.variants import without_squares
from pyomo_drmsp.problem.structure import Problem, Stage


def least_cost(lp: StageLP) -> float:
    """A bound below the stage's own cost, from the bounds of its columns alone."""
    terms = product(span(lp, COST), column_box(lp))[0]
    terms[lp.future] = span(lp, CONSTANT)[0, 0]
    return float(terms.sum() - ROUNDING * np.abs(terms).sum())


def with_declared_states(problem: Problem) -> Problem:
    """Give each incoming column the bounds of its Var.

    Cuts need only be valid within those. The first stage's bounds are left out where that is possible,
    so that they may change without spoiling a saved policy.
    """
    boxes = _propagate(problem, tighten=False, skip_first=not problem.is_mip and not problem.is_cyclic)
    stages = []
    for stage, box in zip(problem.stages, boxes, strict=True):
        lower, upper = stage.lp.lower.copy(), stage.lp.upper.copy()
        lower[: stage.lp.incoming], upper[: stage.lp.incoming] = box
        stages.append(replace(stage, lp=stage.lp.but(lower=lower, upper=upper)).knowing(stage.values))
    return replace(problem, stages=stages)


def reachable_boxes(problem: Problem) -> list[Box]:
    """For each stage, a box around every state that can enter it."""
    return _propagate(problem, tighten=True, skip_first=False)


def _propagate(problem: Problem, tighten: bool, skip_first: bool) -> list[Box]:
    repeated = problem.edges[-1].target if problem.is_cyclic else -1
    looped = everywhere(problem.stages[repeated].lp.incoming)
    for _ in range(3 if problem.is_cyclic else 1):
        boxes, box = [], everywhere(0)
        for position, stage in enumerate(problem.stages):
            if position == repeated:
                box = np.array([np.minimum(box[0], looped[0]), np.maximum(box[1], looped[1])])
            boxes.append(box)
            columns = column_box(stage.lp, box)
            if tighten:
                columns = np.sort(intersection(columns, implied_box(stage.lp, columns, rounds=4)), axis=0)
            box = columns[:, stage.lp.outgoing]
            box = everywhere(box.shape[1]) if skip_first and position == 0 else box
        looped = box
    return boxes


def without_far_bounds(problem: Problem) -> Problem:
    """A relaxation; or the problem itself, if it has no stand-in for infinity."""
    stages = [_without_far_bounds(stage) for stage in problem.stages]
    return problem if stages == problem.stages else replace(problem, stages=stages)


def _without_far_bounds(stage: Stage) -> Stage:
    lp, parts = stage.lp, stage.lp.random_part
    boxes = column_box(lp), row_box(lp)
    far_columns, far_rows = (without_far_ends(box) != box for box in boxes)
    if not far_columns.any() and not far_rows.any():
        return stage
    columns = np.where(far_columns, everywhere(lp.columns), [lp.lower, lp.upper])
    rows = np.where(far_rows, everywhere(lp.rows), [lp.row_lower, lp.row_upper])
    outward = 1.0 * np.isin(parts, (UPPER, ROW_UPPER)) - np.isin(parts, (LOWER, ROW_LOWER))

    def evaluate(table: Floats) -> Floats:
        values = stage.evaluate(table)
        return np.where(values * outward > FAR, np.copysign(np.inf, outward), values)

    near = lp.but(lower=columns[0], upper=columns[1], row_lower=rows[0], row_upper=rows[1])
    return with_value_span(replace(stage, lp=near, evaluate=evaluate))


def with_value_span(stage: Stage) -> Stage:
    ends = np.array([stage.values.min(axis=0), stage.values.max(axis=0)])
    return replace(stage, lp=stage.lp.but(random_span=ends)).knowing(stage.values)


def without_needless_far_bounds(lp: StageLP, incoming: Box) -> StageLP:
    """The same LP for every state in the box, as only far bounds that the near ones imply are gone."""
    box = column_box(lp, incoming)
    is_far = without_far_ends(box) != box
    if not is_far.any():
        return lp
    implied = implied_box(lp, box)
    is_needless = is_far & np.array([implied[0] >= lp.lower / 2, implied[1] <= lp.upper / 2])
    lower, upper = np.where(is_needless, everywhere(lp.columns), [lp.lower, lp.upper])
    return lp.but(lower=lower, upper=upper)


def without_costs(problem: Problem) -> Problem:
    def free_of_charge(stage: Stage) -> Stage:
        lp, is_cost = without_squares(stage.lp), np.isin(stage.lp.random_part, (COST, CONSTANT))
        costless = lp.but(cost=lp.cost * (np.arange(lp.columns) == lp.future), constant=np.zeros(1))
        return with_value_span(
            replace(stage, lp=costless, evaluate=lambda table: np.where(is_cost, 0.0, stage.evaluate(table)))
        )

    return replace(problem, stages=[free_of_charge(stage) for stage in problem.stages])
