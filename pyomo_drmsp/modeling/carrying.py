"""Hands on what later rows need of a stage: its uncertain Params, and sums in place of their many terms.

A row's past is a chain of partial sums, one for each earlier stage: `S[t] = S[t-1] + that stage's terms`.
Rows whose pasts begin alike, up to a factor, share those links. So a running sum or a cap needs one state.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Hashable
from dataclasses import dataclass
from itertools import accumulate
from typing import Any, NamedTuple

import numpy as np

from pyomo_drmsp.modeling.added import Added
from pyomo_drmsp.modeling.algebra import equation
from pyomo_drmsp.modeling.coefficients import Coefficient, Formula, summands, times, total
from pyomo_drmsp.modeling.layout import Layout
from pyomo_drmsp.modeling.params import name_inside
from pyomo_drmsp.modeling.terms import Row, Term
from pyomo_drmsp.modeling.variables import Variables


class _Item(NamedTuple):
    """A Var, a function of one stage's Params, or their product."""

    var: Any
    formula: Formula | None
    stage: int


@dataclass(eq=False)
class _Link:
    """Its value is `unit` times the sum whose first coefficient is 1."""

    stage: int
    before: _Link | None
    factors: dict[int, float]
    unit: float
    constraint: Any
    var: Any = None


class _Split(NamedTuple):
    """A row without its past; and by stage, the factor of each item of the past."""

    row: Row
    stage: int
    past: dict[int, dict[int, float]]


#: The links of a chain, and the first coefficient of its row.
_Chain = tuple[list[_Link], float]


