"""Arithmetic on coefficients: numbers, or formulas in uncertain Params."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from pyomo_drmsp.arrays import Floats


class Formula(NamedTuple):
    """A number that depends on uncertain Params."""

    #: From a table with one column for each Param of the stage, to one number for each row.
    function: Callable[[Floats], Any] | None
    #: Builds the same as a Pyomo expression, which is slow and seldom needed.
    builder: Callable[[], Any] | None
    #: Each Param mentioned, with its stage.
    params: tuple[tuple[int, Any], ...]
    #: In place of the two functions, the parts of a weighted sum; None stands for 1.
    parts: tuple[tuple[float, Formula | None], ...] = ()

    def evaluate(self, table: Floats) -> Any:
        if self.function is not None:
            return self.function(table)
        result: Any = None
        for weight, part in self.parts:
            term = (
                weight
                if part is None
                else part.evaluate(table)
                if weight == 1.0
                else weight * part.evaluate(table)
            )
            result = term if result is None else result + term
        return result

    def express(self) -> Any:
        if self.builder is not None:
            return self.builder()
        return sum(weight if part is None else weight * part.express() for weight, part in self.parts)


Coefficient = float | Formula


def total(coefficients: list[Coefficient]) -> Coefficient:
    formulas, number = [], 0.0
    for coefficient in coefficients:
        if isinstance(coefficient, Formula):
            formulas.append(coefficient)
        else:
            number += coefficient
    number = float(number)
    if not formulas:
        return number
    if len(formulas) == 1 and not number:
        return formulas[0]
    params = tuple([param for each in formulas for param in each.params])
    parts = ((number, None), *[(1.0, each) for each in formulas])
    return Formula(None, None, params, parts)


def summands(coefficient: Coefficient | None) -> list[tuple[float, Formula | None]]:
    """As a weighted sum of 1, written None, and of Formulas that are no such sums."""
    if not isinstance(coefficient, Formula):
        return [(1.0 if coefficient is None else coefficient, None)]
    if not coefficient.parts:
        return [(1.0, coefficient)]
    return [(a * b, each) for a, part in coefficient.parts if a for b, each in summands(part)]


def times(a: Coefficient, b: Coefficient) -> Coefficient:
    if isinstance(a, Formula):
        return _formula_product(a, b) if isinstance(b, Formula) else multiple(b, a)
    return multiple(a, b) if isinstance(b, Formula) else float(a * b)


def multiple(number: float, formula: Formula) -> Formula:
    if number == 1.0:
        return formula
    return Formula(None, None, formula.params, ((number, formula),))


def _formula_product(a: Formula, b: Formula) -> Formula:
    return Formula(
        lambda table: a.evaluate(table) * b.evaluate(table),
        lambda: a.express() * b.express(),
        a.params + b.params,
    )


def as_formula(coefficient: Coefficient) -> Formula:
    if isinstance(coefficient, Formula):
        return coefficient
    return Formula(lambda _: coefficient, lambda: coefficient, ())


def column_of(param: Any, stage: int, column: int) -> Formula:
    return Formula(lambda table: table[:, column], lambda: param, ((stage, param),))


def applied(function: Callable[..., Any], node: Any, arguments: list[Coefficient]) -> Coefficient:
    """Any function of numbers. Where it is undefined the result is NaN, which is reported later."""

    def safely(*numbers: float) -> float:
        try:
            return float(function(*map(float, numbers)))
        except (ArithmeticError, TypeError, ValueError):
            return np.nan

    if not any(isinstance(argument, Formula) for argument in arguments):
        return safely(*arguments)  # type: ignore[arg-type]
    formulas = [as_formula(argument) for argument in arguments]
    by_row = np.vectorize(safely, otypes=[float])
    params = tuple(param for formula in formulas for param in formula.params)
    return Formula(
        lambda table: by_row(*(formula.evaluate(table) for formula in formulas)), lambda: node, params
    )
