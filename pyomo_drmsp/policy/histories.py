"""Turning a history, in any of its shapes, into the table of paths that a policy simulates."""

from __future__ import annotations

from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from pyomo_drmsp.arrays import Flags
from pyomo_drmsp.cautions import warn
from pyomo_drmsp.columns import as_rows, matching_labels
from pyomo_drmsp.data.path_tables import check_pivoted, joined
from pyomo_drmsp.policy.given_paths import column_name
from pyomo_drmsp.policy.lookup import find_stage
from pyomo_drmsp.policy.periods import tables_by_period
from pyomo_drmsp.policy.placement import place_columns
from pyomo_drmsp.problem import Problem, Stage

_KEYS = {"path", "stage"}


def own_paths(problem: Problem, history: Any) -> pd.DataFrame:
    """A table with one row for each path and stage, from a history's complete paths."""
    # With only one of the keys, it is a long table that lacks the other, and is told so later.
    if is_long(history) or (isinstance(history, pd.DataFrame) and _KEYS & set(history)):
        return _respelled(problem, history)
    (paths, is_complete), labels = as_paths(problem, history), path_labels(history)
    if not is_complete.any():
        raise ValueError("Every path of the history has missing values.")
    if not is_complete.all():
        warn(f"{(~is_complete).sum()} of {len(labels)} paths have missing values: left out")
    paths = paths[is_complete[paths["path"]]]
    return paths.assign(path=labels.to_flat_index()[paths["path"]]) if labels.is_unique else paths


def is_long(history: Any) -> bool:
    """Whether it has one row for each path and stage already."""
    return isinstance(history, pd.DataFrame) and _KEYS.issubset(map(_lower, [*history, *history.index.names]))


def path_labels(history: Any) -> pd.Index:
    if is_long(history):
        return pd.Index(_with_key_columns(history)["path"].unique(), name="path")
    return as_wide(history).index


def select_paths(history: Any, chosen: Flags) -> Any:
    """Some of the paths, in the shape in which the history came."""
    if is_long(history):
        return history[_with_key_columns(history)["path"].isin(path_labels(history)[chosen]).to_numpy()]
    if isinstance(history, Mapping):
        return {series: select_paths(table, chosen) for series, table in history.items()}
    return (history if isinstance(history, pd.DataFrame | pd.Series) else np.asarray(history))[chosen]


def as_paths(problem: Problem, history: Any) -> tuple[pd.DataFrame, Flags]:
    """A table whose `path` counts from 0, and for each path whether it has every value that is needed."""
    if not any(stage.names.params for stage in problem.stages):
        raise ValueError("The model has no Uncertainty, so a history cannot enter it.")
    if is_long(history):
        return _from_long(problem, _with_key_columns(_respelled(problem, history)))
    wide, parts = as_wide(history), []
    is_complete = np.ones(len(wide), dtype=bool)
    for stage, table in _tables_by_stage(problem, wide):
        values = as_rows(table, stage.names.param_aliases, f"history's values for '{stage.names.block}'")
        is_complete &= ~np.isnan(values).any(axis=1)
        part = pd.DataFrame(values, columns=[column_name(name) for name in stage.names.params])
        parts.append(part.assign(path=np.arange(len(wide)), stage=stage.names.block))
    return pd.concat(parts, ignore_index=True), is_complete


def _with_key_columns(frame: pd.DataFrame) -> pd.DataFrame:
    frame = _in_lower_case(frame)
    return frame.reset_index([name for name in ("path", "stage") if name not in frame])


def _lower(name: Hashable) -> str:
    return str(name).strip().lower()


def _in_lower_case(frame: pd.DataFrame) -> pd.DataFrame:
    """`Path` and `Stage` become the keys, unless the table has those too."""
    names = [*frame, *frame.index.names]
    keys = {name: _lower(name) for name in names if _lower(name) in _KEYS - set(names)}
    if not keys:
        return frame
    return frame.rename(columns=keys).rename_axis([keys.get(name, name) for name in frame.index.names])


