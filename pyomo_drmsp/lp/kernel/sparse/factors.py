"""Solves with the factors, in time that grows with the result's nonzeros, and the Forrest–Tomlin update."""

from __future__ import annotations

from pyomo_drmsp.lp.kernel import simd
from pyomo_drmsp.lp.kernel.compiling import step
from pyomo_drmsp.lp.kernel.pointers import offset
from pyomo_drmsp.lp.kernel.sparse.layout import (
    LOWER_COLUMN,
    LOWER_ROW,
    UPPER_COLUMN,
    UPPER_ROW,
    Factors,
    Packed,
)


@step
def open_list(lu: Factors, at: int, room: int) -> None:
    """An empty list. Once memory `is_full`, nothing is stored any more, and the factors are void."""
    if lu.used + room > lu.capacity:
        lu.is_full, room = 1, 0
    lu.start[at] = lu.end[at] = lu.used
    lu.used = lu.limit[at] = lu.used + room


@step
def _move_list(lu: Factors, at: int) -> bool:
    start, count = lu.start[at], lu.end[at] - lu.start[at]
    open_list(lu, at, 2 * count + 4)
    if lu.is_full:
        return False
    for k in range(count):
        lu.index[lu.start[at] + k], lu.value[lu.start[at] + k] = lu.index[start + k], lu.value[start + k]
    lu.end[at] += count
    return True


@step
def append(lu: Factors, at: int, index: int, value: float) -> None:
    if lu.end[at] < lu.limit[at] or _move_list(lu, at):
        k = lu.end[at]
        lu.index[k], lu.value[k], lu.end[at] = index, value, k + 1


@step
def load(lu: Factors, pivot: int, amount: float) -> None:
    """Add to the right-hand side of the next solve."""
    lu.work[pivot] += amount
    lu.marks[pivot >> 6] |= 1 << (pivot & 63)


@step
def _sweep(lu: Factors, kind: int, is_upward: bool) -> None:
    """One triangular solve, but for the diagonal. It visits only marked pivots whose lists have entries."""
    first, last_word, negligible = kind * lu.spacing, lu.pivots >> 6, lu.negligible
    for turn in range(last_word + 1):
        word = turn if is_upward else last_word - turn
        left = lu.has_entries[(first >> 6) + word]
        while lu.marks[word] & left:
            marks = lu.marks[word] & left
            bit = simd.lowest_lane(marks) if is_upward else simd.highest_lane(marks)
            left, pivot = left ^ (1 << bit), 64 * word + bit
            amount = lu.work[pivot] * lu.scale[first + pivot]
            if abs(amount) > negligible:
                for k in range(lu.start[first + pivot], lu.end[first + pivot]):
                    load(lu, lu.index[k], -amount * lu.value[k])


@step
def _collect(lu: Factors, kind: int, found: Packed, is_kept: int) -> None:
    """Finish a sweep. Its result stays in `work` for the next, or else that is left empty."""
    scale, count, negligible = offset(lu.scale, kind * lu.spacing), 0, lu.negligible
    for word in range((lu.pivots >> 6) + 1):
        marks = lu.marks[word]
        lu.marks[word] = marks * is_kept
        while marks:
            pivot, marks = 64 * word + simd.lowest_lane(marks), marks & (marks - 1)
            amount = lu.work[pivot] * scale[pivot]
            is_found = abs(amount) > negligible
            found.index[count], found.value[count] = pivot, amount
            lu.work[pivot], count = amount * (is_found & is_kept), count + is_found
    found.count = count


@step
def _solve(lu: Factors, first: int, halfway: Packed, second: int, found: Packed) -> None:
    _sweep(lu, first, True)
    _collect(lu, first, halfway, 1)
    _sweep(lu, second, False)
    _collect(lu, second, found, 0)


@step
def note_entries(lu: Factors, at: int) -> None:
    lu.has_entries[at >> 6] |= (lu.end[at] > lu.start[at]) << (at & 63)


@step
def solve_for_moves(lu: Factors) -> None:
    """From what was loaded at the rows' seats, `moves` at the columns' seats."""
    _solve(lu, LOWER_COLUMN, lu.spike, UPPER_COLUMN, lu.moves)


@step
def solve_for_multipliers(lu: Factors) -> None:
    """The transposed solve: from the columns' seats, `multipliers` at the rows' seats."""
    _solve(lu, UPPER_ROW, lu.eta, LOWER_ROW, lu.multipliers)


@step
def set_diagonal(lu: Factors, pivot: int, reciprocal: float) -> None:
    lu.scale[LOWER_COLUMN * lu.spacing + pivot] = lu.scale[LOWER_ROW * lu.spacing + pivot] = 1.0
    lu.scale[UPPER_COLUMN * lu.spacing + pivot] = lu.scale[UPPER_ROW * lu.spacing + pivot] = reciprocal


@step
def update(lu: Factors, leaving: int, entering: int, columns: int, rate: float) -> None:
    """A new last pivot, with the leaving variable's `eta` as its row of L and the `spike` as its column of U.

    A leaving column's entries stay in U, where a scale of 0 voids them. A leaving row borders the matrix.
    An entering row stays in it with a slack that nobody reads.
    """
    new = lu.pivots = lu.pivots + 1
    lu.updates += 1
    set_diagonal(lu, new, 1.0 / rate)
    if leaving < columns:
        set_diagonal(lu, lu.seat[leaving], 0.0)
    if entering >= columns:
        lu.row_at[lu.seat[entering]] = -1
    lu.row_at[new], lu.seat[leaving] = (-1, 0) if leaving < columns else (leaving, new)
    lu.column_at[new], lu.seat[entering] = (entering, new) if entering < columns else (-1, 0)
    _border(lu, lu.eta, LOWER_ROW * lu.spacing, LOWER_COLUMN * lu.spacing)
    _border(lu, lu.spike, UPPER_COLUMN * lu.spacing, UPPER_ROW * lu.spacing)


@step
def _border(lu: Factors, entries: Packed, along: int, across: int) -> None:
    new = lu.pivots
    open_list(lu, along + new, entries.count)
    open_list(lu, across + new, 4)
    for k in range(entries.count):
        other = entries.index[k]
        if lu.scale[across + other] != 0.0:
            append(lu, along + new, other, entries.value[k])
            append(lu, across + other, new, entries.value[k])
            note_entries(lu, across + other)
    note_entries(lu, along + new)
