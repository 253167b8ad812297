"""Writing a compiled stage as a StochOptFormat subproblem."""

from __future__ import annotations

import math
from typing import Any

from pyomo_drmsp.formats import polynomials as poly
from pyomo_drmsp.formats.graph import unused_name
from pyomo_drmsp.formats.polynomials import Polynomial
from pyomo_drmsp.formats.random_numbers import express_random
from pyomo_drmsp.lp.stage_lp import CONSTANT, COST, ENTRY, LOWER, PARTS, ROW_LOWER, ROW_UPPER, UPPER
from pyomo_drmsp.modeling.params import name_inside
from pyomo_drmsp.problem import Stage

Json = dict[str, Any]
_ABSENT = (poly.constant(-math.inf), poly.constant(math.inf))


class SubproblemWriter:
    """`entering` and `leaving` name the stage's states in order, and `states` those of all stages.

    Afterwards, `outcomes` has each random variable's value in each of the stage's outcomes.
    """

    def __init__(self, stage: Stage, entering: list[str], leaving: list[str], states: list[str]) -> None:
        self._lp, self._names = stage.lp, stage.names
        self._variables: dict[str, None] = {}
        self._constraints: list[Json] = []
        self._labels: set[str] = set()
        own = [self._claim(name) for name in stage.names.columns[len(entering) :]]
        functions, self.outcomes = express_random(stage, self._claim)
        incoming = {state: self._claim(_with_suffix(state, "_in")) for state in states}
        self._columns = [*(incoming[state] for state in entering), *own]
        self._numbers = [[poly.constant(each) for each in getattr(self._lp, part).tolist()] for part in PARTS]
        for part, index, function in zip(self._lp.random_part, self._lp.random_index, functions, strict=True):
            self._numbers[part][index] = function
        self._add_domains()
        self._add_rows()
        self._objective = poly.add([*self._costs(), *self._numbers[CONSTANT]])
        column_of = dict(zip(leaving, self._lp.outgoing.tolist(), strict=True))
        self._states = {
            state: {"in": incoming[state], "out": self._hand_on(state, column_of.get(state))}
            for state in states
        }

    def subproblem(self, sense: str, cost_factor: float) -> Json:
        objective = poly.scale(self._objective, cost_factor)
        model = {
            "version": {"major": 1, "minor": 2},
            "variables": [{"name": name} for name in self._variables],
            "objective": {"sense": sense, "function": _function(objective)},
            "constraints": self._constraints,
        }
        return {"state_variables": self._states, "random_variables": list(self.outcomes), "subproblem": model}

    def _claim(self, wanted: str) -> str:
        name = unused_name(wanted, self._variables)
        self._variables[name] = None
        return name

    def _term(self, coefficient: Polynomial, column: int) -> Polynomial:
        return poly.multiply(coefficient, poly.symbol(self._columns[column]))

    def _costs(self) -> list[Polynomial]:
        """SDDP.jl reads one product for each random variable, and overwrites that variable's other costs.

        So where it would lose a term, all that a random variable multiplies is gathered in a new variable.
        """
        costs = dict(zip(self._columns, self._numbers[COST], strict=False))
        priced: dict[str, Polynomial] = {}
        for name, cost in costs.items():
            for random in filter(None, cost):
                priced.setdefault(random[0], {})[name,] = cost[random]
        terms = [poly.scale(poly.symbol(name), cost.get((), 0.0)) for name, cost in costs.items()]
        for price, amount in priced.items():
            if len(amount) > 1 or any(len(costs[name]) > 1 for (name,) in amount):
                gathered = self._claim(_with_suffix(price, "_times"))
                self._add_row(gathered, {}, poly.subtract(poly.symbol(gathered), amount), {})
                amount = poly.symbol(gathered)
            terms.append(poly.multiply(poly.symbol(price), amount))
        return terms

    def _add_domains(self) -> None:
        for column in range(self._lp.incoming, len(self._columns)):
            name, bounds = self._columns[column], [self._numbers[side][column] for side in (LOWER, UPPER)]
            is_binary = self._lp.integer[column] and bounds == [poly.constant(0.0), poly.constant(1.0)]
            if self._lp.integer[column]:
                self._restrict(name, {"type": "ZeroOne" if is_binary else "Integer"})
            if not is_binary:
                self._add_bounds(name, *bounds)

    def _add_bounds(self, name: str, lower: Polynomial, upper: Polynomial) -> None:
        certain = [
            side if poly.is_constant(side) else absent
            for side, absent in zip((lower, upper), _ABSENT, strict=True)
        ]
        if the_set := _interval(*(side.get((), 0.0) for side in certain)):
            self._restrict(name, the_set)
        random = [
            absent if poly.is_constant(side) else side
            for side, absent in zip((lower, upper), _ABSENT, strict=True)
        ]
        self._add_row(_with_suffix(name, "_bound"), random[0], poly.symbol(name), random[1])

    def _restrict(self, name: str, the_set: Json) -> None:
        self._constraints.append({"function": {"type": "Variable", "name": name}, "set": the_set})

    def _add_rows(self) -> None:
        terms: list[list[Polynomial]] = [[] for _ in range(self._lp.rows)]
        for row, column, entry in zip(
            self._lp.entry_row, self._lp.entry_column, self._numbers[ENTRY], strict=True
        ):
            terms[row].append(self._term(entry, column))
        names: Any = self._names
        for row, constraint in enumerate(names.constraints):
            lower, upper = self._numbers[ROW_LOWER][row], self._numbers[ROW_UPPER][row]
            self._add_row(name_inside(constraint, names.component), lower, poly.add(terms[row]), upper)

    def _add_row(self, label: str, lower: Polynomial, body: Polynomial, upper: Polynomial) -> None:
        """A set holds only numbers, so the random part of a side moves into the function."""
        sides = [side for side in (lower, upper) if side not in _ABSENT]
        moved = [{names: factor for names, factor in side.items() if names} for side in sides]
        if len(moved) == 2 and moved[0] != moved[1]:
            self._add_row(label, lower, body, _ABSENT[1])
            self._add_row(label, _ABSENT[0], body, upper)
        elif moved:
            self._labels.add(label := unused_name(label, self._labels))
            the_set = _interval(lower.get((), 0.0), upper.get((), 0.0))
            self._constraints.append(
                {"name": label, "function": _function(poly.subtract(body, moved[0])), "set": the_set}
            )

    def _hand_on(self, state: str, column: int | None) -> str:
        """Every subproblem has every state. One that the stage only carries is copied; an idle one is 0."""
        if column is not None and column >= self._lp.incoming:
            return self._columns[column]
        name = self._claim(_with_suffix(state, "_out"))
        if column is None:
            self._add_bounds(name, {}, {})
        else:
            difference = poly.subtract(poly.symbol(name), poly.symbol(self._columns[column]))
            self._add_row(_with_suffix(state, "_carried"), {}, difference, {})
        return name


def _with_suffix(name: str, suffix: str) -> str:
    stem, bracket, index = name.partition("[")
    return f"{stem}{suffix}{bracket}{index}"


def _interval(lower: float, upper: float) -> Json | None:
    if lower == upper:
        return {"type": "EqualTo", "value": lower}
    if math.isinf(lower):
        return None if math.isinf(upper) else {"type": "LessThan", "upper": upper}
    if math.isinf(upper):
        return {"type": "GreaterThan", "lower": lower}
    return {"type": "Interval", "lower": lower, "upper": upper}


def _function(polynomial: Polynomial) -> Json:
    affine, quadratic = [], []
    for names, factor in polynomial.items():
        if len(names) == 1:
            affine.append({"variable": names[0], "coefficient": factor})
        elif names:
            quadratic.append({"variable_1": names[0], "variable_2": names[1], "coefficient": factor})
    constant = polynomial.get((), 0.0)
    if not quadratic:
        return {"type": "ScalarAffineFunction", "terms": affine, "constant": constant}
    return {
        "type": "ScalarQuadraticFunction",
        "affine_terms": affine,
        "quadratic_terms": quadratic,
        "constant": constant,
    }
