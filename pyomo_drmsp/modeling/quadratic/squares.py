"""Writes the quadratic part of each stage's cost as Σ z², with an equation for each z.

Squares that the user wrote stay as they are. Other products are multiplied out and factored: alone, or
else with the squares that share their Vars, since only the whole need be convex.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from pyomo_drmsp.arrays import Flags, Floats
from pyomo_drmsp.cautions import listed
from pyomo_drmsp.modeling.added import Added
from pyomo_drmsp.modeling.algebra import StageAlgebra, equation
from pyomo_drmsp.modeling.coefficients import Coefficient, Formula, times, total
from pyomo_drmsp.modeling.joint import Noise
from pyomo_drmsp.modeling.layout import Layout
from pyomo_drmsp.modeling.quadratic.factoring import Matrix, at_outcomes, cholesky, computed
from pyomo_drmsp.modeling.quadratic.products import Product, parts
from pyomo_drmsp.modeling.terms import ExpressionFault, Row, Term
from pyomo_drmsp.modeling.variables import Variables, misplaced


class Squared(Added):
    """A z, and its equation. Faults in that are the `objective`'s."""

    def __init__(self, block: Any, number: int, objective: Any) -> None:
        super().__init__(block, f"squared.{number}")
        self.objective = objective


class _Cost(NamedTuple):
    product: Product
    #: As of a cost, also where the user maximises.
    weight: Coefficient
    objective: Any

    @property
    def variables(self) -> dict[int, Any]:
        return {id(var): var for var, _, _ in self.product.terms if var is not None}


class Squares:
    def __init__(
        self, stages: Layout, noises: list[Noise], variables: Variables, sign: float, faults: list[str]
    ) -> None:
        self._stages, self._noises, self._variables = stages, noises, variables
        self._sign, self._faults = sign, faults
        self._costs: dict[int, list[_Cost]] = {}

    def take(self, stage: int, terms: list[Term], objective: Any) -> list[Term]:
        """Returns the linear ones."""
        for term in terms:
            if isinstance(term[0], Product):
                self._check_params(stage, term)
                self._costs.setdefault(stage, []).append(
                    _Cost(term[0], times(self._sign, term[1]), objective)
                )
        return [term for term in terms if not isinstance(term[0], Product)]

    def _check_params(self, stage: int, term: Term) -> None:
        """A target may be of an earlier stage, as a right-hand side may."""
        for k, (var, factor, _) in enumerate(parts(term)):
            for at, param in (
                factor.params if isinstance(factor, Formula) and (var is not None or not k) else ()
            ):
                if at != stage:
                    raise ExpressionFault(misplaced(self._stages, param, at, stage))

    def rows(self, algebra: list[StageAlgebra]) -> Iterator[tuple[Row, int]]:
        """The equations, and as rows of their Objectives the linear terms that multiplying out leaves."""
        for stage, costs in self._costs.items():
            if not self._noises[stage].has_outcomes:  # a fault that is reported already
                continue
            outcomes, forms = self._noises[stage].outcomes, []
            for group in _groups(costs):
                tangled = [cost for cost in group if not _is_plain(cost, outcomes)]
                factors = _factors(tangled, outcomes)
                if _fault(factors, outcomes) and len(tangled) < len(group):
                    tangled, factors = group, _factors(group, outcomes)
                if fault := _fault(factors, outcomes):
                    self._refuse(stage, group, *fault)
                    continue
                forms += [(form, tangled[0].objective) for form in factors]
                for cost in tangled:
                    yield Row(cost.objective, -np.inf, _linear_part(cost, self._sign), np.inf), stage
                done = set(map(id, tangled))
                forms += [(_rooted(c), c.objective) for c in group if id(c) not in done and c.weight != 0.0]
            for form, objective in forms:
                z = Squared(self._stages.blocks[stage], len(algebra[stage].squared), objective)
                self._variables.add(z, stage)
                algebra[stage].squared.append(z)
                yield equation(z, z, form), stage

    def _refuse(self, stage: int, group: list[_Cost], form: list[Term], is_bad: Flags) -> None:
        noise, variables = self._noises[stage], [var for var, _, _ in form]
        objective = next(cost.objective for cost in group if id(variables[0]) in cost.variables)
        shape, kind, minus = ("convex", "cost", "") if self._sign > 0 else ("concave", "gain", "-")
        when = "" if is_bad.all() else f" in outcome {is_bad.argmax()} of '{noise.name}'"
        numbers = [cost.weight for cost in group] + [a for cost in group for _, a, _ in cost.product.terms]
        fault = (
            f"not {shape}{when}. Each stage's {kind} must be {shape} by itself, in its own Vars and earlier "
            f"ones together, as {minus}(x - y)**2 is and x*y is not"
            if all(np.isfinite(at_outcomes(each, noise.outcomes)).all() for each in numbers)
            else f"NaN, infinite or undefined{when}. Check its data"
        )
        self._faults.append(
            f"Objective '{objective.name}' has quadratic terms in {listed(variables)} that are {fault}."
        )


