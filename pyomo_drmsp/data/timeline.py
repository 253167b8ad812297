"""Put dated rows in order of time, and find how long each of them lasts."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from pyomo_drmsp.data.words import MONTH_NUMBERS, YEARS, folded, role_of

HOUR, DAY = 3600, 86_400
# One zone for each common rule of changing the clocks. Which of them a series is in does not matter.
_CLOCK_RULES = (
    "Europe/Berlin Europe/London Europe/Helsinki America/New_York Australia/Sydney Pacific/Auckland "
    "America/Sao_Paulo America/Santiago"
)
_UNDATED = (
    "The rows need dates: an index or a column of them, or the index levels (year, month) or (year, week). "
    "read_history gives such a table."
)


def dated_table(series: Any) -> pd.DataFrame:
    """One column of floats for each series, on a DatetimeIndex."""
    if isinstance(series, Mapping) and series:
        return pd.concat({name: dated_table(each).squeeze(axis=1) for name, each in series.items()}, axis=1)
    if not isinstance(series, pd.Series | pd.DataFrame) or series.empty:
        raise ValueError(f"series must be a pandas Series or DataFrame that is not empty. {_UNDATED}")
    table = pd.DataFrame(series)
    if table.index.nlevels == 1 and _as_dates(table.index) is None:
        if not (keys := [name for name in table if _is_key(table[name])]):
            raise ValueError(_UNDATED)
        table = table.set_index(keys, append=role_of(table.index.name) == "year")
    dates, names = _dates_and_names([table.index.get_level_values(k) for k in range(table.index.nlevels)])
    if dates.hasnans:
        raise ValueError(f"Row {dates.isna().argmax()}, counted from 0, has no date. Drop it.")
    for name, column in table.items():
        if not pd.api.types.is_numeric_dtype(column.infer_objects()):
            raise ValueError(f"Column '{name}' does not hold numbers. Leave it out.")
        if np.isinf(column.astype(float)).any():
            raise ValueError(f"Column '{name}' holds an infinite value. Replace it with NaN.")
    table = table.astype(float).set_axis(dates)
    return _one_column_each(table, names) if names else table


def _as_dates(keys: pd.Index) -> pd.DatetimeIndex | None:
    if isinstance(keys, pd.PeriodIndex):
        return keys.to_timestamp()
    is_iso = keys.inferred_type == "string" and keys.str.match(r"\d{4}-\d\d").all()
    if is_iso or keys.inferred_type in ("datetime64", "datetime", "date"):
        return pd.DatetimeIndex(keys)
    return None


def _is_key(column: pd.Series) -> bool:
    is_text = not pd.api.types.is_numeric_dtype(column.infer_objects())
    return is_text or role_of(column.name) in ("year", "month", "week", "day", "hour")


def _dates_and_names(levels: list[pd.Index]) -> tuple[pd.DatetimeIndex, list[pd.Index]]:
    """The time that the levels spell together, and the other levels, which name the series."""
    parts: dict[str, Any] = {}
    names = []
    for level in levels:
        role = role_of(level.name)
        if "date" not in parts and (dates := _as_dates(level)) is not None:
            parts["date"] = dates
        elif role == "month":
            parts[role] = level.map(lambda month: MONTH_NUMBERS.get(folded(str(month)), month))
        elif role in ("year", "week", "day", "hour") and pd.api.types.is_integer_dtype(level):
            parts[role] = level
        else:
            names.append(level)
    if "date" in parts:
        dates = parts["date"]
    elif "year" in parts and parts["year"].isin(YEARS).all() and parts.keys() & {"month", "week"}:
        fields = {role: np.asarray(parts.get(role, 1)) for role in ("year", "month", "day")}
        dates = pd.DatetimeIndex(pd.to_datetime(pd.DataFrame(fields), errors="coerce"))
        if "week" in parts:
            if not parts["week"].isin(range(1, 54)).all():
                raise ValueError("The weeks must be numbered from 1 to 52 or 53.")
            new_years = pd.to_datetime(parts["year"].astype(str), format="%Y")
            dates = new_years + pd.to_timedelta(7 * (parts["week"] - 1), unit="D")
    else:
        raise ValueError(_UNDATED)
    if "hour" in parts and (dates == dates.normalize()).all():
        if (hours := parts["hour"]).max() > 24:
            raise ValueError(f"A day has an hour {hours.max()}. Give the rows their times, with a zone.")
        dates += pd.to_timedelta(hours - (hours.max() == 24), unit="h")  # 1 to 24 name the hours' ends
    return dates, names


def _one_column_each(table: pd.DataFrame, names: list[pd.Index]) -> pd.DataFrame:
    """Turn a long table, such as date, station, value, into one column for each station."""
    parts = {}
    for key, rows in table.groupby(names, sort=False, observed=True):
        # A repeated hour is told from its twin by its turn.
        rows = rows.set_index(rows.groupby(level=0).cumcount(), append=True)
        for column in table:
            label = key if table.shape[1] == 1 else (column, *key)
            parts[label[0] if len(label) == 1 else " ".join(map(str, label))] = rows[column]
    return pd.concat(parts, axis=1).droplevel(1)


def in_order(table: pd.DataFrame, timezone: Any) -> pd.DataFrame:
    """Sort the rows. Times on a clock with daylight saving get a zone, if they have none."""
    times = (table.index + pd.Timedelta(seconds=0.5)).as_unit("s")  # round() fails in a repeated hour
    if times[0] > times[-1]:
        table, times = table.iloc[::-1], times[::-1]
    if times.tz is not None:
        times = times if timezone is None else times.tz_convert(timezone)
    elif timezone is not None and typical_step(times) < DAY:
        times = _localised(times, timezone)
        if times.hasnans:
            raise ValueError(
                f"The clocks of {timezone} skip {table.index[times.isna()][0]}. Is that the zone?"
            )
    elif typical_step(times) <= HOUR and _irregularities(times):
        readings = [times, *(_localised(times, zone) for zone in _CLOCK_RULES.split())]
        times = min((each for each in readings if not each.hasnans), key=_irregularities)
    if times.has_duplicates:
        raise ValueError(
            f"Two rows are dated {times[times.duplicated()][0]}. Keep one; or if the clocks went back "
            "then, pass timezone=."
        )
    return table.set_axis(times).sort_index()


def _localised(times: pd.DatetimeIndex, zone: Any) -> pd.DatetimeIndex:
    return times.tz_localize(zone, ambiguous=~times.duplicated(), nonexistent="NaT")


def seconds(times: pd.DatetimeIndex) -> np.ndarray:
    return np.asarray(times.as_unit("s").asi8)


def typical_step(times: pd.DatetimeIndex) -> int:
    """The commonest gap between rows, in seconds."""
    gaps, counts = np.unique(np.diff(np.unique(seconds(times))), return_counts=True)
    if not len(gaps):
        raise ValueError(
            "The rows have only one date between them, so there is no telling how long it lasts."
        )
    return int(gaps[counts.argmax()])


def _irregularities(times: pd.DatetimeIndex) -> int:
    gaps = np.diff(np.sort(seconds(times)))
    return int(((gaps == 0) | (gaps > HOUR)).sum())


def durations(times: pd.DatetimeIndex) -> np.ndarray:
    """How many seconds each row stands for: up to the next row, and at most one step."""
    step = typical_step(times)
    gaps = np.diff(seconds(times))
    gaps = np.append(gaps, min(gaps[-1], max(step, HOUR)))
    if step > HOUR:
        return np.minimum(gaps, step)
    # Markets move from hours to quarters of an hour, so the step is that of the rows around.
    around = pd.Series(gaps).rolling(49, center=True, min_periods=1).quantile(0.5, interpolation="lower")
    return np.minimum(gaps, np.minimum(around.to_numpy(), HOUR))
