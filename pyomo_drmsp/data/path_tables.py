"""Tables with one row a path and one column a stage: their shapes, and telling them from series."""

from __future__ import annotations

import re
from collections.abc import Hashable, Mapping, Sequence
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd

from pyomo_drmsp.arrays import Floats, Ints
from pyomo_drmsp.cautions import listed, warn
from pyomo_drmsp.data.words import MONTH_NUMBERS, folded, is_summary

PIVOT = "Pivot it into one row a path, such as a year, and one column a stage, such as a month, with to_paths"
_KEYS = {"path", "stage", "date", "time", "year", "month", "week", "day", "hour"}


def joined(tables: Mapping[Any, pd.DataFrame]) -> pd.DataFrame:
    """One table with the column levels (stage, series), from a table for each series."""
    first = next(iter(tables.values()))
    if not all(t.index.equals(first.index) and t.columns.equals(first.columns) for t in tables.values()):
        raise ValueError("The history's tables must all have the same rows and the same columns.")
    return pd.concat(tables, axis=1).swaplevel(0, 1, axis=1)


def as_frame(paths: Any) -> pd.DataFrame | None:
    """The stages' columns, in the order of time. None for paths that have no labels."""
    if isinstance(paths, Mapping) and paths:
        paths = joined({series: pd.DataFrame(table) for series, table in paths.items()})
    if not isinstance(paths, pd.DataFrame | pd.Series):
        return None
    frame = pd.DataFrame(paths)
    codes, labels = pd.factorize(frame.columns.get_level_values(0), use_na_sentinel=False)
    if (places := stage_columns(list(labels))) == list(range(len(labels))):
        return frame
    return frame.iloc[:, np.concatenate([np.flatnonzero(codes == place) for place in places])]


def month_of(label: Hashable) -> int | None:
    return MONTH_NUMBERS.get(folded(str(label)).strip(". "))


def stage_columns(labels: Sequence[Hashable]) -> list[int]:
    """The places of the columns, less any totals. Shuffled months, or `week 2, week 1`, are put in order."""
    places = [k for k, label in enumerate(labels) if not is_summary(str(label))] or list(range(len(labels)))
    if totals := [label for k, label in enumerate(labels) if k not in places]:
        warn(f"The history's columns {listed(totals)} sum up the others, and are left out.")
    months = [month_of(labels[k]) or 0 for k in places]
    parts = [re.fullmatch(r"(\D*)(\d+)(\D*)", str(labels[k])) for k in places]
    if all(months):
        # The year begins with the month whose predecessor is absent, or else with January.
        first = min((month for month in months if (month - 2) % 12 + 1 not in months), default=1)
        numbers = [(month - first) % 12 for month in months]
    elif len({part and (part[1], part[3]) for part in parts}) == 1 and all(parts):
        numbers = [int(part[2]) for part in parts if part]
    else:
        return places
    # Oct, Nov, ..., Sep is in order already, and so are 12, 1, 2 and Q4, Q1, Q2, Q3.
    falls = [one for one, following in pairwise(numbers) if following <= one]
    is_rotated = len(falls) == 1 and numbers[-1] < numbers[0]
    wraps = is_rotated and (falls[0] >= 11 or (len(numbers) > 3 and not all(months)))
    if wraps or len(set(numbers)) < len(numbers):
        return places
    return [place for _, place in sorted(zip(numbers, places, strict=True))]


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
