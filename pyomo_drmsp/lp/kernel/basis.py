"""Setting up a basis, and placing its variables."""

from __future__ import annotations

from pyomo_drmsp.lp.kernel import simd
from pyomo_drmsp.lp.kernel.compiling import step
from pyomo_drmsp.lp.kernel.layout import BIG, STEEP, Simplex
from pyomo_drmsp.lp.kernel.pointers import Pointer, viewer
from pyomo_drmsp.lp.memory import LANES

DUAL_TOLERANCE = 1e-11
_FIRST_SLOTS = 8  # slots in use after a cold start; `pricing` opens more as they are needed

as_simplex = viewer(Simplex)


@step
def take_point(lp: Simplex, variable: int, point: int, left: int) -> None:
    """Also copies the cost around it to where the certificate can read eight variables at once."""
    lp.point[variable] = point
    if variable < lp.columns + lp.rows:
        segment = min(point, lp.last[variable] - 1)
        lp.cost_slope[variable], lp.cost_intercept[variable] = lp.slopes[segment], lp.intercepts[segment]
        lp.left_slope[variable], lp.right_slope[variable] = lp.slopes[left], lp.slopes[point]


@step
def rest_at(lp: Simplex, variable: int, column: int, point: int) -> None:
    """Put a nonbasic variable on a break point. A fixed one can never leave it."""
    is_fixed = lp.points[lp.first[variable]] == lp.points[lp.last[variable]]
    take_point(lp, variable, point, point - 1)
    lp.value[variable] = lp.points[point]
    lp.slope_up[column] = STEEP if is_fixed else lp.slopes[point]
    lp.slope_down[column] = -STEEP if is_fixed else lp.slopes[point - 1]


@step
def lie_in(lp: Simplex, variable: int, row: int, segment: int) -> None:
    """Bound a basic variable by the segment between the break points `segment` and `segment + 1`."""
    take_point(lp, variable, segment, segment)
    lp.row_low[row] = lp.points[segment]
    lp.row_high[row] = lp.points[segment + 1]


@step
def best_point(lp: Simplex, variable: int, price: float, point: int) -> int:
    """The break point nearest to `point` at which this price is dual feasible."""
    while price > lp.slopes[point] + DUAL_TOLERANCE and point < lp.last[variable]:
        point += 1
    while price < lp.slopes[point - 1] - DUAL_TOLERANCE and point > lp.first[variable]:
        point -= 1
    return point


@step
def follow(lp: Simplex, variable: int) -> None:
    """Carry a variable over to its new bounds or its new price. The basic values are then out of date."""
    place, point = lp.place[variable], lp.point[variable]
    if place >= 0:
        lie_in(lp, variable, place, point)
        return
    if lp.points[lp.first[variable]] != lp.points[lp.last[variable]]:
        point = best_point(lp, variable, lp.price[~place], point)
    rest_at(lp, variable, ~place, point)


@step
def widen_slot(lp: Simplex, row: int) -> bool:
    """If this row is a cut below its lower side, which only stands in for -infinity, move that side down."""
    variable = lp.basic[row]
    if variable < lp.columns + lp.rows or lp.row_value[row] >= lp.row_low[row]:
        return False
    lp.points[lp.first[variable]] = 16 * lp.row_value[row]
    lie_in(lp, variable, row, lp.first[variable])
    return True


@step
def release(lp: Simplex) -> bool:
    """Take back from BIG each variable that gains nothing there, such as one half of a split free one.

    True if there was any. The basic values are then out of date.
    """
    is_any = False
    for variable in range(lp.columns + lp.rows):
        place, point = lp.place[variable], lp.point[variable]
        if place < 0 and abs(lp.value[variable]) == BIG:
            inward = point - 1 if lp.value[variable] > 0 else point + 1
            is_flat = abs(lp.price[~place] - lp.slopes[min(point, inward)]) <= 10 * DUAL_TOLERANCE
            if is_flat and lp.first[variable] <= inward <= lp.last[variable] and abs(lp.points[inward]) < BIG:
                rest_at(lp, variable, ~place, inward)
                is_any = True
    return is_any


@step
def shift_basics(lp: Simplex, column: int, change: float) -> None:
    """Update the basic values after the nonbasic variable in this column has moved by `change`."""
    tableau, values, stride = lp.tableau, lp.row_value, lp.stride
    for row in range(lp.height):
        values[row] += tableau[row * stride + column] * change


@step
def recompute_basics(lp: Simplex) -> None:
    """Compute the basic values from the nonbasic ones. Updates lose digits, most after a value at BIG."""
    for column in range(lp.stride):
        variable = lp.nonbasic[column]
        lp.ratio[column] = lp.value[variable] if variable >= 0 else 0.0
    for row in range(lp.height):
        lp.row_value[row] = 0.0
    add_columns(lp, lp.ratio, lp.stride)


@step
def add_columns(lp: Simplex, changes: Pointer, count: int) -> None:
    """`shift_basics` for the first columns. The last vector of changes must be filled up with zeros."""
    tableau, stride = lp.tableau, lp.stride
    for row in range(lp.height):
        sums = simd.splat(0.0)
        for j in range(0, count, LANES):
            sums = simd.multiply_add(simd.load(tableau, row * stride + j), simd.load(changes, j), sums)
        lp.row_value[row] += simd.total(sums)


@step
def write_matrix(lp: Simplex) -> None:
    tableau, stride = lp.tableau, lp.stride
    for k in range(0, lp.height * stride, LANES):
        simd.store(tableau, k, simd.splat(0.0))
    for k in range(lp.entries):
        tableau[lp.entry_row[k] * stride + lp.entry_column[k]] += lp.entry_value[k]


@step
def cold_start(lp: Simplex) -> None:
    """The slack basis, with empty slots. It is dual feasible: rows start at no cost, and all is boxed."""
    write_matrix(lp)
    seat_all(lp, _FIRST_SLOTS)
    recompute_basics(lp)


@step
def seat_all(lp: Simplex, slots: int) -> None:
    for column in range(lp.stride):
        lp.nonbasic[column], lp.price[column] = -1, 0.0
        lp.slope_up[column], lp.slope_down[column] = STEEP, -STEEP
    for k in range(lp.slots * (lp.states + 2)):
        lp.members[k] = 0.0
    for variable in range(lp.columns + lp.rows + lp.slots):
        _seat(lp, variable)
    lp.age = lp.fixed_columns = 0
    lp.next_slot, lp.slots_in_use = 0, min(lp.slots, slots)
    lp.height = lp.rows + (0 if lp.is_inner else lp.slots_in_use)


@step
def _seat(lp: Simplex, variable: int) -> None:
    """Make a column or a vertex's slot nonbasic, and a row or a cut's slot basic."""
    first = lp.first[variable]
    is_slot = variable >= lp.columns + lp.rows
    if is_slot:
        lp.points[first], lp.points[first + 1] = (0.0 if lp.is_inner else -BIG), BIG
        lp.slopes[first] = 0.0
    if variable < lp.columns or (is_slot and lp.is_inner):
        column = variable - lp.rows if is_slot else variable
        lp.nonbasic[column], lp.place[variable] = variable, ~column
        rest_at(lp, variable, column, best_point(lp, variable, 0.0, lp.home[variable]))
    else:
        row = variable - lp.columns
        lp.basic[row], lp.place[variable] = variable, row
        lp.row_value[row] = 0.0
        lie_in(lp, variable, row, lp.home[variable])
