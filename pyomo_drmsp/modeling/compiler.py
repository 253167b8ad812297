"""Turns an analysed model into stage arrays, still in the user's units."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import pyomo.environ as pyo

from pyomo_drmsp.arrays import Floats
from pyomo_drmsp.errors import ModelError
from pyomo_drmsp.lp.stage_lp import (
    CONSTANT,
    COST,
    ENTRY,
    LOWER,
    PARTS,
    ROW_LOWER,
    ROW_UPPER,
    UPPER,
    StageLP,
    is_meaningless,
)
from pyomo_drmsp.modeling.analysis import Analysis
from pyomo_drmsp.modeling.coefficients import Coefficient, Formula, times, total
from pyomo_drmsp.modeling.names import StageNames
from pyomo_drmsp.modeling.omissions import warn_of_idle_params
from pyomo_drmsp.modeling.repeats import without_repeats
from pyomo_drmsp.modeling.states import find_states
from pyomo_drmsp.modeling.terms import Term
from pyomo_drmsp.problem import Problem, RiskTerms, Stage

_INFINITE = 1e20  # as solvers read a bound


def compile_model(analysis: Analysis) -> Problem:
    """Raises a ModelError with every fault, the analysis's included."""
    states = find_states(analysis)
    sign = -1.0 if analysis.sense == pyo.maximize else 1.0
    stages, formulas = [], []
    for position in range(len(analysis.stages)):
        compiler = _StageCompiler(analysis, position, states, sign)
        formulas += [formula for _, _, formula in compiler.random]
        stages.append(compiler.stage())
    if analysis.faults:
        raise ModelError(without_repeats(analysis.faults))
    warn_of_idle_params(analysis.noises, formulas)
    return Problem(stages, analysis.edges, sign)


