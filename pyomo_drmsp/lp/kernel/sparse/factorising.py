"""Gaussian elimination of the active rows against the basic columns, by Markowitz's rule.

What remains of a column is listed with its numbers, and of a row only the columns. So a dense cut costs
each column one entry, and is never searched.
"""

from __future__ import annotations

from pyomo_drmsp.lp.kernel.compiling import step
from pyomo_drmsp.lp.kernel.layout import Simplex
from pyomo_drmsp.lp.kernel.sparse.factors import append, note_entries, open_list, set_diagonal
from pyomo_drmsp.lp.kernel.sparse.layout import (
    LOWER_COLUMN,
    LOWER_ROW,
    REMAINING,
    UPPER_COLUMN,
    UPPER_ROW,
    Factors,
)

# A pivot's least share of the largest entry in its column, and of the largest in its row at the start.
_THRESHOLD, _SINGULAR = 0.1, 1e-13


@step
def factorise(lp: Simplex) -> bool:
    """False if the basis is singular, or the memory full.

    Each pass over the columns takes the pivots that can cause no more than `most_fill` new entries.
    """
    lu, most_fill = lp.sparse.factors, 0
    count = _list_basis(lp)
    while count:
        left = 0
        for k in range(count):
            column = lu.waiting[k]
            entry, fill = _best_entry(lu, REMAINING * lu.spacing + column)
            if entry < 0 or lu.is_full:
                lu.shortages[0] += lu.is_full
                return False
            if fill <= most_fill:
                _eliminate(lu, column, entry)
            else:
                lu.waiting[left] = column
                left += 1
        if 8 * left > 7 * count:
            most_fill = 2 * most_fill + 1
        count = left
    for word in range(REMAINING * lu.spacing >> 6):
        lu.has_entries[word] = 0
    _finish_triangle(lu, LOWER_COLUMN * lu.spacing, LOWER_ROW * lu.spacing)
    _finish_triangle(lu, UPPER_ROW * lu.spacing, UPPER_COLUMN * lu.spacing)
    lu.shortages[0] += lu.is_full
    return not lu.is_full


@step
def _list_basis(lp: Simplex) -> int:
    """Returns the number of columns that are `waiting`."""
    matrix, lu, count = lp.sparse, lp.sparse.factors, 0
    lists, first_cut, cuts = REMAINING * lu.spacing, lp.columns + lp.rows, 0
    lu.pivots = lu.updates = lu.used = lu.is_full = 0
    for row in range(lp.rows + lp.slots):
        variable = lp.columns + row
        lu.seat[variable], lu.row_weight[variable], lu.visited[variable] = 0, 0.0, -1
        if lp.place[variable] < 0:
            room = matrix.row_start[row + 1] - matrix.row_start[row] if row < lp.rows else lp.states + 1
            open_list(lu, lists + variable, room)
            matrix.active_cuts[cuts] = row - lp.rows
            cuts += row >= lp.rows
    for column in range(lp.columns):
        lu.seat[column] = 0
        if lp.place[column] < 0:
            continue
        start, end, link = (
            matrix.column_start[column],
            matrix.column_start[column + 1],
            matrix.link_of[column],
        )
        open_list(lu, lists + column, end - start + cuts)
        for k in range(start, end):
            if lp.place[lp.columns + matrix.column_row[k]] < 0:
                _enter(lu, lp.columns + matrix.column_row[k], column, matrix.column_value[k])
        for k in range(cuts if link >= 0 else 0):
            slot = matrix.active_cuts[k]
            _enter(lu, first_cut + slot, column, matrix.cut_columns[link * matrix.cut_stride + slot])
        lu.waiting[count] = column
        count += 1
    for variable in range(lp.columns, lp.columns + lp.height):
        lu.row_count[variable] = lu.end[lists + variable] - lu.start[lists + variable]
        lu.row_weight[variable] = 1.0 / lu.row_weight[variable]
    return count


@step
def _enter(lu: Factors, row: int, column: int, value: float) -> None:
    if value != 0.0:
        append(lu, REMAINING * lu.spacing + column, row, value)
        append(lu, REMAINING * lu.spacing + row, column, 0.0)
        lu.row_weight[row] = max(lu.row_weight[row], abs(value))


