"""Reading a state that the user gives by name, and a start in the middle of the horizon."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Hashable, Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from pyomo.core.base.component_namer import index_repr

from pyomo_drmsp.arrays import Floats
from pyomo_drmsp.cautions import listed
from pyomo_drmsp.errors import suggestion
from pyomo_drmsp.policy.lookup import find_stage, variable_name
from pyomo_drmsp.problem import Problem
from pyomo_drmsp.sddp.rollout import Fleet


class Origin(NamedTuple):
    """Where paths begin: before an edge, in a state and at a node of the stage that it leaves."""

    edge: int
    state: Floats
    node: int

    def fleet(self, count: int) -> Fleet:
        return Fleet(np.tile(self.state, (count, 1)), np.full(count, self.node), np.ones(count, dtype=bool))


START = Origin(0, np.empty(0), 0)


def origin_of(problem: Problem, stage: Hashable, state: Any, outcome: int | None, is_drawn: bool) -> Origin:
    """`outcome` is that of the stage before. Given values need it only to tell equal outcomes apart."""
    edge = 0 if stage is None else find_stage(problem, stage)
    if edge == 0 and outcome is not None:
        raise ValueError("outcome= is that of the stage before stage=, and none comes before the first.")
    values, outcomes = read_state(problem, edge, state), problem.stages[edge].outcomes
    if edge == 0 or (outcome is None and not is_drawn and len(np.unique(outcomes, axis=0)) == len(outcomes)):
        return Origin(edge, values, int(problem.edges[edge].live.argmax()))
    return Origin(edge, values, node_before(problem, edge, outcome))


def node_before(problem: Problem, edge: int, outcome: int | None) -> int:
    """From the outcome of the stage that the edge leaves."""
    stage, live = problem.left_by(edge), problem.edges[edge].live
    if outcome is None and live.sum() == 1:
        return int(live.argmax())
    possible = np.flatnonzero(live[stage.node_of]).tolist()
    if outcome is None or outcome not in possible:
        raise ValueError(
            f"What follows '{stage.names.block}' depends on its outcome. Pass outcome=, the row of one that "
            f"can happen: {listed(possible, 20)}."
        )
    return int(stage.node_of[int(outcome)])


def state_name(problem: Problem, stage: Hashable, variable: Any) -> str:
    """The name under which a state that leaves the stage is shown."""
    edge, name = problem.edge_after(find_stage(problem, stage)), variable_name(problem, variable)
    place = _places(problem, edge).get(name)
    return name if place is None else problem.left_by(edge).names.states[place]


def read_state(problem: Problem, edge: int, given: Any, computed: Floats | None = None) -> Floats:
    """The scaled state on an edge. What is not given is taken from the `computed` one, if there is one."""
    if edge == 0:
        if given is not None and len(given):
            raise ValueError(
                f"No state enters the first stage, '{problem.stages[0].names.block}': its start is part of "
                "the model's data. Pass a later stage=, or change that data and use Policy.load(path, model)."
            )
        return np.empty(0)
    stage = problem.left_by(edge)
    known = None if computed is None else computed * stage.state_scale
    values = np.array([_number(each) for each in by_state(problem, edge, given, known)], dtype=float)
    if missing := [
        name for name, value in zip(stage.names.states, values, strict=True) if not np.isfinite(value)
    ]:
        raise ValueError(f"The state of '{stage.names.block}' lacks a finite value for {', '.join(missing)}.")
    return np.asarray(values / stage.state_scale)


def by_state(problem: Problem, edge: int, given: Any, known: Floats | None = None) -> list[Any]:
    """What is given for each state that the edge carries, or None.

    Other Vars and Params of the stage may be there too, so that a step's decisions can be passed as they are.
    """
    stage = problem.left_by(edge)
    if not hasattr(given, "items") and given is not None:
        example = dict.fromkeys(stage.names.states[:1], 0)
        raise ValueError(f"A state is given by name, as in {example}, and not as {type(given).__name__}.")
    states, places = stage.names.states, _places(problem, edge)
    lower, upper = stage.lp.lower[stage.lp.outgoing], stage.lp.upper[stage.lp.outgoing]
    is_fixed = (lower == upper) & (edge == 1)  # such a Var may be left out
    found = list(np.where(is_fixed, lower * stage.state_scale, None) if known is None else known)  # type: ignore[call-overload]
    named, own = (
        dict(_elements(problem, {} if given is None else given)),
        {*stage.names.columns, *stage.names.params},
    )
    is_any_a_state = any(name in places for name in named)
    for name, value in named.items():
        if name in places:
            found[places[name]] = value
        elif name not in own or (states and not is_any_a_state):
            hint = suggestion(name, states or stage.names.columns)
            raise ValueError(f"Stage '{stage.names.block}' has no state '{name}'. {hint}")
    return found


def _places(problem: Problem, edge: int) -> dict[str, int]:
    """A state also answers to its name in the next stage, and to a shorter one that no other state has."""
    states = problem.left_by(edge).names.states
    shorter = [_shorter_names(name) for name in states]
    counts = Counter(name for each in shorter for name in each)
    places = {name: k for k, each in enumerate(shorter) for name in each if counts[name] == 1}
    if edge < len(problem.stages):
        places |= {name: k for k, name in enumerate(problem.stages[edge].names.columns[: len(states)])}
    for name in problem.left_by(edge).names.columns:
        places.pop(name, None)
    return places | {name: k for k, name in enumerate(states)}


def _shorter_names(name: str) -> set[str]:
    """Without its index, or without a number in it, such as that of the stage's last period."""
    if not (match := re.fullmatch(r"(.*)\[([^\[]*)\]", name)):
        return set()
    stem, index = match[1], match[2].split(",")
    rests = (index[:k] + index[k + 1 :] for k, part in enumerate(index) if part.isdigit())
    return {stem, *(f"{stem}[{','.join(rest)}]" for rest in rests if rest)}


def _elements(problem: Problem, given: Any) -> Iterator[tuple[str, Any]]:
    """The values of an indexed Var may come together, by index."""
    for key, value in given.items():
        name = variable_name(problem, key)
        if isinstance(value, Mapping | pd.Series) or (hasattr(value, "is_indexed") and value.is_indexed()):
            yield from ((name + index_repr(index), each) for index, each in value.items())
        else:
            yield name, value


def _number(value: Any) -> float:
    try:
        return float(value)
    except (TypeError, ValueError):
        return np.nan
