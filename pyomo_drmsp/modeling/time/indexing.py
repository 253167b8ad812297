"""Finds where time stands in the index of a component, or in those of the blocks around it."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

from pyomo.core.base.set import SetOperator, SetProduct

from pyomo_drmsp.modeling.time.periods import Periods, as_tuple

#: A component's name and the length of its index, after those of the blocks around it.
Family = tuple[tuple[str, int], ...]
#: The positions in an index that make up the time.
Place = tuple[int, ...]
Index = tuple[Any, ...]


class Moment(NamedTuple):
    """`m.x[g, t]` is the series `x[g]` in period t."""

    series: tuple[Family, Index]
    period: int


class Indexing:
    """A family has time where its Sets say so, or else where `adopt` puts it."""

    def __init__(self, periods: Periods) -> None:
        self._periods = periods
        #: By the id of a Set, the entries of a period that it holds: all, unless time is a product.
        self._slots: dict[int, range] = {id(each): range(periods.width) for each in periods.sets}
        for product in (each for each in periods.sets if isinstance(each, SetProduct)):
            for start, factor in _factors(product):
                self._slots[id(factor)] = range(start, start + factor.dimen)
        self._numbers = dict(periods.number)
        for value, period in periods.number.items():  # a day's Var is decided in its first hour
            for length in range(1, periods.width):
                self._numbers.setdefault(value[:length], period)
        self._blocks: dict[int, tuple[Family, Index]] = {}
        self._families: dict[tuple[int, int], Family] = {}
        self._places: dict[Family, tuple[Place, Mapping[Index, int]]] = {}
        #: The families whose index has time more than once.
        self.twice: set[Family] = set()

    def address(self, component: Any) -> tuple[Family, Index]:
        block, own = component.parent_block(), as_tuple(component.index())
        if block is None:
            return (), ()
        if id(block) not in self._blocks:
            self._blocks[id(block)] = self.address(block)
        names, above = self._blocks[id(block)]
        whole = component.parent_component()
        if (key := (id(whole), len(own))) not in self._families:
            self._families[key] = (*names, (whole.local_name, len(own)))
            self._read_sets(self._families[key], component, len(above))
        return self._families[key], above + own

    def moment(self, component: Any) -> Moment | None:
        family, index = self.address(component)
        if family not in self._places:
            return None
        place, numbers = self._places[family]
        period = numbers.get(tuple([index[k] for k in place]))
        rest = tuple([each for k, each in enumerate(index) if k not in place])
        return None if period is None else Moment((family, rest), period)

    def place(self, family: Family) -> Place:
        return self._places[family][0] if family in self._places else ()

    def candidates(self, indices: list[Index]) -> list[tuple[Place, Mapping[Index, int]]]:
        """The places whose values could be times, each with their periods."""
        width = self._periods.width
        places = [tuple(range(k, k + width)) for k in range(len(indices[0]) - width + 1)]
        values = (dict.fromkeys(index[place[0] : place[-1] + 1] for index in indices) for place in places)
        numbers = map(self._periods.numbered, values)
        return [(place, found) for place, found in zip(places, numbers, strict=True) if found]

    def adopt(self, family: Family, place: Place, numbers: Mapping[Index, int]) -> None:
        self._places[family] = place, numbers

    def _read_sets(self, family: Family, component: Any, offset: int) -> None:
        marks = list(self._marks_of(component, offset))
        counts = Counter(slot for slot, _ in marks)
        if max(counts.values(), default=0) > 1:
            self.twice.add(family)
        elif marks and sorted(counts) == list(range(len(counts))):
            place = tuple(position for _, position in sorted(marks))
            numbers = self._numbers
            whole = component.parent_component()
            if min(place) >= offset and len(place) == self._periods.width:  # as over `T | {0}`
                values = dict.fromkeys(tuple(as_tuple(key)[k - offset] for k in place) for key in whole)
                if not values.keys() <= numbers.keys():
                    numbers = numbers | (self._periods.numbered(values) or {})
            self._places[family] = place, numbers

    def _marks_of(self, component: Any, offset: int) -> Iterator[tuple[int, int]]:
        """Pairs of an entry of the period, and its position in the index."""
        whole, block = component.parent_component(), component.parent_block()
        if block.parent_block() is not None:
            yield from self._marks_of(block, offset - len(as_tuple(block.index())))
        if whole.is_indexed():
            yield from self._marks(whole.index_set(), offset)

    def _marks(self, given: Any, offset: int) -> list[tuple[int, int]]:
        if id(given) in self._slots:
            return [(slot, offset + k) for k, slot in enumerate(self._slots[id(given)])]
        if isinstance(given, SetProduct):
            return [mark for start, each in _factors(given) for mark in self._marks(each, offset + start)]
        if isinstance(given, SetOperator):
            sources = list(given._sets)
        else:
            sources = [
                each for each in [getattr(given, "_domain", None)] if each is not None and each is not given
            ]
        return next(filter(None, (self._marks(each, offset) for each in sources)), [])


def _factors(product: Any) -> Iterator[tuple[int, Any]]:
    """Each with its first position, as far as that can be known."""
    start = 0
    for factor in product.subsets(expand_all_set_operators=False):
        if not isinstance(factor.dimen, int):
            return
        yield start, factor
        start += factor.dimen
