"""Row and column generation: copying a violated cut, or an entering vertex, from the pool to a slot."""

from __future__ import annotations

from pyomo_drmsp.lp.kernel import simd
from pyomo_drmsp.lp.kernel.basis import lie_in, rest_at
from pyomo_drmsp.lp.kernel.compiling import step
from pyomo_drmsp.lp.kernel.layout import BIG, Simplex
from pyomo_drmsp.lp.kernel.pivoting import tolerances
from pyomo_drmsp.lp.kernel.pointers import Pointer, offset
from pyomo_drmsp.lp.kernel.scanning import first_vertex_met, highest_cut
from pyomo_drmsp.lp.memory import LANES
from pyomo_drmsp.lp.pool import Pool
from pyomo_drmsp.lp.tolerances import CUT_NOISE, STEEP_CUT


@step
def _free_slot(lp: Simplex) -> int:
    """The next slot, round robin, that holds a slack cut or a nonbasic vertex; -1 if there is none.

    Members are dense and slow every pivot down, so slots come into use only as they are needed.
    Without a tableau a slack cut costs little, so there all slots fill first.
    """
    for _ in range(0 if lp.is_sparse and lp.slots_in_use < lp.slots else lp.slots_in_use):
        slot = lp.next_slot
        lp.next_slot = slot + 1 if slot + 1 < lp.slots_in_use else 0
        if (lp.place[lp.columns + lp.rows + slot] < 0) == (lp.is_inner != 0):
            return slot
    if lp.slots_in_use == lp.slots:
        return -1
    lp.slots_in_use += 1
    lp.height += 1 - lp.is_inner
    return lp.slots_in_use - 1


@step
def _fill_slot(lp: Simplex, slot: int, source: Pointer, spacing: int) -> Pointer:
    member = offset(lp.members, slot * (lp.states + 2))
    for k in range(lp.states + 2):
        member[k] = source[k * spacing]
    return member


@step
def admit_cut(lp: Simplex, pool: Pool, node: int, pending: Pointer) -> bool:
    """Bring in a violated cut as a row of the tableau. False if there is none."""
    slot = seat_cut(lp, pool, node, pending)
    if slot >= 0:
        _write_cut_row(lp, slot)
    return slot >= 0 and is_violated(lp, slot)


@step
def seat_cut(lp: Simplex, pool: Pool, node: int, pending: Pointer) -> int:
    """The slot that `pending` gets, if that is violated, or else the pool's most violated cut; or -1."""
    probe, links = lp.probe, lp.states + 1
    for k in range(links):
        place = lp.place[lp.linked[k]]
        probe[k] = lp.row_value[place] if place >= 0 else lp.value[lp.linked[k]]
    # Allow for the cost-to-go's rounding by raising it. A larger threshold would excuse feasibility cuts.
    future = probe[links - 1]
    probe[links - 1], probe[links] = future + 10 * CUT_NOISE * abs(future), 1.0
    source, spacing = pending, 1
    if _excess(lp, pending, 1) <= 0.0:
        cut = highest_cut(pool, node, probe, 4 * lp.primal_tolerance)
        data, spacing = offset(pool.data, node * pool.width * pool.capacity), pool.capacity
        if cut >= 0 and _excess(lp, offset(data, cut), spacing) <= 0.0:
            cut = _most_violated(lp, data, spacing, pool.counts[node])
        if cut < 0:
            return -1
        source = offset(data, cut)
    probe[links - 1] = future
    slot = _free_slot(lp)
    if slot >= 0:
        _bound_cut(lp, slot, _balanced(lp, _fill_slot(lp, slot, source, spacing)))
    return slot


@step
def _bound_cut(lp: Simplex, slot: int, cut: Pointer) -> None:
    variable, links, value = lp.columns + lp.rows + slot, lp.states + 1, 0.0
    for k in range(links):
        value += cut[k] * lp.probe[k]
    lp.points[lp.first[variable]], lp.points[lp.last[variable]] = -BIG - 2 * abs(cut[links]), -cut[links]
    lp.row_value[lp.place[variable]] = value
    lie_in(lp, variable, lp.place[variable], lp.first[variable])


