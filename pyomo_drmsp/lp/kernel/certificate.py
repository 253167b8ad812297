"""Checks the simplex's answer by the rule that `lp.certificate` states; nothing here trusts the tableau.

A row is `A x − activity = 0` here, so a row's multiplier is charged as the reduced cost of its activity.
"""

from __future__ import annotations

from numba.extending import register_jitable

from pyomo_drmsp.lp.backend import DUAL_BOUND, PRIMAL_BOUND, SLOPES, STAGE_COST
from pyomo_drmsp.lp.kernel.compiling import step
from pyomo_drmsp.lp.kernel.layout import BIG, STEEP, Simplex
from pyomo_drmsp.lp.kernel.pointers import Pointer, offset
from pyomo_drmsp.lp.tolerances import FAR, PRECISE, ROUNDING, SMALL_COST, allowed_violation

register_jitable(allowed_violation)

# Values and multipliers this close to a limit are moved onto it. The bounds are true either way, but tighter.
_NOISE, _DUAL_NOISE = 1e-13, 1e-9


@step
def certify(lp: Simplex, answer: Pointer) -> bool:
    """Fill one row of `Solutions.table`. False unless the answer is feasible and precise."""
    _read_solution(lp)
    _multiply_out(lp)
    if lp.is_inner:
        future, cut_charge = _add_vertices(lp)
    else:
        future, cut_charge = 0.0, _add_cuts(lp)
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
    return is_precise and (violation <= lp.tolerance * lp.grain or _rows_hold(lp))


@step
def _stage_cost(lp: Simplex, objective: float) -> float:
    """The objective less the cost-to-go; summed term by term where subtracting would lose its digits."""
    future = lp.slopes[lp.first[lp.future]] * lp.value[lp.future]
    if abs(future) <= FAR * (abs(objective - future) + 1.0):
        return objective - future
    cost = lp.constant[0]
    for variable in range(lp.columns):
        segment = min(lp.point[variable], lp.last[variable] - 1)
        cost += (lp.intercepts[segment] + lp.slopes[segment] * lp.value[variable]) * (variable != lp.future)
    return cost


@step
def _read_solution(lp: Simplex) -> None:
    """The basic values, clipped into their segments, and the multipliers of the rows."""
    noise = _NOISE * lp.grain
    for row in range(lp.height):
        value, low = lp.row_value[row], lp.row_low[row]
        lp.value[lp.basic[row]] = min(value if value > low + noise else low, lp.row_high[row])
    for variable in range(lp.columns):
        lp.recomputed_price[variable] = lp.price_size[variable] = 0.0
    for row in range(lp.rows):
        variable = lp.columns + row
        dual = -_multiplier(lp, variable)
        limited = min(max(dual, lp.dual_low[row]), lp.dual_high[row])
        dual = limited if abs(limited - dual) <= _DUAL_NOISE * (1 + abs(dual)) else dual
        lp.duals[row], lp.recomputed_price[variable], lp.price_size[variable] = dual, -dual, 0.0
        lp.residual[row] = -lp.value[variable]


@step
def _multiplier(lp: Simplex, variable: int) -> float:
    place = lp.place[variable]
    price = lp.price[~place] if place < 0 else 0.0
    return price if abs(price) > _NOISE else 0.0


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
        multipliers[slot] = max(_multiplier(lp, lp.columns + lp.rows + slot), 0.0)
        total -= multipliers[slot] * lp.members[slot * (links + 1) + links - 1]
    is_free = lp.points[lp.first[lp.future]] == -BIG
    factor = lp.slopes[lp.first[lp.future]] / total if total > 0.0 and is_free else 1.0
    for slot in range(lp.slots_in_use):
        cut, activity = offset(lp.members, slot * (links + 1)), 0.0
        multipliers[slot] = multiplier = multipliers[slot] * (factor if cut[links - 1] != 0.0 else 1.0)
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
    """The largest residual, the sum of dual × residual, and the sum of those terms' sizes."""
    violation = shift = doubt = 0.0
    for row in range(lp.rows):
        violation = max(violation, abs(lp.residual[row]))
        shift += lp.duals[row] * lp.residual[row]
        doubt += abs(lp.duals[row] * lp.residual[row])
    for slot in range(0 if lp.is_inner else lp.slots_in_use):
        is_hard = lp.members[slot * (lp.states + 2) + lp.states] == 0.0
        violation = max(violation, abs(lp.residual[lp.rows + slot]) * is_hard)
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
    objective, cost_size, charge, size = lp.constant[0], abs(lp.constant[0]), 0.0, 0.0
    values, prices, slopes, points = lp.value, lp.recomputed_price, lp.slopes, lp.points
    for variable in range(lp.columns + lp.rows):
        value, price, point = values[variable], prices[variable], lp.point[variable]
        segment = min(point, lp.last[variable] - 1)
        cost = lp.intercepts[segment] + slopes[segment] * value
        objective += cost
        cost_size += abs(cost)
        size += lp.price_size[variable] * abs(value) + abs(lp.intercepts[segment])
        low, high = points[lp.first[variable]], points[lp.last[variable]]
        if low > high or value <= -BIG or (value >= BIG and variable != lp.future):
            return STEEP, 0.0, STEEP, 0.0
        up, down = price - slopes[point], slopes[point - (lp.place[variable] < 0)] - price
        above = min(high if high < BIG else STEEP, lp.implied_high[variable]) - value
        below = value - max(low if low > -BIG else -STEEP, lp.implied_low[variable])
        excess, distance = max(up, down, 0.0), max(above if up > down else below, 0.0)
        distance = min(distance, 1.0 + abs(value) if lp.is_inner else STEEP)
        is_rounding = excess <= ROUNDING * (lp.price_size[variable] + abs(slopes[segment]))
        charge += 0.0 if is_rounding & (distance > FAR) else excess * distance
    return objective, cost_size, charge, size
