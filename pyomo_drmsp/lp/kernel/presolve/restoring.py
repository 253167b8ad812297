"""From the smaller LP's values and prices to the original's, by undoing the reductions from the last."""

from __future__ import annotations

from functools import cache
from typing import Any

from pyomo_drmsp.lp.kernel.basis import as_simplex, take_point
from pyomo_drmsp.lp.kernel.certificate import price_of
from pyomo_drmsp.lp.kernel.compiling import entry_point, source_digest, step
from pyomo_drmsp.lp.kernel.layout import Simplex
from pyomo_drmsp.lp.kernel.pointers import viewer
from pyomo_drmsp.lp.kernel.presolve.layout import FIXED, PARALLEL, SERIES, Postsolve, Records

TITLE = "the LP kernel's presolve"

_as_postsolve = viewer(Postsolve)


@step
def _restore(lp: Simplex, original: Simplex, way: Postsolve) -> None:
    own, theirs, records = lp.columns + lp.rows, original.columns + original.rows, way.records
    for variable in range(own):
        node, factor = way.source[variable], way.factor[variable]
        position = way.on_source[2 * lp.point[variable] + (lp.place[variable] >= 0)]
        _put(original, way, node, position, (lp.value[variable] - way.offset[variable]) / factor)
        way.price[node] = price_of(lp, variable) * factor
    for row in range(lp.rows):
        original.duals[way.kept_rows[row]] = -lp.recomputed_price[lp.columns + row]
    for k in range(records.count - 1, -1, -1):
        if records.kind[k] == PARALLEL:
            _split_parallel(original, way, records, k)
        elif records.kind[k] == SERIES:
            _split_series(original, way, records, k)
        elif records.kind[k] == FIXED:
            _put(original, way, records.node[k], 2 * way.first[records.node[k]], 0.0)
            way.price[records.node[k]] = _price_in_other_rows(original, records, k)
        else:
            _define(original, way, records, k)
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
def _split_parallel(original: Simplex, way: Postsolve, records: Records, k: int) -> None:
    """At most one of the two is off its break points, and takes the rest."""
    node, a, b, ratio = records.node[k], records.a[k], records.b[k], records.ratio[k]
    on_a, on_b, value = way.on_a[way.position[node]], way.on_b[way.position[node]], original.value[node]
    _put(original, way, a, on_a, value - ratio * original.points[on_b >> 1])
    _put(original, way, b, on_b, (value - original.points[on_a >> 1]) / ratio)
    way.price[a], way.price[b] = way.price[node], ratio * way.price[node]


@step
def _split_series(original: Simplex, way: Postsolve, records: Records, k: int) -> None:
    """The price is `a's + ratio · b's`, and each lies between the slopes around its position."""
    node, a, b, ratio = records.node[k], records.a[k], records.b[k], records.ratio[k]
    on_a, on_b, price = way.on_a[way.position[node]], way.on_b[way.position[node]], way.price[node]
    _put(original, way, a, on_a, original.value[node])
    _put(original, way, b, on_b, ratio * original.value[node] + records.shift[k])
    way.price[a] = _nearest_price(way, on_a, price - ratio * _nearest_price(way, on_b, 0.0))
    way.price[b] = _nearest_price(way, on_b, (price - way.price[a]) / ratio)
    original.duals[records.row[k]] = (
        way.price[b] - _price_in_other_rows(original, records, k)
    ) / records.entry[k]


@step
def _nearest_price(way: Postsolve, position: int, price: float) -> float:
    return min(max(price, way.slopes[(position - 1) >> 1]), way.slopes[position >> 1])


@step
def _define(original: Simplex, way: Postsolve, records: Records, k: int) -> None:
    node, value = records.node[k], records.shift[k]
    segment = records.a[k]
    way.price[node] = slope = way.slopes[segment]
    for term in range(records.ends[2 * k], records.ends[2 * k + 1]):
        value += records.number[term] * original.value[records.index[term]]
        way.price[records.index[term]] -= records.number[term] * slope
    while segment < records.b[k] and value > original.points[segment + 1]:
        segment += 1
    _put(original, way, node, 2 * segment + 1, value)
    original.duals[records.row[k]] = (slope - _price_in_other_rows(original, records, k)) / records.entry[k]


@step
def _price_in_other_rows(original: Simplex, records: Records, k: int) -> float:
    price = 0.0
    for entry in range(records.ends[2 * k + 1], records.ends[2 * k + 2]):
        price += records.number[entry] * original.duals[records.index[entry]]
    return price


@cache
def restorer() -> Any:
    digest = source_digest()

    def restore(address: int) -> None:
        _ = digest
        lp = as_simplex(address)
        _restore(lp, as_simplex(lp.original), _as_postsolve(lp.postsolve))

    return entry_point(restore, "void(int64)", True, TITLE)