class _StageCompiler:
    """The columns are the incoming states, the stage's own Vars, and the cost-to-go."""

    def __init__(self, analysis: Analysis, position: int, states: list[list[Any]], sign: float) -> None:
        self._analysis, self._position = analysis, position
        self._algebra, self._noise = analysis.algebra[position], analysis.noises[position]
        self._incoming = states[position]
        variables = [*self._incoming, *self._algebra.variables]
        self._column_of = dict(zip(map(id, variables), range(len(variables)), strict=True))
        self._names = StageNames(
            analysis.stages.labels[position],
            analysis.stages.blocks[position],
            variables,
            states[position + 1],
            [row.constraint for row in self._algebra.rows],
            self._noise.params,
            partial(analysis.variables.name_in, stage=position),
        )
        self._parts: list[list[Any]] = [[] for _ in PARTS]
        self._entry_row: list[int] = []
        self._entry_column: list[int] = []
        self._fill_columns(sign)
        self._fill_rows()
        #: The part and the index of each number that depends on the outcome, and its Formula.
        self.random = [
            (part, index, each)
            for part, numbers in enumerate(self._parts)
            if Formula in set(map(type, numbers))
            for index, each in enumerate(numbers)
            if each.__class__ is Formula
        ]

    def _collect(self, terms: list[Term]) -> tuple[dict[int, Coefficient], Coefficient]:
        by_column: dict[int, Coefficient] = {}
        constants, column_of = [], self._column_of
        for var, factor, _ in terms:
            if var is None:
                constants.append(factor)
            else:
                column = column_of[id(var)]
                by_column[column] = total([by_column[column], factor]) if column in by_column else factor
        return by_column, total(constants) if constants else 0.0

    def _fill_columns(self, sign: float) -> None:
        discount = sum(self._analysis.stages.discounts[self._position :][:1])
        has_future = discount > 0
        costs, constant = self._collect(self._algebra.cost)
        self._parts[COST] = [0.0] * len(self._column_of) + [float(discount)]
        for column, cost in costs.items():
            self._parts[COST][column] = cost if sign > 0 else times(sign, cost)
        self._parts[CONSTANT] = [times(sign, constant)]
        free = (-np.inf, np.inf)
        bounds = [*[free] * len(self._incoming), *self._algebra.bounds, free if has_future else (0.0, 0.0)]
        self._parts[LOWER], self._parts[UPPER] = map(list, zip(*bounds, strict=True))

    def _fill_rows(self) -> None:
        factors, lowers, uppers = (self._parts[part] for part in (ENTRY, ROW_LOWER, ROW_UPPER))
        for number, row in enumerate(self._algebra.rows):
            entries, constant = self._collect(row.terms)
            if 0.0 in entries.values():
                entries = {column: factor for column, factor in entries.items() if factor != 0.0}
            self._entry_row += [number] * len(entries)
            self._entry_column += entries
            factors += entries.values()
            lowers.append(_side(row.lower, constant))
            uppers.append(lowers[-1] if row.upper is row.lower else _side(row.upper, constant))

    def stage(self) -> Stage:
        random = self.random
        parts = np.array([part for part, _, _ in random], dtype=np.int64)
        evaluate = _evaluator([formula for _, _, formula in random], parts)
        values = evaluate(self._noise.outcomes) if self._noise.has_outcomes else np.zeros((1, len(random)))
        for (part, index, _), value in zip(random, values[0].tolist(), strict=True):
            self._parts[part][index] = value
        arrays: dict[str, Any] = {
            name: _with_infinities(np.array(self._parts[p], dtype=float), p) for p, name in enumerate(PARTS)
        }
        columns = len(arrays["cost"])
        lp = StageLP(
            **arrays,
            entry_row=np.array(self._entry_row, dtype=np.int64),
            entry_column=np.array(self._entry_column, dtype=np.int64),
            integer=np.array([False] * len(self._incoming) + self._algebra.integer + [False]),
            incoming=len(self._incoming),
            outgoing=np.array([self._column_of[id(var)] for var in self._names.leaving], dtype=np.int64),
            future=columns - 1,
            random_part=parts,
            random_index=np.array([index for _, index, _ in random], dtype=np.int64),
            inner=False,
            squared=np.array([self._column_of[id(z)] for z in self._algebra.squared], dtype=np.int64),
            square_weights=np.ones(len(self._algebra.squared)),
        )
        self._check_numbers(lp, values)
        node_of = self._analysis.node_of[self._position]
        risk, ones = self._algebra.risk, (np.ones(columns), np.ones(lp.rows))
        terms = risk and RiskTerms(self._column_of[id(risk[0])], self._column_of[id(risk[1])], risk[2])
        forecast = self._analysis.lags.forecast(self._position, self._column_of)
        stage = Stage(lp, self._noise.outcomes, evaluate, node_of, *ones, self._names, terms, forecast)
        return stage.knowing(values) if self._noise.has_outcomes else stage

    def _check_numbers(self, lp: StageLP, values: Floats) -> None:
        sizes = [len(numbers) for numbers in self._parts]
        parts, starts = np.repeat(np.arange(len(PARTS)), sizes), np.cumsum([0, *sizes])
        is_bad = is_meaningless(np.concatenate([getattr(lp, name) for name in PARTS]), parts)
        found = {(int(parts[k]), int(k - starts[parts[k]])): "" for k in np.flatnonzero(is_bad)}
        for outcome, k in np.argwhere(is_meaningless(values, lp.random_part))[::-1]:
            found[int(lp.random_part[k]), int(lp.random_index[k])] = (
                f" in outcome {outcome} of '{self._noise.name}'"
            )
        for (part, index), when in found.items():
            subject = self._describe(lp, part, index)
            self._analysis.faults.append(f"{subject} is NaN, infinite or undefined{when}. Check its data.")

    def _describe(self, lp: StageLP, part: int, index: int) -> str:
        names = self._names
        if part == CONSTANT:
            return f"The constant in the cost of '{names.block}'"
        if part == ENTRY:
            variable, row = names.variables[lp.entry_column[index]], names.rows[lp.entry_row[index]]
            return f"The coefficient of '{variable.name}' in Constraint '{row}'"
        if part in (ROW_LOWER, ROW_UPPER):
            return f"The right-hand side of Constraint '{names.rows[index]}'"
        return f"{'The cost' if part == COST else 'A bound'} of '{names.variables[index].name}'"


def _side(bound: Coefficient, constant: Coefficient) -> Coefficient:
    """A row's bound, less the constant of its body."""
    if isinstance(bound, float):
        if abs(bound) >= _INFINITE:
            return bound
        if isinstance(constant, float):
            return 0.0 + bound - constant  # as in `total`, which leaves no negative zero
    return total([bound, times(-1.0, constant)])


def _with_infinities(numbers: Floats, parts: Any) -> Floats:
    is_bound = (parts >= LOWER) & (parts <= ROW_UPPER)
    return np.where(is_bound & (np.abs(numbers) >= _INFINITE), np.copysign(np.inf, numbers), numbers)


def _evaluator(formulas: list[Formula], parts: np.ndarray) -> Callable[[Floats], Floats]:
    # Both sides of an equation are one Formula.
    distinct = list({id(formula): formula for formula in formulas}.values())
    position = {id(formula): k for k, formula in enumerate(distinct)}
    columns = np.array([position[id(formula)] for formula in formulas], dtype=np.int64)

    def evaluate(table: Floats) -> Floats:
        values = np.empty((len(table), len(distinct)))
        with np.errstate(all="ignore"):
            for k, formula in enumerate(distinct):
                values[:, k] = formula.evaluate(table)
        return _with_infinities(values.take(columns, axis=1), parts)

    return evaluate
