"""The model's Expressions as tapes over each stage's Params and columns.

They are read when the policy is made, so that later changes to the model do not affect it.
"""

from __future__ import annotations

from dataclasses import dataclass, field
from functools import cache
from typing import Any

import pyomo.environ as pyo
from pyomo.common.numeric_types import native_types
from pyomo.core import expr as nodes

from pyomo_drmsp.modeling.added_block import ADDED_BLOCK
from pyomo_drmsp.modeling.recorded import StagePlaces, names_in_stages
from pyomo_drmsp.policy.formulas.tape import Tape, name_of
from pyomo_drmsp.problem import Problem


@dataclass
class Expressions:
    """Those of one stage, by their names in it."""

    tape: Tape = field(default_factory=Tape)
    steps: dict[str, int] = field(default_factory=dict)
    #: Those that the stage cannot evaluate, each with the rest of a sentence that says why.
    faults: dict[str, str] = field(default_factory=dict)


class _Fault(Exception):
    pass


def read_expressions(problem: Problem) -> list[Expressions]:
    places = StagePlaces(problem)
    found = [Expressions() for _ in problem.stages]
    writer = cache(lambda t: _Writer(found[t].tape, problem.stages[t].names, places))
    members = [
        (places.stage_of(each), each)
        for each in places.model.component_data_objects(pyo.Expression, active=True)
        if each.expr is not None and each.parent_block().local_name != ADDED_BLOCK
    ]
    for (stage, expression), name in zip(members, names_in_stages(problem, members), strict=True):
        try:
            found[stage].steps[name] = writer(stage).step(expression)
        except _Fault as fault:
            found[stage].faults[name] = str(fault)
        except RecursionError:
            found[stage].faults[name] = "is nested too deeply. Write it as one flat sum"
    return found


class _Writer:
    def __init__(self, tape: Tape, names: Any, places: StagePlaces) -> None:
        self._tape, self._places, self._block = tape, places, names.block
        self._inputs = {id(var): ("column", k) for k, var in enumerate(names.variables)}
        self._inputs |= {id(param): ("param", k) for k, param in enumerate(names.uncertain)}
        self._named: dict[int, int] = {}

    def step(self, node: Any) -> int:
        if node.__class__ in native_types:
            return self._number(node)
        if not node.is_expression_type():
            return self._leaf(node)
        if node.is_named_expression_type():
            if id(node) not in self._named:
                self._named[id(node)] = self.step(node.expr)
            return self._named[id(node)]
        arguments = [self.step(each) for each in node.args]
        if isinstance(node, nodes.SumExpression):
            return self._tape.add("sum", *arguments) if arguments else self._tape.number(0)
        if isinstance(node, nodes.NegationExpression):
            return self._tape.add("times", self._tape.number(-1), *arguments)
        return self._tape.add(_operation_of(node), *arguments)

    def _leaf(self, node: Any) -> int:
        if id(node) in self._inputs:
            return self._tape.add(*self._inputs[id(node)])
        if (node.is_variable_type() and not node.fixed) or self._places.is_uncertain(node):
            raise _Fault(
                f"uses '{node.name}', which is neither in stage '{self._block}' nor a state that enters it. "
                "Record its parts, and combine them in the table"
            )
        return self._number(pyo.value(node, exception=False))

    def _number(self, value: Any) -> int:
        if value is None or isinstance(value, str):
            raise _Fault("uses something that has no numeric value. Give it one")
        return self._tape.number(value)


def _operation_of(node: Any) -> str:
    for kind, name in _PLAIN:
        if isinstance(node, kind):
            return name
    is_external = isinstance(node, nodes.ExternalFunctionExpression)
    found = None if is_external else name_of(lambda *numbers: node._apply_operation(numbers), node.nargs())
    if found is None:
        raise _Fault(f"calls '{node.getname()}', which a policy cannot hold. Record its arguments")
    return found


_PLAIN = (
    (nodes.ProductExpression, "times"),
    (nodes.DivisionExpression, "over"),
    (nodes.PowExpression, "power"),
    (nodes.Expr_ifExpression, "if"),
)
