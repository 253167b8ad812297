"""Finds the states: the Vars that one stage hands on to the next."""

from __future__ import annotations

from typing import Any

from pyomo_drmsp.modeling.added import Added
from pyomo_drmsp.modeling.analysis import Analysis


def find_states(analysis: Analysis) -> list[list[Any]]:
    """Entry t lists the Vars that enter stage t; the last entry, those that leave the last stage."""
    repeat_from = analysis.stages.repeat_from
    looping: list[Any] = []
    while True:
        states = _carried(analysis, looping)
        if repeat_from is None:
            return states
        # With long lags, what the loop hands on can itself be a further state of the repeated stage.
        counterparts = [_counterpart(analysis, var, repeat_from) for var in states[repeat_from]]
        if any(var is None for var in counterparts) or len(counterparts) == len(looping):
            return states
        looping = counterparts


def _carried(analysis: Analysis, leaving_last: list[Any]) -> list[list[Any]]:
    states = [leaving_last]
    for stage in reversed(range(len(analysis.stages))):
        passing = {id(var): var for var in states[-1] if analysis.home[id(var)][0] < stage}
        needed = {**analysis.algebra[stage].reads, **passing}
        states.append([needed[key] for key in sorted(needed, key=analysis.home.__getitem__)])
    return states[::-1]


def _counterpart(analysis: Analysis, var: Any, repeat_from: int) -> Any:
    """The Var of the same name, one turn of the loop later."""
    stages, variables = analysis.stages, analysis.variables
    if id(var) in variables.twins:
        return variables.twins[id(var)]
    owner = analysis.home[id(var)][0]
    own = owner + (id(var) in variables.moved)
    later = own + len(stages) - repeat_from
    found = None if isinstance(var, Added) else stages.namesake(var, own, later)
    if id(found) not in analysis.home:
        analysis.faults.append(
            f"The repeated stages read '{var.name}', so '{stages.blocks[later].name}' needs a Var "
            f"'{variables.name_in(var, owner)}' to take its place in the next turn. For a value that stays, "
            "give each stage a Var equal to the one before; for a Param, a Var equal to it."
        )
        return None
    return found
