"""Vectorised searches through a pool."""

from __future__ import annotations

from pyomo_drmsp.lp.kernel import simd
from pyomo_drmsp.lp.kernel.compiling import step
from pyomo_drmsp.lp.kernel.layout import STEEP
from pyomo_drmsp.lp.kernel.pivoting import NEVER
from pyomo_drmsp.lp.kernel.pointers import Pointer, offset
from pyomo_drmsp.lp.kernel.simd import Vector
from pyomo_drmsp.lp.memory import LANES
from pyomo_drmsp.lp.pool import SCAN_BLOCK, Pool


@step
def highest_cut(pool: Pool, node: int, probe: Pointer, threshold: float) -> int:
    """The cut whose excess at `probe` is largest and above the threshold, or -1."""
    data, outlined = offset(pool.data, node * pool.width * pool.capacity), pool.outlined[node]
    best, found = simd.splat(-threshold), simd.splat(-1.0)
    # The newest cuts have no outline. Scanning them first gives an excess that lets other blocks be skipped.
    for start in range(outlined * SCAN_BLOCK, pool.counts[node], SCAN_BLOCK):
        best, found = _scan_block(pool, data, start, probe, best, found)
    for group in range(0, outlined, LANES):
        promising = simd.lanes_less(_least_room(pool, node, group, probe), simd.least(best))
        while promising:
            start = (group + simd.lowest_lane(promising)) * SCAN_BLOCK
            best, found = _scan_block(pool, data, start, probe, best, found)
            promising &= promising - 1
    return simd.label_of_least(best, found)


@step
def _scan_block(
    pool: Pool, data: Pointer, start: int, probe: Pointer, best: Vector, found: Vector
) -> tuple[Vector, Vector]:
    """Update `best` and `found` from one block: in each lane, the least slack so far and its cut."""
    a = b = c = d = simd.splat(0.0)
    for k in range(pool.width):
        block, weight = offset(data, k * pool.capacity + start), simd.splat(-probe[k])
        a = simd.multiply_add(simd.load(block, 0), weight, a)
        b = simd.multiply_add(simd.load(block, LANES), weight, b)
        c = simd.multiply_add(simd.load(block, 2 * LANES), weight, c)
        d = simd.multiply_add(simd.load(block, 3 * LANES), weight, d)
    left, right = simd.minimum(a, b), simd.minimum(c, d)
    left_label = simd.where_less(b, a, simd.splat(LANES), simd.splat(0.0))
    right_label = simd.where_less(d, c, simd.splat(3 * LANES), simd.splat(2 * LANES))
    label = simd.add(simd.where_less(right, left, right_label, left_label), simd.splat(start))
    room = simd.minimum(left, right)
    return simd.minimum(room, best), simd.where_less(room, best, simd.add(label, simd.lane_numbers()), found)


@step
def _least_room(pool: Pool, node: int, group: int, probe: Pointer) -> Vector:
    """For each of eight blocks, a lower bound on its cuts' slacks at the probe: see `Pool.outline`."""
    states, spacing = pool.width - 2, pool.outline_capacity
    outlines = offset(pool.outlines, node * (3 * states + 1) * spacing + group)
    room = simd.subtract(simd.splat(probe[states]), simd.load(outlines, 3 * states * spacing))
    for k in range(states):
        back = simd.subtract(simd.load(outlines, k * spacing), simd.splat(probe[k]))
        low, high = (
            simd.load(outlines, (states + k) * spacing),
            simd.load(outlines, (2 * states + k) * spacing),
        )
        room = simd.add(room, simd.minimum(simd.multiply(back, low), simd.multiply(back, high)))
    return room


@step
def first_vertex_met(
    pool: Pool, node: int, prices: Pointer, direction: Pointer, slack: float, smallest: float
) -> int:
    """The vertex whose reduced cost reaches 0 first as the prices move in this direction, or -1."""
    capacity, links = pool.capacity, pool.width - 1
    data = offset(pool.data, node * pool.width * capacity)
    zero, best, found = simd.splat(0.0), simd.splat(NEVER), simd.splat(-1.0)
    for start in range(0, pool.counts[node], LANES):
        room, pull = simd.load(data, links * capacity + start), zero
        for k in range(links):
            coordinates = simd.load(data, k * capacity + start)
            room = simd.multiply_add(coordinates, simd.splat(prices[k]), room)
            pull = simd.multiply_add(coordinates, simd.splat(direction[k]), pull)
        room = simd.add(simd.where_less(room, zero, zero, room), simd.splat(slack))
        ratio = simd.where_less(simd.splat(smallest), pull, simd.divide(room, pull), simd.splat(STEEP))
        found = simd.where_less(ratio, best, simd.add(simd.lane_numbers(), simd.splat(start)), found)
        best = simd.minimum(ratio, best)
    return simd.label_of_least(best, found)
