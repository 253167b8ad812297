"""Cut dated rows into paths: years of months or of weeks, or days of hours."""

from __future__ import annotations

from numbers import Integral, Real
from typing import Any

import numpy as np
import pandas as pd
from numpy.lib.stride_tricks import sliding_window_view

from pyomo_drmsp.arrays import Floats, Ints
from pyomo_drmsp.data.timeline import DAY, HOUR, dated_table, durations, in_order, seconds, typical_step
from pyomo_drmsp.data.words import MONTH_NUMBERS, folded

#: The numbers of a path's periods, and the most seconds that one lasts.
_PERIODS = {"month": (range(1, 13), 31 * DAY), "week": (range(1, 53), 7 * DAY), "hour": (range(24), HOUR)}


def to_paths(
    series: Any,
    period: str = "month",
    *,
    how: str = "mean",
    start: int | str | None = None,
    length: int | None = None,
    coverage: float = 1.0,
    timezone: Any = None,
) -> pd.DataFrame:
    """Turn dated rows into one row a path and one column a stage. An incomplete period is NaN.

    A row is labelled by the year or the day in which it begins, and none is skipped. The columns count
    from 1 (hours from 0), wherever the path begins. Several series make the levels (stage, series).

    Args:
        series: a Series, a DataFrame or a dict of Series, with dates or the levels (year, month) or
            (year, week). A date is the start of its row. A further level, such as a station, names series.
        period: "month" or "week" gives one row a year, and "hour" one row a day. A year has 52 weeks of
            seven days, and what is left over at its end is dropped.
        how: "mean" or "sum".
        start: the number of the month, week or hour with which a path begins; or a month's name.
        length: the stages in a path. Beyond a year or a day, each path overlaps the next.
        coverage: the share of a period that must have values. A sum is scaled up to the whole period.
        timezone: such as "Europe/Oslo", the clock to go by. An hour that it skips is NaN, and one that
            it repeats is the mean of the two.
    """
    _check_arguments(period, how, length, coverage)
    numbers = _PERIODS[period][0]
    month, offset = _start(period, start)
    table = in_order(dated_table(series), timezone)
    step = typical_step(table.index)
    if step > _PERIODS[period][1] or (how == "sum" and period == "month" and DAY < step < 28 * DAY):
        task = "split" if step > _PERIODS[period][1] else "summed"
        raise ValueError(f"Rows {_spelled(step)} apart cannot be {task} into {period}s.")
    if step >= 23 * HOUR:  # a day is a day, however long the clocks make it
        table = table.tz_localize(None)
    clock = table.index.tz_localize(None)
    if period == "hour":
        labels, slots, spans = _hours(table.index, offset)
    else:
        labels, edges = _years(clock, period, month, offset)
        slots, spans = _slots(clock, edges), _spans(edges, table.index)
    if step >= 28 * DAY:
        weights = spans[slots]
    elif step > DAY:  # a period needs as many rows as fit into it
        weights = np.full(len(table), float(step))
        spans = _rows_due(clock, edges, step) * step if period == "month" else spans
    else:
        weights = durations(table.index)
    values = np.column_stack(
        [_aggregate(column, slots, weights, spans, how, coverage) for column in table.to_numpy().T]
    )
    if how == "sum" and period == "hour":
        values /= np.maximum(spans / HOUR, 1)[:, None]
    by_path = values.reshape(len(labels), len(numbers), -1)
    has_values = np.flatnonzero(~np.isnan(by_path[:, :length]).all(axis=(1, 2)))
    if not len(has_values):
        raise ValueError(
            f"No {period} is complete, with a value every {_spelled(step)}. Fill the gaps, or pass a "
            "coverage= below 1."
        )
    kept = slice(has_values[0], has_values[-1] + 1)
    paths = _windows(by_path[kept], length or len(numbers))
    stages = pd.RangeIndex(numbers[0], numbers[0] + paths.shape[1], name=period)
    if table.shape[1] > 1:
        stages = pd.MultiIndex.from_product([stages, table.columns], names=[period, "series"])
    return pd.DataFrame(paths.reshape(len(paths), -1), labels[kept][: len(paths)], stages)


def _check_arguments(period: Any, how: Any, length: Any, coverage: Any) -> None:
    if period not in _PERIODS:
        raise ValueError(f"period must be 'month', 'week' or 'hour', not {period!r}")
    if how not in ("mean", "sum"):
        raise ValueError(f"how must be 'mean' or 'sum', not {how!r}")
    if length is not None and (not isinstance(length, Integral) or length < 1):
        raise ValueError(f"length must be a whole number of stages, at least 1, not {length!r}")
    if not isinstance(coverage, Real) or not 0 < float(coverage) <= 1:
        raise ValueError(f"coverage must be a share above 0 and at most 1, not {coverage!r}")


