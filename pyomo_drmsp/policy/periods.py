"""A history with one column a period, for a time-indexed model whose stages have several periods.

All is read from the names, such as `inflow[lake,23]`, since a policy file has no more than those.
"""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Iterable
from itertools import chain, cycle

import pandas as pd

from pyomo_drmsp.arrays import Floats
from pyomo_drmsp.columns import as_rows
from pyomo_drmsp.data.path_tables import check_pivoted, stage_columns
from pyomo_drmsp.data.words import is_summary
from pyomo_drmsp.policy.lookup import own_columns
from pyomo_drmsp.problem import Problem, Stage

_POSITION = re.compile(r"(?<=[\[,])\d+(?=[\],])")


def tables_by_period(problem: Problem, wide: pd.DataFrame) -> list[tuple[Stage, Floats]] | None:
    """Each visit to an uncertain stage with its values; None if the columns are not meant as periods."""
    positions = _positions(problem)
    if not positions or not _may_be_periods(problem, wide):
        return None
    count = sum(not is_summary(str(label)) for label in wide)
    own, every = {t: len(each) for t, each in positions.items()}, _period_counts(problem, positions)
    fits = [visits for widths in (every, own) if (visits := _visits(problem, widths, count))]
    fits = [visits for visits in fits if len(dict(visits)) == len(visits)] or fits  # one turn goes first
    if len(own) == 1 and (not fits or count in own.values()):
        return None  # that stage's Params, which may go by label
    if not fits or (fits[0] != fits[-1] and len(dict(fits[0])) < len(fits[0])):
        all_periods = f"{sum(every.values())} periods, " if every else ""
        raise ValueError(
            f"The history has {count} columns, and the model {all_periods}{sum(own.values())} in its "
            "uncertain stages. Give it one column for each period, or an array of (path × stage × period)."
        )
    values, tables, start = _in_time(wide), [], 0
    for t, width in fits[0]:
        if t in positions:
            tables.append((problem.stages[t], values[:, [start + k for k in positions[t]]]))
        start += width
    return tables


def loop_by_period(problem: Problem, wide: pd.DataFrame) -> list[Floats] | None:
    """One table for each visit, of paths that are whole turns of a loop whose stages are alike."""
    positions = _positions(problem)
    first, *others = [positions.get(t) for t in range(problem.edges[-1].target, len(problem.stages))]
    if not first or any(each != first for each in others) or not _may_be_periods(problem, wide):
        return None
    values = _in_time(wide)
    if values.shape[1] % len(first):
        raise ValueError(
            f"A path has {values.shape[1]} columns, which fill no stages of {len(first)} periods."
        )
    return [values[:, start:][:, first] for start in range(0, values.shape[1], len(first))]


def _may_be_periods(problem: Problem, wide: pd.DataFrame) -> bool:
    params = {name for stage in problem.stages for name in stage.names.params}
    return wide.columns.nlevels == 1 and params.isdisjoint(wide.columns)


def _in_time(wide: pd.DataFrame) -> Floats:
    table = wide.iloc[:, stage_columns(list(wide.columns))]
    check_pivoted(table)
    return as_rows(table, None, "history's values")


def _positions(problem: Problem) -> dict[int, list[int]]:
    """For each uncertain stage, the period of each Param. Empty, unless they are one series over time."""
    found = {}
    for t, stage in enumerate(problem.stages):
        if names := stage.names.params:
            whole = [each for each in _series(names).values() if sorted(each) == list(range(len(names)))]
            inside = f"{stage.names.block}."
            if not whole or any(str(alias).startswith(inside) for alias in stage.names.param_aliases[0]):
                return {}  # in a block, the index is no time
            found[t] = whole[0]
    return found if any(len(each) > 1 for each in found.values()) else {}


def _series(names: Iterable[str]) -> dict[tuple[str, str], list[int]]:
    """The whole numbers among the indices, by what stands before and after them."""
    found: dict[tuple[str, str], list[int]] = {}
    for name in names:
        for match in _POSITION.finditer(name):
            found.setdefault((name[: match.start()], name[match.end() :]), []).append(int(match[0]))
    return found


def _period_counts(problem: Problem, positions: dict[int, list[int]]) -> dict[int, int]:
    """Of all stages, from the Vars that have an element for each period of the uncertain ones."""
    series = [_series(own_columns(stage)) for stage in problem.stages]
    counts = Counter(
        tuple(len(each.get(key, ())) for each in series)
        for key in series[min(positions)]
        if all(sorted(series[t].get(key, ())) == sorted(each) for t, each in positions.items())
    )
    return dict(enumerate(counts.most_common(1)[0][0])) if counts else {}


def _visits(problem: Problem, widths: dict[int, int], count: int) -> list[tuple[int, int]]:
    """Stages and their widths, which fill `count` columns with the whole horizon and any further visits."""
    stages = [(t, width) for t, width in widths.items() if width]
    loop = [each for each in stages if problem.is_cyclic and each[0] >= problem.edges[-1].target]
    visits = []
    for visit in chain(stages, cycle(loop)):
        visits.append(visit)
        count -= visit[1]
        if count <= 0:
            break
    return visits if count == 0 and len(visits) >= len(stages) else []
