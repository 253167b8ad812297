"""One iteration of the dual simplex, with a ratio test that passes over break points."""

from __future__ import annotations

from pyomo_drmsp.lp.backend import PIVOTS
from pyomo_drmsp.lp.kernel import simd
from pyomo_drmsp.lp.kernel.basis import DUAL_TOLERANCE, lie_in, rest_at, shift_basics
from pyomo_drmsp.lp.kernel.compiling import step
from pyomo_drmsp.lp.kernel.layout import STEEP, Simplex
from pyomo_drmsp.lp.kernel.pointers import IntPointer, Pointer, offset
from pyomo_drmsp.lp.kernel.simd import Vector
from pyomo_drmsp.lp.memory import LANES

SMALLEST_PIVOT = 1e-9
NEVER = 1e60  # a ratio above this comes from an infinite slope
_NEGLIGIBLE = 1e-14
# An entry that an update shrinks to _CANCELLATION times its size is set to 0, or rounding would fill in a
# sparse tableau. Up to _NARROW columns sparsity gains little, so those digits stay to tell close cuts apart.
_CANCELLATION, _NARROW = 1e-11, 64


@step
def tolerances(lp: Simplex) -> tuple[float, float]:
    """For the ratio test: the slack on a price, and the smallest pivot.

    Vertices that nearly coincide invite tiny pivots, which ruin the tableau. A cautious solve skips
    such pivots, and so may end slightly above the optimum. An inner LP only has to give an upper bound.
    """
    return (1e-7, 1e-6) if lp.is_cautious else (DUAL_TOLERANCE, SMALLEST_PIVOT)


@step
def rooms(lp: Simplex, row: int) -> Vector:
    """For eight basic variables, how far each lies inside its segment, given its own rounding."""
    value = simd.load(lp.row_value, row)
    room = simd.minimum(
        simd.subtract(value, simd.load(lp.row_low, row)), simd.subtract(simd.load(lp.row_high, row), value)
    )
    return simd.multiply_add(simd.absolute(value), simd.splat(1e-3 * lp.primal_tolerance), room)


@step
def leaving_row(lp: Simplex) -> int:
    """The row furthest outside its segment, or -1."""
    best, rows = simd.splat(-lp.primal_tolerance), simd.splat(-1.0)
    for row in range(0, lp.height, LANES):
        room = rooms(lp, row)
        rows = simd.where_less(room, best, simd.add(simd.lane_numbers(), simd.splat(row)), rows)
        best = simd.minimum(room, best)
    return simd.label_of_least(best, rows)


@step
def ratios(lp: Simplex, column: int, pull: Vector, slack: float, smallest: float) -> Vector:
    """For eight columns, how far the duals can move before the price meets a slope.

    The slack in the numerator breaks near ties in favour of the larger pivot.
    """
    price, zero, size = simd.load(lp.price, column), simd.splat(0.0), simd.absolute(pull)
    up, down = simd.load(lp.slope_up, column), simd.load(lp.slope_down, column)
    room = simd.where_less(zero, pull, simd.subtract(up, price), simd.subtract(price, down))
    room = simd.add(simd.where_less(room, zero, zero, room), simd.splat(slack))
    return simd.where_less(simd.splat(smallest), size, simd.divide(room, size), simd.splat(STEEP))


@step
def _compute_ratios(lp: Simplex, row: int, way: float) -> None:
    slack, smallest = tolerances(lp)
    for j in range(lp.fixed_columns, lp.stride, LANES):
        pull = simd.multiply(simd.load(lp.tableau, row * lp.stride + j), simd.splat(way))
        simd.store(lp.ratio, j, ratios(lp, j, pull, slack, smallest))


@step
def least_ratio(lp: Simplex, start: int, end: int) -> int:
    best, columns = simd.load(lp.ratio, start), simd.add(simd.lane_numbers(), simd.splat(start))
    for j in range(start + LANES, end, LANES):
        ratio = simd.load(lp.ratio, j)
        columns = simd.where_less(ratio, best, simd.add(simd.lane_numbers(), simd.splat(j)), columns)
        best = simd.minimum(ratio, best)
    return simd.label_of_least(best, columns)


@step
def move_prices(lp: Simplex, row: int, amount: float) -> None:
    """The dual step: add a multiple of a tableau row to the nonbasic variables' prices."""
    add_multiple(lp.price, offset(lp.tableau, row * lp.stride), amount, lp.stride)


