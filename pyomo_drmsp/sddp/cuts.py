"""Turning the solves of one stage's outcomes, at one trial state, into a cut for each node."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from pyomo_drmsp.arrays import Flags, Floats, Ints
from pyomo_drmsp.lp import variants
from pyomo_drmsp.lp.backend import INFEASIBLE, OPTIMAL, Solutions
from pyomo_drmsp.lp.highs import solve_once
from pyomo_drmsp.lp.pool import feasibility_cut, optimality_cut, weighted_sum
from pyomo_drmsp.sddp.diagnosis import unsolvable
from pyomo_drmsp.sddp.integer import IntegerCuts
from pyomo_drmsp.sddp.lane import Lane
from pyomo_drmsp.sddp.risk import worst_cases


@dataclass
class Evaluation:
    """By outcome: a lower bound and its slopes, or else a feasibility cut in the same numbers."""

    values: Floats
    slopes: Floats
    is_infeasible: Flags

    @classmethod
    def empty(cls, outcomes: int, states: int) -> Evaluation:
        return cls(np.zeros(outcomes), np.zeros((outcomes, states)), np.zeros(outcomes, dtype=bool))


def evaluate(lane: Lane, link: int, node: int, state: Floats, fresh: Floats | None = None) -> Evaluation:
    """Solve each outcome that can follow the node."""
    model = lane.model
    target, stage = model.problem.links[link].target, model.problem.entered_by(link)
    outcomes, state = model.outcomes_after(link, node), state[: stage.lp.incoming]
    solutions = lane.solve(target, state, outcomes, fresh, relaxed=True)
    result = Evaluation.empty(len(stage.outcomes), len(state))
    result.values[outcomes], result.slopes[outcomes] = solutions.below, solutions.slopes
    infeasible = outcomes[solutions.status == INFEASIBLE]
    result.is_infeasible[infeasible] = True
    for outcome in infeasible.tolist():
        cuts = future_cuts(lane, target, outcome, fresh)
        result.values[outcome], result.slopes[outcome] = _violation(lane, target, outcome, state, cuts)
    if stage.lp.is_mip and not len(infeasible):
        _strengthen(lane, target, outcomes, state, fresh, result)
    return result


def future_cuts(lane: Lane, stage: int, outcome: int, fresh: Floats | None) -> Floats:
    node = int(lane.model.problem.stages[stage].node_of[outcome])
    cuts = lane.model.pools[stage + 1].members(node)
    return cuts if fresh is None else np.vstack([cuts, fresh[node]])


def _violation(lane: Lane, stage: int, outcome: int, state: Floats, cuts: Floats) -> tuple[float, Floats]:
    lane.poll()
    data = lane.model.problem.stages[stage]
    lp = variants.relaxed(lane.model.lps[stage]).realized(data.values[outcome])
    least: Solutions = solve_once(variants.elastic(lp), state, variants.elastic_cuts(cuts), lane.counts)
    if least.status[0] == INFEASIBLE:  # a Var's own bounds cross, whatever the state
        return 1.0, np.zeros(len(state))
    if least.status[0] != OPTIMAL or least.below[0] <= 0:
        raise unsolvable(lane.model, stage, int(data.node_of[outcome]), state, data.outcomes[outcome], False)
    return float(least.below[0]), least.slopes[0]


def _strengthen(
    lane: Lane, stage: int, outcomes: Ints, state: Floats, fresh: Floats | None, result: Evaluation
) -> None:
    exact = lane.solve(stage, state, outcomes, fresh)
    for row, outcome in enumerate(outcomes.tolist()):
        lane.poll()
        cuts = IntegerCuts(lane, stage, outcome, future_cuts(lane, stage, outcome, fresh))
        true_value = exact.below[row] if exact.status[row] == OPTIMAL else np.inf
        found = cuts.at(state, result.values[outcome], result.slopes[outcome], true_value)
        result.values[outcome], result.slopes[outcome], result.is_infeasible[outcome] = found


def aggregate(lane: Lane, link: int, node: int, state: Floats, found: Evaluation) -> tuple[Floats, Floats]:
    """A cut for each node whose outcomes were all solved (else zeros), and this node's worst case."""
    model = lane.model
    step, pool = model.problem.links[link], model.pools[link]
    cuts, visited = np.zeros((pool.nodes, pool.width)), np.zeros(len(found.values))
    x = state[: found.slopes.shape[1]]
    is_compiled = lane.choice.name_for(model.lps[step.target]) == "kernel"
    for other in np.flatnonzero(model.covers[link][node]).tolist():
        region = step.regions[other]
        if (blocked := np.flatnonzero(found.is_infeasible & region.support)).size:
            worst = blocked[found.values[blocked].argmax()]
            cuts[other] = model.widened(link, feasibility_cut(x, found.values[worst], found.slopes[worst]))
            continue
        weights = worst_cases(region, found.values[None], is_compiled)[0]
        visited = weights if other == node else visited
        if len(state) > len(x) and region.box is not None:
            cuts[other] = _cut_at_trial_u(region.box, state, found)
        else:
            cut = optimality_cut(x, weights @ found.values, weighted_sum(weights, found.slopes))
            cuts[other] = model.widened(link, cut)
    return cuts, visited


def _cut_at_trial_u(box: tuple[Floats, Floats], state: Floats, found: Evaluation) -> Floats:
    """The paper's cut, on `(1 − P)·u + recourse`. Its weights need not sum to 1: u takes up the rest."""
    u = state[-1]
    weights = np.where(found.values > u, box[1], box[0])
    rest = 1 - weights.sum()
    rest = rest if abs(rest) > 1e-13 else 0.0
    slopes = np.append(weighted_sum(weights, found.slopes), rest)
    return optimality_cut(state, weights @ found.values + rest * u, slopes)


def refine(lane: Lane, link: int, node: int, state: Floats) -> bool:
    """Make the cuts at one trial state and add them at once. Says whether any was new."""
    cuts, _ = aggregate(lane, link, node, state, evaluate(lane, link, node, state))
    added = [lane.model.add_if_better(link, other, cut, state) for other, cut in enumerate(cuts) if cut.any()]
    return any(added)
