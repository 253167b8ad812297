"""Splits a Pyomo expression into linear terms whose coefficients may depend on uncertain Params.

Pyomo's own representation looks at the Params' current values in places, so that a product of Vars can
pass for linear while a Param happens to be 0. This walk never does.
"""

from __future__ import annotations

import operator
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np
from pyomo.common.numeric_types import native_types
from pyomo.core import expr as nodes
from pyomo.core.base.param import ParamData
from pyomo.core.base.var import VarData
from pyomo.core.expr import value
from pyomo.core.util import quicksum

from pyomo_drmsp.arrays import Floats
from pyomo_drmsp.modeling.added import StandIn


class ExpressionFault(ValueError):
    """Completes a sentence that begins with the component's name."""


class LagFault(ExpressionFault):
    def __init__(self, var: StandIn) -> None:
        super().__init__(
            f"needs '{var.param.name}' as a number, but the autoregression makes it a state. It may be added "
            "to a bound, a cost or a constraint that is no range. For a price, a coefficient or a "
            "Disjunct, use estimate_chain"
        )


class Formula(NamedTuple):
    """A number that depends on uncertain Params."""

    #: From a table with one column for each Param of the stage, to one number for each row.
    evaluate: Callable[[Floats], Any]
    #: Builds the same as a Pyomo expression, which is slow and seldom needed.
    express: Callable[[], Any]
    #: Each Param mentioned, with its stage.
    params: tuple[tuple[int, Any], ...]
    #: If it is a weighted sum, its parts; None stands for 1.
    parts: tuple[tuple[float, Formula | None], ...] = ()


Coefficient = float | Formula
#: The Var (None for the constant), its coefficient, and the latest stage of a named Expression around it.
Term = tuple[Any, Coefficient, int]


class Row(NamedTuple):
    constraint: Any
    lower: Coefficient
    terms: list[Term]
    upper: Coefficient


def total(coefficients: list[Coefficient]) -> Coefficient:
    formulas = [each for each in coefficients if isinstance(each, Formula)]
    number = float(sum([each for each in coefficients if not isinstance(each, Formula)]))
    if not formulas:
        return number
    if len(formulas) == 1 and not number:
        return formulas[0]

    def evaluate(table: Floats) -> Any:
        result = number
        for each in formulas:
            result = result + each.evaluate(table)
        return result

    params = tuple([param for each in formulas for param in each.params])
    parts = ((number, None), *[(1.0, each) for each in formulas])
    return Formula(evaluate, lambda: sum((each.express() for each in formulas), number), params, parts)


def summands(coefficient: Coefficient | None) -> list[tuple[float, Formula | None]]:
    """As a weighted sum of 1, written None, and of Formulas that are no such sums."""
    if not isinstance(coefficient, Formula):
        return [(1.0 if coefficient is None else coefficient, None)]
    if not coefficient.parts:
        return [(1.0, coefficient)]
    return [(a * b, each) for a, part in coefficient.parts if a for b, each in summands(part)]


def times(a: Coefficient, b: Coefficient) -> Coefficient:
    if isinstance(a, Formula):
        return _formula_product(a, b) if isinstance(b, Formula) else _multiple(b, a)
    return _multiple(a, b) if isinstance(b, Formula) else float(a * b)


def _multiple(number: float, formula: Formula) -> Formula:
    if number == 1.0:
        return formula
    return Formula(
        lambda table: number * formula.evaluate(table),
        lambda: number * formula.express(),
        formula.params,
        ((number, formula),),
    )


def _formula_product(a: Formula, b: Formula) -> Formula:
    return Formula(
        lambda table: a.evaluate(table) * b.evaluate(table),
        lambda: a.express() * b.express(),
        a.params + b.params,
    )


def as_expression(terms: list[Term]) -> Any:
    return quicksum(
        (factor.express() if isinstance(factor, Formula) else factor) * (1 if var is None else var)
        for var, factor, _ in terms
    )


