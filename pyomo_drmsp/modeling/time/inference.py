"""Tells time from other indices where no Set says which is which, as in `Var(range(3), range(24))`.

Values alone cannot: the generators 1 to 3 are among the hours too. An index is time if each element
stands in rows of its own period, or of a fixed number of periods later.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Mapping
from numbers import Number
from typing import Any

from pyomo_drmsp.modeling.time.indexing import Family, Index, Indexing, Place
from pyomo_drmsp.modeling.time.periods import Periods
from pyomo_drmsp.modeling.time.usage import Usage, Use

Candidate = tuple[Place, Mapping[Index, int]]
Members = list[tuple[Any, Index]]
_MOST = 0.6  # of the elements; those at the ends of the horizon are often special


def untimed_families(indexing: Indexing, components: list[Any]) -> dict[Family, Members]:
    families: dict[Family, Members] = {}
    for component in components:
        family, index = indexing.address(component)
        if index and not indexing.place(family) and family not in indexing.twice:
            families.setdefault(family, []).append((component, index))
    return families


def infer_from_stages(indexing: Indexing, periods: Periods, staged: list[tuple[Any, int]]) -> None:
    """For components whose stages are known: time is the index that agrees with those."""
    stage_of = {id(component): stage for component, stage in staged}
    for family, members in untimed_families(indexing, [each for each, _ in staged]).items():
        best, found = _MOST * len(members), None
        for candidate in indexing.candidates([index for _, index in members]):
            times = [(each, _period(candidate, index)) for each, index in members]
            agreeing = sum(0 <= t < len(periods) and periods.stages[t] == stage_of[id(x)] for x, t in times)
            if agreeing >= best:
                best, found = agreeing, candidate
        if found is not None:
            indexing.adopt(family, *found)


def infer_from_rows(
    indexing: Indexing, periods: Periods, usage: Usage, variables: list[Any], known: dict[int, int]
) -> list[Any]:
    """`known` has periods by id, and gains those that are found. Returns a Var of each family in doubt."""
    families = untimed_families(indexing, variables)
    options = {family: indexing.candidates([index for _, index in families[family]]) for family in families}
    options = {family: found for family, found in options.items() if found}
    doubts = []

    def settle(family: Family, found: list[Candidate]) -> None:
        del options[family]
        if len(found) > 1:
            doubts.append(families[family][0][0])
        elif found:
            indexing.adopt(family, *found[0])
            known.update({id(var): _period(found[0], index) for var, index in families[family]})

    for family, found in list(options.items()):
        if dated := [each for each in found if _is_unmistakable(each)]:
            settle(family, dated)
    while options:
        spans, count = _spans([*usage.rows, *usage.costs], known), len(options)
        for family, found in list(options.items()):
            if following := [each for each in found if _follows(each, families[family], spans)]:
                settle(family, following)
        if len(options) < count:
            continue
        # Nothing follows from the rows, so go by the values, unless the rows speak against them.
        family = max(options, key=lambda each: len(families[each]))
        misfits = [
            abs(len(numbers) - len(periods)) + 2 * (len(numbers) < 2) for _, numbers in options[family]
        ]
        whole = [each for each, off in zip(options[family], misfits, strict=True) if off == min(misfits) <= 1]
        seen = [spans[id(var)] for var, _ in families[family] if id(var) in spans]
        is_constant = len({first for first, _ in seen}) == 1 and all(first < last for first, last in seen)
        settle(family, [] if is_constant else whole)
    return doubts


def _period(candidate: Candidate, index: Index) -> int:
    place, numbers = candidate
    return numbers[index[place[0] : place[-1] + 1]]


def _is_unmistakable(candidate: Candidate) -> bool:
    """Dates and texts do not meet by chance."""
    return any(not isinstance(part, Number) for value in candidate[1] for part in value)


def _spans(uses: list[Use], known: dict[int, int]) -> dict[int, tuple[int, int]]:
    """For each Var without a period, the earliest and the latest period of its rows."""
    spans: dict[int, tuple[int, int]] = {}
    for use in uses:
        if times := [known[id(each)] for each in (*use.variables, *use.params) if id(each) in known]:
            latest = max(times)
            for key in (id(var) for var in use.variables if id(var) not in known):
                first, last = spans.get(key, (latest, latest))
                spans[key] = min(first, latest), max(last, latest)
    return spans


def _follows(candidate: Candidate, members: Members, spans: dict[int, tuple[int, int]]) -> bool:
    seen = [(_period(candidate, index), spans[id(var)]) for var, index in members if id(var) in spans]
    for end in (0, 1) if seen else ():
        lag, count = Counter(span[end] - period for period, span in seen).most_common(1)[0]
        if count >= _MOST * len(seen) and len({t for t, span in seen if span[end] - t == lag}) > 1:
            return True
    return False
