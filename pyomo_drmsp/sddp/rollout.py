"""Running the policy on many paths at once, stage by stage."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from pyomo_drmsp.arrays import Flags, Floats, Ints
from pyomo_drmsp.lp.backend import OPTIMAL, Requests, Solutions, solve_distinct
from pyomo_drmsp.sddp.guard import Budget, Guard
from pyomo_drmsp.sddp.lane import Lane
from pyomo_drmsp.sddp.risk import worst_cases
from pyomo_drmsp.sddp.sampling import link_sequence, nominal_on_support, pick


@dataclass
class Fleet:
    """Where each path stands. One that has met an infeasible stage is no longer `alive`."""

    states: Floats
    nodes: Ints
    alive: Flags
    budget: Budget | None = None

    @classmethod
    def at_start(cls, count: int) -> Fleet:
        return cls(np.empty((count, 0)), np.zeros(count, dtype=np.int64), np.ones(count, dtype=bool))


def advance(
    lane: Lane, link: int, fleet: Fleet, params: Floats, outcomes: Ints, keep_columns: bool
) -> Solutions:
    """Decide one stage on each path. The `params` enter the LP, and the `outcomes` choose the cuts."""
    target, stage = lane.model.problem.links[link].target, lane.model.problem.entered_by(link)
    states, nodes = fleet.states[:, : stage.lp.incoming], stage.node_of[outcomes]
    requests = Requests(states, stage.evaluate(params), nodes, None, keep_columns, lane.poll)
    solutions = Solutions(lane.model.lps[target], requests)
    rows = np.flatnonzero(fleet.alive)
    requests = requests.subset(rows)
    decisions = _solve_in_order(lane, target, requests, params[rows])
    _keep_proof(lane, link, fleet, requests, decisions)
    solutions.overwrite(rows, decisions)
    fleet.states, fleet.nodes, fleet.alive = solutions.outgoing, nodes, solutions.status == OPTIMAL
    return solutions


def _keep_proof(lane: Lane, link: int, fleet: Fleet, requests: Requests, decisions: Solutions) -> None:
    """For the paths that are alive. The last stage has no hull to differ from its cuts."""
    proof, count = lane.model.proof, len(fleet.alive)
    if proof is None or lane.model.problem.next_link(link) is None:
        return
    budget, rows = fleet.budget, np.flatnonzero(fleet.alive)
    if budget is None:
        level = proof.bound + proof.slack if link == 0 else np.inf
        budget = Budget(np.full(count, level), np.full(count, proof.slack))
    guard = Guard(lane, proof.hulls, link)
    left = guard.enforce(requests, decisions, budget.subset(rows), fleet.nodes[rows])
    fleet.budget = Budget(np.zeros(count), np.zeros(count))
    fleet.budget.level[rows], fleet.budget.slack[rows] = left.level, left.slack


def _solve_in_order(lane: Lane, stage: int, requests: Requests, params: Floats) -> Solutions:
    return solve_distinct(
        lane.model.lps[stage], requests, lambda some, rows: lane.answer(stage, some, params[rows])
    )


def outcome_values(lane: Lane, link: int, node: int, states: Floats) -> tuple[Floats, Solutions]:
    """One row for each state: each outcome's value under the cuts, infinite where it is infeasible."""
    target, stage = lane.model.problem.links[link].target, lane.model.problem.entered_by(link)
    outcomes = lane.model.outcomes_after(link, node)
    pairs = np.tile(outcomes, len(states))
    starts = np.repeat(states[:, : stage.lp.incoming], len(outcomes), axis=0)
    requests = Requests(starts, stage.values[pairs], stage.node_of[pairs], poll=lane.poll)
    solutions = _solve_in_order(lane, target, requests, stage.outcomes[pairs])
    values = np.zeros((len(states), len(stage.outcomes)))
    values[:, outcomes] = np.where(solutions.status == OPTIMAL, solutions.below, np.inf).reshape(
        len(states), -1
    )
    return values, solutions


def worst_case_chances(lane: Lane, link: int, fleet: Fleet) -> Floats:
    """The adversary's distribution on each path; all on the infeasible outcomes, if there are any."""
    step = lane.model.problem.links[link]
    chances = nominal_on_support(step)[fleet.nodes]
    is_compiled = lane.choice.name_for(lane.model.lps[step.target]) == "kernel"
    for node in np.unique(fleet.nodes[fleet.alive]).tolist():
        region = step.regions[node]
        if region.support.sum() == 1 or (region.box is not None and np.array_equal(*region.box)):
            chances[fleet.nodes == node] = region.worst_case(np.zeros(len(region.support)))
            continue
        rows = np.flatnonzero(fleet.alive & (fleet.nodes == node))
        values = outcome_values(lane, link, node, fleet.states[rows])[0]
        blocked = np.isinf(values)
        weights = worst_cases(region, np.where(blocked, 0.0, values), is_compiled)
        chances[rows] = np.where(blocked.any(axis=1, keepdims=True), blocked, weights)
    return chances


def sampled_steps(
    lane: Lane, draws: Floats, is_worst_case: bool, keep_columns: bool = False
) -> Iterator[tuple[int, Ints, Solutions]]:
    """For each column of uniform numbers: the link, the outcome on each path, and the decisions."""
    problem, fleet = lane.model.problem, Fleet.at_start(len(draws))
    for step, link in enumerate(link_sequence(problem, draws.shape[1]).tolist()):
        if is_worst_case:
            chances = worst_case_chances(lane, link, fleet)
        else:
            chances = nominal_on_support(problem.links[link])[fleet.nodes]
        outcomes = pick(chances, draws[:, step])
        params = problem.entered_by(link).outcomes[outcomes]
        yield link, outcomes, advance(lane, link, fleet, params, outcomes, keep_columns)
