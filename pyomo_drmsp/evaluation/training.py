"""Building and solving the many models of one evaluation."""

from __future__ import annotations

import re
import warnings
from collections.abc import Callable
from typing import Any

from pyomo.core.base.block import BlockData
from pyomo.opt import SolverResults, TerminationCondition

from pyomo_drmsp.errors import PolicyFileError
from pyomo_drmsp.policy import Policy
from pyomo_drmsp.solver import DRSDDP


class Trainer:
    def __init__(self, options: dict[str, Any]) -> None:
        self._options = options
        self._said: set[tuple[str, int, str]] = set()

    def build(self, subject: str, build: Callable[..., Any], *arguments: Any) -> Any:
        """A warning is passed on once, and not again with other numbers for each stage and fit."""
        with warnings.catch_warnings(record=True) as caught:
            warnings.filterwarnings("ignore", message=".* have missing values")  # said of the whole history
            model = build(*arguments)
        for each in caught:
            if (
                kind := (each.filename, each.lineno, re.sub(r"[\d.]+", "", str(each.message)))
            ) not in self._said:
                self._said.add(kind)
                warnings.warn_explicit(each.message, each.category, each.filename, each.lineno)
        if not isinstance(model, BlockData):
            raise ValueError(f"{subject}: its function returned {type(model).__name__}. Return the model.")
        return model

    def solve(self, subject: str, model: Any, start: Policy | None = None) -> SolverResults:
        """From the cuts of `start`, if they hold for this model. An infeasible one has no policy."""
        try:
            results = DRSDDP().solve(model, **{"warm_start": start, **self._options})
        except PolicyFileError:
            if start is None or "warm_start" in self._options:
                raise
            return self.solve(subject, model)
        ending, message = results.solver.termination_condition, str(results.solver.message)
        if ending == TerminationCondition.userInterrupt and "callback" not in message:
            raise KeyboardInterrupt  # the solver took the Ctrl-C, which was meant for the whole run
        if results.policy is None and ending != TerminationCondition.infeasible:
            raise ValueError(f"{subject} gives no policy. {message}")
        return results


def fit_facts(results: SolverResults) -> dict[str, Any]:
    """`bound` is that from the cuts, and `gap` the proved one."""
    is_minimised = results.problem.sense.name == "minimize"
    return {
        "bound": results.problem.lower_bound if is_minimised else results.problem.upper_bound,
        "gap": results.gap,
        "statistical_gap": results.statistical_gap,
        "statistical_estimate": results.statistical_estimate,
        "termination": str(results.solver.termination_condition),
        "iterations": results.statistics["iterations"],
        "seconds": results.solver.wallclock_time,
        "policy": results.policy,
    }
