"""Takes variables and rows out of a `Form`, and records how to get their values and prices back.

Each row is the equation `Σ entry · variable + constant = 0`, in which its activity is a variable like any
other. So four reductions cover singleton rows, definitions, soft limits and redundant rows.
"""

from __future__ import annotations

from bisect import bisect_left, bisect_right
from math import inf
from typing import NamedTuple

import numpy as np

from pyomo_drmsp.lp.kernel.layout import BIG, Form
from pyomo_drmsp.lp.kernel.presolve.costs import Combined, Cost, in_parallel, in_series, is_distinct
from pyomo_drmsp.lp.stage_lp import COST, ENTRY, StageLP

#: FIXED: a variable has one value. PARALLEL: two have proportional columns. SERIES: a row has two
#: variables. DEFINED: a row keeps one of its variables where that has a single slope.
FIXED, PARALLEL, SERIES, DEFINED = range(4)
_SMALLEST_RATIO = 1e-3
_CANCELLED = 1e-14


class Record(NamedTuple):
    """A node is a variable with its cost at some time; those of the form come first."""

    kind: int
    node: int
    a: int = 0  # the node's two parts or, if it is DEFINED, its first and last segment
    b: int = 0
    row: int = 0
    ratio: float = 0.0
    shift: float = 0.0
    entry: float = 0.0  # in `row`, of the variable that goes
    column: tuple[tuple[int, float], ...] = ()  # its other rows and entries
    terms: tuple[tuple[int, float], ...] = ()  # the nodes that define it, with their factors


def is_mild(ratio: float) -> bool:
    return _SMALLEST_RATIO < abs(ratio) < 1 / _SMALLEST_RATIO


def _as_reducible(cost: Cost) -> tuple[Cost, bool]:
    """A fixed variable has one point and no slope. Also says whether its break points may be touched."""
    if cost.points[0] == cost.points[-1] and abs(cost.points[0]) < inf:
        return Cost(cost.points[:1], ()), True
    return cost, cost.points[0] != cost.points[-1] and is_distinct(cost.points)