@step
def is_violated(lp: Simplex, slot: int) -> bool:
    """Beyond rounding, for a cut that has just got its slot."""
    row = lp.place[lp.columns + lp.rows + slot]
    return lp.row_value[row] - lp.row_high[row] > 2 * lp.primal_tolerance * (
        1 + 1e-3 * abs(lp.row_value[row])
    )


@step
def _excess(lp: Simplex, cut: Pointer, spacing: int) -> float:
    """The cut's violation at the probe, less the tolerance and the rounding of its own terms."""
    excess = size = 0.0
    for k in range(lp.states + 2):
        excess += cut[k * spacing] * lp.probe[k]
        size += abs(cut[k * spacing] * lp.probe[k])
    return excess - 4 * lp.primal_tolerance - CUT_NOISE * size


@step
def _most_violated(lp: Simplex, data: Pointer, spacing: int, count: int) -> int:
    """A scalar search by `_excess`, for when the vectorised one finds a cut violated only by rounding."""
    found, most = -1, 0.0
    for cut in range(count):
        excess = _excess(lp, offset(data, cut), spacing)
        if excess > most:
            found, most = cut, excess
    return found


@step
def _balanced(lp: Simplex, cut: Pointer) -> Pointer:
    """Scale a steep cut, so that its slopes are as far above 1 as the cost-to-go's entry is below."""
    steepest = 0.0
    for k in range(lp.states):
        steepest = max(steepest, abs(cut[k]))
    if steepest > STEEP_CUT:
        factor = 1.0
        while factor * factor * steepest > 2.0:
            factor /= 2
        for k in range(lp.states + 2):
            cut[k] *= factor
    return cut


@step
def _write_cut_row(lp: Simplex, slot: int) -> None:
    """Express the cut in the nonbasic variables."""
    variable, stride, links = lp.columns + lp.rows + slot, lp.stride, lp.states + 1
    entries, cut = offset(lp.tableau, lp.place[variable] * stride), offset(lp.members, slot * (links + 1))
    for j in range(0, stride, LANES):
        sums = simd.splat(0.0)
        for k in range(links):
            place = lp.place[lp.linked[k]]
            weight = simd.splat(cut[k] if place >= 0 else 0.0)
            sums = simd.multiply_add(simd.load(lp.tableau, max(place, 0) * stride + j), weight, sums)
        simd.store(entries, j, sums)
    for k in range(links):
        place = lp.place[lp.linked[k]]
        if place < 0:
            entries[~place] += cut[k]


@step
def admit_vertex(lp: Simplex, pool: Pool, node: int, row: int) -> None:
    """Bring in, as a column, the vertex that would win this row's ratio test among all vertices."""
    links = lp.states + 1
    way = 1.0 if lp.row_value[row] < lp.row_low[row] else -1.0
    for k in range(links):
        place = lp.place[lp.linked[k]]
        if place >= 0:
            lp.probe[k], lp.direction[k] = 0.0, (way if place == row else 0.0)
        else:
            lp.probe[k], lp.direction[k] = lp.price[~place], -way * lp.tableau[row * lp.stride + ~place]
    slack, smallest = tolerances(lp)
    vertex = first_vertex_met(pool, node, lp.probe, lp.direction, slack, smallest)
    slot = _free_slot(lp) if vertex >= 0 else -1
    if slot >= 0:
        source = offset(pool.data, node * pool.width * pool.capacity + vertex)
        _write_vertex_column(lp, slot, _fill_slot(lp, slot, source, pool.capacity))


@step
def _write_vertex_column(lp: Simplex, slot: int, vertex: Pointer) -> None:
    variable, stride, links = lp.columns + lp.rows + slot, lp.stride, lp.states + 1
    column, tableau, price = ~lp.place[variable], lp.tableau, 0.0
    for row in range(lp.height):
        tableau[row * stride + column] = 0.0
    for k in range(links):
        place, weight = lp.place[lp.linked[k]], vertex[k]
        if place >= 0:
            tableau[place * stride + column] += weight
            continue
        price -= weight * lp.price[~place]
        for row in range(lp.height):
            tableau[row * stride + column] -= weight * tableau[row * stride + ~place]
    lp.price[column] = price
    lp.slopes[lp.first[variable]] = vertex[links]
    rest_at(lp, variable, column, lp.first[variable])
