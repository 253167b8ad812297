"""What a state is worth, and what the adversary does there."""

from __future__ import annotations

from collections.abc import Hashable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from pyomo_drmsp.arrays import Floats
from pyomo_drmsp.policy.lookup import find_stage, variable_name
from pyomo_drmsp.policy.states import node_before, read_state
from pyomo_drmsp.sddp.outcomes import exact_outcomes
from pyomo_drmsp.sddp.pairs import hull_values
from pyomo_drmsp.sddp.risk import risk_of, weigh
from pyomo_drmsp.sddp.stage_solvers import StageSolvers


@dataclass(frozen=True)
class CostToGo:
    """In the money of the stage asked about, so that the stage's own cost plus `value` is its total."""

    #: From the cuts, so never too pessimistic. Infinite where some outcome of the next stage is infeasible.
    value: float
    #: The change in `value` for one more unit of each state. A water value is minus this.
    slopes: pd.Series
    #: The adversary's and the reference's probability of each of the next stage's outcomes.
    worst_case: pd.Series
    reference: pd.Series
    #: Those outcomes, one column a Param.
    outcomes: pd.DataFrame
    #: From the hulls, so never too optimistic: the truth lies between the two. Infinite where none is proved.
    hull_value: float = np.nan


def value_state(
    solvers: StageSolvers, label: Hashable, given: Mapping[Any, float], outcome: int | None
) -> CostToGo:
    problem = solvers.model.problem
    edge = problem.edge_after(find_stage(problem, label))
    stage = problem.left_by(edge)
    state = read_state(problem, edge, given)
    if edge == len(problem.edges):
        nothing = pd.Series(dtype=float)
        unused = pd.Series(0.0, [variable_name(problem, name) for name in given.keys()])  # noqa: SIM118
        return CostToGo(0.0, unused, nothing, nothing, pd.DataFrame(), 0.0)
    node = node_before(problem, edge, outcome)
    region, following = problem.edges[edge].regions[node], problem.entered_by(edge)
    found = exact_outcomes(solvers, edge, node, state)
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
        pd.DataFrame(following.real_values(following.outcomes, state[None]), index, following.names.params),
        _from_hulls(solvers, edge, node, state) * objective_scale,
    )


def _from_hulls(solvers: StageSolvers, edge: int, node: int, state: Floats) -> float:
    """The cost that the state would have as a vertex."""
    if (proof := solvers.model.proof) is None:
        return np.inf
    values = hull_values(solvers, proof.hulls, edge, node, state[None])
    return float(risk_of(solvers.model.problem.edges[edge].regions[node], values)[0])
