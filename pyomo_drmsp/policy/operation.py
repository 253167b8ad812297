"""Operating a policy live, one stage at a time."""

from __future__ import annotations

from collections.abc import Hashable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from pyomo_drmsp.arrays import Floats
from pyomo_drmsp.columns import as_rows, matching_labels
from pyomo_drmsp.errors import InfeasibleError
from pyomo_drmsp.policy.lookup import first_unusable_row, own_columns
from pyomo_drmsp.policy.regimes import Regimes, outcome_column
from pyomo_drmsp.problem import Stage
from pyomo_drmsp.sddp.diagnosis import conflict, situation
from pyomo_drmsp.sddp.rollout import Fleet, advance
from pyomo_drmsp.sddp.stage_solvers import StageSolvers


class Run:
    """One path through the stages. `cost` is its discounted total so far."""

    def __init__(self, solvers: StageSolvers) -> None:
        self._solvers, self._problem = solvers, solvers.model.problem
        self._edge: int | None = 0
        self._fleet = Fleet.at_start(1)
        self._outcome_column = outcome_column(self._problem)
        self._weight = 1.0
        self.cost = 0.0

    @property
    def stage(self) -> Hashable | None:
        """The stage that the next step decides; None after the last."""
        return None if self._edge is None else self._problem.entered_by(self._edge).names.label

    def step(self, values: Any = None, *, outcome: int | None = None) -> pd.Series:
        """Decide the next stage, given the values of its uncertain Params, in order or by name.

        The values need not be among the outcomes. After an error the run stands where it stood.

        In a Markov model `outcome`, a row of the stage's outcomes from 0, chooses the cuts; by default the
        nearest one does. Without `values`, its own are taken.
        """
        if self._edge is None:
            raise ValueError("The last stage has been decided. Call policy.start() for a new run.")
        stage, fleet = self._problem.entered_by(self._edge), replace(self._fleet)
        row = None if outcome is not None else _as_row(values, self._outcome_column)
        regimes = Regimes(self._problem, row)
        named = regimes.named(
            self._edge, [outcome] if row is None or not regimes.column else row[regimes.column]
        )
        params = stage.outcomes[named] if values is None and named[0] >= 0 else _as_params(stage, values)
        outcomes = regimes.choose(self._edge, fleet.nodes, params, named)
        regimes.warn("Pass step() outcome=, the outcome's row from 0")
        solved = advance(self._solvers, self._edge, fleet, params, outcomes, keep_columns=True)
        if not fleet.alive[0]:
            state, lp = (
                self._fleet.states[0, : stage.lp.incoming],
                stage.lp.realized(stage.evaluate(params)[0]),
            )
            raise InfeasibleError(
                f"There is no feasible decision in {situation(stage, state, params[0])}. "
                f"{conflict(stage, lp, state)}"
            )
        self._weight *= self._problem.edges[self._edge].discount
        self.cost += self._weight * float(solved.stage_cost[0]) * self._problem.objective_scale
        self._fleet, self._edge = fleet, self._problem.next_edge(self._edge)
        columns = own_columns(stage)
        chosen = list(columns.values())
        return pd.Series(
            solved.columns[0, chosen] * stage.scale[chosen] + 0.0, list(columns), name=stage.names.label
        )


def _as_row(values: Any, outcome_column: str | None) -> pd.DataFrame | None:
    """Named values that have an outcome among them, such as a row of a simulation, as a table."""
    if not isinstance(values, Mapping | pd.Series | pd.DataFrame) or outcome_column not in values:
        return None
    row = values if isinstance(values, pd.DataFrame) else pd.DataFrame([dict(values)])
    row.attrs = getattr(values, "attrs", {})
    return row


def _as_params(stage: Stage, values: Any) -> Floats:
    names = stage.names
    if values is None:
        if len(stage.outcomes) > 1:
            raise ValueError(
                f"Stage '{names.block}' is uncertain. Pass step() the values of {', '.join(names.params)}."
            )
        return stage.outcomes
    try:
        params = as_rows([np.ravel(_in_order(stage, values))], names.param_aliases, "values")
    except ValueError as error:
        raise ValueError(f"Stage '{names.block}': {error}.") from None
    if first_unusable_row(stage, params) is not None:
        raise ValueError(f"The values for {situation(stage, np.empty(0), params[0])} leave its LP undefined.")
    return params


def _in_order(stage: Stage, values: Any) -> Any:
    """Named values are never taken by position, which would hide a misspelt name."""
    if isinstance(values, pd.DataFrame) and len(values) == 1:
        values = values.iloc[0]
    if not isinstance(values, Mapping | pd.Series):
        return values
    named = {key.name if hasattr(key, "parent_block") else key: value for key, value in values.items()}
    labels = matching_labels(list(named), stage.names.param_aliases)
    missing = [name for name, label in zip(stage.names.params, labels, strict=True) if label is None]
    if not missing:
        return [named[label] for label in labels]
    if isinstance(values, pd.Series) and list(named) == list(range(len(named))):
        return values
    raise ValueError(f"there is no value for {', '.join(missing)} among {list(named)}")
