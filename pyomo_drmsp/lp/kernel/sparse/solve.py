"""Solving one LP: from the last basis, from that basis inverted afresh, and from a cold start."""

from __future__ import annotations

from functools import cache
from typing import Any

from pyomo_drmsp.lp.backend import FAILED, OPTIMAL
from pyomo_drmsp.lp.kernel.basis import release
from pyomo_drmsp.lp.kernel.certificate import certify
from pyomo_drmsp.lp.kernel.compiling import entry_point, source_digest, step
from pyomo_drmsp.lp.kernel.layout import Simplex
from pyomo_drmsp.lp.kernel.pointers import Pointer, viewer
from pyomo_drmsp.lp.kernel.pricing import is_violated, seat_cut
from pyomo_drmsp.lp.kernel.solve import PRIMAL_TOLERANCE, REFINED_TOLERANCE, SIGNATURE, widen_slot
from pyomo_drmsp.lp.kernel.sparse.basis import cold_start, follow, invert, refresh_prices, refresh_values
from pyomo_drmsp.lp.kernel.sparse.pivoting import dual_pivot, steepest_row
from pyomo_drmsp.lp.kernel.updating import LOST, write_data
from pyomo_drmsp.lp.pool import Pool

_LIFETIME = 10  # pivots for each of the inverse's rows, after which it is computed afresh
_WARM, _INVERTED, _COLD, _INVERTED_AGAIN = range(4)


@step
def _iterate(lp: Simplex, pool: Pool, node: int, pending: Pointer) -> bool:
    for _ in range(200 + 20 * lp.height):
        row = steepest_row(lp)
        if row < 0:
            slot = seat_cut(lp, pool, node, pending)
            if slot < 0 or not is_violated(lp, slot):
                return True
            lp.inverse.edge_weights[lp.rows + slot] = 1.0
        elif not widen_slot(lp, row) and not dual_pivot(lp, row):
            return False
    return False


@step
def _finish(lp: Simplex, pool: Pool, node: int, pending: Pointer, answer: Pointer) -> bool:
    """Iterate to a certified answer; failing that, go on from refined values and prices."""
    lp.primal_tolerance = PRIMAL_TOLERANCE
    for attempt in range(4):
        refresh_values(lp)
        if not _iterate(lp, pool, node, pending):
            return False
        if certify(lp, answer):
            return True
        refresh_prices(lp)
        release(lp)
        refresh_values(lp)
        if attempt > 0:
            lp.primal_tolerance = max(1e-2 * lp.primal_tolerance, REFINED_TOLERANCE)
    return False


@step
def _prepare(lp: Simplex, attempt: int) -> bool:
    """False if there is no basis to go on from."""
    if attempt == _COLD:
        cold_start(lp)
        return True
    if attempt != _WARM and not invert(lp):
        return False
    if attempt != _WARM or lp.inverse.has_random_costs:
        refresh_prices(lp)
        for variable in range(lp.columns + lp.height):
            follow(lp, variable)
    for k in range(lp.moving_count):
        follow(lp, lp.moving[k])
    return True


_as_simplex, _as_pool = viewer(Simplex), viewer(Pool)


@cache
def solver_callback() -> Any:
    digest = source_digest()

    def solve_sparse(
        simplex: int,
        members: int,
        node: int,
        pending: Pointer,
        state: Pointer,
        values: Pointer,
        answer: Pointer,
    ) -> None:
        _ = digest
        lp, pool = _as_simplex(simplex), _as_pool(members)
        write_data(lp, state, values, LOST)
        is_young = lp.age < _LIFETIME * max(lp.inverse.size, 20)
        first = _COLD if node != lp.node else _WARM if is_young else _INVERTED
        lp.node, lp.status = -1, FAILED
        for attempt in range(first, _INVERTED_AGAIN + 1):
            if _prepare(lp, attempt) and _finish(lp, pool, node, pending, answer):
                lp.node, lp.status = node, OPTIMAL
                return

    return entry_point(solve_sparse, SIGNATURE, callback=True)
