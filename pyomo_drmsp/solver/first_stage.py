"""The policy's first decision: checked against the user's own constraints, and loaded into the model."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.common.collections import ComponentMap
from pyomo.core.base.suffix import active_import_suffix_generator
from pyomo.core.expr import replace_expressions
from pyomo.core.staleflag import StaleFlagManager
from pyomo.opt import Solution, SolutionStatus

from pyomo_drmsp.arrays import Floats
from pyomo_drmsp.errors import NumericalError
from pyomo_drmsp.lp.backend import OPTIMAL
from pyomo_drmsp.modeling.added_block import write_risk
from pyomo_drmsp.policy.prices import duals_and_reduced_costs
from pyomo_drmsp.problem import Problem
from pyomo_drmsp.sddp.outcomes import exact_outcomes
from pyomo_drmsp.sddp.risk import risk_of, value_at_risk
from pyomo_drmsp.sddp.rollout import Fleet, advance
from pyomo_drmsp.sddp.stage_solvers import StageSolvers
from pyomo_drmsp.solver.habits import SUFFIXES

# A loaded decision may miss a constraint by this share of the row's terms and of the model's least datum.
_FEASIBILITY = 1e-7
_ADVICE = (
    "Look for coefficients of very different sizes in that stage. This error's `policy` holds the training."
)


class FirstStage:
    """The policy's first decision, as pairs of a free Var and its value."""

    def __init__(self, solvers: StageSolvers) -> None:
        self._solvers, self._stage = solvers, solvers.model.problem.stages[0]
        names: Any = self._stage.names
        self._block, self._model = names.component, names.component.model()
        self._outcome = _first_outcome(solvers.model.problem)
        outcomes = np.array([self._outcome])
        self._solved = advance(solvers, 0, Fleet.at_start(1), self._stage.outcomes[outcomes], outcomes, True)
        self.is_feasible = self._solved.status[0] == OPTIMAL
        values = self._solved.columns[0, : len(self._stage.scale)] * self._stage.scale + 0.0
        pairs = zip(names.variables, values.tolist(), strict=False)
        self._decisions = [(variable, value) for variable, value in pairs if not variable.fixed]
        self._found: dict[str, list[tuple[Any, float]]] = {}

    def check(self) -> None:
        """Pyomo evaluates the constraints as they were written, so that this trusts none of our arrays."""
        stage, x = self._stage, self._solved.columns[0]
        names: Any = stage.names
        if not self.is_feasible:
            raise NumericalError(
                f"The bounds have met, but '{names.block}' has no feasible decision. {_ADVICE}"
            )
        values, lp = self._values(), stage.lp.realized(stage.values[self._outcome])
        sizes = np.bincount(lp.entry_row, np.abs(lp.entry_value * x[lp.entry_column]), lp.rows)
        allowed = _FEASIBILITY * (sizes + lp.grain) * stage.row_scale
        for constraint, most in zip(names.constraints, allowed.tolist(), strict=True):
            if _is_in_force(constraint) and (violation := _violation(constraint, values)) > most:
                raise NumericalError(
                    f"The first decision misses Constraint '{constraint.name}' by {violation:.3g}. {_ADVICE}"
                )

    def _values(self) -> dict[int, float]:
        """By the id of each Var and uncertain Param."""
        names: Any = self._stage.names
        (params,) = self._stage.real_values(self._stage.outcomes[[self._outcome]], np.empty((1, 0)))
        known = [*self._decisions, *zip(names.uncertain, params.tolist(), strict=True)]
        return {id(part): value for part, value in known}

    def load(self, is_transformed: bool, suffixes: Sequence[str]) -> None:
        """The model gets those of the `suffixes` that it lacks."""
        if hasattr(self._model, "solutions"):
            self._model.solutions.clear(clear_symbol_maps=False)  # an earlier solver's
        StaleFlagManager.mark_all_as_stale()
        for variable, value in self._decisions:
            variable.set_value(value, skip_validation=True)
        if (
            is_transformed
            and self._stage.risk_terms is None
            and self._solvers.model.problem.next_edge(0) is not None
        ):
            node = int(self._stage.node_of[self._outcome])
            _load_risk(self._solvers, self._block, node, self._solved.outgoing[0])
        StaleFlagManager.mark_all_as_stale(delayed=True)
        for name, pairs in self._suffixes(suffixes).items():
            if self._model.component(name) is None:
                self._model.add_component(name, pyo.Suffix(direction=pyo.Suffix.IMPORT))
            suffix = self._model.component(name)
            suffix.clear_all_values()
            suffix.update(pairs)

    def solution(self, suffixes: Sequence[str]) -> Solution:
        solution = Solution()
        solution.status, solution._cuid = SolutionStatus.feasible, False
        for variable, value in self._decisions:
            solution.variable[variable.name] = {"Value": value}
        for name, pairs in self._suffixes(suffixes).items():
            entries = solution.variable if name == "rc" else solution.constraint
            for component, value in pairs:
                entries.setdefault(component.name, {})[name.capitalize()] = value
        return solution

    def _suffixes(self, asked: Sequence[str]) -> dict[str, list[tuple[Any, float]]]:
        """Those that were asked for, and those that the model imports."""
        imported = [name for name, _ in active_import_suffix_generator(self._model)]
        wanted = [name for name in SUFFIXES if name in asked or name in imported]
        for name in wanted:
            if name not in self._found:
                self._found |= self._slacks() if name == "slack" else self._prices()
        return {name: self._found[name] for name in wanted}

    def _prices(self) -> dict[str, list[tuple[Any, float]]]:
        names: Any = self._stage.names
        duals, reduced = duals_and_reduced_costs(self._solvers, self._outcome, self._solved.columns[0])
        totals = ComponentMap()
        for constraint, dual in zip(names.constraints, duals.tolist(), strict=True):
            if self._is_users(constraint):
                totals[constraint] = totals.get(constraint, 0.0) + dual
        free = [pair for pair in zip(names.variables, reduced.tolist(), strict=False) if not pair[0].fixed]
        return {"dual": list(totals.items()), "rc": free}

    def _slacks(self) -> dict[str, list[tuple[Any, float]]]:
        """The bound less the body, as from Pyomo's Gurobi and CPLEX; of a range, for the farther bound."""
        names: Any = self._stage.names
        values, found = self._values(), []
        for constraint in filter(_is_in_force, filter(self._is_users, names.constraints)):
            lower, body, upper = _sides(constraint, values)
            distances = [bound - body for bound in (lower, upper) if np.isfinite(bound)]
            found.append((constraint, max(distances, key=abs, default=np.inf) + 0.0))
        return {"slack": found}

    def _is_users(self, constraint: Any) -> bool:
        return getattr(constraint, "ctype", None) is pyo.Constraint and constraint.model() is self._model


