"""A stage LP as a `Form`.

Columns that differ only in cost and bounds, such as the plants that feed one bus, merge into one variable,
which makes the tableau several times smaller.
"""

from __future__ import annotations

import numpy as np

from pyomo_drmsp.arrays import Flags, Floats, Ints
from pyomo_drmsp.lp.intervals import Box, everywhere
from pyomo_drmsp.lp.kernel.layout import BIG, STEEP, Form, slot_count
from pyomo_drmsp.lp.stage_lp import COST, ENTRY, LOWER, ROW_LOWER, ROW_UPPER, UPPER, StageLP
from pyomo_drmsp.lp.tolerances import FAR

_FARTHEST = 1e30  # the cost-to-go's upper bound; BIG would not do, as penalties can take it past that
# Merging sums costs and lower bounds, so a column with a large one stays apart, or the rest lose digits.
_MOST_MERGED_COST, _LOWEST_MERGED_BOUND = 2.0**16, -4.0


class Merging:
    def __init__(self, lp: StageLP) -> None:
        leader = _leaders(lp)
        is_kept = leader == np.arange(lp.columns)
        self._variable, columns = np.cumsum(is_kept)[leader] - 1, int(is_kept.sum())
        self._is_merged: Flags = np.bincount(self._variable)[self._variable] > 1
        entries = np.flatnonzero(is_kept[lp.entry_column])
        targets = lp.random_index.copy()  # the variable, or the entry, that each random value changes
        for part, (pick, index) in lp.random.items():
            if part in (COST, LOWER, UPPER):
                targets[pick] = self._variable[index]
            elif part in (ROW_LOWER, ROW_UPPER):
                targets[pick] = columns + index
            elif part == ENTRY:
                targets[pick] = np.searchsorted(entries, index)
        is_bound = (lp.random_part >= LOWER) & (lp.random_part <= ROW_UPPER)
        moving = np.union1d(np.arange(lp.incoming), targets[is_bound])
        self._lay_out_points(lp, columns, moving)
        link_rows = columns + np.arange(lp.rows - len(lp.linked), lp.rows)
        self.form = Form(
            columns=columns,
            rows=lp.rows,
            entry_row=lp.entry_row[entries],
            entry_column=self._variable[lp.entry_column[entries]],
            entry_value=lp.entry_value[entries],
            first=self._first,
            last=self._last,
            home=self._home,
            points=self._points,
            slopes=self._slopes,
            intercepts=self._intercepts,
            outgoing=self._variable[lp.outgoing],
            future=int(self._variable[lp.future]),
            linked=link_rows if lp.inner else self._variable[lp.linked],
            random_target=targets,
            random_shift=np.zeros(len(targets)),
            moving=moving,
        )

    def _lay_out_points(self, lp: StageLP, columns: int, moving: Ints) -> None:
        """One segment for each column, row and slot, in order of variable and then of cost."""
        slots = slot_count(lp)
        variable = np.append(self._variable, columns + np.arange(lp.rows + slots))
        cost = np.append(lp.cost, np.zeros(lp.rows + slots))
        lower = np.maximum(np.concatenate([lp.lower, lp.row_lower, np.full(slots, -BIG)]), -BIG)
        upper = np.minimum(np.concatenate([lp.upper, lp.row_upper, np.full(slots, BIG)]), BIG)
        upper[lp.future] = min(lp.upper[lp.future], _FARTHEST)
        counts = np.maximum(np.bincount(variable, lower < upper).astype(np.int64), 1)
        # A free variable gets a break point at 0 to rest on. The entry before each variable's first
        # point holds the slope to the left of it.
        is_free = np.zeros(len(counts), dtype=bool)
        is_free[variable] = (lower < -FAR) & (upper > FAR)
        is_free[moving] = is_free[len(counts) - slots :] = False
        self._last = last = np.cumsum(counts + is_free + 2) - 1
        self._first = first = last - counts - is_free
        self._points, self._slopes, self._intercepts = np.zeros((3, last[-1] + 1))
        self._points[first[variable]], self._points[last[variable]] = lower, upper
        self._slopes[first[variable]] = self._slopes[last[variable] - 1] = cost
        self._slopes[first - 1], self._slopes[last] = -STEEP, STEEP
        nearer_end = np.where(abs(self._points[first]) <= abs(self._points[last]), first, last)
        self._home = np.where(is_free, first + 1, nearer_end)
        self._home[columns:] = first[columns:]
        self._start = np.zeros(lp.columns)
        # Those of about one size go together, so that the tables are mostly full.
        size_class = np.log2(np.bincount(self._variable)[self._variable]) // 4
        for each in np.unique(size_class[self._is_merged]):
            self._merge(lp, np.flatnonzero(self._is_merged & (size_class == each)))

    def _merge(self, lp: StageLP, columns: Ints) -> None:
        """In tables with a row for each merged variable, and its columns by cost. Fixed ones come last."""
        is_fixed = lp.lower[columns] == lp.upper[columns]
        columns = columns[np.lexsort([lp.cost[columns], is_fixed, self._variable[columns]])]
        variables, starts, row = np.unique(self._variable[columns], return_index=True, return_inverse=True)
        place = np.arange(len(columns)) - starts[row]
        cost, lower, upper = tables = np.zeros((3, len(variables), place.max() + 2))
        tables[:, row, place] = lp.cost[columns], lp.lower[columns], lp.upper[columns]
        points, heights = np.zeros((2, *cost.shape))
        points[:, 1:], heights[:, 1:] = (
            each[:, :-1].cumsum(axis=1) for each in (upper - lower, cost * (upper - lower))
        )
        points += lower.sum(axis=1, keepdims=True)
        heights += (cost * lower).sum(axis=1, keepdims=True)
        at = self._first[variables, None] + np.arange(cost.shape[1])
        is_point, is_segment = at <= self._last[variables, None], at < self._last[variables, None]
        self._points[at[is_point]], self._slopes[at[is_segment]] = points[is_point], cost[is_segment]
        self._intercepts[at[is_segment]] = (heights - cost * points)[is_segment]
        self._home[variables] = self._first[variables]
        self._start[columns] = points[row, place]

    def by_variable(self, columns: Box) -> Box:
        """Limits on the LP's columns, as limits on the form's variables."""
        limits = everywhere(len(self._first))
        limits[:, self._variable[~self._is_merged]] = columns[:, ~self._is_merged]
        return limits

    def original_columns(self, lp: StageLP, merged_values: Floats) -> Floats:
        """Share each merged variable out among its columns, the cheapest first."""
        values, is_merged = merged_values[:, self._variable], self._is_merged
        lower, upper = lp.lower[is_merged], lp.upper[is_merged]
        values[:, is_merged] = np.clip(values[:, is_merged] - self._start[is_merged] + lower, lower, upper)
        return values


def _leaders(lp: StageLP) -> Ints:
    """For each column, the first one with the same single entry; else the column itself."""
    plain = np.bincount(lp.entry_column, minlength=lp.columns) == 1
    plain &= (lp.lower >= _LOWEST_MERGED_BOUND) & (lp.upper < BIG / 1e3) & (lp.lower <= lp.upper)
    plain &= np.abs(lp.cost) <= _MOST_MERGED_COST
    plain[: lp.incoming] = plain[lp.linked] = False
    for part, (_, index) in lp.random.items():
        if part in (COST, LOWER, UPPER, ENTRY):
            plain[lp.entry_column[index] if part == ENTRY else index] = False
    entries = np.flatnonzero(plain[lp.entry_column])
    keys = lp.entry_row[entries] + 1j * lp.entry_value[entries]
    _, first, group = np.unique(keys, return_index=True, return_inverse=True)
    leader = np.arange(lp.columns)
    leader[lp.entry_column[entries]] = lp.entry_column[entries[first]][group]
    return leader
