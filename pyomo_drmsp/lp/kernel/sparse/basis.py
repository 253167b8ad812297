"""Setting up a basis, and computing its values and prices."""

from __future__ import annotations

from pyomo_drmsp.lp.kernel.basis import seat_all
from pyomo_drmsp.lp.kernel.compiling import step
from pyomo_drmsp.lp.kernel.layout import Simplex
from pyomo_drmsp.lp.kernel.pivoting import add_multiple
from pyomo_drmsp.lp.kernel.sparse.factors import load
from pyomo_drmsp.lp.kernel.sparse.products import add_column, clear, find_rates, move_prices, solve_for_basics
from pyomo_drmsp.lp.members import TAIL


@step
def cold_start(lp: Simplex) -> None:
    """The basis of all rows, with empty slots."""
    matrix = lp.sparse
    seat_all(lp, 0)
    clear(matrix.cut_columns, (lp.states + 1) * matrix.cut_stride)
    for row in range(lp.rows + lp.slots):
        matrix.edge_weights[row] = matrix.is_row[row] = 1.0


@step
def copy_entries(lp: Simplex) -> None:
    matrix = lp.sparse
    for k in range(lp.entries):
        matrix.column_value[k] = lp.entry_value[matrix.column_entry[k]]
        matrix.row_value[k] = lp.entry_value[matrix.row_entry[k]]


@step
def copy_cut(lp: Simplex, slot: int) -> None:
    """A cut that has just got its slot. It is no part of the factors until it becomes active."""
    matrix = lp.sparse
    for link in range(lp.states + 1):
        matrix.cut_columns[link * matrix.cut_stride + slot] = lp.members[slot * (lp.states + TAIL) + link]
    matrix.edge_weights[lp.rows + slot] = 1.0


@step
def refresh_values(lp: Simplex) -> None:
    """Correct the basic values by the rows' residuals: after new data, or as a step of refinement."""
    residuals = lp.sparse.column
    clear(residuals, lp.height)
    for row in range(lp.height):
        lp.row_value[row] *= 1.0 - lp.sparse.is_row[row]
    for variable in range(lp.columns + lp.height):
        place = lp.place[variable]
        value = lp.value[variable] if place < 0 else lp.row_value[place]
        if value != 0.0:
            add_column(lp, variable, value, residuals)
    solve_for_basics(lp, residuals)
    add_multiple(lp.row_value, residuals, 1.0, lp.height)


@step
def refresh_prices(lp: Simplex) -> None:
    """Likewise the prices, by what the basic columns' prices differ from their costs."""
    matrix, lu = lp.sparse, lp.sparse.factors
    for row in range(lp.height):
        if matrix.is_row[row]:
            lp.price[lp.columns + row] = lp.slopes[lp.point[lp.columns + row]]
    for column in range(lp.columns):
        price, link = 0.0, matrix.link_of[column]
        for k in range(matrix.column_start[column], matrix.column_start[column + 1]):
            price -= matrix.column_value[k] * lp.price[lp.columns + matrix.column_row[k]]
        for slot in range(lp.slots_in_use if link >= 0 else 0):
            price -= (
                matrix.cut_columns[link * matrix.cut_stride + slot] * lp.price[lp.columns + lp.rows + slot]
            )
        lp.price[column] = price
        load(lu, lu.seat[column], price - lp.slopes[lp.point[column]] if lp.place[column] >= 0 else 0.0)
    find_rates(lp, -1)
    move_prices(lp, 1.0)
