"""The policy's first decision: checked against the user's own constraints, and loaded into the model."""

from __future__ import annotations

from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.common.collections import ComponentMap
from pyomo.core.base.suffix import active_import_suffix_generator
from pyomo.core.expr import replace_expressions
from pyomo.core.staleflag import StaleFlagManager
from pyomo.opt import Solution, SolutionStatus, SolverResults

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

    def check(self) -> None:
        """Pyomo evaluates the constraints as they were written, so that this trusts none of our arrays."""
        stage, x = self._stage, self._solved.columns[0]
        names: Any = stage.names
        if not self.is_feasible:
            raise NumericalError(
                f"The bounds have met, but '{names.block}' has no feasible decision. {_ADVICE}"
            )
        (params,) = stage.real_values(stage.outcomes[[self._outcome]], np.empty((1, 0)))
        known = [*self._decisions, *zip(names.uncertain, params.tolist(), strict=True)]
        values, lp = (
            {id(part): value for part, value in known},
            stage.lp.realized(stage.values[self._outcome]),
        )
        sizes = np.bincount(lp.entry_row, np.abs(lp.entry_value * x[lp.entry_column]), lp.rows)
        allowed = _FEASIBILITY * (sizes + lp.grain) * stage.row_scale
        for constraint, most in zip(names.constraints, allowed.tolist(), strict=True):
            if _is_in_force(constraint) and (violation := _violation(constraint, values)) > most:
                raise NumericalError(
                    f"The first decision misses Constraint '{constraint.name}' by {violation:.3g}. {_ADVICE}"
                )

    def load(self, is_transformed: bool) -> None:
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
        for name, pairs in self._prices().items():
            suffix = self._model.component(name)
            suffix.clear_all_values()
            suffix.update(pairs)

    def store(self, results: SolverResults) -> None:
        """For `model.solutions.load_from(results)`."""
        solution = Solution()
        solution.status, solution._cuid = SolutionStatus.feasible, False
        for variable, value in self._decisions:
            solution.variable[variable.name] = {"Value": value}
        for name, pairs in self._prices().items():
            entries = solution.constraint if name == "dual" else solution.variable
            for component, value in pairs:
                entries.setdefault(component.name, {})[name.capitalize()] = value
        results.solution.insert(solution)

    def _prices(self) -> dict[str, list[tuple[Any, float]]]:
        """For those of the Suffixes `dual` and `rc` that the model imports."""
        wanted = [name for name, _ in active_import_suffix_generator(self._model) if name in ("dual", "rc")]
        if not wanted:
            return {}
        names: Any = self._stage.names
        duals, reduced = duals_and_reduced_costs(self._solvers, self._outcome, self._solved.columns[0])
        totals = ComponentMap()
        for constraint, dual in zip(names.constraints, duals.tolist(), strict=True):
            if getattr(constraint, "ctype", None) is pyo.Constraint and constraint.model() is self._model:
                totals[constraint] = totals.get(constraint, 0.0) + dual
        free = [pair for pair in zip(names.variables, reduced.tolist(), strict=False) if not pair[0].fixed]
        return {name: list(totals.items()) if name == "dual" else free for name in wanted}


def _is_in_force(component: Any) -> bool:
    """A disjunct's own constraint is not: the rows that stand for it are."""
    return component is None or (component.active and _is_in_force(component.parent_block()))


def _violation(constraint: Any, values: dict[int, float]) -> float:
    lower, body, upper = (
        np.nan if part is None else pyo.value(replace_expressions(part, values))
        for part in constraint.to_bounded_expression()
    )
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
