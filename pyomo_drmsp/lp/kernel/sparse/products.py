"""Columns and rows of the tableau, from the matrix and the factors."""

from __future__ import annotations

from pyomo_drmsp.lp.kernel import simd
from pyomo_drmsp.lp.kernel.compiling import step
from pyomo_drmsp.lp.kernel.layout import Simplex
from pyomo_drmsp.lp.kernel.pivoting import add_multiple
from pyomo_drmsp.lp.kernel.pointers import Pointer, offset
from pyomo_drmsp.lp.kernel.sparse.factors import load, solve_for_moves, solve_for_multipliers
from pyomo_drmsp.lp.members import TAIL
from pyomo_drmsp.lp.memory import LANES


@step
def clear(numbers: Pointer, count: int) -> None:
    for j in range(0, count, LANES):
        simd.store(numbers, j, simd.splat(0.0))


@step
def add_column(lp: Simplex, variable: int, amount: float, by_row: Pointer) -> None:
    """What a move of one variable does to `A x − activity`."""
    matrix = lp.sparse
    if variable >= lp.columns:
        by_row[variable - lp.columns] -= amount
        return
    for k in range(matrix.column_start[variable], matrix.column_start[variable + 1]):
        by_row[matrix.column_row[k]] += matrix.column_value[k] * amount
    link = matrix.link_of[variable]
    if link >= 0:
        cuts = offset(matrix.cut_columns, link * matrix.cut_stride)
        add_multiple(offset(by_row, lp.rows), cuts, amount, lp.slots_in_use)


@step
def solve_for_basics(lp: Simplex, by_row: Pointer) -> None:
    """Turn `by_row` into the moves of all basic variables that cancel it, by position."""
    lu, moves, is_row = lp.sparse.factors, lp.sparse.factors.moves, lp.sparse.is_row
    for j in range(0, lp.height, LANES):
        lanes = simd.lanes_less(simd.load(is_row, j), simd.splat(1.0))
        lanes &= simd.lanes_less(simd.splat(lu.negligible), simd.absolute(simd.load(by_row, j)))
        while lanes:
            row = j + simd.lowest_lane(lanes)
            load(lu, lu.seat[lp.columns + row], by_row[row])
            lanes &= lanes - 1
    solve_for_moves(lu)
    count = 0
    for k in range(moves.count):
        column = lu.column_at[moves.index[k]]
        moves.index[count], moves.value[count] = column, -moves.value[k]
        count += column >= 0
    for k in range(count):
        add_column(lp, moves.index[k], moves.value[k], by_row)
    for j in range(0, lp.height, LANES):
        simd.store(by_row, j, simd.multiply(simd.load(by_row, j), simd.load(is_row, j)))
    for k in range(count):
        by_row[lp.place[moves.index[k]]] = moves.value[k]


@step
def find_pivot_row(lp: Simplex, variable: int) -> float:
    """How a basic variable moves with each other, as `rates`. Returns the squared length of its edge."""
    matrix, lu, row = lp.sparse, lp.sparse.factors, variable - lp.columns
    if row < 0:
        load(lu, lu.seat[variable], 1.0)
    elif row < lp.rows:
        for k in range(matrix.row_start[row], matrix.row_start[row + 1]):
            load(lu, lu.seat[matrix.row_column[k]], matrix.row_value[k])
    else:
        for link in range(lp.states + 1):
            load(lu, lu.seat[lp.linked[link]], lp.members[(row - lp.rows) * (lp.states + TAIL) + link])
    return find_rates(lp, row)


@step
def find_rates(lp: Simplex, own_row: int) -> float:
    """Solve for the multipliers of what was loaded, and add up their rows in `lp.tableau`, which was 0.

    `lp.blocks` lists the vectors that are not 0. `own_row` is the row whose activity these are the
    rates of, or negative.
    """
    matrix, lu, rates, length = lp.sparse, lp.sparse.factors, lp.tableau, 0.0
    solve_for_multipliers(lu)
    multipliers, has_cuts = lu.multipliers, False
    for k in range(-(own_row >= 0), multipliers.count):
        variable = lu.row_at[multipliers.index[k]] if k >= 0 else lp.columns + own_row
        if variable < 0:
            continue
        multiplier, row = multipliers.value[k] if k >= 0 else -1.0, variable - lp.columns
        rates[variable], length = multiplier, length + multiplier * multiplier
        if row >= lp.rows:
            cut, has_cuts = offset(lp.members, (row - lp.rows) * (lp.states + TAIL)), True
            add_multiple(matrix.by_link, cut, -multiplier, lp.states + 1)
            continue
        for entry in range(matrix.row_start[row], matrix.row_start[row + 1]):
            rates[matrix.row_column[entry]] -= multiplier * matrix.row_value[entry]
    if has_cuts:
        for link in range(lp.states + 1):
            rates[lp.linked[link]] += matrix.by_link[link]
        clear(matrix.by_link, lp.states + 1)
    count = 0
    for j in range(0, lp.columns + lp.height, LANES):
        lp.blocks[count] = j
        count += simd.lanes_less(simd.splat(0.0), simd.absolute(simd.load(rates, j))) != 0
    matrix.block_count = count
    return length


@step
def move_prices(lp: Simplex, amount: float) -> None:
    """The dual step, along the rates. They are 0 afterwards."""
    for k in range(lp.sparse.block_count):
        j = lp.blocks[k]
        rates, prices = simd.load(lp.tableau, j), simd.load(lp.price, j)
        simd.store(lp.price, j, simd.multiply_add(rates, simd.splat(amount), prices))
        simd.store(lp.tableau, j, simd.splat(0.0))
