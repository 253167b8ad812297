"""Splits a Pyomo expression into linear terms whose coefficients may depend on uncertain Params.

Pyomo's own representation looks at the Params' current values in places, so that a product of Vars can
pass for linear while a Param happens to be 0. This walk never does.
"""

from __future__ import annotations

import operator
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from pyomo.common.numeric_types import native_types
from pyomo.core import expr as nodes
from pyomo.core.base.param import ParamData
from pyomo.core.base.var import VarData
from pyomo.core.expr import value

from pyomo_drmsp.modeling.added import StandIn
from pyomo_drmsp.modeling.coefficients import (
    Coefficient,
    Formula,
    applied,
    as_formula,
    column_of,
    times,
    total,
)
from pyomo_drmsp.modeling.terms import (
    ExpressionFault,
    LagFault,
    Row,
    Term,
    gathered,
    has_var,
    is_zero,
    nonlinear,
    scaled,
)


class Linearizer:
    """`uncertain` maps the id of each uncertain Param to its stage and its column there.

    A fixed Var is a number, unless `is_kept` says that it should stay a Var where it enters linearly.
    """

    def __init__(
        self,
        uncertain: Mapping[int, tuple[int, int]],
        stage_of: Callable[[Any], int],
        is_kept: Callable[[Any], bool],
    ) -> None:
        self._uncertain, self._stage_of, self._is_kept = uncertain, stage_of, is_kept
        self._formula_of: dict[int, Formula] = {}
        #: By the id of their Params.
        self.stand_ins: dict[int, StandIn] = {}
        #: By their ids: the kept Vars that were read as numbers after all, and what to read in their place.
        self.folded: dict[int, Any] = {}
        self.traced: dict[int, Formula] = {}

    def terms(self, node: Any) -> list[Term]:
        kind = node.__class__
        if kind is nodes.LinearExpression or kind is nodes.SumExpression:
            return self._sum(node)
        if kind in native_types:
            return [(None, float(node), -1)]
        if not node.is_expression_type():
            if id(node) in self.stand_ins:
                return [(self.stand_ins[id(node)], 1.0, -1)]
            is_var = node.is_variable_type() and (
                not node.fixed or (id(node) not in self._uncertain and self._is_kept(node))
            )
            return [(node, 1.0, -1) if is_var else (None, self._leaf(node), -1)]
        if isinstance(node, nodes.SumExpression):
            return self._sum(node)
        if node.is_named_expression_type():
            if node.expr is None:
                raise ExpressionFault(f"uses '{node.name}', which has no expression")
            home = self._stage_of(node)
            return [(var, factor, max(home, stage)) for var, factor, stage in self.terms(node.expr)]
        if isinstance(node, nodes.ProductExpression):
            left, right = node.args
            if left.__class__ in native_types:
                return scaled(float(left), self.terms(right))
            return self._product(node, self.terms(left), self.terms(right))
        if isinstance(node, nodes.NegationExpression):
            return scaled(-1.0, self.terms(node.args[0]))
        return self._other(node)

    def row(self, constraint: Any) -> Row:
        try:
            lower, body, upper = constraint.to_bounded_expression()
        except ValueError:
            raise ExpressionFault("has Vars in the bounds of a range. Write it as two constraints") from None
        try:
            return self._row(constraint, lower, body, upper)
        except LagFault:  # Pyomo takes the Param for a side, and it belongs among the terms
            if lower is not None and upper is not None and lower is not upper:
                raise
            side = upper if lower is None else lower
            return self._row(
                constraint, None if lower is None else 0, body - side, None if upper is None else 0
            )

    def _row(self, constraint: Any, lower: Any, body: Any, upper: Any) -> Row:
        low = -np.inf if lower is None else self.number(lower)
        terms = self.terms(body)
        if upper is None:
            return Row(constraint, low, terms, np.inf)
        return Row(constraint, low, terms, low if upper is lower else self.number(upper))

    def number(self, node: Any, inside: Any = None) -> Coefficient:
        """The value of an expression that may mention no free Var."""
        if node.__class__ in native_types:
            return 0.0 + float(node)  # as in `total`, which leaves no negative zero
        terms = self._folded(self.terms(node))
        if has_var(terms):
            raise nonlinear(node if inside is None else inside)
        return total([factor for _, factor, _ in terms])

    def _folded(self, terms: list[Term]) -> list[Term]:
        """With every fixed Var as its value."""
        return [
            (None, times(a, self._fold(var)), stage) if var is not None and var.fixed else (var, a, stage)
            for var, a, stage in terms
        ]

    def _fold(self, var: Any) -> Coefficient:
        self.folded[id(var)] = var
        return self.traced.get(id(var)) or self._leaf(var)

    def outcome(self, param: Any) -> Formula:
        return column_of(param, *self._uncertain[id(param)])

    def _leaf(self, node: Any) -> Coefficient:
        if isinstance(node, StandIn):
            raise LagFault(node)
        if (key := id(node)) in self._uncertain:
            if key not in self._formula_of:
                self._formula_of[key] = column_of(node, *self._uncertain[key])
            return self._formula_of[key]
        number = value(node, exception=False)
        if number is None or isinstance(number, str):
            raise ExpressionFault(f"uses '{node.name}', which has no numeric value. Give it one")
        return float(number)

    def _sum(self, node: Any) -> list[Term]:
        terms: list[Term] = []
        for part in node.args:
            # By far the commonest parts are a free Var, and a number times one.
            kind = part.__class__
            if kind is nodes.MonomialTermExpression:
                factor, var = part.args
                if factor.__class__ in native_types and not var.fixed:
                    terms.append((var, float(factor), -1))
                    continue
            elif kind is VarData and not part.fixed:
                terms.append((part, 1.0, -1))
                continue
            elif kind is ParamData and not self.stand_ins:
                terms.append((None, self._leaf(part), -1))
                continue
            terms += self.terms(part)
        return terms

    def _product(self, node: Any, left: list[Term], right: list[Term]) -> list[Term]:
        if has_var(left) and has_var(right):
            left, right = self._folded(left), self._folded(right)
        left, right = gathered(left), gathered(right)
        if is_zero(left) or is_zero(right):
            return []
        if has_var(left) and has_var(right):
            raise nonlinear(node)
        return [(v if w is None else w, times(a, b), max(s, t)) for v, a, s in left for w, b, t in right]

    def _other(self, node: Any) -> list[Term]:
        if isinstance(node, nodes.DivisionExpression):
            inverse = applied(operator.truediv, node, [1.0, self.number(node.args[1], node)])
            if isinstance(inverse, Formula):
                inverse = inverse._replace(builder=lambda: 1 / node.args[1])
            return self._product(node, self.terms(node.args[0]), [(None, inverse, -1)])
        if isinstance(node, nodes.PowExpression) and self.number(node.args[1], node) == 1.0:
            return self.terms(node.args[0])
        if isinstance(node, nodes.Expr_ifExpression):
            return self._branch(node)
        arguments = [self.number(argument, node) for argument in node.args]
        return [(None, applied(lambda *numbers: node._apply_operation(numbers), node, arguments), -1)]

    def _branch(self, node: Any) -> list[Term]:
        condition = self.number(node.args[0], node)
        if not isinstance(condition, Formula):
            return self.terms(node.args[1 if condition else 2])

        def only_if(holds: bool, factor: Coefficient) -> Formula:
            inner = as_formula(factor)
            return Formula(
                lambda table: np.where((condition.evaluate(table) != 0) == holds, inner.evaluate(table), 0.0),
                lambda: nodes.Expr_if(
                    node.args[0], *((inner.express(), 0) if holds else (0, inner.express()))
                ),
                condition.params + inner.params,
            )

        branches = ((True, node.args[1]), (False, node.args[2]))
        return [(var, only_if(holds, a), s) for holds, side in branches for var, a, s in self.terms(side)]
