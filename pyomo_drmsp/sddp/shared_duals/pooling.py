"""Writing a solve's dual down, finding the highest duals at a state, and keeping those that are of use."""

from __future__ import annotations

from functools import cache
from typing import Any

import numpy as np

from pyomo_drmsp.lp.backend import DUAL_BOUND, SLOPES
from pyomo_drmsp.lp.kernel import simd
from pyomo_drmsp.lp.kernel.compiling import entry_point, source_digest, step
from pyomo_drmsp.lp.kernel.layout import Simplex
from pyomo_drmsp.lp.kernel.pointers import Pointer, offset, viewer
from pyomo_drmsp.lp.memory import LANES
from pyomo_drmsp.lp.stage_lp import CONSTANT, COST, ENTRY, LOWER, ROW_LOWER
from pyomo_drmsp.lp.tolerances import ROUNDING
from pyomo_drmsp.sddp.compiled.layout import as_paths
from pyomo_drmsp.sddp.shared_duals.layout import SCAN_ROWS, DualPool, Scratch

TITLE = "the shared duals"
NO_BOUND = -np.inf

as_scratch, as_duals = viewer(Scratch), viewer(DualPool)


@step
def write_dual(
    lp: Simplex, duals: DualPool, outcome: int, state: Pointer, answer: Pointer, row: Pointer
) -> None:
    """From the LP that the certificate has just read."""
    own, intercepts = answer[DUAL_BOUND], offset(row, duals.first_intercept)
    for k in range(duals.states):
        row[k] = answer[SLOPES + k]
        own -= row[k] * state[k] + ROUNDING * abs(row[k] * state[k])
    row[duals.states], outcomes = 1.0, duals.width - duals.first_intercept
    for other in range(duals.outcomes):
        intercepts[other] = own if duals.kin[other] == duals.kin[outcome] else NO_BOUND
    for k in range(lp.random_count):
        rate, present, size = _sensitivity(lp, lp.random_part[k], lp.random_target[k])
        for j in range(0, outcomes if rate != 0.0 else 0, LANES):
            change = simd.subtract(simd.load(duals.values, k * outcomes + j), simd.splat(present))
            moved = simd.multiply_add(simd.splat(rate), change, simd.load(intercepts, j))
            simd.store(
                intercepts, j, simd.multiply_add(simd.splat(-ROUNDING * size), simd.absolute(change), moved)
            )


@step
def _sensitivity(lp: Simplex, part: int, variable: int) -> tuple[float, float, float]:
    """The dual bound's slope in a random value, the point that it counts from, and the size of its terms.

    With the reduced cost r, a variable adds `r · lower` to the Lagrangian's minimum if r > 0, and else
    `r · upper`. The certificate has counted at most `r · value` for it.
    """
    if part == COST or part == ENTRY:  # noqa: SIM109 (numba compiles this form faster)
        return 0.0, 0.0, 0.0
    if part == CONSTANT:
        return 1.0, lp.constant[0], 1.0
    cost = lp.slopes[lp.first[variable]]
    reduced = cost - lp.recomputed_price[variable]
    rate = max(reduced, 0.0) if part == LOWER or part == ROW_LOWER else min(reduced, 0.0)  # noqa: SIM109
    return rate, lp.value[variable], abs(rate) + abs(cost) + lp.price_size[variable]


@step
def find_highest(scratch: Scratch, duals: DualPool, state: Pointer, pending: Pointer, count: int) -> None:
    """Among the pool's rows and `count` pending ones."""
    for k in range(duals.first_intercept):
        scratch.probe[k] = state[k] if k < duals.states else 0.0
    for outcome in range(0, duals.outcomes, LANES):
        simd.store(scratch.highest, outcome, simd.splat(NO_BOUND))
    for first in range(0, duals.count, SCAN_ROWS):
        rows = offset(duals.rows, first * duals.width)
        _scan(scratch, duals, rows, min(SCAN_ROWS, duals.count - first), first)
    for first in range(0, count, SCAN_ROWS):
        rows = offset(pending, first * duals.width)
        _scan(scratch, duals, rows, min(SCAN_ROWS, count - first), duals.capacity + first)


@step
def _scan(scratch: Scratch, duals: DualPool, rows: Pointer, count: int, first_label: int) -> None:
    """A few rows, which stay in the nearest cache while each vector of outcomes goes through them."""
    probe, rises, first, width = scratch.probe, scratch.rises, duals.first_intercept, duals.width
    for number in range(count):
        row, sums = offset(rows, number * width), simd.splat(0.0)
        for k in range(0, first, LANES):
            sums = simd.multiply_add(simd.load(row, k), simd.load(probe, k), sums)
        rises[number] = simd.total(sums) if row[duals.states] else NO_BOUND
    for j in range(0, width - first, LANES):
        highest, labels = simd.load(scratch.highest, j), simd.load(scratch.labels, j)
        label = simd.splat(float(first_label))
        for number in range(count):
            value = simd.add(simd.splat(rises[number]), simd.load(rows, number * width + first + j))
            labels, label = simd.where_less(highest, value, label, labels), simd.add(label, simd.splat(1.0))
            highest = simd.where_less(highest, value, value, highest)
        simd.store(scratch.highest, j, highest)
        simd.store(scratch.labels, j, labels)


@step
def row_at(duals: DualPool, pending: Pointer, label: int) -> Pointer:
    if label < duals.capacity:
        return offset(duals.rows, label * duals.width)
    return offset(pending, (label - duals.capacity) * duals.width)


@step
def _keep(scratch: Scratch, duals: DualPool, state: Pointer, pending: Pointer) -> None:
    """Take in the pending duals that are the highest, for some outcome, at their own trial state."""
    duals.trials += 1
    find_highest(scratch, duals, state, pending, duals.outcomes)
    for outcome in range(duals.outcomes):
        if scratch.highest[outcome] > NO_BOUND and scratch.labels[outcome] < duals.capacity:
            duals.last_use[int(scratch.labels[outcome])] = duals.trials
    for outcome in range(duals.outcomes):
        if scratch.highest[outcome] > NO_BOUND and scratch.labels[outcome] >= duals.capacity:
            _move_in(duals, row_at(duals, pending, int(scratch.labels[outcome])))


@step
def _move_in(duals: DualPool, row: Pointer) -> None:
    """A full pool gives up the row that has gone unused the longest."""
    if row[duals.states] == 0.0:  # it has moved already
        return
    place = duals.count
    if place == duals.capacity:
        place = 0
        for other in range(duals.count):
            place = other if duals.last_use[other] < duals.last_use[place] else place
    duals.count, duals.last_use[place] = max(duals.count, place + 1), duals.trials
    for k in range(duals.width):
        duals.rows[place * duals.width + k] = row[k]
    row[duals.states] = 0.0


@cache
def keeper() -> Any:
    digest = source_digest()

    def keep(scratch_address: int, paths_address: int) -> None:
        _ = digest
        scratch, paths = as_scratch(scratch_address), as_paths(paths_address)
        for path in range(paths.count):
            for index in range(paths.lengths[path]):
                at, pool = path * paths.steps + index, scratch.pools[paths.edges[index]]
                state = offset(paths.states, at * paths.state_width)
                if pool:
                    _keep(scratch, as_duals(pool), state, offset(paths.duals, at * paths.dual_width))

    return entry_point(keep, "void(int64, int64)", title=TITLE)
