"""Solving one LP: from the last basis, from that basis factorised afresh, and from a cold start."""

from __future__ import annotations

from functools import cache
from typing import Any

from pyomo_drmsp.lp.backend import FAILED, OPTIMAL
from pyomo_drmsp.lp.kernel.basis import follow, release, widen_slot
from pyomo_drmsp.lp.kernel.certificate import certify
from pyomo_drmsp.lp.kernel.compiling import step
from pyomo_drmsp.lp.kernel.layout import Simplex
from pyomo_drmsp.lp.kernel.pointers import Pointer
from pyomo_drmsp.lp.kernel.pricing import is_violated, seat_cut
from pyomo_drmsp.lp.kernel.retiring import retire_cuts
from pyomo_drmsp.lp.kernel.solve import PRIMAL_TOLERANCE, REFINED_TOLERANCE, as_callback
from pyomo_drmsp.lp.kernel.sparse.basis import (
    cold_start,
    copy_cut,
    copy_entries,
    refresh_prices,
    refresh_values,
)
from pyomo_drmsp.lp.kernel.sparse.factorising import factorise
from pyomo_drmsp.lp.kernel.sparse.layout import MOST_UPDATES
from pyomo_drmsp.lp.kernel.sparse.pivoting import BLOCKED, DECAYED, dual_pivot, steepest_row
from pyomo_drmsp.lp.kernel.updating import LOST, write_data
from pyomo_drmsp.lp.pool import Pool

_AS_IT_IS, _WARM, _AFRESH, _COLD, _AFRESH_AGAIN = range(5)
_NEGLIGIBLE = 1e-14  # in a solve with the factors; refinement keeps far smaller numbers


@step
def _reprice(lp: Simplex) -> None:
    """Every variable is boxed, so moving some to another break point makes the basis dual feasible."""
    refresh_prices(lp)
    for variable in range(lp.columns + lp.height):
        follow(lp, variable)


@step
def _iterate(lp: Simplex, pool: Pool, node: int, pending: Pointer) -> bool:
    lu = lp.sparse.factors
    for _ in range(200 + 20 * lp.height):
        row = steepest_row(lp)
        if row < 0:
            slot = seat_cut(lp, pool, node, pending)
            if slot >= 0:
                copy_cut(lp, slot)
            if slot < 0 or not is_violated(lp, slot):
                return True
        elif not widen_slot(lp, row):
            ending = dual_pivot(lp, row)
            if ending == BLOCKED:
                return False
            if (ending == DECAYED or lu.updates >= MOST_UPDATES or lu.is_full) and not factorise(lp):
                return False
            if ending == DECAYED:
                _reprice(lp)
                refresh_values(lp)
    return False


@step
def _finish(lp: Simplex, pool: Pool, node: int, pending: Pointer, answer: Pointer) -> bool:
    """Iterate to a certified answer; failing that, go on from refined values and prices."""
    lp.primal_tolerance = PRIMAL_TOLERANCE
    for attempt in range(4):
        refresh_values(lp)
        lp.sparse.factors.negligible = _NEGLIGIBLE
        if not _iterate(lp, pool, node, pending):
            return False
        if certify(lp, answer):
            return True
        lp.sparse.factors.negligible = _NEGLIGIBLE * _NEGLIGIBLE
        refresh_prices(lp)
        release(lp)
        refresh_values(lp)
        if attempt > 0:
            lp.primal_tolerance = max(1e-2 * lp.primal_tolerance, REFINED_TOLERANCE)
    return False


@step
def _prepare(lp: Simplex, attempt: int) -> bool:
    """False if there is no basis to go on from."""
    lp.sparse.factors.negligible = _NEGLIGIBLE
    if attempt == _COLD:
        cold_start(lp)
    if attempt != _WARM:
        copy_entries(lp)
        if not factorise(lp):
            return False
    if attempt != _WARM or lp.sparse.has_random_costs:
        _reprice(lp)
    for k in range(lp.moving_count):
        follow(lp, lp.moving[k])
    return True


@step
def _change_node(lp: Simplex) -> bool:
    is_kept = retire_cuts(lp)
    for variable in range(lp.columns + lp.rows, lp.columns + lp.height):
        follow(lp, variable)
    return is_kept


@step
def _solve_sparse(
    lp: Simplex, pool: Pool, node: int, pending: Pointer, state: Pointer, values: Pointer, answer: Pointer
) -> None:
    first = _AS_IT_IS
    if not lp.follows_draft:
        write_data(lp, state, values, LOST)
        is_kept = node == lp.node or (lp.node >= 0 and _change_node(lp))
        first = _COLD if not is_kept else _AFRESH if lp.sparse.has_random_entries else _WARM
    lp.node, lp.status = -1, FAILED
    for attempt in range(first, _AFRESH_AGAIN + 1):
        if (attempt == _AS_IT_IS or _prepare(lp, attempt)) and _finish(lp, pool, node, pending, answer):
            lp.node, lp.status = node, OPTIMAL
            return


@cache
def solver_callback() -> Any:
    return as_callback(_solve_sparse, "the simplex for large stages")
