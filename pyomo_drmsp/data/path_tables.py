"""Tables with one row a path and one column a stage: their shapes, and telling them from series."""

from __future__ import annotations

import re
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from pyomo_drmsp.arrays import Floats, Ints
from pyomo_drmsp.cautions import listed, warn

PIVOT = "Pivot it into one row a path, such as a year, and one column a stage, such as a month, with to_paths"
_KEYS = {"path", "stage", "date", "time", "year", "month", "week", "day", "hour"}


def joined(tables: Mapping[Any, pd.DataFrame]) -> pd.DataFrame:
    """One table with the column levels (stage, series), from a table for each series."""
    first = next(iter(tables.values()))
    if not all(t.index.equals(first.index) and t.columns.equals(first.columns) for t in tables.values()):
        raise ValueError("The history's tables must all have the same rows and the same columns.")
    return pd.concat(tables, axis=1).swaplevel(0, 1, axis=1)


def as_frame(paths: Any) -> pd.DataFrame | None:
    """None for paths that have no labels."""
    if isinstance(paths, Mapping) and paths:
        return joined({series: pd.DataFrame(table) for series, table in paths.items()})
    return pd.DataFrame(paths) if isinstance(paths, pd.DataFrame | pd.Series) else None


def as_array(paths: Any) -> Floats:
    """The values as (path × stage × series)."""
    if (frame := as_frame(paths)) is not None:
        check_pivoted(frame)
    try:
        values = np.asarray(paths, dtype=float) if frame is None else _frame_values(frame)
    except (TypeError, ValueError) as error:
        raise ValueError(f"paths must be numbers, and all equally long: {error}") from error
    if values.ndim not in (2, 3) or values.size == 0:
        raise ValueError(
            f"paths must be (path × stage) or (path × stage × series), not empty; got shape {values.shape}"
        )
    if np.isinf(values).any():
        raise ValueError("paths must not hold infinite values")
    return np.atleast_3d(values)


def _frame_values(frame: pd.DataFrame) -> Floats:
    if frame.columns.nlevels == 1:
        return frame.to_numpy(dtype=float, na_value=np.nan)
    stages, series = frame.columns.unique(0), frame.columns.unique(1)
    if frame.columns.nlevels > 2 or frame.shape[1] != len(stages) * len(series):
        raise ValueError("the columns must be every pair of (stage, series)")
    ordered = frame[pd.MultiIndex.from_product([stages, series])]
    return ordered.to_numpy(dtype=float, na_value=np.nan).reshape(len(frame), len(stages), len(series))


def successions(paths: Any, values: Floats) -> tuple[Ints, Ints]:
    """The rows that another row directly follows, and those others. Years and dates show gaps and order."""
    frame, times = as_frame(paths), np.arange(len(values), dtype=float)
    if frame is not None and frame.index.is_unique:
        if pd.api.types.is_integer_dtype(frame.index):
            times = frame.index.to_numpy(dtype=float)
        elif (days := _days(frame.index)) is not None:
            times = days / np.diff(np.sort(days)).min()
    order = np.argsort(times)
    is_next = np.diff(times[order]) < 1.5
    before, after = order[:-1][is_next], order[1:][is_next]
    for shift in range(1, values.shape[1] - 1) if len(before) > 2 else ():
        end, start = values[before, shift:], values[after, :-shift]
        if np.array_equal(end, start, equal_nan=True) and len(np.unique(end)) > len(before) + end.shape[1]:
            raise ValueError(
                f"The paths overlap: each repeats the one before from its stage {shift + 1} on. "
                "Pass paths of which each begins where the last ended, as to_paths gives without length=."
            )
    return before, after


def check_pivoted(table: pd.DataFrame) -> None:
    """Raises where the rows cannot be paths, and warns where they hardly are."""
    if table.columns.nlevels > 1:
        return
    if keys := [name for name in table.columns if str(name).strip().lower() in _KEYS]:
        raise ValueError(
            f"The history's column {listed(keys)} labels its rows, and is no stage. If the rows are paths, "
            f"make it the index. Otherwise: {PIVOT.lower()}."
        )
    dates = _days(table.index)
    days = np.nan if dates is None else np.median(np.abs(np.diff(dates)))
    if not (days < 360 or (np.isnan(days) and table.index.nlevels > 1)):
        return
    if table.shape[1] == 1:
        raise ValueError(
            f"The history is one series of {len(table):,} dated rows, not that many paths. {PIVOT}."
        )
    # Days with a column for each hour are paths, and so are weeks with one for each day.
    if days < 360 and days != table.shape[1] and not any(re.search(r"\d", str(name)) for name in table):
        warn(
            f"The history's {len(table):,} dated rows are taken as paths, and its columns "
            f"{listed(list(table))} as stages. If those are series: {PIVOT.lower()}."
        )


def _days(index: pd.Index) -> Floats | None:
    """The days since the first row, if there are several rows and they are dated."""
    if isinstance(index, pd.PeriodIndex):
        index = index.to_timestamp()
    if index.inferred_type not in ("datetime64", "datetime", "date") or len(index) < 2:
        return None
    dates = pd.to_datetime(index, utc=True)
    return np.asarray((dates - dates[0]) / pd.Timedelta(days=1))