class Carrier:
    def __init__(self, stages: Layout, variables: Variables) -> None:
        self._stages, self._variables = stages, variables
        self._items: list[_Item] = []
        self._numbers: dict[tuple[int, int], int] = {}
        self._links: dict[Hashable, _Link] = {}
        self._taken = Counter[tuple[int, str]]()
        #: The rows that define the added Vars, each with its stage.
        self.definitions: list[tuple[Row, int]] = []

    def rewrite(self, rows: list[tuple[Row, int]], may_sum: bool) -> list[tuple[Row, int]]:
        splits = [self._split(side, stage) for row, stage in rows for side in _sides(row, stage)]
        summed = {
            id(each)
            for group in (self._groups(splits) if may_sum else [])
            if self._pays(group)
            for each in group
        }
        return [(self._joined(each, id(each) in summed), each.stage) for each in splits]

    def _split(self, row: Row, stage: int) -> _Split:
        past: dict[int, dict[int, float]] = {}
        home = self._variables.home

        def kept(var: Any, factor: Coefficient, sign: float = 1.0) -> Coefficient:
            owner, left = -1 if var is None else home.get(id(var), (stage,))[0], []
            owner += id(var) in self._variables.moved  # it enters its own stage in any case
            for number, formula in summands(factor):
                stages = {owner} if formula is None else {at for at, _ in formula.params}
                if len(stages) == 1 and max(owner, 0) <= (at := stages.pop()) < stage:
                    if (key := (id(var), id(formula))) not in self._numbers:
                        self._numbers[key] = len(self._items)
                        self._items.append(_Item(var, formula, at))
                    factors, item = past.setdefault(at, {}), self._numbers[key]
                    factors[item] = factors.get(item, 0.0) + sign * number
                else:
                    left.append(number if formula is None else times(number, formula))
            return total(left) if left else 0.0

        terms = [(var, rest, at) for var, factor, at in row.terms if (rest := kept(var, factor)) != 0.0]
        lower = kept(None, row.lower, -1.0)
        upper = lower if row.upper is row.lower else kept(None, row.upper, -1.0)
        nonzero = {at: {item: a for item, a in past[at].items() if a} for at in sorted(past)}
        return _Split(
            Row(row.constraint, lower, terms, upper), stage, {at: x for at, x in nonzero.items() if x}
        )

    def _groups(self, splits: list[_Split]) -> list[list[_Split]]:
        """The rows of one Constraint, as far as their pasts overlap."""
        leader = list(range(len(splits)))

        def find(k: int) -> int:
            while leader[k] != k:
                leader[k] = k = leader[leader[k]]
            return k

        first_row: dict[tuple[int, int], int] = {}
        for k, each in enumerate(splits):
            whole = id(each.row.constraint.parent_component())
            for other in {first_row.setdefault((whole, item), k) for x in each.past.values() for item in x}:
                leader[find(other)] = find(k)
        groups: dict[int, list[_Split]] = {}
        for k, each in enumerate(splits):
            groups.setdefault(find(k), []).append(each)
        return list(groups.values())

    def _pays(self, group: list[_Split]) -> bool:
        """Only sums over time are worth states that the user never named, and only if those are fewer."""
        if not any(map(self._sums_over_time, reversed(group))):
            return False
        items = [self._items[k] for k in {k for each in group for x in each.past.values() for k in x}]
        is_binary = all(
            item.formula is None and item.var.is_binary() for item in items
        )  # their cuts are exact
        return self._most_states(group, True) * (1 + is_binary) < self._most_states(group, False)

    def _sums_over_time(self, split: _Split) -> bool:
        seen: dict[Hashable, int] = {}
        for item in (self._items[k] for factors in split.past.values() for k in factors):
            part = item.formula.params[0][1] if item.var is None and item.formula else item.var
            if seen.setdefault(self._stages.series_of(part), id(part)) != id(part):
                return True
        return False

    def _most_states(self, group: list[_Split], is_summed: bool) -> int:
        needed_until: dict[_Link, int] = {}
        for each in group:
            for links, _ in self._chains(each, is_summed):
                for link, end in zip(links, [*(link.stage for link in links[1:]), each.stage], strict=True):
                    needed_until[link] = max(needed_until.get(link, 0), end)
        changes = [0] * len(self._stages)
        for link, end in needed_until.items():
            changes[link.stage] += 1
            changes[end] -= 1
        return max(accumulate(changes))

    def _chains(self, split: _Split, is_summed: bool) -> list[_Chain]:
        """One through all the stages; or else one for each Var, and one for each stage's Params."""
        if is_summed:
            return [self._chain(split, list(split.past.values()))] if split.past else []
        parts = []
        for factors in split.past.values():
            parts += [{k: a} for k, a in factors.items() if self._items[k].formula is None]
            parts.append({k: a for k, a in factors.items() if self._items[k].formula is not None})
        return [self._chain(split, [part]) for part in parts if part]

    def _chain(self, split: _Split, parts: list[dict[int, float]]) -> _Chain:
        lead, links = parts[0][min(parts[0])], list[_Link]()
        for factors in parts:
            before = links[-1] if links else None
            # The last digits are left out: in `0.99**(t - s)` they differ from row to row by rounding alone.
            key = before, frozenset((k, f"{a / lead:.13e}") for k, a in factors.items())
            if key not in self._links:
                unit = 1.0 if before is None and len(factors) == 1 else lead
                own = {k: a if unit == lead else 1.0 for k, a in factors.items()}
                self._links[key] = _Link(
                    self._items[min(factors)].stage, before, own, unit, split.row.constraint
                )
            links.append(self._links[key])
        return links, lead

    def _joined(self, split: _Split, is_summed: bool) -> Row:
        terms = list(split.row.terms)
        for links, lead in self._chains(split, is_summed):
            for link in links:
                link.var = self._define(link) if link.var is None else link.var
            terms.append((links[-1].var, lead / links[-1].unit, -1))
            if is_summed:
                self._limit(split, links, lead)
        return split.row._replace(terms=terms)

    def _terms(self, factors: dict[int, float]) -> list[Term]:
        items = ((self._items[k], a) for k, a in factors.items())
        return [(item.var, a if item.formula is None else times(a, item.formula), -1) for item, a in items]

    def _define(self, link: _Link) -> Any:
        terms = self._terms(link.factors)
        block, (var, factor, _) = self._stages.blocks[link.stage], terms[0]
        is_single = link.before is None and len(terms) == 1
        if is_single and not isinstance(factor, Formula):
            return var
        if link.before is not None:
            terms.append((link.before.var, link.unit / link.before.unit, -1))
        param = factor.params[0][1] if isinstance(factor, Formula) else None
        if is_single and var is None and self._variables.linear.terms(param)[0][1] is factor:
            name = f"known.{name_inside(param, block)}"
        else:
            name = f"sum.{self._stages.series_name(link.constraint)}"
        self._taken[link.stage, name] += 1
        added = Added(block, name if (count := self._taken[link.stage, name]) == 1 else f"{name}#{count}")
        is_whole = all(
            isinstance(a, float) and a.is_integer() and self._variables.domain_of(x)[1] for x, a, _ in terms
        )
        self._variables.add(added, link.stage, integer=is_whole)
        self.definitions.append((equation(added, added, terms), link.stage))
        return added

    def _limit(self, split: _Split, links: list[_Link], lead: float) -> None:
        """Bound each partial sum by what the rest of the row leaves it, which spares feasibility cuts."""
        sides = zip((split.row.lower, split.row.upper), (-np.inf, np.inf), strict=True)
        lower, upper = (absent if isinstance(side, Formula) else side for side, absent in sides)
        rest = split.row.terms
        for link, factors in zip(reversed(links), reversed(split.past.values()), strict=True):
            least, most = self._range(rest)
            lower, upper = lower - most, upper - least
            if not (np.isfinite(lower) or np.isfinite(upper)):
                return
            if isinstance(link.var, Added):
                self._variables.limit(link.var, *sorted([lower * link.unit / lead, upper * link.unit / lead]))
            rest = self._terms(factors)

    def _range(self, terms: list[Term]) -> tuple[float, float]:
        least = most = 0.0
        for var, factor, _ in terms:
            if isinstance(factor, Formula) or (var is not None and id(var) not in self._variables.home):
                return -np.inf, np.inf
            ends: Any = (1.0, 1.0) if var is None else self._variables.certain_domain(var)[0]
            low, high = sorted([factor * ends[0], factor * ends[1]])
            least, most = least + low, most + high
        return least, most


def _has_earlier_params(factor: Coefficient, stage: int) -> bool:
    return isinstance(factor, Formula) and any(at < stage for at, _ in factor.params)


def _sides(row: Row, stage: int) -> list[Row]:
    """A range whose ends have their own pasts is two rows."""
    has_past = _has_earlier_params(row.lower, stage) or _has_earlier_params(row.upper, stage)
    if not has_past or row.lower is row.upper or row.lower == -np.inf or row.upper == np.inf:
        return [row]
    return [row._replace(upper=np.inf), row._replace(lower=-np.inf)]