def _respelled(problem: Problem, frame: pd.DataFrame) -> pd.DataFrame:
    """Where the keys are in capitals, the Params may be too."""
    lowered = _in_lower_case(frame)
    return frame if lowered is frame else named_like_params(problem, lowered)


def named_like_params(problem: Problem, frame: pd.DataFrame) -> pd.DataFrame:
    """`Inflow` stands for the Param `inflow`, unless it might be something else of the model."""
    params = {column_name(name) for stage in problem.stages for name in stage.names.params}
    taken = params.union(*(stage.names.columns for stage in problem.stages))
    absent = {_lower(name): name for name in params if name not in frame}
    names = {name: absent.pop(_lower(name)) for name in frame if name not in taken and _lower(name) in absent}
    return frame.rename(columns=names) if names else frame


def _from_long(problem: Problem, frame: pd.DataFrame) -> tuple[pd.DataFrame, Flags]:
    path, labels = pd.factorize(frame["path"], use_na_sentinel=False)
    code, stage_labels = pd.factorize(frame["stage"], use_na_sentinel=False)
    position = np.array([find_stage(problem, label) for label in stage_labels], dtype=int)[code]
    is_complete = np.ones(len(labels), dtype=bool)
    for t, stage in enumerate(problem.stages):
        aliases = [[column_name(name), *each] for name, each in _named_aliases(stage)]
        columns = [label for label in matching_labels(list(frame.columns), aliases) if label is not None]
        has_values = (position == t) & frame[columns].notna().all(axis=1).to_numpy()
        if columns and (has_values.any() or len(stage.outcomes) > 1):
            is_complete &= np.isin(np.arange(len(labels)), path[has_values])
            is_complete[path[(position == t) & ~has_values]] = False
    return frame.assign(path=path), is_complete


def _named_aliases(stage: Stage) -> list[tuple[str, list[Hashable]]]:
    return [(str(each[0]), each[1:]) for each in stage.names.param_aliases]


def as_wide(history: Any) -> pd.DataFrame:
    """One row a path. Several series make the column levels (stage, series)."""
    if isinstance(history, pd.DataFrame | pd.Series):
        return pd.DataFrame(history)
    if isinstance(history, Mapping) and history:
        return joined({series: as_wide(table) for series, table in history.items()})
    try:
        values = np.asarray(history, dtype=float)
    except (TypeError, ValueError):
        values = np.empty(())
    if not 1 <= values.ndim <= 3 or not values.size:
        raise ValueError(
            "The history must be a table of numbers, one row a path and one column a stage, or a "
            "DataFrame with the columns 'path', 'stage' and one for each Param. read_history reads a file."
        )
    columns = pd.MultiIndex.from_product(map(range, values.shape[1:])) if values.ndim == 3 else None
    return pd.DataFrame(values.reshape(len(values), -1), columns=columns)


def _tables_by_stage(problem: Problem, wide: pd.DataFrame) -> list[tuple[Stage, Any]]:
    """Each visit to an uncertain stage with its values, one column a series."""
    if by_period := tables_by_period(problem, wide):
        return by_period
    uncertain = [t for t, stage in enumerate(problem.stages) if stage.names.params]
    first = problem.stages[uncertain[0]]
    if wide.columns.nlevels == 1 and len(uncertain) == 1 and len(first.names.params) > 1:
        return [(first, wide)]  # the columns can only be this stage's series
    codes, labels = pd.factorize(wide.columns.get_level_values(0))
    if wide.columns.has_duplicates:
        raise ValueError(f"The history has two columns named {wide.columns[wide.columns.duplicated()][0]!r}.")
    pairs = place_columns(problem, list(labels))
    tables = [(t, wide.loc[:, codes == place]) for t, place in pairs]
    if problem.is_cyclic or len(uncertain) > 1:  # else each dated row may well be a path
        check_pivoted(wide.iloc[:, np.isin(codes, [place for _, place in pairs])])
    return [
        (problem.stages[t], table.droplevel(0, axis=1) if table.columns.nlevels > 1 else table.to_numpy())
        for t, table in tables
    ]
