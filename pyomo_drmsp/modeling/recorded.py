"""The stage and the name under which a policy shows an Expression or a Constraint."""

from __future__ import annotations

from functools import cached_property
from typing import Any

from pyomo.core.base.component_namer import index_repr
from pyomo.core.base.expression import Expression
from pyomo.core.expr.visitor import identify_mutable_parameters, identify_variables

from pyomo_drmsp.modeling.added import AddedBlock
from pyomo_drmsp.modeling.params import name_inside
from pyomo_drmsp.problem import Problem


class StagePlaces:
    """For a problem that was compiled from a Pyomo model."""

    def __init__(self, problem: Problem) -> None:
        self._names: list[Any] = [stage.names for stage in problem.stages]
        self._incoming = [stage.lp.incoming for stage in problem.stages]
        self._blocks = {id(names.component): t for t, names in enumerate(self._names)}
        self._params = {id(param): t for t, names in enumerate(self._names) for param in names.uncertain}
        self.model = self._names[0].component.model()

    @cached_property
    def _homes(self) -> dict[int, int]:
        own = (names.variables[start:] for names, start in zip(self._names, self._incoming, strict=True))
        return {id(var): t for t, variables in enumerate(own) for var in variables} | self._params

    def is_uncertain(self, param: Any) -> bool:
        return id(param) in self._params

    def stage_of(self, expression: Any) -> int:
        """That of its block; or else the latest of its period and of what it mentions."""
        block = expression.parent_block()
        while block is not None and id(block) not in self._blocks:
            block = block.parent_block()
        if block is not None:
            return self._blocks[id(block)]
        mentioned = [*identify_variables(expression.expr), *identify_mutable_parameters(expression.expr)]
        return max([self._stage_in_time(expression), *(self._homes.get(id(each), 0) for each in mentioned)])

    def name_at_home(self, member: Any) -> str:
        """Of one element in a model indexed by time: its name in the stage that it belongs to."""
        stage = self._homes.get(id(member))
        if stage is None and member.ctype is Expression:
            stage = self.stage_of(member)
        elif stage is None:
            owners = (t for t, names in enumerate(self._names) if any(c is member for c in names.constraints))
            stage = next(owners, self._stage_in_time(member))
        return name_inside(member, self._names[stage].component)

    def _stage_in_time(self, member: Any) -> int:
        time = time_names(self._names[-1])
        return 0 if time is None else time.stage_of_period(member)


def time_names(names: Any) -> Any:
    """The `TimeNames` behind a stage's names; None for blocks, and for a stage from a policy file."""
    block = getattr(names, "component", None)
    return block.names if isinstance(block, AddedBlock) else None


def row_names(problem: Problem) -> list[list[str]]:
    stages: list[Any] = [stage.names for stage in problem.stages]
    members = [(t, constraint) for t, names in enumerate(stages) for constraint in names.constraints]
    found = iter(names_in_stages(problem, members))
    return [[next(found) for _ in names.constraints] for names in stages]


def names_in_stages(problem: Problem, members: list[tuple[int, Any]]) -> list[str]:
    """For each stage and component: its name inside the stage's block.

    Outside the blocks, `m.load[g, t]` is `load[g]`, if t is the label of the stage for all its elements.
    """
    stages: list[Any] = [stage.names for stage in problem.stages]
    found = [name_inside(component, stages[t].component) for t, component in members]
    if time_names(stages[-1]) is not None:
        return found
    outside: dict[int, list[int]] = {}
    for k, (t, component) in enumerate(members):
        if component.index() is not None and not _is_inside(component, stages[t].component):
            outside.setdefault(id(component.parent_component()), []).append(k)
    for group in outside.values():
        keys = [(_as_tuple(members[k][1].index()), _as_tuple(stages[members[k][0]].label)) for k in group]
        places = [p for p in range(len(keys[0][0])) if all(i[p : p + len(t)] == t for i, t in keys)]
        for k, (index, label) in zip(group, keys, strict=True) if places else ():
            rest = index[: places[-1]] + index[places[-1] + len(label) :]
            found[k] = members[k][1].parent_component().name + (index_repr(rest) if rest else "")
    return found


def _is_inside(component: Any, block: Any) -> bool:
    return component is not None and (component is block or _is_inside(component.parent_block(), block))


def _as_tuple(index: Any) -> tuple[Any, ...]:
    return index if isinstance(index, tuple) else (index,)
