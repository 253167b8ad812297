"""One iteration: the steepest edge leaves, by Devex weights, and the ratio test passes over break points."""

from __future__ import annotations

from pyomo_drmsp.lp.kernel import simd
from pyomo_drmsp.lp.kernel.basis import DUAL_TOLERANCE, lie_in, rest_at
from pyomo_drmsp.lp.kernel.compiling import step
from pyomo_drmsp.lp.kernel.layout import STEEP, Simplex
from pyomo_drmsp.lp.kernel.pivoting import (
    NEVER,
    SMALLEST_PIVOT,
    add_multiple,
    least_ratio,
    ratios,
    rooms,
    trade_places,
)
from pyomo_drmsp.lp.kernel.sparse.factors import update
from pyomo_drmsp.lp.kernel.sparse.products import (
    add_column,
    clear,
    find_pivot_row,
    move_prices,
    solve_for_basics,
)
from pyomo_drmsp.lp.memory import LANES

#: How an iteration ends. If the pivot differs as its row and as its column give it, the factors have DECAYED.
MOVED, BLOCKED, DECAYED = range(3)
_AGREEMENT = 1e-8
_LEAST_WEIGHT = 1e-2


@step
def steepest_row(lp: Simplex) -> int:
    """The position with the largest violation for its edge's length, or -1."""
    best, rows, zero = simd.splat(0.0), simd.splat(-1.0), simd.splat(0.0)
    for row in range(0, lp.height, LANES):
        room = rooms(lp, row)
        merit = simd.divide(simd.multiply(room, simd.absolute(room)), simd.load(lp.sparse.edge_weights, row))
        merit = simd.where_less(room, simd.splat(-lp.primal_tolerance), merit, zero)
        rows = simd.where_less(merit, best, simd.add(simd.lane_numbers(), simd.splat(row)), rows)
        best = simd.minimum(merit, best)
    return simd.label_of_least(best, rows)


@step
def _compute_ratios(lp: Simplex, way: float) -> int:
    """For the listed vectors, side by side in `lp.ratio`. Returns their length."""
    count = lp.sparse.block_count
    for k in range(count):
        j = lp.blocks[k]
        pull = simd.multiply(simd.load(lp.tableau, j), simd.splat(way))
        simd.store(lp.ratio, k * LANES, ratios(lp, j, pull, DUAL_TOLERANCE, SMALLEST_PIVOT))
    simd.store(lp.ratio, count * LANES, simd.splat(STEEP))
    return count * LANES


@step
def dual_pivot(lp: Simplex, row: int) -> int:
    """Move the duals until this position is feasible."""
    leaving, matrix = lp.basic[row], lp.sparse
    way = 1 if lp.row_value[row] < lp.row_low[row] else -1
    excess = lp.row_low[row] - lp.row_value[row] if way > 0 else lp.row_value[row] - lp.row_high[row]
    slope, length = lp.slopes[lp.point[leaving]], find_pivot_row(lp, leaving)
    count, has_flips, entering, distance = _compute_ratios(lp, way), False, -1, 0.0
    while True:
        first = least_ratio(lp, 0, count)
        own_ratio = way * (slope - lp.slopes[lp.point[leaving] - way])
        if min(own_ratio, lp.ratio[first]) > NEVER:
            break
        if own_ratio <= lp.ratio[first]:  # the row's own variable moves into its next segment
            lie_in(lp, leaving, row, lp.point[leaving] - way)
            excess, distance = excess - (lp.row_high[row] - lp.row_low[row]), own_ratio
            if excess <= 0.0:
                break
            continue
        variable = lp.blocks[first >> 3] + (first & 7)
        pull = way * lp.tableau[variable]
        point = lp.point[variable] + (1 if pull > 0 else -1)
        change, distance = lp.points[point] - lp.value[variable], _distance(lp, variable, pull)
        if excess - pull * change <= lp.primal_tolerance:
            entering = variable
            break
        add_column(lp, variable, change, matrix.flipped)
        rest_at(lp, variable, variable, point)
        lp.ratio[first] = _distance(lp, variable, pull) + DUAL_TOLERANCE / abs(pull)
        excess, has_flips = excess - pull * change, True
    if has_flips:  # one solve moves the basic variables for all of them
        solve_for_basics(lp, matrix.flipped)
        add_multiple(lp.row_value, matrix.flipped, 1.0, lp.height)
        clear(matrix.flipped, lp.height)
    pivot = lp.tableau[max(entering, 0)]
    move_prices(lp, way * distance)
    if entering < 0:
        return MOVED if excess <= 0.0 else BLOCKED
    lp.price[leaving] = slope - way * distance
    return _exchange(lp, row, entering, way, pivot, length)


@step
def _distance(lp: Simplex, variable: int, pull: float) -> float:
    return max(
        ((lp.slope_up[variable] if pull > 0 else lp.slope_down[variable]) - lp.price[variable]) / pull, 0.0
    )


@step
def _exchange(lp: Simplex, row: int, entering: int, way: int, pivot: float, length: float) -> int:
    matrix, column = lp.sparse, lp.sparse.column
    clear(column, lp.height)
    add_column(lp, entering, 1.0, column)
    solve_for_basics(lp, column)
    if abs(column[row] - pivot) > _AGREEMENT * abs(pivot) and matrix.factors.updates > 0:
        return DECAYED
    change = ((lp.row_low[row] if way > 0 else lp.row_high[row]) - lp.row_value[row]) / pivot
    _move_basics(lp, change, length / (pivot * pivot))
    lp.row_value[row] = lp.value[entering] + change
    matrix.edge_weights[row] = max(length / (pivot * pivot), _LEAST_WEIGHT)
    update(matrix.factors, lp.basic[row], entering, lp.columns, pivot)
    lp.slope_up[entering], lp.slope_down[entering] = STEEP, -STEEP
    trade_places(lp, row, entering, lp.basic[row], way, way * pivot)
    matrix.is_row[row] = 0.0
    if entering >= lp.columns:
        _swap_positions(lp, row, entering - lp.columns)
        matrix.is_row[entering - lp.columns] = 1.0
    return MOVED


@step
def _move_basics(lp: Simplex, change: float, length: float) -> None:
    """Along the entering column. An edge's squared length is at least the new edge's times its entry²."""
    weights = lp.sparse.edge_weights
    for j in range(0, lp.height, LANES):
        entry, weight = simd.load(lp.sparse.column, j), simd.load(weights, j)
        simd.store(lp.row_value, j, simd.multiply_add(entry, simd.splat(change), simd.load(lp.row_value, j)))
        gain = simd.multiply_add(simd.multiply(entry, entry), simd.splat(length), simd.splat(_LEAST_WEIGHT))
        simd.store(weights, j, simd.where_less(weight, gain, gain, weight))


@step
def _swap_positions(lp: Simplex, a: int, b: int) -> None:
    for numbers in (lp.row_value, lp.row_low, lp.row_high, lp.sparse.edge_weights):
        numbers[a], numbers[b] = numbers[b], numbers[a]
    lp.basic[a], lp.basic[b] = lp.basic[b], lp.basic[a]
    lp.place[lp.basic[a]], lp.place[lp.basic[b]] = a, b