def suffix_faults(model: Any, suffixes: Sequence[str]) -> list[str]:
    imported = dict(active_import_suffix_generator(model.model()))
    return [
        f"suffixes= asks for '{name}', but the model's '{name}' is no import Suffix. Rename it, or declare "
        f"m.{name} = Suffix(direction=Suffix.IMPORT)."
        for name in suffixes
        if name not in imported and hasattr(model.model(), name)
    ]


def _is_in_force(component: Any) -> bool:
    """A disjunct's own constraint is not: the rows that stand for it are."""
    return component is None or (component.active and _is_in_force(component.parent_block()))


def _sides(constraint: Any, values: dict[int, float]) -> list[float]:
    """The lower bound, the body and the upper bound; NaN for a bound that it lacks."""
    return [
        np.nan if part is None else float(pyo.value(replace_expressions(part, values)))
        for part in constraint.to_bounded_expression()
    ]


def _violation(constraint: Any, values: dict[int, float]) -> float:
    lower, body, upper = _sides(constraint, values)
    return float(np.nanmax([lower - body, body - upper, 0.0]))


def _first_outcome(problem: Problem) -> int:
    """Of a random first stage: the one that the Params hold now, or else the likeliest."""
    names: Any = problem.stages[0].names
    possible = problem.edges[0].possible
    current = np.array([pyo.value(param, exception=False) for param in names.uncertain], dtype=float)
    is_current = (problem.stages[0].outcomes[possible] == current).all(axis=1)
    return int(possible[(problem.edges[0].regions[0].nominal[possible] + 2 * is_current).argmax()])


def _load_risk(solvers: StageSolvers, block: Any, node: int, state: Floats) -> None:
    problem = solvers.model.problem
    region, found = problem.edges[1].regions[node], exact_outcomes(solvers, 1, node, state)
    if not found.is_infeasible.any():
        worst = float(risk_of(region, found.values[None])[0])
        write_risk(
            block,
            node,
            value_at_risk(region, found.values) * problem.objective_scale,
            worst * problem.objective_scale,
        )
