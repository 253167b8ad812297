"""The periods that `time=` lists, in order, and the stage that `stage_of=` gives each."""

from __future__ import annotations

from collections.abc import Hashable, Iterable
from graphlib import CycleError, TopologicalSorter
from itertools import pairwise
from typing import Any

import numpy as np
import pyomo.environ as pyo

from pyomo_drmsp.modeling.declared import as_function, as_list


class Periods:
    """Periods and stages are counted from 0. Raises a ValueError that continues the name of the Stages."""

    def __init__(self, time: Any, stage_of: Any, model: Any) -> None:
        given = as_list(time)
        is_nested = all(hasattr(each, "isordered") or isinstance(each, range | list) for each in given)
        if not is_nested and any(hasattr(each, "ctype") for each in given):
            raise ValueError(
                f"has time={', '.join(map(str, given))}, which is no Set. Pass the Set of periods"
            )
        lists = [(each, _in_order(each)) for each in (given if is_nested else [given])]
        if not any(values for _, values in lists):
            raise ValueError("has no periods in time=. A model needs at least one stage")
        #: The entries of an index that one period takes. A wider Set pairs time with something else.
        self.width = min(len(as_tuple(values[0])) for _, values in lists if values)
        lists = [
            (each, values) for each, values in lists if values and len(as_tuple(values[0])) == self.width
        ]
        self.sets = [each for each, _ in lists if hasattr(each, "isordered")]
        self.values = _merged([values for _, values in lists])
        self.number = {as_tuple(value): period for period, value in enumerate(self.values)}
        #: Whether every Set has the first period. If not, it may be only the time of the initial values.
        self.begin_together = all(values[0] == self.values[0] for _, values in lists)
        self.labels: list[Hashable] = []
        self.stages: list[int] = []
        self._group(self.values if stage_of is None else self._labels(as_function(stage_of, model)))

    def __len__(self) -> int:
        return len(self.values)

    def _labels(self, stage_of: Any) -> list[Hashable]:
        labels = []
        for period, value in enumerate(self.values):
            try:
                label = stage_of(value)
            except LookupError:
                if 0 < period < len(self) - 1 or len(self) < 3:
                    raise ValueError(f"has no stage for period {value!r} in stage_of=. Give it one") from None
                label = stage_of(self.values[period - 1 if period else 1])  # a point that only stocks have
            label = pyo.value(label) if hasattr(label, "is_expression_type") else label
            if label is None or not isinstance(label, Hashable):
                raise ValueError(
                    f"has the stage {label!r} for period {value!r}. Name it by a number or a text"
                )
            labels.append(label.item() if isinstance(label, np.number) else label)
        return labels

    def _group(self, labels: list[Any]) -> None:
        seen = set()
        for value, label in zip(self.values, labels, strict=True):
            if not self.labels or label != self.labels[-1]:
                if label in seen:
                    raise ValueError(
                        f"returns to stage {label!r} at period {value!r}. The periods of a stage must follow "
                        "one another, as with stage_of=lambda hour: hour // 24"
                    )
                seen.add(label)
                self.labels.append(label)
            self.stages.append(len(self.labels) - 1)

    def numbered(self, values: Iterable[tuple[Any, ...]]) -> dict[tuple[Any, ...], int] | None:
        """Numbers also for the points before and after the periods; None if the values are no times."""
        values = list(values)
        known = {value: self.number[value] for value in values if value in self.number}
        if len(known) in (0, len(values)):
            return known or None
        values = sorted(values) if _is_sorted(list(self.number)) and _can_sort(values) else values
        inside = [k for k, value in enumerate(values) if value in known]
        if inside[-1] - inside[0] + 1 > len(inside):
            return None
        before = {value: k - inside[0] for k, value in enumerate(values[: inside[0]])}
        return known | before | {value: len(self) + k for k, value in enumerate(values[inside[-1] + 1 :])}


def as_tuple(index: Any) -> tuple[Any, ...]:
    return () if index is None else index if isinstance(index, tuple) else (index,)


def _in_order(given: Any) -> list[Any]:
    if hasattr(given, "isfinite") and not given.isfinite():
        raise ValueError(f"has time={given}, which is not finite. Pass the Set of periods")
    return list(given) if not hasattr(given, "isordered") or given.isordered() else sorted(given)


def _can_sort(values: list[Any]) -> bool:
    """Texts are left out, since 't10' sorts before 't9'."""
    try:
        sorted(values)
    except TypeError:
        return False
    return not any(isinstance(part, str) for value in values for part in as_tuple(value))


def _is_sorted(values: list[Any]) -> bool:
    return _can_sort(values) and values == sorted(values)


def _merged(lists: list[list[Any]]) -> list[Any]:
    values = list(dict.fromkeys(value for each in lists for value in each))
    if len(lists) == 1:
        return values
    if _can_sort(values) and all(map(_is_sorted, lists)):
        return sorted(values)
    order = TopologicalSorter[Any](dict.fromkeys(values, ()))
    for earlier, later in (pair for each in lists for pair in pairwise(each)):
        order.add(later, earlier)
    try:
        return list(order.static_order())
    except CycleError:
        raise ValueError(
            "has Sets in time= that order their periods differently. Give them one order"
        ) from None
