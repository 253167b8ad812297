"""The back end for any Pyomo solver: one persistent model a stage, with cuts appended as constraints."""

from __future__ import annotations

import logging
from collections.abc import Mapping
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.common.log import LoggingIntercept
from pyomo.core.expr import LinearExpression

from pyomo_drmsp.arrays import Floats, Ints
from pyomo_drmsp.lp import pyomo_run
from pyomo_drmsp.lp.backend import SOLVES, Requests, Solutions, has_outgrown
from pyomo_drmsp.lp.certificate import Answer, Certificate, certify
from pyomo_drmsp.lp.members import (
    COEFFICIENTS,
    INTERCEPT,
)
from pyomo_drmsp.lp.pool import Pool
from pyomo_drmsp.lp.pyomo_run import NoAnswer
from pyomo_drmsp.lp.stage_lp import COST, ENTRY, StageLP


def solver_names() -> list[str]:
    return [name for name in pyo.SolverFactory if name != "drsddp" and not name.startswith("_")]


def find_solver(name: str) -> str | None:
    """The name under which Pyomo offers this solver, persistent if possible; None if it is absent."""
    for candidate in (f"{name}_persistent", name):
        if candidate in solver_names():
            with LoggingIntercept(module="pyomo", level=logging.WARNING):
                if pyo.SolverFactory(candidate).available(exception_flag=False):
                    return candidate
    return None


