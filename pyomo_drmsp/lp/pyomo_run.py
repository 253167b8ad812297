"""Runs a Pyomo solver, whichever generation its interface is of, and finds out what it can do."""

from __future__ import annotations

import logging
import math
import re
from collections.abc import Mapping
from functools import cache
from typing import Any

import pyomo.environ as pyo
from pyomo.common.log import LoggingIntercept
from pyomo.opt import SolverStatus, TerminationCondition
from pyomo.solvers.plugins.solvers.persistent_solver import PersistentSolver

# These solvers end a MIP at a gap of 1e-4 by default, which would keep the whole model's gap from closing.
_GAP_OPTIONS = {
    "gurobi": ["MIPGap"],
    "highs": ["mip_rel_gap", "mip_abs_gap"],
    "cplex": ["mip_tolerances_mipgap", "mip_tolerances_absmipgap"],
}
_STOPPED_EARLY = (
    TerminationCondition.feasible,
    TerminationCondition.maxTimeLimit,
    TerminationCondition.maxIterations,
    TerminationCondition.maxEvaluations,
)
_UNNAMED_LIMITS = (TerminationCondition.other, TerminationCondition.unknown)
_GLPK_BOUND = re.compile(r"^\+ *\d+: .* >= +(-?\d\.\d+e[-+]\d+)", re.MULTILINE)


class NoAnswer(Exception):
    """Says what the solver did instead, in words that can follow "it"."""


def new_solver(name: str, options: Mapping[str, Any], model: Any, is_mip: bool) -> Any:
    solver = pyo.SolverFactory(name)
    given = {_plain(option) for option in options}
    for family, gaps in _GAP_OPTIONS.items():
        if is_mip and family in name:
            solver.options.update(
                {gap: 0.0 for gap in gaps if not any(_plain(gap).endswith(g) for g in given)}
            )
    solver.options.update(options)
    if must_notify(solver):
        solver.set_instance(model)
    return solver


def _plain(option: str) -> str:
    """Interfaces differ in how they spell an option, and some take its last word alone."""
    return re.sub("[^a-z]", "", str(option).lower())


def must_notify(solver: Any) -> bool:
    """The older persistent interfaces must be told of each change; all others find out themselves."""
    return isinstance(solver, PersistentSolver)


def run(name: str, solver: Any, model: Any, is_mip: bool) -> float | None:
    """Load the solution, and return a MIP's dual bound. A MIP that stops at a limit counts as solved."""
    with LoggingIntercept(module="pyomo", level=logging.WARNING):
        results = solver.solve(model, load_solutions=False)
        ending, status = results.solver.termination_condition, results.solver.status
        is_early = ending in _STOPPED_EARLY or (ending in _UNNAMED_LIMITS and status == SolverStatus.aborted)
        is_solved = pyo.check_optimal_termination(results) or (is_mip and is_early)
        if not is_solved or not len(results.solution):
            raise NoAnswer(f"ended with '{ending}'")
        model.solutions.load_from(results)
    return _dual_bound(name, solver, results) if is_mip else None


def _dual_bound(name: str, solver: Any, results: Any) -> float:
    """A bound that was read from a log is lowered by what printing may have rounded up."""
    bound = -math.inf if results.problem.lower_bound is None else float(results.problem.lower_bound)
    if name == "glpk" and bound == -math.inf and (printed := _GLPK_BOUND.findall(solver._log or "")):
        bound = float(printed[-1]) - 1e-9 * abs(float(printed[-1]))  # Pyomo does not read it
    elif name == "cbc" and bound != results.problem.upper_bound:
        bound -= 1e-5 * abs(bound)
    if not math.isfinite(bound):
        raise NoAnswer(f"ended with '{results.solver.termination_condition}' and no dual bound")
    return bound


def error_on_trial(name: str, options: Mapping[str, Any], is_mip: bool) -> str | None:
    """What the solver raises on a tiny model, as it would on each stage."""
    try:
        _solve_trial(name, options, is_mip)
    except NoAnswer:
        pass  # the user's limits may be that tight
    except Exception as error:  # each solver has its own
        return " ".join(str(error).split())[:200].rstrip(".") or type(error).__name__
    return None


@cache
def gives_duals(name: str) -> bool:
    try:
        model = _solve_trial(name, {}, is_mip=False)
    except Exception:  # some raise as soon as duals are asked for
        return False
    return all(abs(model.dual.get(model.rows[i], 0.0) - dual) < 1e-4 for i, dual in enumerate([0.4, 0.2], 1))


def _solve_trial(name: str, options: Mapping[str, Any], is_mip: bool) -> Any:
    model = pyo.ConcreteModel()
    x = model.x = pyo.Var([0, 1], domain=pyo.Integers if is_mip else pyo.Reals, bounds=(0, 9))
    model.rows = pyo.ConstraintList()
    model.rows.add(x[0] + 2 * x[1] >= 4)
    model.rows.add(3 * x[0] + x[1] >= 7)
    model.objective = pyo.Objective(expr=x[0] + x[1])
    if not is_mip:
        model.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    with LoggingIntercept(module="pyomo", level=logging.WARNING):
        run(name, new_solver(name, options, model, is_mip), model, is_mip)
    return model