@step
def dual_pivot(lp: Simplex, row: int) -> bool:
    """One dual simplex iteration on an infeasible row. False if the dual is unbounded along it.

    The long-step ratio test moves nonbasic variables over break points while the row stays infeasible.
    The next one enters the basis, unless the row's own variable reaches a segment that holds its value.
    """
    leaving = lp.basic[row]
    way = 1 if lp.row_value[row] < lp.row_low[row] else -1
    excess = lp.row_low[row] - lp.row_value[row] if way > 0 else lp.row_value[row] - lp.row_high[row]
    slope = lp.slopes[lp.point[leaving]]
    _compute_ratios(lp, row, way)
    column = least_ratio(lp, lp.fixed_columns, lp.stride)
    # A column often passes several break points and then enters, so its move reaches the basic values late.
    moved, rival = 0.0, -1
    while True:
        segment = lp.point[leaving]
        own_ratio = way * (slope - lp.slopes[segment - way])
        if min(own_ratio, lp.ratio[column]) > NEVER:
            break
        if own_ratio <= lp.ratio[column]:  # the row's own variable moves into its next segment
            lie_in(lp, leaving, row, segment - way)
            excess -= lp.row_high[row] - lp.row_low[row]
            if excess <= 0.0:
                move_prices(lp, row, way * own_ratio)
                break
            continue
        variable, pull = lp.nonbasic[column], way * lp.tableau[row * lp.stride + column]
        point = lp.point[variable] + (1 if pull > 0 else -1)
        change = lp.points[point] - lp.value[variable]
        if excess - pull * change <= lp.primal_tolerance:
            _exchange(lp, row, column, way, slope, excess, moved)
            return True
        rest_at(lp, variable, column, point)
        excess, moved = excess - pull * change, moved + change
        beyond = lp.slope_up[column] if pull > 0 else lp.slope_down[column]
        if rival < 0:
            lp.ratio[column] = STEEP
            rival = least_ratio(lp, lp.fixed_columns, lp.stride)
        lp.ratio[column] = (abs(beyond - lp.price[column]) + tolerances(lp)[0]) / abs(pull)
        if lp.ratio[rival] < lp.ratio[column]:
            shift_basics(lp, column, moved)
            column, moved, rival = rival, 0.0, -1
    if moved != 0.0:
        shift_basics(lp, column, moved)
    return excess <= 0.0


@step
def _exchange(
    lp: Simplex, row: int, column: int, way: int, slope: float, excess: float, moved: float
) -> None:
    """Swap the row's variable, which is `excess` outside its segment, for the column's."""
    entering = lp.nonbasic[column]
    pull = way * lp.tableau[row * lp.stride + column]
    distance = max(
        ((lp.slope_up[column] if pull > 0 else lp.slope_down[column]) - lp.price[column]) / pull, 0.0
    )
    move_prices(lp, row, way * distance)
    lp.price[column] = slope - way * distance
    eliminate(lp, row, column, moved + excess / pull)
    lp.row_value[row] = lp.value[entering] + excess / pull
    trade_places(lp, row, entering, column, way, pull)


@step
def trade_places(lp: Simplex, row: int, entering: int, column: int, way: int, pull: float) -> None:
    """The row's variable comes to rest in this column, at the end of its segment that it had passed."""
    leaving = lp.basic[row]
    lp.basic[row], lp.place[entering] = entering, row
    lp.nonbasic[column], lp.place[leaving] = leaving, ~column
    lie_in(lp, entering, row, lp.point[entering] - (0 if pull > 0 else 1))
    rest_at(lp, leaving, column, lp.point[leaving] + (0 if way > 0 else 1))
    lp.age += 1
    lp.counts[PIVOTS] += 1


@step
def eliminate(lp: Simplex, row: int, column: int, change: float) -> None:
    """Solve the row for the entering variable, which moves by `change`, and put that into the others."""
    pivot_row = offset(lp.tableau, row * lp.stride)
    inverse = 1.0 / pivot_row[column]
    pivot_row[column] = 0.0
    used = _scale_pivot_row(lp, pivot_row, -inverse)
    for k in range(_list_rows_with(lp, column)):
        other = lp.touched[k]
        entries = offset(lp.tableau, other * lp.stride)
        factor = entries[column]
        lp.row_value[other] += factor * change
        if lp.stride > _NARROW:
            _add_sparse_multiple(entries, pivot_row, factor, lp.blocks, used)
        else:
            add_multiple(entries, pivot_row, factor, lp.stride)
        entries[column] = factor * inverse
    pivot_row[column] = inverse


@step
def _list_rows_with(lp: Simplex, column: int) -> int:
    """List the rows with a nonzero in this column in `touched`, and return their number.

    The loop has no branch, so that the processor fetches the column's scattered entries all at once.
    """
    entries, touched, stride, count = offset(lp.tableau, column), lp.touched, lp.stride, 0
    for row in range(lp.height):
        touched[count] = row
        count += entries[row * stride] != 0.0
    return count


@step
def add_multiple(entries: Pointer, others: Pointer, factor: float, length: int) -> None:
    factors = simd.splat(factor)
    for j in range(0, length, LANES):
        simd.store(entries, j, simd.multiply_add(simd.load(others, j), factors, simd.load(entries, j)))


@step
def _add_sparse_multiple(
    entries: Pointer, pivot_row: Pointer, factor: float, blocks: IntPointer, used: int
) -> None:
    factors, zero = simd.splat(factor), simd.splat(0.0)
    for k in range(used):
        j = blocks[k]
        before = simd.load(entries, j)
        after = simd.multiply_add(simd.load(pivot_row, j), factors, before)
        noise = simd.multiply_add(simd.absolute(before), simd.splat(_CANCELLATION), simd.splat(_NEGLIGIBLE))
        simd.store(entries, j, simd.where_less(simd.absolute(after), noise, zero, after))


@step
def _scale_pivot_row(lp: Simplex, entries: Pointer, factor: float) -> int:
    """Also lists in `blocks` where the row's nonzero vectors start, and returns their number."""
    used = 0
    for j in range(0, lp.stride, LANES):
        scaled = simd.multiply(simd.load(entries, j), simd.splat(factor))
        size = simd.absolute(scaled)
        simd.store(entries, j, simd.where_less(size, simd.splat(_NEGLIGIBLE), simd.splat(0.0), scaled))
        lp.blocks[used] = j
        used += simd.lanes_less(simd.splat(_NEGLIGIBLE), size) != 0
    return used
