"""Solving a stage for each of its outcomes, at one trial state."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from pyomo_drmsp.arrays import Flags, Floats, Ints
from pyomo_drmsp.lp import variants
from pyomo_drmsp.lp.backend import INFEASIBLE, OPTIMAL, Solutions
from pyomo_drmsp.lp.highs import solve_once
from pyomo_drmsp.lp.intervals import Box, intersection
from pyomo_drmsp.sddp.diagnosis import unsolvable
from pyomo_drmsp.sddp.integer.lagrangian import Trials, solve_duals
from pyomo_drmsp.sddp.stage_solvers import StageSolvers

_NEAR = 1e-3


@dataclass
class OutcomeValues:
    """By outcome: a lower bound and its slopes, or else a feasibility cut in the same numbers."""

    values: Floats
    slopes: Floats
    is_infeasible: Flags

    @classmethod
    def empty(cls, outcomes: int, states: int) -> OutcomeValues:
        return cls(np.zeros(outcomes), np.zeros((outcomes, states)), np.zeros(outcomes, dtype=bool))

    def take(self, trials: Trials, rows: Ints | slice) -> None:
        outcomes = trials.outcomes[rows]
        self.values[outcomes], self.slopes[outcomes] = trials.values[rows], trials.slopes[rows]
        self.is_infeasible[outcomes] = trials.excludes[rows]


def solve_outcomes(
    solvers: StageSolvers, edge: int, node: int, state: Floats, pending: Floats | None = None
) -> OutcomeValues:
    """Solve each outcome that can follow the node. Where sweeps lift the cuts, its relaxation will do."""
    model = solvers.model
    target, stage = model.problem.edges[edge].target, model.problem.entered_by(edge)
    outcomes, state = model.outcomes_after(edge, node), state[: stage.lp.incoming]
    if model.problem.is_mip:
        state = model.rounded(target, state)
    solutions = solvers.solve(target, state, outcomes, pending, relaxed=True)
    result = OutcomeValues.empty(len(stage.outcomes), len(state))
    result.values[outcomes], result.slopes[outcomes] = solutions.dual_bound, solutions.slopes
    infeasible = outcomes[solutions.status == INFEASIBLE]
    result.is_infeasible[infeasible] = True
    for outcome in infeasible.tolist():
        cuts = future_cuts(solvers, target, outcome, pending)
        result.values[outcome], result.slopes[outcome] = _violation(solvers, target, outcome, state, cuts)
    is_left_to_sweeps = model.is_lifted and len(state) > 0
    if not (model.is_convex[target] or is_left_to_sweeps or len(infeasible)):
        box = np.array([stage.lp.lower, stage.lp.upper])[:, : len(state)]
        result.take(_lagrangian(solvers, target, outcomes, state, box, pending, result), slice(None))
    return result


def exact_outcomes(solvers: StageSolvers, edge: int, node: int, state: Floats) -> OutcomeValues:
    """The same without convexity too, where they make no cut: the slopes hold only near the state."""
    model, target = solvers.model, solvers.model.problem.edges[edge].target
    result = solve_outcomes(solvers, edge, node, state)
    if model.is_lifted and not model.is_convex[target] and not result.is_infeasible.any():
        lp, outcomes = model.lps[target], model.outcomes_after(edge, node)
        state = model.rounded(target, state[: lp.incoming])
        near = np.where(model.whole_states[target], 1.0, _NEAR * (1 + np.abs(state)))
        box = intersection(
            np.array([state - near, state + near]), np.array([lp.lower, lp.upper])[:, : len(state)]
        )
        trials = _lagrangian(solvers, target, outcomes, state, box, None, result)
        result.values[outcomes], result.slopes[outcomes] = trials.exact, trials.slopes
        result.is_infeasible[outcomes] = np.isinf(trials.exact)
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


def _lagrangian(
    solvers: StageSolvers,
    stage: int,
    outcomes: Ints,
    state: Floats,
    box: Box,
    pending: Floats | None,
    result: OutcomeValues,
) -> Trials:
    """The best cuts within the box, starting from the relaxation's."""
    exact, count = solvers.solve(stage, state, outcomes, pending), len(outcomes)
    trials = Trials.of(
        np.tile(state, (count, 1)),
        outcomes,
        np.tile(box, (count, 1, 1)),
        np.where(exact.status == OPTIMAL, exact.dual_bound, np.inf),
        result.values[outcomes],
        result.slopes[outcomes],
    )
    solve_duals(solvers, stage, trials, 0.0, pending)
    return trials
