"""Running the policy on many paths at once, stage by stage."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from pyomo_drmsp.arrays import Flags, Floats, Ints
from pyomo_drmsp.lp.backend import OPTIMAL, Requests, Solutions, solve_distinct
from pyomo_drmsp.sddp.guard import Budget, Guard
from pyomo_drmsp.sddp.pairs import outcome_values
from pyomo_drmsp.sddp.risk import Weighing, weigh
from pyomo_drmsp.sddp.sampling import nominal_on_support, pick
from pyomo_drmsp.sddp.stage_solvers import StageSolvers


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
    solvers: StageSolvers, edge: int, fleet: Fleet, params: Floats, outcomes: Ints, keep_columns: bool
) -> Solutions:
    """Decide one stage on each path. The `params` enter the LP, and the `outcomes` choose the cuts."""
    target, stage = solvers.model.problem.edges[edge].target, solvers.model.problem.entered_by(edge)
    states, nodes = fleet.states[:, : stage.lp.incoming], stage.node_of[outcomes]
    requests = Requests(states, stage.evaluate(params), nodes, None, keep_columns, solvers.poll)
    solutions = Solutions(solvers.model.lps[target], requests)
    rows = np.flatnonzero(fleet.alive)
    requests = requests.subset(rows)
    decisions = solve_distinct(
        solvers.model.lps[target], requests, lambda some, at: solvers.answer(target, some, params[rows[at]])
    )
    _keep_proof(solvers, edge, fleet, requests, decisions)
    solutions.overwrite(rows, decisions)
    fleet.states, fleet.nodes, fleet.alive = solutions.outgoing, nodes, solutions.status == OPTIMAL
    return solutions


def _keep_proof(
    solvers: StageSolvers, edge: int, fleet: Fleet, requests: Requests, decisions: Solutions
) -> None:
    """For the paths that are alive. The last stage has no hull to differ from its cuts."""
    proof, count = solvers.model.proof, len(fleet.alive)
    if proof is None or solvers.model.problem.next_edge(edge) is None:
        return
    budget, rows = fleet.budget, np.flatnonzero(fleet.alive)
    if budget is None:
        level = proof.bound + proof.slack if edge == 0 else -np.inf
        budget = Budget(np.full(count, level), np.full(count, proof.slack))
    guard = Guard(solvers, proof, edge)
    left = guard.enforce(requests, decisions, budget.subset(rows), fleet.nodes[rows])
    fleet.budget = Budget(np.zeros(count), np.zeros(count), left.seen)
    fleet.budget.level[rows], fleet.budget.slack[rows] = left.level, left.slack


def worst_case_chances(solvers: StageSolvers, edge: int, fleet: Fleet) -> Weighing:
    """The adversary's distribution on each path; all on the infeasible outcomes, if there are any."""
    step = solvers.model.problem.edges[edge]
    chances, offsets = nominal_on_support(step)[fleet.nodes], np.zeros(len(fleet.nodes))
    for node in np.unique(fleet.nodes[fleet.alive]).tolist():
        region = step.regions[node]
        if region.support.sum() == 1 or region.is_neutral:
            chances[fleet.nodes == node] = region.worst_case(np.zeros(len(region.support)))
            continue
        rows = np.flatnonzero(fleet.alive & (fleet.nodes == node))
        values = outcome_values(solvers, edge, node, fleet.states[rows])
        blocked = np.isinf(values)
        weights, offsets[rows] = weigh(region, np.where(blocked, 0.0, values), solvers.is_compiled(edge))
        chances[rows] = np.where(blocked.any(axis=1, keepdims=True), blocked, weights)
    return Weighing(chances, offsets)


def sampled_steps(
    solvers: StageSolvers,
    draws: Floats,
    is_worst_case: bool,
    keep_columns: bool = False,
    offsets: Floats | None = None,
    first_edge: int = 0,
    fleet: Fleet | None = None,
) -> Iterator[tuple[int, Ints, Solutions]]:
    """For each column of uniform numbers: the edge, the outcome on each path, and the decisions.

    `offsets`, in the shape of the `draws`, is filled with those of the worst cases. The paths begin at the
    start, or where the `fleet` stands before the `first_edge`.
    """
    problem, fleet = solvers.model.problem, fleet or Fleet.at_start(len(draws))
    for step, edge in enumerate(problem.edge_sequence(first_edge + draws.shape[1])[first_edge:].tolist()):
        if is_worst_case:
            chances, found = worst_case_chances(solvers, edge, fleet)
            if offsets is not None:
                offsets[:, step] = found
        else:
            chances = nominal_on_support(problem.edges[edge])[fleet.nodes]
        outcomes = pick(chances, draws[:, step])
        params = problem.entered_by(edge).outcomes[outcomes]
        yield edge, outcomes, advance(solvers, edge, fleet, params, outcomes, keep_columns)
