"""Convex piecewise-linear costs, and the two ways in which two variables become one.

A position on a cost is 2k at its break point k, and 2k + 1 in the segment after that. A combined cost knows
the positions of its two parts at each of its own, so sharing a value out takes no tolerance.
"""

from __future__ import annotations

from bisect import bisect_left, bisect_right
from collections.abc import Sequence
from functools import lru_cache
from math import inf
from operator import lt
from typing import NamedTuple

from pyomo_drmsp.lp.kernel.layout import BIG

_FARTHEST = BIG / 1e3
_remembered = lru_cache(maxsize=2048)  # most costs come again in the next block of hours, or the next stage


class Cost(NamedTuple):
    points: tuple[float, ...]  # rising; the ends may be infinite, but some point is finite
    slopes: tuple[float, ...]  # one fewer


#: The cost, and by its position those of the two parts.
Combined = tuple[Cost, list[int], list[int]]


def stretched(cost: Cost, factor: float, shift: float = 0.0) -> Cost:
    """The cost of `factor · variable + shift`. A negative factor reverses the positions."""
    way = 1 if factor > 0 else -1
    points = [factor * point + shift for point in cost.points[::way]]
    return Cost(tuple(points), tuple([slope / factor for slope in cost.slopes[::way]]))


def is_distinct(points: Sequence[float]) -> bool:
    """Whether rounding has kept the break points apart, and none could be taken for BIG."""
    low, high = points[points[0] == -inf], points[-1 - (points[-1] == inf)]
    return low > -_FARTHEST and high < _FARTHEST and all(map(lt, points, points[1:]))


@_remembered
def in_series(a: Cost, b: Cost, ratio: float, shift: float) -> Combined | None:
    """The cost of a, if `b = ratio · a + shift`: the sum of both."""
    b = stretched(b, 1 / ratio, -shift / ratio)
    low, high = max(a.points[0], b.points[0]), min(a.points[-1], b.points[-1])
    if low > high or not is_distinct(b.points):
        return None
    points = sorted({p for p in a.points + b.points if low <= p <= high})
    on_a, on_b = _positions(a.points, points), _positions(b.points, points)
    slopes = [a.slopes[i >> 1] + b.slopes[j >> 1] for i, j in zip(on_a[1::2], on_b[1::2], strict=True)]
    return Cost(tuple(points), tuple(slopes)), on_a, _turned(on_b, b, ratio)


def _positions(own: Sequence[float], points: list[float]) -> list[int]:
    positions: list[int] = []
    for point in points:
        right = bisect_right(own, point)
        positions += (bisect_left(own, point) + right - 1, 2 * right - 1)
    return positions[:-1]


def _turned(positions: list[int], cost: Cost, ratio: float) -> list[int]:
    end = 2 * len(cost.slopes)
    return positions if ratio > 0 else [end - position for position in positions]


@_remembered
def in_parallel(a: Cost, b: Cost, ratio: float) -> Combined | None:
    """The least cost of `a + ratio · b`: the segments of both, in order of slope. None if that is -inf."""
    b = stretched(b, ratio)
    left_a, left_b = (
        (a.slopes[0] if a.points[0] == -inf else -inf),
        (b.slopes[0] if b.points[0] == -inf else -inf),
    )
    # Segments that are cheaper than an endless one to the left are always used up.
    least = max(left_a, left_b)
    i = max(bisect_left(a.slopes, least), int(left_a > -inf))
    j = max(bisect_left(b.slopes, least), int(left_b > -inf))
    if inf in (a.points[i], b.points[j]):
        return None
    points, slopes, on_a, on_b = [a.points[i] + b.points[j]], [], [2 * i], [2 * j]
    if least > -inf:
        points, slopes = [-inf, *points], [least]
        on_a, on_b = ([0, 1, 2], on_b * 3) if left_a == least else (on_a * 3, [0, 1, 2])
    next_a, next_b = [*a.slopes, inf], [*b.slopes, inf]
    while points[-1] < inf and (slope := min(next_a[i], next_b[j])) < inf:
        takes_a = slope == next_a[i]
        on_a += (2 * i + takes_a, 2 * (i + takes_a))
        on_b += (2 * j + 1 - takes_a, 2 * (j + 1 - takes_a))
        i, j = i + takes_a, j + 1 - takes_a
        points.append(a.points[i] + b.points[j])
        slopes.append(slope)
    if not is_distinct(points):
        return None
    return Cost(tuple(points), tuple(slopes)), on_a, _turned(on_b, b, ratio)
