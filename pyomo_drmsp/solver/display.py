"""What the results show of themselves: in `print`, in Pyomo's results files and in a notebook."""

from __future__ import annotations

import math
from collections import Counter
from html import escape
from operator import attrgetter
from typing import Any

import pyomo.environ as pyo
from pyomo.opt import Solution, SolutionStatus, SolverResults
from pyomo.opt.results.solution import SolutionSet


class Results(SolverResults):
    """Beside Pyomo's entries, these have `gap`, `log`, `statistics`, `policy` and the statistical bound."""

    def describe(self, model: Any, stages: int, confidence: float) -> None:
        """Fill in Pyomo's entries, which are all that it prints. The sizes are those of the user's model."""
        problem, solver = self.problem, self.solver
        kinds = _kinds_of_variables(model)
        problem.number_of_constraints = sum(row.active for row in _elements(model, pyo.Constraint))
        problem.number_of_variables = kinds.total()
        problem.number_of_binary_variables = kinds["binary"]
        problem.number_of_integer_variables = kinds["binary"] + kinds["integer"]
        problem.number_of_continuous_variables = kinds["continuous"]
        problem.number_of_stages, solver.gap = stages, float(self.gap)
        if math.isfinite(self.statistical_bound):
            solver.statistical_bound = float(self.statistical_bound)
            solver.statistical_gap, solver.statistical_confidence = float(self.statistical_gap), confidence
        solver.iterations, solver.cuts = self.statistics.iterations, self.statistics.cuts
        solver.lp_solves = self.statistics.lp_solves

    def keep(self, first: Solution, is_loaded: bool) -> None:
        """The first stage's values, for `model.solutions.load_from` or else for its `store_to`."""
        first.gap = float(self.gap)
        if pyo.check_optimal_termination(self):
            first.status = SolutionStatus.optimal
        if is_loaded:
            self.solution = _Loaded(first)
        else:
            self.solution.insert(first)

    def _repr_html_(self) -> str:
        problem, solver = self.problem, self.solver
        rows = {
            "Ending": f"{solver.termination_condition}: {solver.message}",
            "Lower bound": f"{problem.lower_bound:,.10g}",
            "Upper bound": f"{problem.upper_bound:,.10g}",
            "Proved gap": _percent(self.gap),
        }
        if math.isfinite(self.statistical_bound):
            rows["Statistical bound"] = (
                f"{self.statistical_bound:,.10g}, with {100 * solver.statistical_confidence:g}% confidence"
            )
            rows["Statistical gap"] = _percent(self.statistical_gap)
        rows |= {
            "Stages": f"{problem.number_of_stages:,}",
            "Variables": f"{problem.number_of_variables:,}",
            "Constraints": f"{problem.number_of_constraints:,}",
            "Iterations": f"{solver.iterations:,}",
            "Cuts": f"{solver.cuts:,}",
            "LP solves": f"{solver.lp_solves:,}",
            "Seconds": f"{solver.wallclock_time:.3g}",
        }
        cells = (
            f'<th>{name}</th><td style="text-align:left">{escape(text)}</td>' for name, text in rows.items()
        )
        return f"<table>{''.join(f'<tr>{row}</tr>' for row in cells)}</table>"


class _Loaded(SolutionSet):
    """Empty, as after any solve that loads its values, until `model.solutions.store_to(results)`.

    That call, which `pyomo solve` makes, clears this set and copies the model's solutions into it. Those
    need a value for every Var, which later stages lack. So the first stage's is put in here instead.
    """

    def __init__(self, first: Solution) -> None:
        super().__init__()
        self._first, self._active = first, False

    def clear(self) -> None:
        super().clear()
        self.insert(self._first)


def _elements(model: Any, ctype: Any) -> list[Any]:
    """In any order: `component_data_objects` sorts them by index, which takes most of its time."""
    found = (whole for whole in model.component_objects(ctype, active=True) if not whole.is_reference())
    return [each for whole in found for each in whole._data.values()]


def _kinds_of_variables(model: Any) -> Counter[str]:
    variables = _elements(model, pyo.Var)
    domains = list(map(id, map(attrgetter("domain"), variables)))  # asking each Var is slow
    examples, counts = dict(zip(domains, variables, strict=True)), Counter[str]()
    for domain, count in Counter(domains).items():
        var = examples[domain]
        counts["binary" if var.is_binary() else "integer" if var.is_integer() else "continuous"] += count
    return counts


def _percent(gap: float) -> str:
    return f"{gap:.4%}" if math.isfinite(gap) else "none"
