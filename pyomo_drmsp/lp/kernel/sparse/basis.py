"""Setting up a basis, inverting it afresh, and computing its values and prices."""

from __future__ import annotations

from pyomo_drmsp.lp.kernel.basis import best_point, lie_in, rest_at, seat_all
from pyomo_drmsp.lp.kernel.compiling import step
from pyomo_drmsp.lp.kernel.layout import Simplex
from pyomo_drmsp.lp.kernel.pivoting import add_multiple
from pyomo_drmsp.lp.kernel.pointers import offset
from pyomo_drmsp.lp.kernel.sparse.inverse import (
    add_column,
    add_to_rows,
    clear,
    dot,
    eliminate,
    find_multipliers,
    find_rates,
    reseat,
    solve_for_columns,
)

_SINGULAR = 1e-11


@step
def _empty_inverse(lp: Simplex) -> None:
    inverse = lp.inverse
    for w in range(inverse.size):
        clear(offset(inverse.entries, w * inverse.stride), inverse.size)
    for variable in range(lp.columns + lp.rows + lp.slots):
        inverse.seat[variable] = -1
    inverse.size = lp.age = 0


@step
def cold_start(lp: Simplex) -> None:
    """The basis of all rows, with empty slots."""
    seat_all(lp, 0)
    _empty_inverse(lp)
    for row in range(lp.rows + lp.slots):
        lp.inverse.edge_weights[row] = 1.0


@step
def invert(lp: Simplex) -> bool:
    """Bring in the basic columns one by one, each on its largest entry. False if the basis is singular."""
    _empty_inverse(lp)
    lp.inverse.is_rebuilding, is_regular = 1, True
    for variable in range(lp.columns):
        if is_regular and lp.place[variable] >= 0:
            is_regular = _bring_in(lp, variable)
    lp.inverse.is_rebuilding = 0
    return is_regular


@step
def _bring_in(lp: Simplex, variable: int) -> bool:
    inverse, column = lp.inverse, lp.inverse.column
    clear(column, lp.height)
    add_column(lp, variable, 1.0, column)
    solve_for_columns(lp, column)
    add_to_rows(lp, column)
    best, size = -1, _SINGULAR
    for row in range(lp.height):
        if abs(column[row]) > size and lp.place[lp.columns + row] < 0 and inverse.seat[lp.columns + row] < 0:
            best, size = row, abs(column[row])
    if best >= 0:
        find_multipliers(lp, lp.columns + best)
        eliminate(lp, column[best])
        reseat(lp, lp.columns + best, variable, column[best])
    return best >= 0


@step
def refresh_values(lp: Simplex) -> None:
    """Correct the basic values by the rows' residuals: after new data, or as a step of refinement."""
    inverse, activities = lp.inverse, lp.inverse.column
    clear(activities, lp.height)
    for variable in range(lp.columns + lp.height):
        place = lp.place[variable]
        value = lp.value[variable] if place < 0 else lp.row_value[place] * (variable < lp.columns)
        if value != 0.0:
            add_column(lp, variable, value, activities)
    solve_for_columns(lp, activities)
    add_to_rows(lp, activities)
    for row in range(lp.height):
        variable = lp.basic[row]
        is_column = variable < lp.columns
        lp.row_value[row] = (
            lp.row_value[row] + inverse.moves[inverse.seat[variable]] if is_column else activities[row]
        )


@step
def refresh_prices(lp: Simplex) -> None:
    """Likewise the prices, by what the basic columns' prices differ from their costs."""
    inverse, errors = lp.inverse, lp.inverse.moves
    for w in range(inverse.size):
        inverse.multipliers[w] = lp.price[lp.columns + inverse.rows[w]]
    find_rates(lp, -1)
    clear(errors, inverse.size)
    for s in range(inverse.size):
        errors[s] = lp.tableau[inverse.columns[s]] - lp.slopes[lp.point[inverse.columns[s]]]
    for w in range(inverse.size):
        inverse.multipliers[w] += dot(errors, offset(inverse.entries, w * inverse.stride), inverse.size)
    find_rates(lp, -1)
    clear(lp.price, lp.stride)
    add_multiple(lp.price, lp.tableau, 1.0, lp.stride)


@step
def follow(lp: Simplex, variable: int) -> None:
    """Carry a variable over to its new bounds or its new price. `refresh_values` must come next."""
    place, point = lp.place[variable], lp.point[variable]
    if place >= 0:
        lie_in(lp, variable, place, point)
        return
    if lp.points[lp.first[variable]] != lp.points[lp.last[variable]]:
        point = best_point(lp, variable, lp.price[variable], point)
    rest_at(lp, variable, variable, point)
