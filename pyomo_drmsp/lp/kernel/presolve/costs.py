"""Convex piecewise-linear costs, and the two ways in which two variables become one.

A position is 2k at break point k, and 2k + 1 in the segment after that. A combined cost knows the positions
of its two parts at each of its own, so sharing a value out takes no tolerance.
"""

from __future__ import annotations

from math import inf

from pyomo_drmsp.lp.kernel.compiling import step
from pyomo_drmsp.lp.kernel.layout import BIG, STEEP
from pyomo_drmsp.lp.kernel.presolve.layout import Costs

_FARTHEST = BIG / 1e3
_MOST_POINTS = 64  # each merger copies both parts, so a long chain of them would take quadratic room


@step
def begin(costs: Costs) -> None:
    """Start the next node. Unless it is finished, the one after takes its place."""
    pad = costs.last[costs.nodes - 1] + 1 if costs.nodes else 0
    costs.points[pad], costs.slopes[pad] = 0.0, -STEEP
    costs.first[costs.nodes], costs.last[costs.nodes] = pad + 1, pad


@step
def add_point(costs: Costs, point: float, on_a: int, on_b: int) -> None:
    k = costs.last[costs.nodes] = costs.last[costs.nodes] + 1
    costs.points[k], costs.slopes[k], costs.on_a[2 * k], costs.on_b[2 * k] = point, STEEP, on_a, on_b


@step
def add_segment(costs: Costs, slope: float, on_a: int, on_b: int) -> None:
    k = costs.last[costs.nodes]
    costs.slopes[k], costs.on_a[2 * k + 1], costs.on_b[2 * k + 1] = slope, on_a, on_b


@step
def finish(costs: Costs) -> int:
    costs.nodes += 1
    return costs.nodes - 1


@step
def walk(costs: Costs, node: int, factor: float) -> tuple[int, int, int]:
    """The first and last break point of `factor · node`, and the step from one to the next."""
    if factor > 0.0:
        return costs.first[node], costs.last[node], 1
    return costs.last[node], costs.first[node], -1


@step
def is_distinct(costs: Costs, node: int, factor: float, shift: float) -> bool:
    """Whether rounding keeps the break points of `factor · node + shift` apart, and none is near BIG."""
    start, end, way = walk(costs, node, factor)
    before = -inf
    for k in range(start, end + way, way):
        point = factor * costs.points[k] + shift
        if _FARTHEST <= abs(point) < inf or (k != start and not point > before):
            return False
        before = point
    return True


@step
def _may_combine(costs: Costs, a: int, b: int) -> bool:
    size = costs.last[a] - costs.first[a] + costs.last[b] - costs.first[b] + 2
    return size <= _MOST_POINTS and costs.last[costs.nodes - 1] + size + 2 < costs.capacity


@step
def in_series(costs: Costs, a: int, b: int, ratio: float, shift: float) -> int:
    """A node for a, if `b = ratio · a + shift`: the sum of both costs. -1 if there is none."""
    points, factor, origin = costs.points, 1 / ratio, -shift / ratio
    i, last = costs.first[a], costs.last[a]
    j, end, way = walk(costs, b, ratio)
    point, high = (
        max(points[i], factor * points[j] + origin),
        min(points[last], factor * points[end] + origin),
    )
    if point > high or not (_may_combine(costs, a, b) and is_distinct(costs, b, factor, origin)):
        return -1
    begin(costs)
    while True:
        while i != last and points[i + 1] <= point:
            i += 1
        while j != end and factor * points[j + way] + origin <= point:
            j += way
        is_past = factor * points[j] + origin < point
        add_point(costs, point, 2 * i + (points[i] < point), 2 * j + way * is_past)
        if point >= high:
            return finish(costs)
        add_segment(
            costs, costs.slopes[i] + costs.slopes[(2 * j + way) >> 1] / factor, 2 * i + 1, 2 * j + way
        )
        point = min(points[i + 1], factor * points[j + way] + origin)


@step
def slope_ahead(costs: Costs, k: int, end: int, factor: float) -> float:
    """Of `factor · node`, on its `walk` from break point k."""
    return inf if k == end else costs.slopes[k if factor > 0.0 else k - 1] / factor


@step
def in_parallel(costs: Costs, a: int, b: int, ratio: float) -> int:
    """A node for `a + ratio · b` at its least cost: the segments of both, in order of slope. Or -1."""
    if not _may_combine(costs, a, b):
        return -1
    points, last = costs.points, costs.last[a]
    _, end, way = walk(costs, b, ratio)
    begin(costs)
    i, j = _cheapest_start(costs, a, b, ratio)
    if points[i] == inf or ratio * points[j] == inf:  # the two can gain for ever
        return -1
    while True:
        point = points[i] + ratio * points[j]
        add_point(costs, point, 2 * i, 2 * j)
        if point == inf or (i == last and j == end):
            return finish(costs) if is_distinct(costs, costs.nodes, 1.0, 0.0) else -1
        of_a, of_b = slope_ahead(costs, i, last, 1.0), slope_ahead(costs, j, end, ratio)
        by_a, by_b = (1, 0) if of_a <= of_b else (0, way)
        add_segment(costs, min(of_a, of_b), 2 * i + by_a, 2 * j + by_b)
        i, j = i + by_a, j + by_b


@step
def _cheapest_start(costs: Costs, a: int, b: int, ratio: float) -> tuple[int, int]:
    """Adds the endless segment to the left, if any. Returns where the parts are at its right end.

    Segments that are cheaper than an endless one are always used up.
    """
    first, last = costs.first[a], costs.last[a]
    start, end, way = walk(costs, b, ratio)
    of_a = slope_ahead(costs, first, last, 1.0) if costs.points[first] == -inf else -inf
    of_b = slope_ahead(costs, start, end, ratio) if ratio * costs.points[start] == -inf else -inf
    i, j, least = first + (of_a > -inf), start + way * (of_b > -inf), max(of_a, of_b)
    while slope_ahead(costs, i, last, 1.0) < least:
        i += 1
    while slope_ahead(costs, j, end, ratio) < least:
        j += way
    if least > -inf:
        on_a, on_b, by_a, by_b = (2 * first, 2 * j, 1, 0) if of_a == least else (2 * i, 2 * start, 0, way)
        add_point(costs, -inf, on_a, on_b)
        add_segment(costs, least, on_a + by_a, on_b + by_b)
    return i, j
