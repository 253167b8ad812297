"""From the smaller LP's values and prices to the original's, by undoing the reductions from the last."""

from __future__ import annotations

from functools import cache
from typing import Any

from pyomo_drmsp.lp.kernel.basis import as_simplex, take_point
from pyomo_drmsp.lp.kernel.certificate import price_of
from pyomo_drmsp.lp.kernel.compiling import entry_point, source_digest, step
from pyomo_drmsp.lp.kernel.layout import Simplex
from pyomo_drmsp.lp.kernel.pointers import viewer
from pyomo_drmsp.lp.kernel.presolve.layout import Postsolve
from pyomo_drmsp.lp.kernel.presolve.reductions import FIXED, PARALLEL, SERIES

_as_postsolve = viewer(Postsolve)


@step
def _restore(lp: Simplex, original: Simplex, way: Postsolve) -> None:
    own, theirs = lp.columns + lp.rows, original.columns + original.rows
    for variable in range(own):
        node, factor = way.source[variable], way.factor[variable]
        position = way.on_source[2 * lp.point[variable] + (lp.place[variable] >= 0)]
        _put(original, way, node, position, (lp.value[variable] - way.offset[variable]) / factor)
        way.price[node] = price_of(lp, variable) * factor
    for row in range(lp.rows):
        original.duals[way.kept_rows[row]] = -lp.recomputed_price[lp.columns + row]
    for k in range(way.records - 1, -1, -1):
        if way.kind[k] == PARALLEL:
            _split_parallel(original, way, k)
        elif way.kind[k] == SERIES:
            _split_series(original, way, k)
        elif way.kind[k] == FIXED:
            _put(original, way, way.node[k], 2 * way.first[way.node[k]], 0.0)
            way.price[way.node[k]] = _price_in_other_rows(original, way, k)
        else:
            _define(original, way, k)
    for variable in range(theirs):
        position = way.position[variable]
        if position != way.taken[variable]:
            take_point(original, variable, position >> 1, (position - 1) >> 1)
            way.taken[variable] = position * way.has_certain_costs
    for row in range(original.rows):
        original.recomputed_price[original.columns + row] = -original.duals[row]
    for slot in range(lp.slots_in_use):
        original.value[theirs + slot] = lp.value[own + slot]
        original.recomputed_price[theirs + slot] = lp.recomputed_price[own + slot]
    original.slots_in_use, original.is_cautious = lp.slots_in_use, lp.is_cautious
    original.height = original.rows + lp.height - lp.rows


@step
def _put(original: Simplex, way: Postsolve, node: int, position: int, value: float) -> None:
    """The position decides: the value is clipped into its segment, or onto its break point."""
    way.position[node] = position
    original.value[node] = min(
        max(value, original.points[position >> 1]), original.points[(position + 1) >> 1]
    )


@step
def _split_parallel(original: Simplex, way: Postsolve, k: int) -> None:
    """At most one of the two is off its break points, and takes the rest."""
    node, a, b, ratio = way.node[k], way.a[k], way.b[k], way.ratio[k]
    on_a, on_b, value = way.on_a[way.position[node]], way.on_b[way.position[node]], original.value[node]
    _put(original, way, a, on_a, value - ratio * original.points[on_b >> 1])
    _put(original, way, b, on_b, (value - original.points[on_a >> 1]) / ratio)
    way.price[a], way.price[b] = way.price[node], ratio * way.price[node]


@step
def _split_series(original: Simplex, way: Postsolve, k: int) -> None:
    """The price is `a's + ratio · b's`, and each lies between the slopes around its position."""
    node, a, b, ratio = way.node[k], way.a[k], way.b[k], way.ratio[k]
    on_a, on_b, price = way.on_a[way.position[node]], way.on_b[way.position[node]], way.price[node]
    _put(original, way, a, on_a, original.value[node])
    _put(original, way, b, on_b, ratio * original.value[node] + way.shift[k])
    way.price[a] = _nearest_price(way, on_a, price - ratio * _nearest_price(way, on_b, 0.0))
    way.price[b] = _nearest_price(way, on_b, (price - way.price[a]) / ratio)
    original.duals[way.row[k]] = (way.price[b] - _price_in_other_rows(original, way, k)) / way.entry[k]


@step
def _nearest_price(way: Postsolve, position: int, price: float) -> float:
    return min(max(price, way.slopes[(position - 1) >> 1]), way.slopes[position >> 1])


@step
def _define(original: Simplex, way: Postsolve, k: int) -> None:
    node, value = way.node[k], way.shift[k]
    segment = way.first[node] + way.a[k]
    way.price[node] = slope = way.slopes[segment]
    for term in range(way.ends[2 * k + 1], way.ends[2 * k + 2]):
        value += way.number[term] * original.value[way.index[term]]
        way.price[way.index[term]] -= way.number[term] * slope
    while segment < way.first[node] + way.b[k] and value > original.points[segment + 1]:
        segment += 1
    _put(original, way, node, 2 * segment + 1, value)
    original.duals[way.row[k]] = (slope - _price_in_other_rows(original, way, k)) / way.entry[k]


@step
def _price_in_other_rows(original: Simplex, way: Postsolve, k: int) -> float:
    price = 0.0
    for entry in range(way.ends[2 * k], way.ends[2 * k + 1]):
        price += way.number[entry] * original.duals[way.index[entry]]
    return price


@cache
def restorer() -> Any:
    digest = source_digest()

    def restore(address: int) -> None:
        _ = digest
        lp = as_simplex(address)
        _restore(lp, as_simplex(lp.original), _as_postsolve(lp.postsolve))

    return entry_point(restore, "void(int64)", True, "the LP kernel's presolve")
