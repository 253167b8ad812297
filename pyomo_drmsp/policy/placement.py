"""Which stage each column of a history belongs to. In an infinite horizon, a stage may have several."""

from __future__ import annotations

import re
from collections.abc import Hashable
from itertools import pairwise

from pyomo_drmsp.cautions import listed, warn
from pyomo_drmsp.data.path_tables import month_of, stage_columns
from pyomo_drmsp.policy.lookup import stage_positions
from pyomo_drmsp.problem import Problem

_LONG_FORM = "or pass a DataFrame with the columns 'path', 'stage' and one for each Param"


def place_columns(problem: Problem, labels: list[Hashable]) -> list[tuple[int, int]]:
    """Pairs of an uncertain stage and its column, in the order of time: by label if possible."""
    uncertain = [t for t, stage in enumerate(problem.stages) if stage.names.params]
    by_label = _by_name(problem, labels)
    # Columns 0, 1, 2, ... are an array's positions. They would be off by one against stages from 1, and
    # against a loop that follows an opening stage 0.
    is_labelled = labels != list(range(len(labels))) or (
        problem.stages[0].names.label == 0 and not problem.is_cyclic
    )
    if is_labelled and by_label.keys() >= set(uncertain):
        pairs = [*sorted(by_label.items()), *_counted_on(problem, labels)]
        used = {place for _, place in pairs}
        if unused := [label for place, label in enumerate(labels) if place not in used]:
            first = uncertain[0]
            warn(
                f"The history's columns {listed(unused)} name no stage, and are left out. Column "
                f"'{labels[by_label[first]]}' is taken for '{problem.stages[first].names.block}'."
            )
    else:
        places = stage_columns(labels)
        pairs = list(zip(_in_order(problem, uncertain, len(places)), places, strict=True))
    return [(t, place) for t, place in pairs if t in uncertain]


def _by_name(problem: Problem, labels: list[Hashable]) -> dict[int, int]:
    """For each stage that a column names, its place. `JAN` names the stage `jan`, and also `January`."""
    known = stage_positions(problem)
    loose = {str(name).lower(): t for name, t in known.items()}
    names = [stage.names.label for stage in problem.stages]
    # Stages 10, 11, 12, 1 are months, whereas 1, 2, 3 may count from any month.
    wraps = any((one, following) == (12, 1) for one, following in pairwise(names))
    months = [name if wraps else getattr(name, "month", None) or month_of(name) for name in names]
    by_month = {month: t for t, month in enumerate(months) if month and months.count(month) == 1}
    found = {}
    for place, label in enumerate(labels):
        t = known.get(label, loose.get(str(label).strip().lower(), by_month.get(month_of(label))))
        if t is not None and (label in known or t not in found):
            found[t] = place
    return found


def _counted_on(problem: Problem, labels: list[Hashable]) -> list[tuple[int, int]]:
    """After a loop's last stage 12, the columns 13, 14, ... are its next turns."""
    last = _number(problem.stages[-1].names.label)
    if not problem.is_cyclic or last is None:
        return []
    loop = range(problem.edges[-1].target, len(problem.stages))
    place_of = {_number(label): place for place, label in enumerate(labels)}
    known, pairs = stage_positions(problem), list[tuple[int, int]]()
    while (number := last + 1 + len(pairs)) in place_of and number not in known:
        pairs.append((loop[len(pairs) % len(loop)], place_of[number]))
    return pairs


def _number(label: Hashable) -> int | None:
    return int(str(label)) if re.fullmatch(r"-?\d+", str(label)) else None


def _in_order(problem: Problem, uncertain: list[int], count: int) -> list[int]:
    """The columns stand for all stages, or for the uncertain ones. Only their count can tell."""
    readings = [list(range(len(problem.stages))), uncertain]
    for stages in readings:
        if len(stages) == count:
            return stages
    unrolled = []
    for stages in readings if problem.is_cyclic else []:
        loop = [t for t in stages if t >= problem.edges[-1].target]
        more = count - len(stages)
        if loop and more > 0 and (more % len(loop) == 0 or readings[0] == readings[1]):
            unrolled.append((stages + loop * more)[:count])
    if unrolled and unrolled[0] == unrolled[-1]:
        return unrolled[0]
    turns = ", counting on from the last one for further turns" if problem.is_cyclic else ""
    raise ValueError(
        f"The history has values for {count} stages, and the model has {len(problem.stages)} stages, "
        f"{len(uncertain)} of them uncertain. Give it one row a path and one column a stage, in order or "
        f"named like the stages{turns}; {_LONG_FORM}."
    )
