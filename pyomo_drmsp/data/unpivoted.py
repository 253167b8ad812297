"""Telling a series over time from a table with one row a path and one column a stage."""

from __future__ import annotations

import re

import numpy as np
import pandas as pd

from pyomo_drmsp.cautions import listed, warn

PIVOT = "Pivot it into one row a path, such as a year, and one column a stage, such as a month"
_KEYS = {"path", "stage", "date", "time", "year", "month", "week", "day", "hour"}


def check_pivoted(table: pd.DataFrame) -> None:
    """Raises where the rows cannot be paths, and warns where they hardly are."""
    if table.columns.nlevels > 1:
        return
    if keys := [name for name in table.columns if str(name).strip().lower() in _KEYS]:
        raise ValueError(
            f"The history's column {listed(keys)} labels its rows, and is no stage. If the rows are paths, "
            f"make it the index. Otherwise: {PIVOT.lower()}."
        )
    days = _days_apart(table.index)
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


def _days_apart(index: pd.Index) -> float:
    """NaN unless the rows are dated."""
    if isinstance(index, pd.PeriodIndex):
        index = index.to_timestamp()
    if index.inferred_type not in ("datetime64", "datetime", "date") or len(index) < 2:
        return np.nan
    return float(pd.Series(pd.to_datetime(index, utc=True)).diff().abs().median() / pd.Timedelta(days=1))
