"""Operating a policy live, one stage at a time."""

from __future__ import annotations

import re
from collections.abc import Hashable, Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from pyomo_drmsp.arrays import Floats, Ints
from pyomo_drmsp.columns import as_rows, matching_labels
from pyomo_drmsp.errors import InfeasibleError
from pyomo_drmsp.policy.lookup import first_unusable_row, own_columns, own_rows
from pyomo_drmsp.policy.plan import Plan
from pyomo_drmsp.policy.prices import Pricer
from pyomo_drmsp.policy.regimes import Regimes, outcome_column
from pyomo_drmsp.policy.states import Origin, read_state
from pyomo_drmsp.problem import Stage
from pyomo_drmsp.sddp.diagnosis import conflict, situation
from pyomo_drmsp.sddp.rollout import Fleet, advance


class _Step(NamedTuple):
    """What it takes to price a decision."""

    stage: int
    params: Floats
    outcomes: Ints
    columns: Floats


class Run:
    """One path through the stages. It can be copied and pickled at any step."""

    def __init__(self, plan: Plan, origin: Origin) -> None:
        self._plan, self._fleet = plan, origin.fleet(1)
        self._edge: int | None = origin.edge
        self._outcome_column = outcome_column(plan.problem)
        self._weight = 1.0
        self._last: _Step | None = None
        self._duals: pd.Series | None = None
        #: The total so far, discounted to the run's first stage.
        self.cost = 0.0
        #: The last step's own cost; NaN before the first.
        self.stage_cost = np.nan

    @property
    def stage(self) -> Hashable | None:
        """The stage that the next step decides; None after the last."""
        return None if self._edge is None else self._plan.problem.entered_by(self._edge).names.label

    @property
    def state(self) -> pd.Series:
        """The state that enters the next stage."""
        if not self._edge:
            return pd.Series(dtype=float, name="state")
        stage = self._plan.problem.left_by(self._edge)
        values = self._fleet.states[0, : len(stage.state_scale)] * stage.state_scale + 0.0
        return pd.Series(values, stage.names.states, name="state")

    @property
    def duals(self) -> pd.Series:
        """The last step's, by Constraint: with Pyomo's sign, in that stage's own money."""
        if self._last is None:
            return pd.Series(dtype=float, name="dual")
        if self._duals is None:
            position, params, outcomes, columns = self._last
            names = self._plan.price_names[position]
            rows = own_rows(self._plan.problem.stages[position])
            names, pricer = [names[row] for row in rows], Pricer(self._plan.solvers(), position, rows)
            found = pricer.duals(params, outcomes, columns)
            self._duals = (
                pd.Series(found[0], names, name="dual").groupby(level=0, sort=False).sum(min_count=1)
            )
        return self._duals

    def step(self, values: Any = None, *, outcome: int | None = None, state: Any = None) -> pd.Series:
        """Decide the next stage, given the values of its uncertain Params, in order or by name.

        `state` holds measured values, by name, for any of the states that enter the stage.

        The values need not be among the outcomes. After an error the run stands where it stood.

        In a Markov model `outcome`, a row of the stage's outcomes from 0, chooses the cuts; by default the
        nearest one does. Without `values`, its own are taken.
        """
        if self._edge is None:
            raise ValueError("The last stage has been decided. Call policy.start() for a new run.")
        problem = self._plan.problem
        stage, fleet = problem.entered_by(self._edge), self._corrected(self._edge, state)
        entering = fleet.states[0, : stage.lp.incoming]
        row = None if outcome is not None else _as_row(values, self._outcome_column)
        regimes = Regimes(problem, row)
        named = regimes.named(
            self._edge, [outcome] if row is None or not regimes.column else row[regimes.column]
        )
        params = stage.outcomes[named] if values is None and named[0] >= 0 else _as_params(stage, values)
        params = params if values is None else stage.as_outcomes(params, entering[None])
        outcomes = regimes.choose(self._edge, fleet.nodes, params, named)
        regimes.warn("Pass step() outcome=, the outcome's row from 0")
        solved = advance(self._plan.solvers(), self._edge, fleet, params, outcomes, keep_columns=True)
        if not fleet.alive[0]:
            lp = stage.lp.realized(stage.evaluate(params)[0])
            (real,) = stage.real_values(params, entering[None])
            raise InfeasibleError(
                f"There is no feasible decision in {situation(stage, entering, real)}. "
                f"{conflict(stage, lp, entering)}"
            )
        step = problem.edges[self._edge]
        self._weight *= 1.0 if self._last is None else step.discount
        self.stage_cost = float(solved.stage_cost[0]) * problem.objective_scale + 0.0
        self.cost += self._weight * self.stage_cost
        self._last, self._duals = _Step(step.target, params, outcomes, solved.columns), None
        self._fleet, self._edge = fleet, problem.next_edge(self._edge)
        columns = own_columns(stage)
        chosen = list(columns.values())
        return pd.Series(
            solved.columns[0, chosen] * stage.scale[chosen] + 0.0, list(columns), name=stage.names.label
        )

    def _corrected(self, edge: int, measured: Any) -> Fleet:
        """A copy. What the upper bound allowed for the computed state says nothing of another one."""
        computed = self._fleet.states[0, : self._plan.problem.entered_by(edge).lp.incoming]
        state = computed if measured is None else read_state(self._plan.problem, edge, measured, computed)
        if np.array_equal(state, computed):
            return replace(self._fleet)
        return replace(self._fleet, states=state[None], budget=None)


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
    named = _by_element(named, stage.names.params)
    labels = matching_labels(list(named), stage.names.param_aliases)
    missing = [name for name, label in zip(stage.names.params, labels, strict=True) if label is None]
    if not missing:
        return [named[label] for label in labels]
    if isinstance(values, pd.Series) and list(named) == list(range(len(named))):
        return values
    raise ValueError(f"there is no value for {', '.join(missing)} among {list(named)}")


def _by_element(named: dict[Any, Any], params: list[str]) -> dict[Any, Any]:
    """A list for a whole Param with one whole-number index, such as a week's hours, is in that order."""
    found = dict(named)
    for whole, value in named.items():
        if isinstance(value, list | tuple | np.ndarray | pd.Series) and np.ndim(value) == 1:
            pattern = re.compile(re.escape(str(whole)) + r"\[(-?\d+)\]")
            elements = sorted((int(match[1]), match[0]) for match in map(pattern.fullmatch, params) if match)
            if elements and len(elements) != len(value):
                raise ValueError(f"{whole} has {len(elements)} elements, but {len(value)} values were given")
            found = {name: each for (_, name), each in zip(elements, value, strict=False)} | found
    return found