@step
def _best_entry(lu: Factors, at: int) -> tuple[int, int]:
    """Of a column's large entries, the one in the shortest row, or -1; and the most fill that it causes."""
    start, end, largest = lu.start[at], lu.end[at], 0.0
    for k in range(start, end):
        largest = max(largest, abs(lu.value[k]) * lu.row_weight[lu.index[k]])
    best, shortest, least = -1, lu.spacing, max(_THRESHOLD * largest, _SINGULAR)
    for k in range(start, end):
        row = lu.index[k]
        if lu.row_count[row] < shortest and abs(lu.value[k]) * lu.row_weight[row] >= least:
            best, shortest = k, lu.row_count[row]
    return best, (shortest - 1) * (end - start - 1)


@step
def _take_out(lu: Factors, at: int, entry: int) -> float:
    value = lu.value[entry]
    last = lu.end[at] = lu.end[at] - 1
    lu.index[entry], lu.value[entry] = lu.index[last], lu.value[last]
    return value


@step
def _eliminate(lu: Factors, column: int, entry: int) -> None:
    """The column's list becomes a column of L, and the row's a row of U."""
    lists, row = REMAINING * lu.spacing, lu.index[entry]
    pivot = lu.pivots = lu.seat[row] = lu.seat[column] = lu.pivots + 1
    lu.row_at[pivot], lu.column_at[pivot] = row, column
    reciprocal = 1.0 / _take_out(lu, lists + column, entry)
    set_diagonal(lu, pivot, reciprocal)
    below, end = lu.start[lists + column], lu.end[lists + column]
    for k in range(below, end):
        lu.multiple[lu.index[k]] = lu.value[k] = lu.value[k] * reciprocal
        lu.row_count[lu.index[k]] -= 1
    kept = lu.start[lists + row]
    for k in range(kept, lu.end[lists + row]):
        other = lu.index[k]
        if lu.seat[other] == 0 and not lu.is_full:
            found = lu.start[lists + other]
            while lu.index[found] != row:
                found += 1
            value = _take_out(lu, lists + other, found)
            lu.index[kept], lu.value[kept] = other, value
            kept += value != 0.0
            if below < end and value != 0.0:
                _subtract(lu, other, value, below, end, k)
    lu.end[lists + row] = kept
    for k in range(below, end):
        lu.multiple[lu.index[k]] = 0.0
    _hand_over(lu, lists + column, LOWER_COLUMN * lu.spacing + pivot)
    _hand_over(lu, lists + row, UPPER_ROW * lu.spacing + pivot)


@step
def _subtract(lu: Factors, column: int, factor: float, below: int, end: int, stamp: int) -> None:
    """Take `factor` times the entries from `below` to `end` off a column. No two calls share a `stamp`."""
    lists = REMAINING * lu.spacing
    for k in range(lu.start[lists + column], lu.end[lists + column]):
        lu.value[k] -= factor * lu.multiple[lu.index[k]]
        lu.visited[lu.index[k]] = stamp
    for k in range(below, end):
        row = lu.index[k]
        if lu.visited[row] != stamp:
            append(lu, lists + column, row, -factor * lu.value[k])
            append(lu, lists + row, column, 0.0)
            lu.row_count[row] += 1


@step
def _hand_over(lu: Factors, source: int, target: int) -> None:
    lu.start[target], lu.end[target], lu.limit[target] = lu.start[source], lu.end[source], lu.limit[source]


@step
def _finish_triangle(lu: Factors, along: int, across: int) -> None:
    """Turn the lists' variables into pivots, and list the transpose."""
    for pivot in range(1, lu.pivots + 1):
        lu.limit[across + pivot] = 0
    for at in range(along + 1, along + lu.pivots + 1):
        for k in range(lu.start[at], lu.end[at]):
            other = lu.index[k] = lu.seat[lu.index[k]]
            lu.limit[across + other] += 1
    for at in range(across + 1, across + lu.pivots + 1):
        open_list(lu, at, lu.limit[at])
    for pivot in range(1, lu.pivots + 1):
        for k in range(lu.start[along + pivot], lu.end[along + pivot]):
            append(lu, across + lu.index[k], pivot, lu.value[k])
    for pivot in range(1, lu.pivots + 1):
        note_entries(lu, along + pivot)
        note_entries(lu, across + pivot)
