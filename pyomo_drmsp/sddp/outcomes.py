"""Solving a stage for each of its outcomes, at one trial state."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from pyomo_drmsp.arrays import Flags, Floats, Ints
from pyomo_drmsp.lp import variants
from pyomo_drmsp.lp.backend import INFEASIBLE, OPTIMAL, Solutions
from pyomo_drmsp.lp.highs import solve_once
from pyomo_drmsp.sddp.diagnosis import unsolvable
from pyomo_drmsp.sddp.integer import IntegerCuts
from pyomo_drmsp.sddp.stage_solvers import StageSolvers


@dataclass
class OutcomeValues:
    """By outcome: a lower bound and its slopes, or else a feasibility cut in the same numbers."""

    values: Floats
    slopes: Floats
    is_infeasible: Flags

    @classmethod
    def empty(cls, outcomes: int, states: int) -> OutcomeValues:
        return cls(np.zeros(outcomes), np.zeros((outcomes, states)), np.zeros(outcomes, dtype=bool))


def solve_outcomes(
    solvers: StageSolvers, edge: int, node: int, state: Floats, pending: Floats | None = None
) -> OutcomeValues:
    """Solve each outcome that can follow the node."""
    model = solvers.model
    target, stage = model.problem.edges[edge].target, model.problem.entered_by(edge)
    outcomes, state = model.outcomes_after(edge, node), state[: stage.lp.incoming]
    solutions = solvers.solve(target, state, outcomes, pending, relaxed=True)
    result = OutcomeValues.empty(len(stage.outcomes), len(state))
    result.values[outcomes], result.slopes[outcomes] = solutions.dual_bound, solutions.slopes
    infeasible = outcomes[solutions.status == INFEASIBLE]
    result.is_infeasible[infeasible] = True
    for outcome in infeasible.tolist():
        cuts = future_cuts(solvers, target, outcome, pending)
        result.values[outcome], result.slopes[outcome] = _violation(solvers, target, outcome, state, cuts)
    if stage.lp.is_mip and not len(infeasible):
        _strengthen(solvers, target, outcomes, state, pending, result)
    return result


def future_cuts(solvers: StageSolvers, stage: int, outcome: int, pending: Floats | None) -> Floats:
    node = int(solvers.model.problem.stages[stage].node_of[outcome])
    cuts = solvers.model.pool_after(stage).members(node)
    return cuts if pending is None else np.vstack([cuts, pending[node]])


def _violation(
    solvers: StageSolvers, stage: int, outcome: int, state: Floats, cuts: Floats
) -> tuple[float, Floats]:
    solvers.poll()
    data = solvers.model.problem.stages[stage]
    lp = variants.relaxed(solvers.model.lps[stage]).realized(data.values[outcome])
    least: Solutions = solve_once(variants.elastic(lp), state, variants.elastic_cuts(cuts), solvers.counts)
    if least.status[0] == INFEASIBLE:  # a Var's own bounds cross, whatever the state
        return 1.0, np.zeros(len(state))
    if least.status[0] != OPTIMAL or least.dual_bound[0] <= 0:
        raise unsolvable(
            solvers.model, stage, int(data.node_of[outcome]), state, data.outcomes[outcome], False
        )
    return float(least.dual_bound[0]), least.slopes[0]


def _strengthen(
    solvers: StageSolvers,
    stage: int,
    outcomes: Ints,
    state: Floats,
    pending: Floats | None,
    result: OutcomeValues,
) -> None:
    exact = solvers.solve(stage, state, outcomes, pending)
    for row, outcome in enumerate(outcomes.tolist()):
        solvers.poll()
        cuts = IntegerCuts(solvers, stage, outcome, future_cuts(solvers, stage, outcome, pending))
        true_value = exact.dual_bound[row] if exact.status[row] == OPTIMAL else np.inf
        found = cuts.at(state, result.values[outcome], result.slopes[outcome], true_value)
        result.values[outcome], result.slopes[outcome], result.is_infeasible[outcome] = found
