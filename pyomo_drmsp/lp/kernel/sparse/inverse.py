"""Products with the inverse of the basis, and its update.

`entries[w, s]` is how much basic column `columns[s]` moves with the activity of active row `rows[w]`.
"""

from __future__ import annotations

from pyomo_drmsp.lp.kernel import simd
from pyomo_drmsp.lp.kernel.compiling import step
from pyomo_drmsp.lp.kernel.layout import Simplex
from pyomo_drmsp.lp.kernel.pivoting import add_multiple
from pyomo_drmsp.lp.kernel.pointers import Pointer, offset
from pyomo_drmsp.lp.members import TAIL
from pyomo_drmsp.lp.memory import LANES

_NEGLIGIBLE = 1e-14
_SPARSE_SHARE = 0.2  # of nonzeros, below which a list of them beats whole vectors
_CANCELLATION = (
    1e-12  # an entry that shrinks to this share of itself is 0, or rounding would fill the inverse
)


@step
def clear(numbers: Pointer, count: int) -> None:
    for j in range(0, count, LANES):
        simd.store(numbers, j, simd.splat(0.0))


@step
def dot(numbers: Pointer, others: Pointer, count: int) -> float:
    """One of the two must be padded with zeros."""
    sums = simd.splat(0.0)
    for j in range(0, count, LANES):
        sums = simd.multiply_add(simd.load(numbers, j), simd.load(others, j), sums)
    return simd.total(sums)


@step
def add_column(lp: Simplex, variable: int, amount: float, by_row: Pointer) -> None:
    """What a move of one variable does to `A x − activity`."""
    inverse = lp.inverse
    if variable >= lp.columns:
        by_row[variable - lp.columns] -= amount
        return
    for k in range(inverse.column_start[variable], inverse.column_start[variable + 1]):
        by_row[inverse.column_row[k]] += inverse.column_value[k] * amount
    link = inverse.link_of[variable]
    for slot in range(lp.slots_in_use if link <= lp.states else 0):
        by_row[lp.rows + slot] += lp.members[slot * (lp.states + TAIL) + link] * amount


@step
def solve_for_columns(lp: Simplex, by_row: Pointer) -> None:
    """Find the `moves` of the basic columns that cancel `by_row` in the active rows, and list the `moved`."""
    inverse, size = lp.inverse, lp.inverse.size
    moves, moved, count = inverse.moves, inverse.moved, 0
    clear(moves, size + 1)
    for w in range(size):
        amount = by_row[inverse.rows[w]]
        if amount != 0.0:
            add_multiple(moves, offset(inverse.entries, w * inverse.stride), -amount, size)
    for s in range(size):
        moved[count] = s
        count += moves[s] != 0.0
    inverse.moved_count = count


@step
def add_to_rows(lp: Simplex, by_row: Pointer) -> None:
    """What those moves do to the rows that are not active."""
    inverse, links = lp.inverse, lp.states + 1
    starts, rows, values = inverse.column_start, inverse.column_row, inverse.column_value
    clear(inverse.by_link, links + 1)
    for n in range(inverse.moved_count):
        move, column = inverse.moves[inverse.moved[n]], inverse.columns[inverse.moved[n]]
        for k in range(starts[column], starts[column + 1]):
            by_row[rows[k]] += values[k] * move
        inverse.by_link[inverse.link_of[column]] = move
    inverse.by_link[links] = 0.0
    for slot in range(lp.slots_in_use):
        if lp.place[lp.columns + lp.rows + slot] >= 0 or inverse.is_rebuilding:
            by_row[lp.rows + slot] += dot(
                inverse.by_link, offset(lp.members, slot * (lp.states + TAIL)), links
            )


@step
def solve_for_basics(lp: Simplex, by_row: Pointer) -> None:
    """Turn `by_row` into the moves of all basic variables that cancel it, by position."""
    inverse = lp.inverse
    solve_for_columns(lp, by_row)
    add_to_rows(lp, by_row)
    for s in range(inverse.size):
        by_row[lp.place[inverse.columns[s]]] = inverse.moves[s]


@step
def find_multipliers(lp: Simplex, variable: int) -> None:
    """How a basic variable moves with each active row: its row of the inverse, into `multipliers`."""
    inverse, size = lp.inverse, lp.inverse.size
    multipliers, weights, row = inverse.multipliers, inverse.scratch, variable - lp.columns
    clear(multipliers, size + 1)
    if row < 0:
        _add_inverse_row(lp, variable, 1.0)
    elif row < lp.rows:
        for k in range(inverse.row_start[row], inverse.row_start[row + 1]):
            _add_inverse_row(lp, inverse.row_column[k], inverse.row_value[k])
    else:
        clear(weights, size)
        for link in range(lp.states + 1):
            if inverse.seat[lp.linked[link]] >= 0:
                weights[inverse.seat[lp.linked[link]]] = lp.members[
                    (row - lp.rows) * (lp.states + TAIL) + link
                ]
        for w in range(size):
            multipliers[w] = dot(weights, offset(inverse.entries, w * inverse.stride), size)
    for j in range(0, size, LANES):
        found = simd.load(multipliers, j)
        zero = simd.splat(0.0)
        simd.store(
            multipliers, j, simd.where_less(simd.absolute(found), simd.splat(_NEGLIGIBLE), zero, found)
        )


