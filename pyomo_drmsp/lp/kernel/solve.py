"""Solving one LP, and a batch of them, in compiled code."""

from __future__ import annotations

from collections.abc import Callable
from functools import cache
from typing import Any

from pyomo_drmsp.arrays import Floats, Ints
from pyomo_drmsp.lp.backend import FAILED, INFEASIBLE, OPTIMAL, SLOPES, SOLVES
from pyomo_drmsp.lp.kernel.basis import as_simplex, cold_start, recompute_basics, release, widen_slot
from pyomo_drmsp.lp.kernel.certificate import certify
from pyomo_drmsp.lp.kernel.compiling import KERNEL, entry_point, source_digest, step
from pyomo_drmsp.lp.kernel.layout import Simplex
from pyomo_drmsp.lp.kernel.pivoting import dual_pivot, leaving_row
from pyomo_drmsp.lp.kernel.pointers import Pointer, call, offset, viewer
from pyomo_drmsp.lp.kernel.pricing import admit_cut, admit_vertex
from pyomo_drmsp.lp.kernel.rebuilding import rebuild
from pyomo_drmsp.lp.kernel.refining import refine
from pyomo_drmsp.lp.kernel.retiring import retire_cuts
from pyomo_drmsp.lp.kernel.updating import KEPT, LOST, REPRICED, follow_bounds, follow_prices, write_data
from pyomo_drmsp.lp.memory import Struct
from pyomo_drmsp.lp.pool import Pool

# Pivots for each row after which the tableau is built anew, before its rounding errors can show.
_LIFETIME = 100
_MOST_REFINEMENTS = 6  # once a tiny pivot has spoilt the tableau, every solve needs one
# The attempts at one LP: from the last basis, from a cold start, and with a remedy for tiny pivots,
# which is to rebuild the tableau of an LP with cuts, and to solve one with vertices cautiously.
_WARM, _COLD, _REMEDY = range(3)
# How far a basic value may lie outside its segment: at first, and once a certificate has failed.
PRIMAL_TOLERANCE, REFINED_TOLERANCE = 1e-10, 1e-14
_CLEARLY_INFEASIBLE = 1e-6


@step
def _carry_over(lp: Simplex, node: int, state: Pointer, values: Pointer) -> int:
    """Write the solve's data into the LP. Returns whether the last basis is KEPT, REPRICED or LOST."""
    basis = KEPT if lp.node >= 0 and lp.age < _LIFETIME * lp.height else LOST
    if basis == KEPT and node != lp.node:
        basis = REPRICED if not lp.is_inner and retire_cuts(lp) else LOST
    basis = write_data(lp, state, values, basis)
    # After a change of prices, vertices outside the slots may be dual infeasible, and nothing would tell.
    if basis == LOST or (basis == REPRICED and lp.is_inner):
        return LOST
    follow_bounds(lp)
    if basis == REPRICED:
        follow_prices(lp)
    return basis


@step
def _iterate(lp: Simplex, pool: Pool, node: int, pending: Pointer) -> int:
    for _ in range(200 + 20 * (lp.height + lp.stride)):
        row = leaving_row(lp)
        if row < 0:
            if lp.is_inner or not admit_cut(lp, pool, node, pending):
                return OPTIMAL
            continue
        if lp.is_inner:
            admit_vertex(lp, pool, node, row)
        elif widen_slot(lp, row):
            continue
        if not dual_pivot(lp, row):
            excess = max(lp.row_low[row] - lp.row_value[row], lp.row_value[row] - lp.row_high[row])
            return INFEASIBLE if excess > _CLEARLY_INFEASIBLE else FAILED
    return FAILED


@step
def _finish(lp: Simplex, pool: Pool, node: int, pending: Pointer, answer: Pointer, is_rough: bool) -> int:
    """Iterate to a certified answer; failing that, twice more from refined values and prices.

    `is_rough` says that values may have been at BIG and lost digits. They are then recomputed first.
    """
    lp.primal_tolerance = PRIMAL_TOLERANCE
    for attempt in range(3 + is_rough):
        status = _iterate(lp, pool, node, pending)
        if status != OPTIMAL and attempt > is_rough:
            break
        if status != OPTIMAL or attempt < is_rough:
            release(lp)
            recompute_basics(lp)
        elif certify(lp, answer):
            return OPTIMAL
        elif release(lp):
            recompute_basics(lp)
        else:
            refine(lp)
            lp.age += _LIFETIME * lp.height // _MOST_REFINEMENTS
            lp.primal_tolerance = max(1e-2 * lp.primal_tolerance, REFINED_TOLERANCE)
    return INFEASIBLE if status == INFEASIBLE else FAILED


