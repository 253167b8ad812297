"""Cholesky's method on a quadratic form whose coefficients may depend on the outcome.

The factors are Formulas too, so they follow values that are no outcome. Where the form is not convex,
one of them is NaN.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from pyomo_drmsp.arrays import Floats
from pyomo_drmsp.modeling.coefficients import Coefficient, Formula

#: Symmetric, by row and column, without its zeros.
Matrix = dict[int, dict[int, Coefficient]]

_ROUNDING = 1e-12  # of the diagonal that elimination began with
_FAIR_PIVOT = 0.137  # of the best. The first such is taken, so that rounding seldom changes the order


def at_outcomes(number: Coefficient, outcomes: Floats) -> Floats:
    with np.errstate(all="ignore"):
        return np.atleast_1d(number.evaluate(outcomes) if isinstance(number, Formula) else number)


def computed(function: Callable[..., Any], *arguments: Coefficient) -> Coefficient:
    """Each result is used many times over, so a Formula keeps that of the last table."""
    formulas = [each for each in arguments if isinstance(each, Formula)]
    if not formulas:
        with np.errstate(all="ignore"):
            return float(function(*np.array(arguments, dtype=float)))
    last: list[Any] = [(None, b"", None)]

    def evaluate(table: Floats) -> Any:
        known, content, result = last[0]
        if known is not table or content != table.tobytes():
            result = function(*[a.evaluate(table) if isinstance(a, Formula) else a for a in arguments])
            last[0] = table, table.tobytes(), result
        return result

    params = {id(pair[1]): pair for each in formulas for pair in each.params}
    return Formula(evaluate, lambda: NotImplemented, tuple(params.values()))


def cholesky(matrix: Matrix, outcomes: Floats) -> list[dict[int, Coefficient]]:
    """Linear forms whose squares add up to xᵀ·matrix·x, each with its pivot first. Uses the matrix up."""
    sizes = {i: float(np.abs(at_outcomes(row.get(i, 0.0), outcomes)).max()) for i, row in matrix.items()}

    def share_left(i: int) -> float:
        left = at_outcomes(matrix[i].get(i, 0.0), outcomes).mean() / (sizes[i] or 1.0)
        return float(left) if left > 0 else 0.0

    forms, shares = [], {i: share_left(i) for i in matrix}
    while shares:
        enough = _FAIR_PIVOT * max(shares.values())
        i = next(i for i, share in shares.items() if share >= enough)
        row = matrix.pop(i)
        pivot = row.pop(i, 0.0)
        form = {
            j: computed(
                _over_root, entry, pivot, _ROUNDING * sizes[i], _ROUNDING * (sizes[i] * sizes[j]) ** 0.5
            )
            for j, entry in {i: pivot, **row}.items()
        }
        del shares[i]
        for j in row:
            del matrix[j][i]
            for k in (k for k in row if k >= j):
                matrix[j][k] = matrix[k][j] = _less_product(matrix[j].get(k, 0.0), form[j], form[k])
        shares.update({j: share_left(j) for j in row})
        forms.append({j: entry for j, entry in form.items() if entry != 0.0})
    return [form for form in forms if form]


def _over_root(entry: Any, pivot: Any, least_pivot: float, noise: float) -> Any:
    """Beside a pivot of 0, a convex form has nothing but rounding."""
    root = np.sqrt(np.where(np.less(least_pivot, pivot), pivot, -1.0))
    return np.where(np.abs(entry) <= noise, 0.0, entry / root)


def _less_product(a: Coefficient, b: Coefficient, c: Coefficient) -> Coefficient:
    if isinstance(a, float) and isinstance(b, float) and isinstance(c, float):
        return a - b * c
    return computed(lambda a, b, c: a + -1.0 * b * c, a, b, c)
