"""What a state is worth, and what the adversary does there."""

from __future__ import annotations

from collections.abc import Hashable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from pyomo_drmsp.arrays import Floats
from pyomo_drmsp.errors import suggestion
from pyomo_drmsp.policy.lookup import find_stage, variable_name
from pyomo_drmsp.problem import Problem, Stage
from pyomo_drmsp.sddp.outcomes import solve_outcomes
from pyomo_drmsp.sddp.risk import weigh
from pyomo_drmsp.sddp.stage_solvers import StageSolvers


@dataclass(frozen=True)
class CostToGo:
    """In the money of the stage asked about, so that the stage's own cost plus `value` is its total."""

    #: Infinite where some outcome of the next stage has no feasible decision.
    value: float
    #: The change in `value` for one more unit of each state. A water value is minus this.
    slopes: pd.Series
    #: The adversary's and the reference's probability of each of the next stage's outcomes.
    worst_case: pd.Series
    reference: pd.Series
    #: Those outcomes, one column a Param.
    outcomes: pd.DataFrame


def value_state(
    solvers: StageSolvers, label: Hashable, given: Mapping[Any, float], outcome: int | None
) -> CostToGo:
    problem = solvers.model.problem
    edge = problem.edge_after(find_stage(problem, label))
    stage = problem.left_by(edge)
    state = _state(problem, stage, given)
    if edge == len(problem.edges):
        nothing = pd.Series(dtype=float)
        unused = pd.Series(0.0, [variable_name(problem, name) for name in given.keys()])  # noqa: SIM118
        return CostToGo(0.0, unused, nothing, nothing, pd.DataFrame())
    node = _node(problem, edge, outcome)
    region, following = problem.edges[edge].regions[node], problem.entered_by(edge)
    found = solve_outcomes(solvers, edge, node, state)
    objective_scale = problem.edges[edge].discount * problem.objective_scale
    if found.is_infeasible.any():
        weights, value, slopes = (
            found.is_infeasible / found.is_infeasible.sum(),
            np.inf,
            np.full(len(state), np.nan),
        )
    else:
        weighing = weigh(region, found.values)
        weights, value = weighing.weights, float(weighing.expectation(found.values))
        slopes = weights @ found.slopes
    index = pd.RangeIndex(len(weights), name="outcome")
    return CostToGo(
        float(value * objective_scale),
        pd.Series(slopes * objective_scale / stage.state_scale + 0.0, stage.names.states, name="slope"),
        pd.Series(weights, index, name="worst_case"),
        pd.Series(region.nominal, index, name="reference"),
        pd.DataFrame(following.outcomes, index, following.names.params),
    )


def _state(problem: Problem, stage: Stage, given: Mapping[Any, float]) -> Floats:
    """Other Vars of the stage may be there too, so that a step's decisions can be passed as they are."""
    names, values = stage.names.states, {variable_name(problem, name): value for name, value in given.items()}
    for name in values.keys() - {*names, *stage.names.columns}:
        hint = suggestion(name, names or stage.names.columns)
        raise ValueError(f"Stage '{stage.names.block}' has no state '{name}'. {hint}")
    lower, upper = stage.lp.lower[stage.lp.outgoing], stage.lp.upper[stage.lp.outgoing]
    for k in np.flatnonzero((lower == upper) & (problem.stages[0] is stage)):  # a fixed Var may be left out
        values.setdefault(names[k], lower[k] * stage.state_scale[k])
    if missing := [name for name in names if not np.isfinite(values.get(name, np.nan))]:
        raise ValueError(f"The state of '{stage.names.block}' lacks a finite value for {', '.join(missing)}.")
    return np.array([values[name] for name in names], dtype=float) / stage.state_scale


def _node(problem: Problem, edge: int, outcome: int | None) -> int:
    stage, live = problem.left_by(edge), problem.edges[edge].live
    if outcome is None and live.sum() == 1:
        return int(live.argmax())
    possible = np.flatnonzero(live[stage.node_of]).tolist()
    if outcome is None or outcome not in possible:
        raise ValueError(
            f"What follows '{stage.names.block}' depends on its outcome. Pass outcome=, the row of one that "
            f"can happen: {', '.join(map(str, possible[:20]))}{', ...' * (len(possible) > 20)}."
        )
    return int(stage.node_of[outcome])
