"""Reading a user's own paths from a table."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import pandas as pd

from pyomo_drmsp.arrays import Floats, Ints
from pyomo_drmsp.columns import matching_labels
from pyomo_drmsp.policy.lookup import find_stage, first_unusable_row, stage_positions
from pyomo_drmsp.policy.regimes import UNNAMED, Regimes
from pyomo_drmsp.problem import Problem, Stage

RESERVED = ("path", "step", "stage", "cost", "discounted_cost", "feasible")


class GivenStep(NamedTuple):
    """One row for each path."""

    edge: int
    params: Floats
    outcomes: Ints


def column_name(name: str) -> str:
    """A Var or Param that is called like one of the table's own columns gets one more underscore."""
    return f"{name}_" if name.rstrip("_") in RESERVED else name


def read_paths(
    problem: Problem, frame: pd.DataFrame, horizon: int | None, regimes: Regimes, start: int = 0
) -> tuple[pd.Index, list[GivenStep]]:
    """The paths' labels and their steps. A stage with one outcome may be left out.

    The paths begin in the stage `start`, and rows of the stages that they never reach are ignored.

    In an infinite horizon, a stage's rows are its visits, in the order of `step` or else in their own.
    """
    frame = frame.reset_index(
        [name for name in frame.index.names if name in ("path", "stage") and name not in frame]
    )
    if absent := [name for name in ("path", "stage") if name not in frame]:
        raise ValueError(f"The table of paths needs a column '{absent[0]}'. It has {list(frame.columns)}.")
    if frame.empty or frame["path"].isna().any():
        raise ValueError("The table of paths is empty, or has rows that name no path.")
    path, labels = pd.factorize(frame["path"])
    if problem.is_cyclic and "step" in frame and pd.api.types.is_numeric_dtype(frame["step"]):
        in_time = np.argsort(frame["step"].to_numpy(float, na_value=np.nan), kind="stable")
        frame, path = frame.iloc[in_time], path[in_time]
    code, stage_labels = pd.factorize(frame["stage"], use_na_sentinel=False)
    known = stage_positions(problem)
    position = np.array(
        [known[label] if label in known else find_stage(problem, label) for label in stage_labels]
    )[code]
    visit = frame.groupby([path, position]).cumcount().to_numpy()
    first_repeated = problem.edges[-1].target if problem.is_cyclic else len(problem.stages)
    for row in np.flatnonzero((visit > 0) & (position < first_repeated))[:1]:
        raise ValueError(
            f"Path {labels[path[row]]!r} has two rows for stage {stage_labels[code[row]]!r}. Keep one."
        )
    turn = visit + ((first_repeated <= position) & (position < start))
    step = position - start + turn * (len(problem.stages) - first_repeated)
    steps = horizon or (max(int(step.max()), 0) + 1 if problem.is_cyclic else len(problem.stages) - start)
    order = np.argsort(step, kind="stable")
    starts = np.searchsorted(step[order], np.arange(steps + 1))
    # Any further column may be a misspelt Param, for which the outcome's values must not stand in.
    has_outcomes_only = regimes.column is not None and set(frame) <= {*RESERVED, regimes.column}
    given = []
    for index, edge in enumerate(problem.edge_sequence(start + steps)[start:].tolist()):
        rows = order[starts[index] : starts[index + 1]]
        stage, named = problem.entered_by(edge), np.full(len(labels), UNNAMED)
        if regimes.column is not None:
            named[path[rows]] = regimes.named(edge, frame[regimes.column].iloc[rows], labels[path[rows]])
        if has_outcomes_only and (named != UNNAMED).all():
            given.append(GivenStep(edge, stage.outcomes[named], named))
        else:
            given.append(GivenStep(edge, _stage_values(stage, frame.iloc[rows], path[rows], labels), named))
    return labels, given


def _stage_values(stage: Stage, rows: pd.DataFrame, path: np.ndarray, labels: pd.Index) -> Floats:
    names = stage.names
    aliases = [[column_name(a) if isinstance(a, str) else a for a in each] for each in names.param_aliases]
    values = np.full((len(labels), len(aliases)), np.nan)
    for k, column in enumerate(matching_labels(list(rows.columns), aliases)):
        if column is not None:
            values[path, k] = pd.to_numeric(rows[column], errors="coerce").to_numpy(float, na_value=np.nan)
        elif len(stage.outcomes) > 1:
            raise ValueError(
                f"The table of paths needs a column '{aliases[k][0]}' for stage '{names.block}'."
            )
    if len(stage.outcomes) == 1:
        values = np.where(np.isnan(values), stage.outcomes, values)
    if (row := first_unusable_row(stage, values)) is not None:
        found = ", ".join(f"{name} = {value}" for name, value in zip(names.params, values[row], strict=True))
        raise ValueError(
            f"Path {labels[row]!r} has no usable values for stage '{names.block}' ({found}). "
            "Fill them in, drop the path, or pass a shorter horizon."
        )
    return values
