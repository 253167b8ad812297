"""Checks the simplex's answer by the rule that `lp.certificate` states; nothing here trusts the tableau.

A row is `A x − activity = 0` here, so a row's multiplier is charged as the reduced cost of its activity.
"""

from __future__ import annotations

from pyomo_drmsp.lp.backend import DUAL_BOUND, PRIMAL_BOUND, SLOPES, STAGE_COST
from pyomo_drmsp.lp.kernel import simd
from pyomo_drmsp.lp.kernel.basis import as_simplex
from pyomo_drmsp.lp.kernel.compiling import step
from pyomo_drmsp.lp.kernel.layout import BIG, STEEP, Simplex
from pyomo_drmsp.lp.kernel.pointers import Pointer, call, offset
from pyomo_drmsp.lp.kernel.simd import Vector
from pyomo_drmsp.lp.memory import LANES
from pyomo_drmsp.lp.tolerances import FAR, PRECISE, ROUNDING, SMALL_COST, allowed_violation

step(allowed_violation)

# Values and multipliers this close to a limit are moved onto it. The bounds are true either way, but tighter.
_NOISE, _DUAL_NOISE = 1e-13, 1e-9


@step
def certify(lp: Simplex, answer: Pointer) -> bool:
    """Fill one row of `Solutions.table`. False unless the answer is feasible and precise, or a draft."""
    if lp.is_draft:
        return True
    _read_solution(lp)
    if lp.postsolve:
        call(lp.restorer, (lp,))
    is_certified = _check(as_simplex(lp.original), answer)
    if lp.postsolve and not is_certified:
        _find_residuals(lp)  # for refinement
    return is_certified


@step
def _check(lp: Simplex, answer: Pointer) -> bool:
    if not _read_bounds(lp):
        return False
    future, cut_charge = _find_residuals(lp)
    violation, shift, doubt = _weigh_residuals(lp)
    objective, cost_size, charge, size = _charge_variables(lp)
    rounding = ROUNDING * (size + cost_size + charge)
    cost_size += abs(future)
    answer[DUAL_BOUND] = objective + future - shift - charge - cut_charge - rounding
    answer[PRIMAL_BOUND] = objective + future + doubt + ROUNDING * cost_size
    answer[STAGE_COST] = _stage_cost(lp, objective)
    for variable in range(lp.incoming):
        slope = lp.slopes[lp.first[variable]] - lp.recomputed_price[variable]
        answer[SLOPES + variable] = slope if abs(slope) > ROUNDING * lp.price_size[variable] else 0.0
    for k in range(lp.states):
        answer[SLOPES + lp.incoming + k] = lp.value[lp.outgoing[k]]
    error = doubt + (0.0 if lp.is_cautious else abs(shift + charge + cut_charge))
    is_precise = objective < STEEP and error <= PRECISE * (cost_size + SMALL_COST) + 2 * ROUNDING * size
    return is_precise and (violation <= 0.0 or _rows_hold(lp))


@step
def _stage_cost(lp: Simplex, objective: float) -> float:
    """The objective less the cost-to-go; summed term by term where subtracting would lose its digits."""
    future = lp.slopes[lp.first[lp.future]] * lp.value[lp.future]
    if abs(future) <= FAR * (abs(objective - future) + 1.0):
        return objective - future
    cost = lp.constant[0]
    for variable in range(lp.columns):
        own = lp.cost_intercept[variable] + lp.cost_slope[variable] * lp.value[variable]
        cost += own * (variable != lp.future)
    return cost


@step
def _read_bounds(lp: Simplex) -> bool:
    """Bring `lowest` and `highest` up to date with this solve's data. False if some bounds cross."""
    is_sound = lp.is_sound != 0
    for k in range(lp.moving_count):
        variable = lp.moving[k]
        low, high = lp.points[lp.first[variable]], lp.points[lp.last[variable]]
        lp.lowest[variable] = max(low if low > -BIG else -STEEP, lp.implied_low[variable])
        lp.highest[variable] = min(high if high < BIG else STEEP, lp.implied_high[variable])
        is_sound &= low <= high
    return is_sound


@step
def _read_solution(lp: Simplex) -> None:
    """The basic values, clipped into their segments, and the multipliers of the rows."""
    noise = _NOISE * lp.grain
    for row in range(lp.height):
        value, low = lp.row_value[row], lp.row_low[row]
        lp.value[lp.basic[row]] = min(value if value > low + noise else low, lp.row_high[row])
    for variable in range(lp.columns, lp.columns + lp.height):
        lp.recomputed_price[variable] = price_of(lp, variable)


