"""One iteration: the steepest edge leaves, by Devex weights, and the ratio test passes over break points."""

from __future__ import annotations

from pyomo_drmsp.lp.backend import PIVOTS
from pyomo_drmsp.lp.kernel import simd
from pyomo_drmsp.lp.kernel.basis import DUAL_TOLERANCE, lie_in, rest_at
from pyomo_drmsp.lp.kernel.compiling import step
from pyomo_drmsp.lp.kernel.layout import STEEP, Simplex
from pyomo_drmsp.lp.kernel.pivoting import NEVER, add_multiple, compute_ratios, least_ratio
from pyomo_drmsp.lp.kernel.sparse.inverse import (
    add_column,
    clear,
    dot,
    eliminate,
    find_multipliers,
    find_rates,
    reseat,
    solve_for_basics,
)
from pyomo_drmsp.lp.memory import LANES

_LEAST_WEIGHT = 1e-2
_AGREEMENT = 1e-7  # between a pivot as its row and as its column give it; else the inverse has decayed


@step
def steepest_row(lp: Simplex) -> int:
    """The position with the largest violation for its edge's length, or -1."""
    best, rows, zero = simd.splat(0.0), simd.splat(-1.0), simd.splat(0.0)
    for row in range(0, lp.height, LANES):
        value = simd.load(lp.row_value, row)
        room = simd.minimum(
            simd.subtract(value, simd.load(lp.row_low, row)),
            simd.subtract(simd.load(lp.row_high, row), value),
        )
        allowed = simd.multiply_add(simd.absolute(value), simd.splat(1e-3 * lp.primal_tolerance), room)
        merit = simd.divide(simd.multiply(room, simd.absolute(room)), simd.load(lp.inverse.edge_weights, row))
        merit = simd.where_less(allowed, simd.splat(-lp.primal_tolerance), merit, zero)
        rows = simd.where_less(merit, best, simd.add(simd.lane_numbers(), simd.splat(row)), rows)
        best = simd.minimum(merit, best)
    return simd.label_of_least(best, rows)


@step
def dual_pivot(lp: Simplex, row: int) -> bool:
    """Move the duals until this position is feasible. False if nothing can make it so, or nothing safely."""
    leaving, rates = lp.basic[row], lp.tableau
    way = 1 if lp.row_value[row] < lp.row_low[row] else -1
    excess = lp.row_low[row] - lp.row_value[row] if way > 0 else lp.row_value[row] - lp.row_high[row]
    slope = lp.slopes[lp.point[leaving]]
    find_multipliers(lp, leaving)
    find_rates(lp, leaving - lp.columns)
    compute_ratios(lp, 0, float(way))
    entering, flips = least_ratio(lp), 0
    while True:
        own_ratio = way * (slope - lp.slopes[lp.point[leaving] - way])
        if min(own_ratio, lp.ratio[entering]) > NEVER:
            _follow_flips(lp, flips)
            return False
        if own_ratio <= lp.ratio[entering]:  # the row's own variable moves into its next segment
            lie_in(lp, leaving, row, lp.point[leaving] - way)
            excess -= lp.row_high[row] - lp.row_low[row]
            if excess <= 0.0:
                _follow_flips(lp, flips)
                add_multiple(lp.price, rates, way * own_ratio, lp.stride)
                return True
            continue
        pull = way * rates[entering]
        point = lp.point[entering] + (1 if pull > 0 else -1)
        change = lp.points[point] - lp.value[entering]
        if excess - pull * change <= lp.primal_tolerance:
            _follow_flips(lp, flips)
            return _exchange(lp, row, entering, way, slope)
        excess, flips = excess - pull * change, flips + 1
        _flip(lp, entering, point, pull)
        entering = least_ratio(lp)


@step
def _flip(lp: Simplex, variable: int, point: int, pull: float) -> None:
    add_column(lp, variable, lp.points[point] - lp.value[variable], lp.inverse.flipped)
    rest_at(lp, variable, variable, point)
    slope = lp.slope_up[variable] if pull > 0 else lp.slope_down[variable]
    lp.ratio[variable] = (abs(slope - lp.price[variable]) + DUAL_TOLERANCE) / abs(pull)


@step
def _follow_flips(lp: Simplex, flips: int) -> None:
    """One solve moves the basic variables for all of a ratio test's flips."""
    inverse = lp.inverse
    if flips:
        solve_for_basics(lp, inverse.flipped)
        add_multiple(lp.row_value, inverse.flipped, 1.0, lp.height)
        clear(inverse.flipped, lp.height)


@step
def _exchange(lp: Simplex, row: int, entering: int, way: int, slope: float) -> bool:
    inverse, leaving, pivot = lp.inverse, lp.basic[row], lp.tableau[entering]
    column = inverse.column
    clear(column, lp.height)
    add_column(lp, entering, 1.0, column)
    solve_for_basics(lp, column)
    if abs(column[row] - pivot) > _AGREEMENT * abs(pivot) and lp.age > 0:
        return False
    end = lp.slope_up[entering] if way * pivot > 0 else lp.slope_down[entering]
    distance = max((end - lp.price[entering]) / (way * pivot), 0.0)
    add_multiple(lp.price, lp.tableau, way * distance, lp.stride)
    lp.price[leaving] = slope - way * distance
    change = ((lp.row_low[row] if way > 0 else lp.row_high[row]) - lp.row_value[row]) / pivot
    add_multiple(lp.row_value, column, change, lp.height)
    lp.row_value[row] = lp.value[entering] + change
    _update_weights(lp, row, pivot)
    eliminate(lp, pivot)
    reseat(lp, leaving, entering, pivot)
    lp.basic[row], lp.place[entering], lp.place[leaving] = entering, row, ~leaving
    lp.slope_up[entering], lp.slope_down[entering] = STEEP, -STEEP
    lie_in(lp, entering, row, lp.point[entering] - (0 if way * pivot > 0 else 1))
    rest_at(lp, leaving, leaving, lp.point[leaving] + (0 if way > 0 else 1))
    if entering >= lp.columns:
        _swap_positions(lp, row, entering - lp.columns)
    lp.age += 1
    lp.counts[PIVOTS] += 1
    return True


@step
def _update_weights(lp: Simplex, row: int, pivot: float) -> None:
    """The leaving row's squared length is known. Another's is at least that times (column_i / pivot)².

    The exact recurrence needs one more pass over the inverse, and saves too few pivots for that.
    """
    inverse, weights = lp.inverse, lp.inverse.edge_weights
    own = (
        dot(inverse.multipliers, inverse.multipliers, inverse.size) + (lp.basic[row] >= lp.columns)
    ) / pivot**2
    for j in range(0, lp.height, LANES):
        entry, weight = simd.load(inverse.column, j), simd.load(weights, j)
        gain = simd.multiply_add(simd.multiply(entry, entry), simd.splat(own), simd.splat(_LEAST_WEIGHT))
        simd.store(weights, j, simd.where_less(weight, gain, gain, weight))
    weights[row] = max(own, _LEAST_WEIGHT)


@step
def _swap_positions(lp: Simplex, a: int, b: int) -> None:
    for numbers in (lp.row_value, lp.row_low, lp.row_high, lp.inverse.edge_weights):
        numbers[a], numbers[b] = numbers[b], numbers[a]
    lp.basic[a], lp.basic[b] = lp.basic[b], lp.basic[a]
    lp.place[lp.basic[a]], lp.place[lp.basic[b]] = a, b