def _groups(costs: list[_Cost]) -> list[list[_Cost]]:
    """Which share no Var."""
    leader: dict[int, int] = {}

    def find(key: int) -> int:
        while leader.setdefault(key, key) != key:
            leader[key] = key = leader[leader[key]]
        return key

    for cost in costs:
        first, *others = cost.variables
        for key in others:
            leader[find(key)] = find(first)
    groups: dict[int, list[_Cost]] = {}
    for cost in costs:
        groups.setdefault(find(next(iter(cost.variables))), []).append(cost)
    return list(groups.values())


def _is_plain(cost: _Cost, outcomes: Floats) -> bool:
    weights = at_outcomes(cost.weight, outcomes)
    return cost.product.left is cost.product.right and bool(((weights >= 0) & (weights < np.inf)).all())


def _factors(group: list[_Cost], outcomes: Floats) -> list[list[Term]]:
    variables = list({key: var for cost in group for key, var in cost.variables.items()}.values())
    forms = cholesky(_matrix(group, variables), outcomes)
    return [[(variables[j], each, -1) for j, each in form.items()] for form in forms]


def _fault(forms: list[list[Term]], outcomes: Floats) -> tuple[list[Term], Flags] | None:
    """The first form that does not exist in some outcomes, and those."""
    for form in forms:
        if (is_bad := ~np.isfinite(sum(at_outcomes(each, outcomes) for _, each, _ in form))).any():
            return form, is_bad
    return None


def _rooted(cost: _Cost) -> list[Term]:
    root = computed(np.sqrt, cost.weight)
    return [(var, times(root, factor), at) for var, factor, at in cost.product.left]


def _matrix(group: list[_Cost], variables: list[Any]) -> Matrix:
    place = {id(var): k for k, var in enumerate(variables)}
    summands: dict[tuple[int, int], list[Coefficient]] = {}
    for product, weight, _ in group:
        left, right = ([(place[id(x)], a) for x, a, _ in side if x is not None] for side in product.sides)
        for i, a in left:
            for j, b in right:
                share = times(weight, times(a, times(b, 1.0 if i == j else 0.5)))
                summands.setdefault((min(i, j), max(i, j)), []).append(share)
    matrix: Matrix = {i: {} for i in range(len(variables))}
    for (i, j), shares in sorted(summands.items()):
        matrix[i][j] = matrix[j][i] = total(shares)
    return matrix


def _linear_part(cost: _Cost, sign: float) -> list[Term]:
    """In the user's sense."""
    weight, (left, right) = times(sign, cost.weight), cost.product.sides
    pairs = ((x, y, a, b) for x, a, _ in left for y, b, _ in right if x is None or y is None)
    return [(x if y is None else y, times(weight, times(a, b)), -1) for x, y, a, b in pairs]