@step
def price_of(lp: Simplex, variable: int) -> float:
    place = lp.place[variable]
    price = lp.price[~place] if place < 0 else lp.slopes[lp.point[variable]]
    return price if abs(price) > _NOISE else 0.0


@step
def _find_residuals(lp: Simplex) -> tuple[float, float]:
    """Returns what the slots' members cost, and what they take off the dual bound."""
    for variable in range(lp.columns):
        lp.recomputed_price[variable] = lp.price_size[variable] = 0.0
    for row in range(lp.rows):
        variable = lp.columns + row
        dual = -lp.recomputed_price[variable]
        limited = min(max(dual, lp.dual_low[row]), lp.dual_high[row])
        dual = limited if abs(limited - dual) <= _DUAL_NOISE * (1 + abs(dual)) else dual
        lp.duals[row], lp.recomputed_price[variable] = dual, -dual
        lp.residual[row] = -lp.value[variable]
    _multiply_out(lp)
    return _add_vertices(lp) if lp.is_inner else (0.0, _add_cuts(lp))


@step
def _multiply_out(lp: Simplex) -> None:
    """`A x` into the residuals, and `Aᵀ y` into the prices."""
    residual, prices, sizes, duals, values = (
        lp.residual,
        lp.recomputed_price,
        lp.price_size,
        lp.duals,
        lp.value,
    )
    rows, columns, entries = lp.entry_row, lp.entry_column, lp.entry_value
    for k in range(lp.entries):
        row, column, entry = rows[k], columns[k], entries[k]
        residual[row] += entry * values[column]
        term = entry * duals[row]
        prices[column] += term
        sizes[column] += abs(term)


@step
def _add_vertices(lp: Simplex) -> tuple[float, float]:
    """Add the slots' vertices to the residuals. Returns their cost, and what their reduced costs take off
    the dual bound, given that no weight is above 1.
    """
    links, cost, charge = lp.states + 1, 0.0, 0.0
    residual, duals = offset(lp.residual, lp.rows - links), offset(lp.duals, lp.rows - links)
    for slot in range(lp.slots_in_use):
        variable, vertex = lp.columns + lp.rows + slot, offset(lp.members, slot * (links + 1))
        weight, price, size = lp.value[variable], 0.0, 0.0
        for k in range(links):
            residual[k] += vertex[k] * weight
            price += vertex[k] * duals[k]
            size += abs(vertex[k] * duals[k])
        lp.recomputed_price[variable] = price
        cost += vertex[links] * weight
        reduced = vertex[links] - price
        charge += max(reduced * weight, -reduced) * (abs(reduced) > ROUNDING * size)
    return cost, charge


@step
def _add_cuts(lp: Simplex) -> float:
    """Add the slots' cuts to the prices. Returns what their slacks take off the dual bound.

    The multipliers are scaled so that the cost-to-go has no reduced cost.
    """
    links, total, charge = lp.states + 1, 0.0, 0.0
    multipliers = offset(lp.recomputed_price, lp.columns + lp.rows)
    for slot in range(lp.slots_in_use):
        multipliers[slot] = max(multipliers[slot], 0.0)
        total -= multipliers[slot] * lp.members[slot * (links + 1) + links - 1]
    is_free = lp.points[lp.first[lp.future]] == -BIG
    factor = lp.slopes[lp.first[lp.future]] / total if total > 0.0 and is_free else 1.0
    for slot in range(lp.slots_in_use):
        cut, activity = offset(lp.members, slot * (links + 1)), 0.0
        multipliers[slot] = multiplier = multipliers[slot] * (factor if cut[links - 1] != 0.0 else 1.0)
        lp.residual[lp.rows + slot] = 0.0
        if multiplier == 0.0 and cut[links - 1] != 0.0:
            continue
        for k in range(links):
            variable = lp.linked[k]
            activity += cut[k] * lp.value[variable]
            lp.recomputed_price[variable] -= cut[k] * multiplier
            lp.price_size[variable] += abs(cut[k] * multiplier)
        lp.residual[lp.rows + slot] = activity - lp.value[lp.columns + lp.rows + slot]
        charge -= multiplier * (activity + cut[links])
    return charge


