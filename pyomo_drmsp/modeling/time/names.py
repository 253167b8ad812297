"""What a stage calls the components of a time-indexed model: `m.x[g, t]` is `x[g]`.

Where stages have several periods, the position in the stage, from 0, stands in place of the time.
"""

from __future__ import annotations

from bisect import bisect_right
from collections import Counter
from collections.abc import Hashable, Iterable
from typing import Any

from pyomo.core.base.component_namer import index_repr

from pyomo_drmsp.modeling.time.indexing import Indexing, Moment

_BESIDE = {-1: "initial.", 0: "", 1: "next."}


class TimeNames:
    """`firsts` has each stage's first period, and `shifted` the series indexed by the start of a period."""

    def __init__(self, indexing: Indexing, firsts: list[int], has_positions: bool, shifted: set[Any]) -> None:
        self._indexing, self._firsts, self._has_positions = indexing, firsts, has_positions
        self._shifts: dict[Any, int] = dict.fromkeys(shifted, -1)
        self.stage_of_block: dict[int, int] = {}

    def align(self, staged: Iterable[tuple[Any, int]]) -> None:
        """A series that mostly lies a stage away from its index has its plain name there."""
        counts: dict[Any, Counter[int]] = {}
        for component, stage in () if self._has_positions else staged:
            if moment := self._indexing.moment(component):
                counts.setdefault(moment.series, Counter())[self._firsts[stage] - moment.period] += 1
        for series, found in counts.items():
            self._shifts.setdefault(series, max(found, key=lambda shift: (found[shift], -abs(shift))))

    def name(self, component: Any, block: Any) -> str:
        moment = None if component.is_indexed() else self._indexing.moment(component)
        if moment is None:
            return str(component.name)
        position = self._position(moment, block)
        if self._has_positions:
            return self._spelt(moment, position)
        return _BESIDE[position] + self._spelt(moment) if position in _BESIDE else str(component.name)

    def series(self, component: Any) -> str:
        """The name without any time."""
        moment = self._indexing.moment(component)
        return str(component.name) if moment is None else self._spelt(moment)

    def aliases(self, param: Any, block: Any) -> list[Hashable]:
        """Its name, and the other labels that a table's column may have for it."""
        if (moment := self._indexing.moment(param)) is None:
            return []
        rest = moment.series[1]
        return [self.name(param, block), *([rest[0] if len(rest) == 1 else rest] if rest else [])]

    def stage_of_period(self, component: Any) -> int:
        """The stage that holds the period in its index; the first stage if it has none."""
        moment = self._indexing.moment(component)
        return 0 if moment is None else max(bisect_right(self._firsts, moment.period) - 1, 0)

    def _position(self, moment: Moment, block: Any) -> int:
        first = self._firsts[self.stage_of_block[id(block)]]
        return moment.period + self._shifts.get(moment.series, 0) - first

    def _spelt(self, moment: Moment, position: int | None = None) -> str:
        family, rest = moment.series
        place, remaining, parts, start = self._indexing.place(family), iter(rest), [], 0
        for level, (name, length) in enumerate(family, 1):
            index = [next(remaining) for k in range(start, start + length) if k not in place]
            if position is not None and level == len(family):  # last, if a block holds the time
                index.insert(min(place) - start if min(place) >= start else len(index), position)
            parts.append(name + (index_repr(tuple(index) if index[1:] else index[0]) if index else ""))
            start += length
        return ".".join(parts)