def _as_formula(coefficient: Coefficient) -> Formula:
    if isinstance(coefficient, Formula):
        return coefficient
    return Formula(lambda _: coefficient, lambda: coefficient, ())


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
                return _scaled(float(left), self.terms(right))
            return self._product(node, self.terms(left), self.terms(right))
        if isinstance(node, nodes.NegationExpression):
            return _scaled(-1.0, self.terms(node.args[0]))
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
        if _has_var(terms):
            raise _nonlinear(node if inside is None else inside)
        return total([factor for _, factor, _ in terms])

    def _folded(self, terms: list[Term]) -> list[Term]:
        """With every fixed Var as its value."""
        return [
            (None, times(a, self._leaf(var)), stage) if var is not None and var.fixed else (var, a, stage)
            for var, a, stage in terms
        ]

    def outcome(self, param: Any) -> Formula:
        return _column(param, *self._uncertain[id(param)])

    def _leaf(self, node: Any) -> Coefficient:
        if isinstance(node, StandIn):
            raise LagFault(node)
        if (key := id(node)) in self._uncertain:
            if key not in self._formula_of:
                self._formula_of[key] = _column(node, *self._uncertain[key])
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
        if _has_var(left) and _has_var(right):
            left, right = self._folded(left), self._folded(right)
        left, right = _gathered(left), _gathered(right)
        if _is_zero(left) or _is_zero(right):
            return []
        if _has_var(left) and _has_var(right):
            raise _nonlinear(node)
        return [(v if w is None else w, times(a, b), max(s, t)) for v, a, s in left for w, b, t in right]

    def _other(self, node: Any) -> list[Term]:
        if isinstance(node, nodes.DivisionExpression):
            inverse = _apply(operator.truediv, node, [1.0, self.number(node.args[1], node)])
            if isinstance(inverse, Formula):
                inverse = inverse._replace(express=lambda: 1 / node.args[1])
            return self._product(node, self.terms(node.args[0]), [(None, inverse, -1)])
        if isinstance(node, nodes.PowExpression) and self.number(node.args[1], node) == 1.0:
            return self.terms(node.args[0])
        if isinstance(node, nodes.Expr_ifExpression):
            return self._branch(node)
        arguments = [self.number(argument, node) for argument in node.args]
        return [(None, _apply(lambda *numbers: node._apply_operation(numbers), node, arguments), -1)]

    def _branch(self, node: Any) -> list[Term]:
        condition = self.number(node.args[0], node)
        if not isinstance(condition, Formula):
            return self.terms(node.args[1 if condition else 2])

        def only_if(holds: bool, factor: Coefficient) -> Formula:
            inner = _as_formula(factor)
            return Formula(
                lambda table: np.where((condition.evaluate(table) != 0) == holds, inner.evaluate(table), 0.0),
                lambda: nodes.Expr_if(
                    node.args[0], *((inner.express(), 0) if holds else (0, inner.express()))
                ),
                condition.params + inner.params,
            )

        branches = ((True, node.args[1]), (False, node.args[2]))
        return [(var, only_if(holds, a), s) for holds, side in branches for var, a, s in self.terms(side)]


def _column(param: Any, stage: int, column: int) -> Formula:
    return Formula(lambda table: table[:, column], lambda: param, ((stage, param),))


def _scaled(number: float, terms: list[Term]) -> list[Term]:
    terms = _gathered(terms)
    if number == 0.0 or _is_zero(terms):
        return []
    return [
        (var, _multiple(number, a) if isinstance(a, Formula) else number * a, stage)
        for var, a, stage in terms
    ]


def _gathered(terms: list[Term]) -> list[Term]:
    """Add up constants before they are multiplied out, unless they belong to different stages."""
    if len(terms) < 2 or _has_var(terms):
        return terms
    stages = {stage for _, a, _ in terms if isinstance(a, Formula) for stage, _ in a.params}
    homes = {home for _, _, home in terms}
    if len(stages) > 1 or len(homes) > 1:
        return terms
    return [(None, total([a for _, a, _ in terms]), homes.pop())]


def _has_var(terms: list[Term]) -> bool:
    for term in terms:  # noqa: SIM110 (a generator takes several times as long)
        if term[0] is not None:
            return True
    return False


def _is_zero(terms: list[Term]) -> bool:
    return not terms or (terms[0][1] == 0.0 and all(factor == 0.0 for _, factor, _ in terms))


def _apply(function: Callable[..., Any], node: Any, arguments: list[Coefficient]) -> Coefficient:
    """Any function of numbers. Where it is undefined the result is NaN, which is reported later."""

    def safely(*numbers: float) -> float:
        try:
            return float(function(*map(float, numbers)))
        except (ArithmeticError, TypeError, ValueError):
            return np.nan

    if not any(isinstance(argument, Formula) for argument in arguments):
        return safely(*arguments)  # type: ignore[arg-type]
    formulas = [_as_formula(argument) for argument in arguments]
    by_row = np.vectorize(safely, otypes=[float])
    params = tuple(param for formula in formulas for param in formula.params)
    return Formula(
        lambda table: by_row(*(formula.evaluate(table) for formula in formulas)), lambda: node, params
    )


def _nonlinear(node: Any) -> ExpressionFault:
    text = str(node)
    text = text if len(text) <= 80 else text[:77] + "..."
    rule = "Constraints must be linear in their Vars, and costs linear or convex quadratic"
    return ExpressionFault(f"has the nonlinear term {text}. {rule}")
