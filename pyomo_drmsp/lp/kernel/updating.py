"""Taking a solve's data in, and carrying the last basis over to them."""

from __future__ import annotations

from pyomo_drmsp.lp.kernel import simd
from pyomo_drmsp.lp.kernel.basis import add_columns, as_simplex, follow, lie_in, shift_basics
from pyomo_drmsp.lp.kernel.compiling import step
from pyomo_drmsp.lp.kernel.layout import BIG, STEEP, Simplex
from pyomo_drmsp.lp.kernel.pivoting import move_prices
from pyomo_drmsp.lp.kernel.pointers import Pointer
from pyomo_drmsp.lp.memory import LANES
from pyomo_drmsp.lp.stage_lp import CONSTANT, COST, LOWER, ROW_LOWER, ROW_UPPER, UPPER

# What has become of the basis: it is still dual feasible, it needs `follow_prices`, or it is of no use.
KEPT, REPRICED, LOST = range(3)


@step
def write_data(lp: Simplex, state: Pointer, values: Pointer, basis: int) -> int:
    if lp.postsolve:
        _write_data(as_simplex(lp.original), state, values, LOST)
    return _write_data(lp, state, values, basis)


@step
def _write_data(lp: Simplex, state: Pointer, values: Pointer, basis: int) -> int:
    for variable in range(lp.incoming):
        lp.points[lp.first[variable]] = lp.points[lp.last[variable]] = state[variable]
    for k in range(lp.random_count):
        part, target, value = lp.random_part[k], lp.random_target[k], values[k] + lp.random_shift[k]
        if part == LOWER or part == ROW_LOWER:  # noqa: SIM109 (numba compiles this form faster)
            lp.points[lp.first[target]] = max(value, -BIG)
        elif part == UPPER or part == ROW_UPPER:  # noqa: SIM109
            lp.points[lp.last[target]] = min(value, BIG)
        elif part == CONSTANT:
            lp.constant[0] = value
        elif part == COST:
            basis = _write_cost(lp, target, value, basis)
        else:
            basis = _write_entry(lp, target, value, basis)
    return basis


@step
def _write_cost(lp: Simplex, variable: int, cost: float, basis: int) -> int:
    change = cost - lp.slopes[lp.first[variable]]
    if change == 0.0:
        return basis
    lp.slopes[lp.first[variable]] = lp.slopes[lp.last[variable] - 1] = cost
    if basis != LOST and lp.place[variable] >= 0:
        move_prices(lp, lp.place[variable], -change)
        lie_in(lp, variable, lp.place[variable], lp.point[variable])
    return max(basis, REPRICED)


@step
def _write_entry(lp: Simplex, entry: int, value: float, basis: int) -> int:
    """A coefficient of an incoming state changes one column of the tableau; any other, all of them."""
    change, variable = value - lp.entry_value[entry], lp.entry_column[entry]
    if change == 0.0:
        return basis
    lp.entry_value[entry] = value
    if basis == LOST or variable >= lp.incoming:
        return LOST
    tableau, stride = lp.tableau, lp.stride
    column, place = ~lp.place[variable], lp.place[lp.columns + lp.entry_row[entry]]
    if place >= 0:
        tableau[place * stride + column] += change
        lp.row_value[place] += change * lp.value[variable]
    else:
        for row in range(lp.height):
            tableau[row * stride + column] -= change * tableau[row * stride + ~place]
        shift_basics(lp, ~place, -change * lp.value[variable])
    return basis


@step
def follow_bounds(lp: Simplex) -> None:
    """Carry the basis over to the bounds that `write_data` has changed.

    The k-th moving variable is brought to column k, so that their changes are one short vector.
    """
    changes, count, fixed = lp.ratio, min(lp.moving_count, lp.columns), 0
    simd.store(changes, count & -LANES, simd.splat(0.0))
    for k in range(count):
        variable = lp.moving[k]
        place, before = lp.place[variable], lp.value[variable]
        follow(lp, variable)
        changes[k] = lp.value[variable] - before
        if place < 0 and ~place != k:
            _swap_columns(lp, ~place, k)
        fixed += (fixed == k) & (place < 0) & (lp.slope_up[k] == STEEP) & (lp.slope_down[k] == -STEEP)
    lp.fixed_columns = min(fixed & -LANES, lp.stride - LANES)
    add_columns(lp, changes, count)
    for k in range(count, lp.moving_count):
        _reseat(lp, lp.moving[k])


@step
def _swap_columns(lp: Simplex, a: int, b: int) -> None:
    tableau = lp.tableau
    for start in range(0, lp.height * lp.stride, lp.stride):
        tableau[start + a], tableau[start + b] = tableau[start + b], tableau[start + a]
    for numbers in (lp.price, lp.slope_up, lp.slope_down):
        numbers[a], numbers[b] = numbers[b], numbers[a]
    lp.nonbasic[a], lp.nonbasic[b] = lp.nonbasic[b], lp.nonbasic[a]
    lp.place[lp.nonbasic[a]], lp.place[lp.nonbasic[b]] = ~a, ~b


@step
def follow_prices(lp: Simplex) -> None:
    """Every variable is boxed, so moving some to another break point makes the basis dual feasible again."""
    for column in range(lp.columns):
        _reseat(lp, lp.nonbasic[column])


@step
def _reseat(lp: Simplex, variable: int) -> None:
    place, before = lp.place[variable], lp.value[variable]
    follow(lp, variable)
    if place < 0 and lp.value[variable] != before:
        shift_basics(lp, ~place, lp.value[variable] - before)
