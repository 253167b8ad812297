"""What was found in a model, as `tee` opens with it."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import groupby

from pyomo_drmsp.problem import Problem, Stage

_MOST_LINES, _MOST_NAMES = 6, 8


def summary(problem: Problem) -> str:
    """One line for each run of stages that are alike: its sizes, its outcomes and the states it hands on."""
    problem = problem.original or problem
    stages = problem.stages
    title = (
        f"{_counted(len(stages), 'stage')}, to {'minimize' if problem.objective_scale > 0 else 'maximize'}"
    )
    if problem.is_cyclic:
        title += f", repeating from stage {stages[problem.edges[-1].target].names.label}"
    runs = [list(run) for _, run in groupby(stages, _sizes)]
    if len(runs) > _MOST_LINES:
        runs = [runs[0], [stage for run in runs[1:-1] for stage in run], runs[-1]]
    return "\n".join([title, *map(_line, runs)])


def _sizes(stage: Stage) -> tuple[int, ...]:
    lp = stage.lp
    own = lp.columns - lp.incoming - 1  # the last column is the cost-to-go
    return own, int(lp.integer.sum()), lp.rows, len(stage.outcomes), len(lp.outgoing)


def _line(run: list[Stage]) -> str:
    first, last = run[0].names.label, run[-1].names.label
    variables, integers, rows, outcomes, states = zip(*map(_sizes, run), strict=True)
    parts = [_ranged(variables, "variable") + (f" ({_span(integers)} integer)" if any(integers) else "")]
    parts += [_ranged(rows, "constraint"), _ranged(outcomes, "outcome")]
    if params := max(run, key=lambda stage: stage.outcomes.shape[1]).names.params:
        parts[-1] += f" of {_names(params)}"
    leaving = max(run, key=lambda stage: len(stage.lp.outgoing)).names.states
    handed_on = f"{_ranged(states, 'state')}: {_names(leaving)}" if leaving else "no states"
    which = f"stage {first}" if len(run) == 1 else f"stages {first} to {last}"
    return f"  {which}: {', '.join(parts)}; {handed_on}"


def _counted(count: int, noun: str) -> str:
    return _ranged([count], noun)


def _ranged(counts: Sequence[int], noun: str) -> str:
    return f"{_span(counts)} {noun}{'s' * (set(counts) != {1})}"


def _span(counts: Sequence[int]) -> str:
    return f"{max(counts):,}" if min(counts) == max(counts) else f"{min(counts):,} to {max(counts):,}"


def _names(names: list[str]) -> str:
    more = len(names) - _MOST_NAMES
    return ", ".join(names[:_MOST_NAMES]) + (f" and {more:,} more" if more > 0 else "")
