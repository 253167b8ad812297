"""Reads a cost into terms, among which a product of two linear forms stands in the place of a Var."""

from __future__ import annotations

from contextlib import suppress
from typing import Any

from pyomo.core import expr as nodes
from pyomo.core.expr.compare import compare_expressions

from pyomo_drmsp.modeling.linear import Linearizer
from pyomo_drmsp.modeling.terms import ExpressionFault, Term, has_var, nonlinear


class Product:
    """Of a square, `left is right`."""

    fixed = False

    def __init__(self, node: Any, left: list[Term], right: list[Term]) -> None:
        self.node, self.left, self.right = node, left, right
        if any(isinstance(var, Product) for var, _, _ in self.terms):
            raise nonlinear(node)

    @property
    def sides(self) -> tuple[list[Term], list[Term]]:
        return self.left, self.right

    @property
    def terms(self) -> list[Term]:
        return self.left if self.left is self.right else self.left + self.right


def cost_terms(linear: Linearizer, cost: Any, is_cyclic: bool = False) -> list[Term]:
    if is_cyclic:  # as a number, the square of an initial state would be paid on every turn
        with suppress(ExpressionFault):
            terms = _CostReader(linear, is_cyclic).terms(cost)
            if all(var.left is var.right for var, _, _ in terms if isinstance(var, Product)):
                return terms
    try:
        return linear.terms(cost)
    except ExpressionFault:
        return _CostReader(linear, is_cyclic).terms(cost)


def parts(term: Term) -> list[Term]:
    """Linear terms that mention all that the term does."""
    var, factor, stage = term
    return [(None, factor, stage), *var.terms] if isinstance(var, Product) else [term]


def as_written(terms: list[Term]) -> list[Term]:
    """With each product as its Pyomo expression."""
    return [(var.node if isinstance(var, Product) else var, factor, at) for var, factor, at in terms]


class _CostReader(Linearizer):
    """A fixed Var that is kept stays a Var in a square. So it does in any product before a loop, where
    other values take its place.
    """

    def __init__(self, linear: Linearizer, is_cyclic: bool) -> None:
        vars(self).update(vars(linear))
        self._is_cyclic = is_cyclic

    def _product(self, node: Any, left: list[Term], right: list[Term]) -> list[Term]:
        if not (has_var(left) and has_var(right)):
            return super()._product(node, left, right)
        first, second = node.args
        if _is_same(first, second):
            return _term(node, right, right)
        if isinstance(first, nodes.ProductExpression) and _is_same(first.args[1], second):  # as in a * x * x
            return self._product(
                node, self._number_terms(first.args[0], node), _term(second**2, right, right)
            )
        if not self._is_cyclic:
            left, right = self._folded(left), self._folded(right)
        is_linear = not (has_var(left) and has_var(right))
        return super()._product(node, left, right) if is_linear else _term(node, left, right)

    def _number_terms(self, weight: Any, inside: Any) -> list[Term]:
        return [(None, self.number(weight, inside), max((at for _, _, at in self.terms(weight)), default=-1))]

    def _other(self, node: Any) -> list[Term]:
        is_square = isinstance(node, nodes.PowExpression) and self.number(node.args[1], node) == 2.0
        if is_square and has_var(form := self.terms(node.args[0])):
            return _term(node, form, form)
        return super()._other(node)


def _term(node: Any, left: list[Term], right: list[Term]) -> list[Term]:
    return [(Product(node, left, right), 1.0, -1)]


def _is_same(a: Any, b: Any) -> bool:
    return a is b or (hasattr(a, "args") and hasattr(b, "args") and compare_expressions(a, b))
