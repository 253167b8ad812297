"""The incoming states at which cuts hold.

Some cuts are derived over all states within their bounds and, before integer stages, over whole numbers
alone. They stay true for a model whose states are among those, and for no other.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from pyomo_drmsp.arrays import Flags, Floats
from pyomo_drmsp.lp.stage_lp import LOWER, UPPER
from pyomo_drmsp.problem import Problem, Stage
from pyomo_drmsp.problem.wholeness import whole_states

#: One row for each of a stage's incoming states, in the user's units: least, most, and 1 if it is whole.
Domain = Floats

_ROUNDING = 1e-12


def domains(problem: Problem) -> list[Domain]:
    """For each stage, what training on this problem takes for granted."""
    last_mip = max((t for t, stage in enumerate(problem.stages) if stage.lp.is_mip), default=-1)
    found = []
    for position, stage in enumerate(problem.stages):
        is_convex = min(position, problem.edges[-1].target) > last_mip
        whole = np.zeros(stage.lp.incoming) if is_convex else whole_states(problem)[position]
        found.append(np.column_stack([*_assumed_box(stage), whole]))
    return found


def declared_boxes(problem: Problem, first_is_free: bool = False) -> list[Floats]:
    """For each stage, the bounds of the Vars that enter it: lower ones in row 0, upper ones in row 1."""
    assert problem.original is not None
    stages = problem.original.stages
    repeated = problem.edges[-1].target if problem.is_cyclic else -1
    looped = np.tile([[-np.inf], [np.inf]], stages[repeated].lp.incoming)
    for _ in range(3 if problem.is_cyclic else 1):
        boxes, box = [], np.empty((2, 0))
        for position, stage in enumerate(stages):
            if position == repeated:
                box = np.array([np.minimum(box[0], looped[0]), np.maximum(box[1], looped[1])])
            boxes.append(box)
            box = np.hstack([box, _widest_bounds(stage)[:, stage.lp.incoming :]])[:, stage.lp.outgoing]
            if first_is_free and position == 0:
                box = np.tile([[-np.inf], [np.inf]], box.shape[1])
        looped = box
    return boxes


def faults(problem: Problem, stored: list[Domain]) -> Iterator[str]:
    """A sentence for each state that can now leave its stored domain."""
    for position, (domain, declared) in enumerate(zip(stored, declared_boxes(problem), strict=True)):
        stage, (least, most, was_whole) = problem.stages[position], domain.T
        assumed = _assumed_box(stage)
        lower, upper = np.maximum(declared[0], assumed[0]), np.minimum(declared[1], assumed[1])
        for k in np.flatnonzero(_exceeds(least, lower) | _exceeds(upper, most)):
            yield (
                f"'{stage.names.columns[k]}' from {least[k]:.15g} to {most[k]:.15g}, but its bounds are now "
                f"{lower[k]:.15g} and {upper[k]:.15g}"
            )
        if was_whole.any():
            is_whole = whole_states(problem)[position] | ((lower == upper) & (lower == lower.round()))
            for k in np.flatnonzero((was_whole != 0) & ~is_whole):
                yield f"whole values of '{stage.names.columns[k]}', but it is now continuous"


def confined(problem: Problem, stored: list[Domain]) -> Problem:
    """The problem, made to assume no more of its states than the stored cuts can give.

    Saved again, those cuts would otherwise claim a wider domain than they have.
    """
    stages = []
    for stage, domain in zip(problem.stages, stored, strict=True):
        assumed, (least, most, _) = _assumed_box(stage), domain.T
        raised, lowered = (
            np.flatnonzero(_exceeds(least, assumed[0])),
            np.flatnonzero(_exceeds(assumed[1], most)),
        )
        if len(raised) or len(lowered):
            lower, upper = stage.lp.lower.copy(), stage.lp.upper.copy()
            lower[raised] = least[raised] / stage.scale[raised]
            upper[lowered] = most[lowered] / stage.scale[lowered]
            stage = replace(stage, lp=stage.lp.but(lower=lower, upper=upper))
        stages.append(stage)
    return replace(problem, stages=stages)


def _assumed_box(stage: Stage) -> Floats:
    return (np.array([stage.lp.lower, stage.lp.upper]) * stage.scale)[:, : stage.lp.incoming]


def _widest_bounds(stage: Stage) -> Floats:
    box = np.array([stage.lp.lower, stage.lp.upper])
    for ends, part, extreme in ((box[0], LOWER, np.min), (box[1], UPPER, np.max)):
        if part in stage.lp.random:
            pick, index = stage.lp.random[part]
            ends[index] = extreme(stage.values[:, pick], axis=0)
    return box


def _exceeds(a: Floats, b: Floats) -> Flags:
    return (a > b) & ~np.isclose(a, b, rtol=_ROUNDING, atol=0.0)
