"""Building the Pyomo model of a policy graph."""

from __future__ import annotations

import math
from collections import Counter
from functools import partial
from typing import Any

import pyomo.environ as pyo

from pyomo_drmsp.arrays import Floats
from pyomo_drmsp.formats.errors import ModelFileError
from pyomo_drmsp.formats.graph import Linear, PolicyGraph, Reference, Row
from pyomo_drmsp.formats.layers import lay_out
from pyomo_drmsp.formats.naming import add_components
from pyomo_drmsp.formats.outcomes import StageOutcomes
from pyomo_drmsp.formats.polynomials import Polynomial
from pyomo_drmsp.formats.transitions import check_transitions, distributions
from pyomo_drmsp.formats.validation import keep_scenarios
from pyomo_drmsp.modeling.components import Stages, Uncertainty


def build_model(graph: PolicyGraph, ambiguity: Any) -> Any:
    layout = lay_out(graph)
    if ambiguity is not None and layout.ends_early is not None:
        raise ModelFileError(
            f"the successors' probabilities of node '{layout.ends_early}' sum to less than those of another "
            "node in its stage. An ambiguity set could then revive a path that has ended. Make the sums "
            "equal, or read the file without ambiguity"
        )
    check_transitions(graph, layout)
    model = pyo.ConcreteModel(name=graph.name)
    model.initial = pyo.Param(list(graph.initial), initialize=graph.initial, mutable=True, within=pyo.Reals)
    model.stage = pyo.Block(range(1, len(layout.layers) + 1))
    outcomes = [StageOutcomes(graph, places) for places in layout.layers]
    handed_on: list[Any] = [model.initial]
    params = []
    for t, (block, stage) in enumerate(zip(model.stage.values(), outcomes, strict=True)):
        builder = _StageBuilder(block, stage, handed_on)
        builder.add_objective(layout.weights[t], pyo.maximize if graph.maximize else pyo.minimize)
        builder.add_constraints(stage.subproblem.rows)
        chances = distributions(layout.moves[t], stage, outcomes[t - 1] if t else None)
        builder.add_uncertainty(stage.table, chances, ambiguity if t and len(stage.table) > 1 else None)
        handed_on.append(
            {state: builder.variables[name] for state, name in stage.subproblem.outgoing.items()}
        )
        params.append(builder.params)
    repeat_from = None if layout.repeat_from is None else layout.repeat_from + 1
    model.stages = Stages(model.stage, layout.discount, repeat_from)
    keep_scenarios(model, graph.scenarios, outcomes, params, layout.repeat_from)
    return model


class _StageBuilder:
    """`handed_on` has the states that left the root and each earlier stage."""

    def __init__(self, block: Any, stage: StageOutcomes, handed_on: list[Any]) -> None:
        self._block, self._subproblem, self._handed_on = block, stage.subproblem, handed_on
        self._params = add_components(
            block, stage.columns, partial(pyo.Param, mutable=True, within=pyo.Reals)
        )
        self.params = [self._params[name] for name in stage.columns]
        self._markers = [self._params[name] for name in stage.markers]
        for param, value in zip(self.params, stage.table[0].tolist(), strict=True):
            param.set_value(value)
        self.variables = add_components(block, self._subproblem.variables, pyo.Var)
        for name, declared in self._subproblem.variables.items():
            variable = self.variables[name]
            variable.domain = pyo.Integers if declared.is_integer else pyo.Reals
            variable.bounds = (self._side(declared.lower), self._side(declared.upper))

    def add_objective(self, weight: float, sense: Any) -> None:
        self._block.objective = pyo.Objective(expr=weight * self._linear(self._subproblem.cost), sense=sense)

    def add_constraints(self, rows: list[Row]) -> None:
        labels = _distinct([row.label for row in rows])
        self._block.constraint = pyo.Constraint(labels)
        for label, row in zip(labels, rows, strict=True):
            lower, body, upper = self._side(row.lower), self._linear(row.body), self._side(row.upper)
            body = body + self._zero() if isinstance(body, int | float) else body
            self._block.constraint[label] = (body, lower) if row.lower == row.upper else (lower, body, upper)

    def add_uncertainty(self, table: Floats, chances: Any, ambiguity: Any) -> None:
        if not self.params and len(table) == 1:
            return
        if chances.shape[0] == 1:
            self._block.noise = Uncertainty(self.params, table, chances[0], ambiguity)
        else:
            self._block.noise = Uncertainty(self.params, table, ambiguity=ambiguity, transition=chances)
        self._block.noise._markers = self._markers

    def _zero(self) -> Any:
        """Keeps a row of plain numbers an expression. Pyomo would turn it into a bool, and refuse that."""
        model = self._block.model()
        if model.component("zero") is None:
            model.zero = pyo.Param(initialize=0, mutable=True)
        return model.zero

    def _side(self, bound: Polynomial | None) -> Any:
        return None if bound is None else self._polynomial(bound)

    def _polynomial(self, polynomial: Polynomial) -> Any:
        return sum(
            math.prod((self._params[name] for name in names), start=factor)
            for names, factor in polynomial.items()
        )

    def _linear(self, linear: Linear) -> Any:
        return pyo.quicksum(
            self._polynomial(factor) * self._variable(each) for each, factor in linear.items()
        )

    def _variable(self, reference: Reference | None) -> Any:
        if reference is None:
            return 1
        return (self._handed_on[-reference.lag] if reference.lag else self.variables)[reference.name]


def _distinct(labels: list[str | int]) -> list[str | int]:
    """One constraint of a file can take several rows, and names need not be unique there."""
    repeats: Counter[str | int] = Counter()
    distinct: dict[str | int, None] = {}
    for label in labels:
        candidate = label
        while candidate in distinct:
            repeats[label] += 1
            candidate = f"{label}_{repeats[label] + 1}"
        distinct[candidate] = None
    return list(distinct)