class PyomoBackend:
    """Each row is `A x − activity = 0`, so that states and right-hand sides only ever change bounds.

    Whatever fails its certificate is left as FAILED, for HiGHS to decide.
    """

    address = 0

    def __init__(self, lp: StageLP, name: str, options: Mapping[str, Any], counts: Ints) -> None:
        self.lp, self.counts = lp, counts
        self._current = lp.realized(np.zeros(len(lp.random_part)))
        self._name, self._options = name, options
        #: By row of the last requests, why it was left as FAILED.
        self.reasons: dict[int, str] = {}
        self.forget()

    def forget(self) -> None:
        self._model = self._build()
        self._solver = pyomo_run.new_solver(self._name, self._options, self._model, self.lp.is_mip)
        self._must_notify = pyomo_run.must_notify(self._solver)
        self._node = 0
        self._cuts: dict[int, dict[bytes, tuple[Floats, Any]]] = {0: {}}

    def _build(self) -> pyo.ConcreteModel:
        lp, model = self.lp, pyo.ConcreteModel()
        model.x = pyo.Var(range(lp.columns), domain=lambda _, j: pyo.Integers if lp.integer[j] else pyo.Reals)
        model.activity = pyo.Var(range(lp.rows))
        self._bounded = [*model.x.values(), *model.activity.values()]
        self._bounds = np.tile([-np.inf, np.inf], (len(self._bounded), 1))
        model.rows = pyo.Constraint(range(lp.rows), rule=lambda m, i: self._row(m, i))
        model.cuts = pyo.ConstraintList()
        model.objective = pyo.Objective(expr=_linear(self._current.cost, list(model.x.values())))
        if not lp.is_mip:
            model.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
        return model

    def _row(self, model: pyo.ConcreteModel, row: int) -> Any:
        entries = self.lp.entry_row == row
        variables = [*(model.x[j] for j in self.lp.entry_column[entries].tolist()), model.activity[row]]
        return _linear(np.append(self._current.entry_value[entries], -1.0), variables) == 0

    def _notify(self, method: str, component: Any) -> None:
        if self._must_notify:
            getattr(self._solver, method)(component)

    def solve(self, requests: Requests, pool: Pool) -> Solutions:
        solutions, self.reasons = Solutions(self.lp, requests), {}
        for row, node in enumerate(requests.nodes.tolist()):
            requests.poll()
            self._move_to(requests.values[row], requests.states[row])
            self._switch_to(node)
            if has_outgrown(len(self._cuts[node]), pool.members(node)):
                self._clear_cuts()
            self._append(pool.members(node))
            if requests.pending is not None:
                self._append(requests.pending[node : node + 1])
            try:
                self._certified(self._run()).record(self.lp, solutions, row)
            except NoAnswer as reason:
                self.reasons[row] = str(reason)
        self.counts[SOLVES] += len(requests)
        return solutions

    def _certified(self, answer: Answer) -> Certificate:
        certificate = certify(self._current, answer, self.lp)
        # Only the user's options can ask for a gap. The dual bound then keeps the cuts true.
        may_have_gap = self.lp.is_mip and bool(self._options)
        if not (certificate.is_usable if may_have_gap else certificate.is_precise):
            raise NoAnswer("gave answers that were not accurate enough")
        return certificate

    def _move_to(self, values: Floats, state: Floats) -> None:
        now, model = self._current, self._model
        self.lp.write_into(now, values, state)
        bounds = np.column_stack([np.append(now.lower, now.row_lower), np.append(now.upper, now.row_upper)])
        for k in np.flatnonzero((bounds != self._bounds).any(axis=1)):
            self._bounded[k].bounds = tuple(float(b) if np.isfinite(b) else None for b in bounds[k])
            self._notify("update_var", self._bounded[k])
        self._bounds = bounds
        if COST in self.lp.random:
            model.objective.set_value(_linear(now.cost, list(model.x.values())))
            self._notify("set_objective", model.objective)
        if ENTRY in self.lp.random:
            for row in np.unique(now.entry_row[self.lp.random[ENTRY][1]]).tolist():
                self._notify("remove_constraint", model.rows[row])
                model.rows[row].set_value(self._row(model, row))
                self._notify("add_constraint", model.rows[row])

    def _switch_to(self, node: int) -> None:
        if node == self._node:
            return
        for _, constraint in self._cuts[self._node].values():
            self._notify("remove_constraint", constraint)
            constraint.deactivate()
        for _, constraint in self._cuts.setdefault(node, {}).values():
            constraint.activate()
            self._notify("add_constraint", constraint)
        self._node = node

    def _clear_cuts(self) -> None:
        for _, constraint in self._cuts[self._node].values():
            self._notify("remove_constraint", constraint)
            del self._model.cuts[constraint.index()]
        self._cuts[self._node] = {}

    def _append(self, cuts: Floats) -> None:
        known = self._cuts[self._node]
        variables = [self._model.x[j] for j in self.lp.linked.tolist()]
        for cut in cuts:
            if cut.tobytes() not in known and cut.any():
                # Rounding noise among the slopes can make a solver cycle. The certificate has the true cut.
                slopes = np.where(np.abs(cut[COEFFICIENTS]) > 1e-11, -cut[COEFFICIENTS], 0.0)
                constraint = self._model.cuts.add(_linear(slopes, variables) >= float(cut[INTERCEPT]))
                self._notify("add_constraint", constraint)
                known[cut.tobytes()] = (cut.copy(), constraint)

    def _run(self) -> Answer:
        model, now = self._model, self._current
        if (self._bounds[:, 0] > self._bounds[:, 1]).any():
            raise NoAnswer("was given bounds that cross")
        for variable in model.x.values():
            variable.set_value(None)
        bound = pyomo_run.run(self._name, self._solver, model, self.lp.is_mip)
        # A solver may leave out a column that stands in no row; any point within its bounds will do.
        x = np.array([variable.value or 0.0 for variable in model.x.values()], dtype=float)
        known = self._cuts[self._node].values()
        cuts = np.array([cut for cut, _ in known]).reshape(-1, len(self.lp.linked) + 1)
        if bound is not None:
            return Answer(x, np.empty(0), cuts, np.empty(0), bound + now.constant[0])
        duals = np.array([model.dual.get(row, 0.0) for row in model.rows.values()])
        return Answer(x, duals, cuts, np.array([model.dual.get(row, 0.0) for _, row in known]))


def _linear(coefficients: Floats, variables: list[Any]) -> LinearExpression:
    return LinearExpression(constant=0, linear_coefs=coefficients.tolist(), linear_vars=variables)