@step
def _restart(lp: Simplex, attempt: int) -> bool:
    """Set up the basis for this attempt. False if the attempt cannot be made."""
    lp.is_cautious = attempt == _REMEDY and lp.is_inner != 0
    if lp.is_cautious and lp.is_strict:
        return False
    if attempt == _COLD or lp.is_cautious:
        cold_start(lp)
    elif attempt == _REMEDY:
        return bool(rebuild(lp))
    return True


@step
def _solve_dense(
    lp: Simplex, pool: Pool, node: int, pending: Pointer, state: Pointer, values: Pointer, answer: Pointer
) -> None:
    basis = KEPT if lp.follows_draft else _carry_over(lp, node, state, values)
    # Only an inner LP is called infeasible, since a mistake there merely loosens the upper bound.
    is_infeasible = lp.is_inner != 0 and not lp.is_strict
    for attempt in range(_COLD if basis == LOST else _WARM, _REMEDY + 1):
        if not _restart(lp, attempt):
            break
        status = _finish(lp, pool, node, pending, answer, attempt != _WARM or basis == REPRICED)
        if status == OPTIMAL:
            lp.node, lp.status = -1 if lp.is_cautious else node, OPTIMAL
            return
        is_infeasible &= attempt == _WARM or status == INFEASIBLE
    lp.node, lp.status = -1, INFEASIBLE if is_infeasible else FAILED


_as_pool = viewer(Pool)


def as_callback(method: Callable[..., None], title: str) -> Any:
    """Callers reach a simplex through an address, so that it is compiled once and not into each."""
    digest = source_digest()

    def solve(
        lp: int, pool: int, node: int, pending: Pointer, state: Pointer, values: Pointer, answer: Pointer
    ) -> None:
        _ = digest
        method(as_simplex(lp), _as_pool(pool), node, pending, state, values, answer)

    solve.__qualname__ += method.__name__  # each gets a cache file and a symbol of its own
    return entry_point(solve, f"void(int64, int64, int64{', CPointer(float64)' * 4})", True, title)


@cache
def solver_callback() -> Any:
    return as_callback(_solve_dense, KERNEL)


@step
def solve_one(
    lp: Simplex, pool: Pool, node: int, pending: Pointer, state: Pointer, values: Pointer, answer: Pointer
) -> int:
    """`answer` is a row of `Solutions.table`."""
    lp.counts[SOLVES] += 1
    call(lp.solver, (lp, pool, node, pending, state, values, answer))
    return lp.status


class Batch(Struct):
    """`Requests` and `Solutions`, for compiled code."""

    lp: Simplex
    pool: Pool
    count: int
    states: Floats
    values: Floats
    nodes: Ints
    pending: Floats
    status: Ints
    table: Floats
    kept_columns: int
    columns: Floats


_as_batch = viewer(Batch)


@step
def _solve_batch(batch: Batch) -> None:
    lp = batch.lp
    for k in range(batch.count):
        node = batch.nodes[k]
        batch.status[k] = solve_one(
            lp,
            batch.pool,
            node,
            offset(batch.pending, node * (lp.states + 2)),
            offset(batch.states, k * lp.incoming),
            offset(batch.values, k * lp.random_count),
            offset(batch.table, k * (SLOPES + lp.incoming + lp.states)),
        )
        for variable in range(batch.kept_columns):
            batch.columns[k * batch.kept_columns + variable] = as_simplex(lp.original).value[variable]


@cache
def batch_solver() -> Any:
    digest = source_digest()

    def solve_batch(address: int) -> None:
        _ = digest
        _solve_batch(_as_batch(address))

    return entry_point(solve_batch, "void(int64)")