@step
def _add_inverse_row(lp: Simplex, column: int, factor: float) -> None:
    inverse, s = lp.inverse, lp.inverse.seat[column]
    multipliers, entries, stride = inverse.multipliers, inverse.entries, inverse.stride
    for w in range(inverse.size if s >= 0 else 0):
        multipliers[w] += factor * entries[w * stride + s]


@step
def find_rates(lp: Simplex, own_row: int) -> None:
    """From `multipliers` to a row of the tableau: the rates for all variables, into `lp.tableau`.

    `own_row` is the row whose activity they are the rates of, or negative.
    """
    inverse, rates = lp.inverse, lp.tableau
    clear(rates, lp.stride)
    clear(inverse.by_link, lp.states + TAIL)
    if own_row >= 0:
        _add_row(lp, own_row, 1.0)
    for w in range(inverse.size):
        multiplier = inverse.multipliers[w]
        if multiplier != 0.0:
            rates[lp.columns + inverse.rows[w]] = multiplier
            _add_row(lp, inverse.rows[w], -multiplier)
    for link in range(lp.states + 1):
        rates[lp.linked[link]] += inverse.by_link[link]
    clear(inverse.by_link, lp.states + TAIL + LANES - 1)


@step
def _add_row(lp: Simplex, row: int, factor: float) -> None:
    inverse, rates = lp.inverse, lp.tableau
    if row >= lp.rows:
        add_multiple(
            inverse.by_link, offset(lp.members, (row - lp.rows) * (lp.states + TAIL)), factor, lp.states + 1
        )
        return
    columns, values = inverse.row_column, inverse.row_value
    for k in range(inverse.row_start[row], inverse.row_start[row + 1]):
        rates[columns[k]] += factor * values[k]


@step
def reseat(lp: Simplex, leaving: int, entering: int, pivot: float) -> None:
    """After `eliminate`: the inverse gains a row and a column, loses them, or has one replaced."""
    inverse, size = lp.inverse, lp.inverse.size
    s = inverse.seat[leaving] if leaving < lp.columns else size
    w = inverse.seat[entering] if entering >= lp.columns else size
    inverse.seat[leaving] = inverse.seat[entering] = -1
    if entering < lp.columns:
        inverse.columns[s], inverse.seat[entering], inverse.moves[s] = entering, s, 1.0
        for other in range(size):
            inverse.entries[other * inverse.stride + s] = -inverse.multipliers[other] / pivot
    if leaving >= lp.columns:
        inverse.rows[w], inverse.seat[leaving] = leaving - lp.columns, w
        entries = offset(inverse.entries, w * inverse.stride)
        clear(entries, size + 1)
        add_multiple(entries, inverse.moves, 1.0 / pivot, size + 1)
        inverse.size += entering < lp.columns
    elif entering >= lp.columns:
        _remove(lp, w, s)


@step
def eliminate(lp: Simplex, pivot: float) -> None:
    """One Gauss–Jordan step, from the leaving `multipliers` and the entering `moves`."""
    inverse, size = lp.inverse, lp.inverse.size
    is_sparse = _SPARSE_SHARE * size > inverse.moved_count
    for w in range(size):
        if inverse.multipliers[w] != 0.0:
            entries, factor = offset(inverse.entries, w * inverse.stride), -inverse.multipliers[w] / pivot
            if is_sparse:
                _add_few_moves(lp, entries, factor)
            else:
                _add_all_moves(lp, entries, factor)


@step
def _add_few_moves(lp: Simplex, entries: Pointer, factor: float) -> None:
    moves, moved = lp.inverse.moves, lp.inverse.moved
    for n in range(lp.inverse.moved_count):
        before = entries[moved[n]]
        after = before + factor * moves[moved[n]]
        entries[moved[n]] = after * (abs(after) >= _CANCELLATION * abs(before) + _NEGLIGIBLE)


@step
def _add_all_moves(lp: Simplex, entries: Pointer, factor: float) -> None:
    moves, factors, zero = lp.inverse.moves, simd.splat(factor), simd.splat(0.0)
    for j in range(0, lp.inverse.size, LANES):
        before = simd.load(entries, j)
        after = simd.multiply_add(simd.load(moves, j), factors, before)
        noise = simd.multiply_add(simd.absolute(before), simd.splat(_CANCELLATION), simd.splat(_NEGLIGIBLE))
        simd.store(entries, j, simd.where_less(simd.absolute(after), noise, zero, after))


@step
def _remove(lp: Simplex, w: int, s: int) -> None:
    """The last row and column take their seats. All beyond `size` stays 0."""
    inverse = lp.inverse
    last = inverse.size = inverse.size - 1
    entries, stride = inverse.entries, inverse.stride
    if w < last:
        inverse.rows[w] = inverse.rows[last]
        inverse.seat[lp.columns + inverse.rows[w]] = w
        clear(offset(entries, w * stride), last + 1)
        add_multiple(offset(entries, w * stride), offset(entries, last * stride), 1.0, last + 1)
    clear(offset(entries, last * stride), last + 1)
    if s < last:
        inverse.columns[s] = inverse.columns[last]
        inverse.seat[inverse.columns[s]] = s
    for other in range(last):
        entries[other * stride + s] = entries[other * stride + last]
        entries[other * stride + last] = 0.0