def _start(period: str, start: Any) -> tuple[int, int]:
    """The month in which the year begins, and how many periods after that a path does."""
    numbers = _PERIODS[period][0]
    if isinstance(start, str) and period != "hour" and folded(start) in MONTH_NUMBERS:
        return MONTH_NUMBERS[folded(start)], 0
    if start is not None and start not in numbers:
        name = "" if period == "hour" else ", or a month's name"
        raise ValueError(f"start must be from {numbers[0]} to {numbers[-1]}{name}, not {start!r}")
    return 1, 0 if start is None else numbers.index(start)


def _spelled(step: int) -> str:
    unit, name = (DAY, "day") if step >= DAY else (60, "minute")
    return f"{step / unit:g} {name}{'s' * (step != unit)}"


def _years(clock: pd.DatetimeIndex, period: str, month: int, offset: int) -> tuple[pd.Index, np.ndarray]:
    """The paths' years, and the start and the end of each of their periods."""
    years = np.arange(clock.min().year - 1, clock.max().year + 2)
    firsts = ((years - 1970) * 12 + month - 1).astype("datetime64[M]")[:, None]
    if period == "month":
        starts, step = firsts + np.arange(12), 1
    else:
        starts, step = firsts.astype("datetime64[D]") + 7 * np.arange(52), 7
    begins = starts.ravel()[offset : offset - starts.shape[1]]
    return pd.Index(years[:-1], name="year"), np.array([begins, begins + step]).astype("datetime64[s]")


def _slots(clock: pd.DatetimeIndex, edges: np.ndarray) -> Ints:
    """Each row's period, or −1 if it lies in none."""
    times, (begins, ends) = seconds(clock), edges.astype(np.int64)
    slots = np.searchsorted(begins, times, side="right") - 1
    return np.where(times < ends[slots], slots, -1)


def _spans(edges: np.ndarray, times: pd.DatetimeIndex) -> Floats:
    """Each period's real length in seconds."""
    begins, ends = (
        seconds(pd.DatetimeIndex(each).tz_localize(times.tz, np.ones(len(each), bool), "shift_forward"))
        for each in edges
    )
    return (ends - begins).astype(float)


def _rows_due(clock: pd.DatetimeIndex, edges: np.ndarray, step: int) -> Floats:
    """How many rows each period has if none is left out; the weekday may change from year to year."""
    times, (begins, ends) = seconds(clock), edges.astype(np.int64)
    first = times[np.searchsorted(times, begins).clip(max=len(times) - 1)]
    return np.ceil((ends - first) / step) - np.ceil((begins - first) / step)


def _hours(times: pd.DatetimeIndex, offset: int) -> tuple[pd.Index, Ints, Floats]:
    """The paths' days, each row's hour among them, and each hour's real length in seconds."""
    clock = times.tz_localize(None) - pd.Timedelta(hours=offset)
    days = pd.date_range(clock.min().normalize(), clock.max().normalize(), name="day")
    slots = (seconds(clock) - seconds(days)[0]) // HOUR
    # An hour that the clocks repeat has rows at two offsets from UTC.
    shifts = pd.Series(seconds(clock) - seconds(times)).groupby(slots).nunique()
    return days, slots, HOUR * shifts.reindex(range(24 * len(days)), fill_value=1).to_numpy(float)


def _aggregate(values: Floats, slots: Ints, weights: Floats, spans: Floats, how: str, least: float) -> Floats:
    counts = (slots >= 0) & ~np.isnan(values)
    values, slots, weights = values[counts], slots[counts], weights[counts]
    covered = np.bincount(slots, weights, len(spans))
    # A row that is missing takes a whole step with it, and a logger's drifting seconds do not.
    rows = np.maximum(np.bincount(slots, minlength=len(spans)), 1)
    is_whole = covered + 0.5 * covered / rows >= spans
    covered = np.where(is_whole | (covered >= least * spans), covered, np.nan)
    if how == "mean":
        relative = weights / (covered / rows)[slots]  # exactly 1 where the rows are equally long
        return np.where(np.isnan(covered), np.nan, np.bincount(slots, values * relative, len(spans)) / rows)
    return np.where(is_whole, 1.0, spans / covered) * np.bincount(slots, values, len(spans))


def _windows(paths: Floats, length: int) -> Floats:
    """Let each path run on into the next ones, or end early."""
    count, stages, series = paths.shape
    if length > count * stages:
        raise ValueError(f"length={length} is more than the {count * stages} stages that the rows span.")
    return sliding_window_view(paths.reshape(-1, series), length, axis=0)[::stages].swapaxes(1, 2).copy()
