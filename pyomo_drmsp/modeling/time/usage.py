"""Which Vars and uncertain Params stand together in a row or in a cost, before any has a stage."""

from __future__ import annotations

from collections import defaultdict
from contextlib import suppress
from typing import Any, NamedTuple

import pyomo.environ as pyo
from pyomo.gdp import Disjunct

from pyomo_drmsp.modeling.coefficients import Formula
from pyomo_drmsp.modeling.cost_to_go import CostToGo
from pyomo_drmsp.modeling.linear import Linearizer
from pyomo_drmsp.modeling.quadratic.products import cost_terms, parts
from pyomo_drmsp.modeling.terms import ExpressionFault, Term

# How the names begin of the blocks in which Pyomo's transformations keep their own Vars.
_WRITTEN = ("_pyomo_gdp_", "_logical_to_", "logic_to_linear")


class Use(NamedTuple):
    """A row, or else one term of the objective. Fixed Vars are among the variables."""

    constraint: Any
    variables: list[Any]
    params: list[Any]
    is_equation: bool

    @property
    def free(self) -> list[Any]:
        return [var for var in self.variables if not var.fixed]


class Usage:
    """`uncertain` has the ids of the uncertain Params. What cannot be read is left for the analysis."""

    def __init__(self, model: Any, uncertain: set[int]) -> None:
        linear = Linearizer(dict.fromkeys(uncertain, (0, 0)), lambda _: -1, lambda _: True)
        self.variables: list[Any] = []
        #: The ids of the Vars that a transformation or `add_cost_to_go` added.
        self.helpers: set[int] = set()
        for whole in model.component_objects(pyo.Var, descend_into=(pyo.Block, Disjunct)):
            if not whole.is_reference():
                self.variables += [var for var in whole.values() if id(var) not in uncertain]
                self.helpers.update(map(id, whole.values() if _is_written(whole.parent_block()) else ()))
        self.rows: list[Use] = []
        self.costs: list[Use] = []
        for constraint in model.component_data_objects(pyo.Constraint, active=True):
            with suppress(ExpressionFault, RecursionError):
                row = linear.row(constraint)
                terms = [*row.terms, (None, row.lower, -1), (None, row.upper, -1)]
                self.rows.append(_use(constraint, terms, row.lower == row.upper))
        for objective in model.component_data_objects(pyo.Objective, active=True):
            with suppress(ExpressionFault, RecursionError):
                self.costs += [_use(None, parts(term), False) for term in cost_terms(linear, objective.expr)]
        self.priced = {id(var) for cost in self.costs for var in cost.variables}
        #: By the id of a Var.
        self.rows_of: dict[int, list[Use]] = defaultdict(list)
        for use in self.rows:
            for var in use.variables:
                self.rows_of[id(var)].append(use)

    def is_open(self, var: Any) -> bool:
        """Whether there is anything to decide: the Var is used, and nothing pins it to one value."""
        rows = self.rows_of[id(var)]
        if var.fixed or not (rows or id(var) in self.priced):
            return False
        if var.lower.__class__ in (int, float) and var.upper.__class__ in (int, float) and var.lb == var.ub:
            return False
        return not any(use.is_equation and not use.params and len(use.free) == 1 for use in rows)


def _use(constraint: Any, terms: list[Term], is_equation: bool) -> Use:
    variables = {id(var): var for var, factor, _ in terms if var is not None and factor != 0.0}
    params = {id(param): param for _, a, _ in terms if a.__class__ is Formula for _, param in a.params}  # type: ignore[union-attr]
    return Use(constraint, list(variables.values()), list(params.values()), is_equation)


def _is_written(block: Any) -> bool:
    if block is None:
        return False
    if isinstance(block, CostToGo):
        return True
    return block.parent_component().local_name.startswith(_WRITTEN) or _is_written(block.parent_block())