class Reductions:
    def __init__(self, lp: StageLP, form: Form) -> None:
        self.lp, self.form, count = lp, form, form.columns + form.rows
        self.records: list[Record] = []
        self.constants, self.node = [0.0] * form.rows, list(range(count))
        #: By node that has parts: their positions.
        self.parts: list[tuple[list[int], list[int]]] = []
        self.rows = {row: {form.columns + row: -1.0} for row in range(form.rows)}
        self.columns: dict[int, dict[int, float]] = {variable: {} for variable in range(form.columns)}
        self.columns |= {form.columns + row: {row: -1.0} for row in range(form.rows)}
        entries = zip(
            form.entry_row.tolist(), form.entry_column.tolist(), form.entry_value.tolist(), strict=True
        )
        for row, variable, entry in entries:
            self.rows[row][variable] = self.columns[variable][row] = self.rows[row].get(variable, 0.0) + entry
        self._read_costs(count)
        self._patterns: dict[tuple[tuple[int, float], ...], int] = {}
        self._waiting_rows, self._waiting = set(self.rows), set(self.columns)
        while self._waiting or self._waiting_rows:
            variables, self._waiting = sorted(self._waiting - self.kept, reverse=True), set()
            for variable in variables:
                self._reduce_column(variable)
            rows, self._waiting_rows = sorted(self._waiting_rows), set()
            for row in rows:
                self._reduce_row(row)

    def _read_costs(self, count: int) -> None:
        lp, form = self.lp, self.form
        self._moving = set(form.moving.tolist())
        random_entries = form.random_target[lp.random_part == ENTRY]
        self._in_random_entries = set(form.entry_column[random_entries].tolist())
        self._repriced = {form.future, *form.random_target[lp.random_part == COST].tolist()}
        #: These keep their break points, and the `kept` at least stay variables.
        self.untouched = self._moving | self._in_random_entries | self._repriced
        self.untouched |= set(form.linked.tolist() if lp.inner else ())
        points = tuple(np.where(abs(form.points) == BIG, np.copysign(inf, form.points), form.points).tolist())
        slopes, self.costs, ends = tuple(form.slopes.tolist()), [], (form.first.tolist(), form.last.tolist())
        known: dict[tuple[tuple[float, ...], ...], tuple[Cost, bool]] = {}
        for variable, first, last in zip(range(count), *ends, strict=False):
            if (key := (points[first : last + 1], slopes[first:last])) not in known:
                known[key] = _as_reducible(Cost(*key))
            cost, is_reducible = (Cost(*key), False) if variable in self.untouched else known[key]
            self.costs.append(cost)
            if not is_reducible:
                self.untouched.add(variable)
        self.untouched |= set(form.entry_column[form.entry_value == 0.0].tolist())
        self.kept = self.untouched | set(form.linked.tolist())

    def cost(self, variable: int) -> Cost:
        return self.costs[self.node[variable]]

    def _reduce_column(self, variable: int) -> None:
        if not (column := self.columns.get(variable)):
            return
        if not (cost := self.costs[self.node[variable]]).slopes:
            for row, entry in column.items():
                self.constants[row] += entry * cost.points[0]
            self.records.append(Record(FIXED, self.node[variable], column=self._remove(variable)))
            return
        pattern = self._pattern(variable)
        other = self._patterns.get(pattern, variable)
        if other != variable and self.columns.get(other) and self._pattern(other) == pattern:
            ratio = column[pattern[0][0]] / self.columns[other][pattern[0][0]]
            if is_mild(ratio) and (both := in_parallel(self.cost(other), cost, ratio)):
                self.records.append(Record(PARALLEL, *self._combine(other, variable, both), ratio=ratio))
                self._remove(variable)
                return
        self._patterns[pattern] = variable

    def _pattern(self, variable: int) -> tuple[tuple[int, float], ...]:
        if len(column := self.columns[variable]) == 1:
            return ((next(iter(column)), 1.0),)
        entries = sorted(column.items())
        return tuple([(row, entry / entries[0][1]) for row, entry in entries])

    def _combine(self, a: int, b: int, both: Combined) -> tuple[int, int, int]:
        nodes = len(self.costs), self.node[a], self.node[b]
        self.node[a] = len(self.costs)
        self.costs.append(both[0])
        self.parts.append(both[1:])
        return nodes

    def _remove(self, variable: int) -> tuple[tuple[int, float], ...]:
        column = self.columns.pop(variable)
        for row in column:
            del self.rows[row][variable]
        self._waiting_rows.update(column)
        return tuple(column.items())

    def _reduce_row(self, row: int) -> None:
        entries = self.rows.get(row)
        if (
            not entries
            or self.form.columns + row in self.kept
            or not self._in_random_entries.isdisjoint(entries)
        ):
            return
        if len(entries) == 2 and self.untouched.isdisjoint(entries):
            b, a = sorted(entries, key=lambda variable: (variable in self.kept, len(self.columns[variable])))
            ratio, shift = -entries[a] / entries[b], -self.constants[row] / entries[b]
            if (
                b not in self.kept
                and is_mild(ratio)
                and (both := in_series(self.cost(a), self.cost(b), ratio, shift))
            ):
                nodes, entry = self._combine(a, b, both), entries[b]
                self.records.append(
                    Record(SERIES, *nodes, row, ratio, shift, entry, self._substitute(row, b))
                )
                self._waiting_rows.update(self.columns[a])
                return
        self._find_definition(row)

    def _find_definition(self, row: int) -> None:
        entries, spans = self.rows[row], {}
        least = most = self.constants[row]
        open_below = open_above = 0
        for variable, entry in entries.items():
            points = self.costs[self.node[variable]].points
            low, high = (-inf, inf) if variable in self.untouched else (entry * points[0], entry * points[-1])
            spans[variable] = low, high = (low, high) if low < high else (high, low)
            least, open_below = (least + low, open_below) if low > -inf else (least, open_below + 1)
            most, open_above = (most + high, open_above) if high < inf else (most, open_above + 1)
        for variable, (low, high) in reversed(spans.items()):
            # What the other variables leave for this one's term.
            implied_low = -inf if open_above > (high == inf) else (high if high < inf else 0.0) - most
            implied_high = inf if open_below > (low == -inf) else (low if low > -inf else 0.0) - least
            if low <= implied_low and implied_high <= high and variable not in self.kept:
                ends = sorted([implied_low / entries[variable], implied_high / entries[variable]])
                if self._define(row, variable, *ends):
                    return

    def _define(self, row: int, variable: int, low: float, high: float) -> bool:
        entries, (points, slopes), others = (
            self.rows[row],
            self.cost(variable),
            len(self.columns[variable]) - 1,
        )
        first = min(max(bisect_right(points, low) - 1, 0), len(slopes) - 1)
        last = min(max(bisect_left(points, high) - 1, first), len(slopes) - 1)
        entry, fill = entries[variable], others * (len(entries) - 2) - len(entries)
        if not slopes or slopes[first] != slopes[last] or fill > 0:
            return False
        if not is_mild(entry / max(map(abs, entries.values()))) or (
            slopes[first] and self._repriced & entries.keys()
        ):
            return False
        factors = {other: -each / entry for other, each in entries.items() if other != variable}
        for other, factor in factors.items():
            own = self.cost(other)
            charged = tuple([slope + factor * slopes[first] for slope in own.slopes])
            self.costs[self.node[other]] = Cost(own.points, charged)
        terms = tuple((self.node[other], factor) for other, factor in factors.items())
        shift, column = -self.constants[row] / entry, self._substitute(row, variable)
        self.records.append(
            Record(DEFINED, self.node[variable], first, last, row, 0.0, shift, entry, column, terms)
        )
        return True

    def _substitute(self, row: int, variable: int) -> tuple[tuple[int, float], ...]:
        """Take both out. Returns the variable's other entries."""
        entries = self.rows.pop(row)
        for other in entries:
            del self.columns[other][row]
        pivot, column = entries.pop(variable), self._remove(variable)
        for target, own in column:
            factor, changed = -own / pivot, self.rows[target]
            self.constants[target] += factor * self.constants[row]
            for other, entry in entries.items():
                total = changed.get(other, 0.0) + factor * entry
                changed[other] = self.columns[other][target] = total
                if abs(total) <= _CANCELLED * abs(factor * entry):
                    del changed[other], self.columns[other][target]
        self._waiting.update(entries)
        return column
