"""What the revised simplex has in place of a tableau."""

from __future__ import annotations

import numpy as np

from pyomo_drmsp.arrays import Floats, Ints
from pyomo_drmsp.lp.memory import LANES, Struct, aligned_zeros, lone_zeros, padded
from pyomo_drmsp.lp.stage_lp import COST, ENTRY, StageLP

MOST_UPDATES = 50
#: The kinds of list that `Factors` has for each pivot. After them comes one list for each variable.
LOWER_COLUMN, LOWER_ROW, UPPER_COLUMN, UPPER_ROW, REMAINING = range(5)


class Packed(Struct):
    """The nonzeros of a vector."""

    count: int
    index: Ints
    value: Floats

    def __init__(self, size: int) -> None:
        super().__init__(count=0, index=np.zeros(size, dtype=np.int64), value=np.zeros(size))


class Factors(Struct):
    """L and U of the active rows against the basic columns, each by rows and by columns.

    Pivots are numbered from 1, and each update adds one. Number 0 takes whatever is to be ignored.
    """

    pivots: int
    updates: int
    seat: Ints  # each variable's pivot, if it is an active row or a basic column
    row_at: Ints  # each pivot's variables, or -1
    column_at: Ints
    # List `kind * spacing + pivot` is `start` to `end` of `index` and `value`, and may grow to `limit`.
    spacing: int
    start: Ints
    end: Ints
    limit: Ints
    has_entries: Ints  # a bit for each list
    scale: Floats  # 1 / the diagonal; in U it is 0 once an update has replaced the pivot
    index: Ints
    value: Floats
    used: int
    capacity: int
    is_full: int
    shortages: Ints  # one number: how often even new factors did not fit
    # The vector that is being solved for, with a bit in `marks` for each nonzero.
    work: Floats
    marks: Ints
    negligible: float
    # The last solves after their first triangle, which the update needs, and after their second.
    spike: Packed
    eta: Packed
    moves: Packed
    multipliers: Packed
    # For factorising, by variable.
    waiting: Ints
    row_count: Ints
    row_weight: Floats
    multiple: Floats
    visited: Ints

    def reserve(self, capacity: int) -> None:
        """Drops the factors."""
        self.assign(index=np.empty(capacity, dtype=np.int64), value=np.empty(capacity), capacity=capacity)

    def grow_if_full(self) -> None:
        if self.shortages[0]:
            self.reserve(4 * self.capacity)
            self.shortages[0] = 0


class Sparse(Struct):
    # The matrix by columns and by rows, with each number's place among the LP's entries.
    column_start: Ints
    column_row: Ints
    column_value: Floats
    column_entry: Ints
    row_start: Ints
    row_column: Ints
    row_value: Floats
    row_entry: Ints
    # The slots' cuts by linked column, and each column's place among those, or -1.
    cut_columns: Floats
    cut_stride: int
    link_of: Ints
    has_random_costs: int
    has_random_entries: int
    factors: Factors
    # By position: 1 for a row and 0 for a column, the weights for pricing, and scratch.
    is_row: Floats
    edge_weights: Floats
    column: Floats
    flipped: Floats
    block_count: int  # of the pivot row
    active_cuts: Ints
    by_link: Floats


def new_sparse(
    lp: StageLP, row: Ints, column: Ints, linked: Ints, columns: int, rows: int, slots: int
) -> Sparse:
    """`row`, `column` and `linked` speak of the form's columns."""
    by_column, by_row = np.argsort(column, kind="stable"), np.argsort(row, kind="stable")
    height, link_of = rows + slots, np.full(columns, -1)
    link_of[linked] = np.arange(len(linked))
    factors = _new_factors(min(height, columns), columns + height)
    factors.reserve(16 * len(row) + 4 * slots * len(linked) + 400 * MOST_UPDATES)
    return Sparse(
        column_start=np.searchsorted(column[by_column], np.arange(columns + 1)),
        column_row=row[by_column],
        column_entry=by_column,
        row_start=np.searchsorted(row[by_row], np.arange(rows + 1)),
        row_column=column[by_row],
        row_entry=by_row,
        **{name: np.zeros(len(row)) for name in ("column_value", "row_value")},
        cut_columns=aligned_zeros((len(linked) * padded(slots),)),
        cut_stride=padded(slots),
        link_of=link_of,
        has_random_costs=int(COST in lp.random),
        has_random_entries=int(ENTRY in lp.random),
        factors=factors,
        **{
            name: aligned_zeros((padded(height) + LANES,))
            for name in ("is_row", "edge_weights", "column", "flipped")
        },
        active_cuts=np.zeros(slots + 1, dtype=np.int64),
        by_link=aligned_zeros((padded(len(linked)),)),
    )


def _new_factors(size: int, variables: int) -> Factors:
    spacing = 64 * ((size + MOST_UPDATES) // 64 + 1)
    lists = REMAINING * spacing + variables
    whole = {
        **dict.fromkeys(["seat", "waiting", "row_count", "visited"], variables),
        **dict.fromkeys(["row_at", "column_at"], spacing),
        **dict.fromkeys(["start", "end", "limit"], lists),
        "shortages": 1,
        "marks": spacing // 64,
        "has_entries": REMAINING * spacing // 64,
    }
    real = {"scale": REMAINING * spacing, "work": spacing, "row_weight": variables, "multiple": variables}
    return Factors(
        spacing=spacing,
        **{name: lone_zeros(length) for name, length in whole.items()},
        **{name: np.zeros(length) for name, length in real.items()},
        **{name: Packed(spacing) for name in ("spike", "eta", "moves", "multipliers")},
    )