@step
def _weigh_residuals(lp: Simplex) -> tuple[float, float, float]:
    """The most that a residual may be too large, the sum of dual × residual, and that of its sizes."""
    violation = shift = doubt = 0.0
    for row in range(lp.rows):
        size = min(abs(lp.value[lp.columns + row]) / 2 + lp.grain, FAR)  # its terms are at least that
        violation = max(violation, abs(lp.residual[row]) - lp.tolerance * size)
        shift += lp.duals[row] * lp.residual[row]
        doubt += abs(lp.duals[row] * lp.residual[row])
    for slot in range(0 if lp.is_inner else lp.slots_in_use):
        is_hard = lp.members[slot * (lp.states + 2) + lp.states] == 0.0
        violation = max(violation, abs(lp.residual[lp.rows + slot]) * is_hard - lp.tolerance * lp.grain)
    return violation, shift, doubt


@step
def _rows_hold(lp: Simplex) -> bool:
    """Whether each row and feasibility cut holds, to a tolerance relative to the size of its own terms."""
    links, sizes = lp.states + 1, lp.row_size
    for row in range(lp.rows + lp.slots_in_use):
        sizes[row] = 0.0
    for k in range(lp.entries):
        sizes[lp.entry_row[k]] += abs(lp.entry_value[k] * lp.value[lp.entry_column[k]])
    for slot in range(lp.slots_in_use):
        member = offset(lp.members, slot * (links + 1))
        for k in range(links):
            if lp.is_inner:
                sizes[lp.rows - links + k] += abs(member[k] * lp.value[lp.columns + lp.rows + slot])
            else:
                sizes[lp.rows + slot] += abs(member[k] * lp.value[lp.linked[k]])
    holds = True
    for row in range(lp.height):
        if row < lp.rows or lp.members[(row - lp.rows) * (links + 1) + links - 1] == 0.0:
            holds &= abs(lp.residual[row]) <= allowed_violation(sizes[row], lp.tolerance, lp.grain)
    return holds


@step
def _charge_variables(lp: Simplex) -> tuple[float, float, float, float]:
    """The objective, the size of its terms, the charge, and the size of the Lagrangian's terms.

    The charge is what the dual bound loses: each wrong-signed reduced cost times how far its variable can go.
    """
    zero = objective = cost_size = charge = size = nearest = simd.splat(0.0)
    for j in range(0, lp.columns + lp.rows, LANES):
        value, slope = simd.load(lp.value, j), simd.load(lp.cost_slope, j)
        intercept, price_size = simd.load(lp.cost_intercept, j), simd.load(lp.price_size, j)
        cost, amount = simd.multiply_add(slope, value, intercept), simd.absolute(value)
        objective, cost_size = simd.add(objective, cost), simd.add(cost_size, simd.absolute(cost))
        size = simd.add(size, simd.multiply_add(price_size, amount, simd.absolute(intercept)))
        rounding = simd.multiply(simd.add(price_size, simd.absolute(slope)), simd.splat(ROUNDING))
        charge = simd.add(charge, _charges(lp, j, value, rounding))
        nearest = simd.minimum(nearest, simd.subtract(zero, simd.multiply(amount, simd.load(lp.is_boxed, j))))
    if (
        not simd.lanes_less(simd.splat(-BIG), simd.least(nearest)) or lp.value[lp.future] <= -BIG
    ):  # the answer leans on a stand-in
        return STEEP, 0.0, STEEP, 0.0
    constant = lp.constant[0]
    return (
        simd.total(objective) + constant,
        simd.total(cost_size) + abs(constant),
        simd.total(charge),
        simd.total(size),
    )


@step
def _charges(lp: Simplex, j: int, value: Vector, rounding: Vector) -> Vector:
    """For eight variables: the reduced cost of the wrong sign, times the distance over which it gains."""
    zero, price = simd.splat(0.0), simd.load(lp.recomputed_price, j)
    up = simd.subtract(price, simd.load(lp.right_slope, j))
    down = simd.subtract(simd.load(lp.left_slope, j), price)
    excess = simd.where_less(down, up, up, down)
    above, below = (
        simd.subtract(simd.load(lp.highest, j), value),
        simd.subtract(value, simd.load(lp.lowest, j)),
    )
    distance = simd.where_less(down, up, above, below)
    if lp.is_inner:
        distance = simd.minimum(distance, simd.add(simd.absolute(value), simd.splat(1.0)))
    threshold = simd.where_less(simd.splat(FAR), distance, rounding, zero)
    return simd.where_less(
        threshold, excess, simd.multiply(excess, simd.where_less(distance, zero, zero, distance)), zero
    )
