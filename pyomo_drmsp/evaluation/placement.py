"""Which stage each column of a history belongs to. In an infinite horizon, a stage may have several."""

from __future__ import annotations

import re
from collections.abc import Hashable

from pyomo_drmsp.cautions import listed, warn
from pyomo_drmsp.policy.lookup import stage_positions
from pyomo_drmsp.problem import Problem

_LONG_FORM = "or pass a table with the columns 'path', 'stage' and one for each Param"


def place_columns(problem: Problem, labels: list[Hashable]) -> list[tuple[int, int]]:
    """Pairs of an uncertain stage and its column, in the order of time: by label if possible."""
    uncertain = [t for t, stage in enumerate(problem.stages) if stage.names.params]
    known = stage_positions(problem)
    by_label = {known[label]: place for place, label in enumerate(labels) if label in known}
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
        pairs = [(t, place) for place, t in enumerate(_in_order(problem, uncertain, len(labels)))]
    return [(t, place) for t, place in pairs if t in uncertain]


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
