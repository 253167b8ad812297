"""From the user's names to positions in the arrays."""

from __future__ import annotations

from collections.abc import Hashable
from typing import Any

import numpy as np

from pyomo_drmsp.arrays import Floats, Ints
from pyomo_drmsp.lp.stage_lp import is_meaningless
from pyomo_drmsp.modeling.params import name_inside
from pyomo_drmsp.modeling.recorded import StagePlaces, time_names
from pyomo_drmsp.problem import Problem, Stage


def stage_positions(problem: Problem) -> dict[Hashable, int]:
    """By label; also by the label as text, as it comes back from a CSV file, and by the block's name."""
    positions: dict[Hashable, int] = {stage.names.block: t for t, stage in enumerate(problem.stages)}
    positions.update({_as_date(stage.names.label): t for t, stage in enumerate(problem.stages)})
    positions.update({str(stage.names.label): t for t, stage in enumerate(problem.stages)})
    positions.update({stage.names.label: t for t, stage in enumerate(problem.stages)})
    return positions


def _as_date(label: Hashable) -> str:
    """pandas writes a timestamp at midnight without its time."""
    return str(label).removesuffix(" 00:00:00")


def find_stage(problem: Problem, label: Any) -> int:
    position = stage_positions(problem).get(label.name if hasattr(label, "parent_block") else label)
    if position is None:
        first, last = problem.stages[0].names.label, problem.stages[-1].names.label
        raise ValueError(f"The model has no stage {label!r}. Its stages run from {first!r} to {last!r}.")
    return position


def without_stage(name: str) -> str:
    """`order` for `week[1].order`."""
    return name.partition("].")[2] or name


def own_columns(stage: Stage) -> dict[str, int]:
    hidden = {*range(stage.lp.incoming), *stage.lp.squared.tolist()}
    return {name: column for column, name in enumerate(stage.names.columns) if column not in hidden}


def own_rows(stage: Stage) -> Ints:
    """All but those that define a square."""
    lp = stage.lp
    return np.setdiff1d(np.arange(lp.rows), lp.entry_row[np.isin(lp.entry_column, lp.squared)])


def variable_name(problem: Problem, variable: Any) -> str:
    """A Var may be given for its name."""
    if not hasattr(variable, "parent_block"):
        return str(variable)
    if time_names(problem.stages[-1].names) is not None and not variable.is_indexed():
        return StagePlaces(problem).name_at_home(variable)
    positions, block = stage_positions(problem), variable.parent_block()
    while block is not None and not (
        block.name in positions and problem.stages[positions[block.name]].names.block == block.name
    ):
        block = block.parent_block()
    return name_inside(variable, block)


def first_unusable_row(stage: Stage, params: Floats) -> int | None:
    """A row with a value that is not finite, or that makes a coefficient undefined."""
    is_bad = ~np.isfinite(params).all(axis=1) | is_meaningless(
        stage.evaluate(params), stage.lp.random_part
    ).any(axis=1)
    return int(is_bad.argmax()) if is_bad.any() else None
