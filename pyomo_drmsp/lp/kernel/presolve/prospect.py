"""Whether presolve is likely to repay its own time, and that of restoring each answer."""

from __future__ import annotations

import numpy as np

from pyomo_drmsp.lp.kernel.layout import BIG, Form

_LEAST_SIZE = 5_000  # rows times columns
_LEAST_SHARE = 0.15  # of the rows; to lose columns alone saves no time


def is_large(form: Form) -> bool:
    return form.rows * form.columns >= _LEAST_SIZE


def is_promising(form: Form) -> bool:
    """Counts the rows that would go at once: short ones, redundant ones, and one for each free column."""
    if not is_large(form):
        return False
    row, column, rows = form.entry_row, form.entry_column, form.rows
    low, high = form.points[form.first], form.points[form.last]
    low[form.moving], high[form.moving] = -BIG, BIG
    is_free = (low == -BIG) & (high == BIG)
    is_free[form.moving] = False
    row_low, row_high = low[form.columns :][:rows], high[form.columns :][:rows]
    is_certain = ~np.isin(form.columns + np.arange(rows), form.moving)
    # The columns that stand in one row alone become one variable with its activity.
    is_open, is_alone = low[column] < high[column], np.bincount(column)[column] == 1
    has_slack = (row_low < row_high) | (np.bincount(row, is_open & is_alone, rows) > 0)
    is_short = np.bincount(row, is_open & ~is_alone, rows) + has_slack <= 2
    ends = np.sort([form.entry_value * low[column], form.entry_value * high[column]], axis=0)
    least, most = (np.bincount(row, end, rows).clip(-BIG, BIG) for end in ends)
    is_redundant = (least >= row_low) & (most <= row_high)
    return bool(
        (is_certain & (is_short | is_redundant)).sum() + is_free[: form.columns].sum() >= _LEAST_SHARE * rows
    )
