"""A cut for every stage and node from the mean-value problem's duals, each certified like any other.

Where only right-hand sides and bounds are uncertain, a stage's value is convex in them. So for any
weights w that the risk measure gives, risk ≥ Σ w_j Q(x, ξ_j) + offset ≥ Q(x, Σ w_j ξ_j) + offset (Jensen).
With uncertain prices or a Markov chain, the same duals bound each outcome instead. Nodes share the slopes.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from pyomo_drmsp.arrays import Floats
from pyomo_drmsp.lp import variants
from pyomo_drmsp.lp.backend import OPTIMAL, Requests
from pyomo_drmsp.lp.certificate import Answer, certify, dual_bounds
from pyomo_drmsp.lp.intervals import find_limits
from pyomo_drmsp.lp.members import heights, optimality_cut
from pyomo_drmsp.lp.stage_lp import COST, ENTRY, StageLP
from pyomo_drmsp.sddp.risk import risk_of
from pyomo_drmsp.sddp.stage_solvers import StageSolvers

_SLACK = 10.0  # by how many times its size a state may be traded, if its bounds are further away
_OUTCOMES_AT_ONCE = 64

_Proved = tuple[Floats, Floats] | None  # a cut's height for each node, and its slopes


class Plan(NamedTuple):
    """One stage's part of the solution, in that stage's money."""

    state: Floats
    columns: Floats
    duals: Floats
    #: Of the random values, under the weights w; and each node's offset.
    mean: Floats
    offsets: Floats
    #: How far a cut may stay below the stage's value.
    allowed: float


def add_mean_value_cuts(solvers: StageSolvers, plans: list[Plan]) -> None:
    """From the last stage, as far back as the duals prove a bound."""
    model, stages = solvers.model, solvers.model.problem.stages
    lps = [variants.relaxed(stage.lp) for stage in stages]
    find_limits(lps)
    # The lowest node's cut, and by how much each node's lies above it.
    cuts, above = np.empty((0, len(lps[-1].linked) + 1)), np.zeros(stages[-1].nodes)
    for t in reversed(range(1, len(stages))):
        lp, plan, edge, x = lps[t], plans[t], model.problem.edges[t], plans[t].columns.copy()
        x[lp.future] = heights(cuts, x[lp.outgoing]).sum()
        answer = Answer(x, plan.duals, cuts, np.full(len(cuts), lp.cost[lp.future]))
        if len(edge.regions) == stages[t].nodes == 1 and not {COST, ENTRY} & set(lp.random):
            proved = _at_the_mean(solvers, t, lp, plan, answer)
        else:
            proved = _by_outcome(solvers, t, lp, plan, answer, lp.cost[lp.future] * above[stages[t].node_of])
        if proved is None:
            return
        values, slopes = proved
        for node in np.flatnonzero(edge.live).tolist():
            # Even if it is no higher there: its slopes are the point.
            model.pools[t].add(node, optimality_cut(plan.state, values[node], slopes))
        lowest = values[edge.live].min()
        cuts, above = optimality_cut(plan.state, lowest, slopes)[None], values - lowest


def _at_the_mean(solvers: StageSolvers, t: int, lp: StageLP, plan: Plan, answer: Answer) -> _Proved:
    found = certify(lp.realized(plan.mean, plan.state), answer, lp)
    if found.primal_bound - found.dual_bound <= plan.allowed:
        return found.dual_bound + plan.offsets, found.reduced_costs[: lp.incoming]
    # Its own duals would not fit those of the stage before, so it may trade its state at their prices.
    far = _SLACK * (1 + np.abs(plan.state))
    room = (np.array([lp.lower, lp.upper])[:, : lp.incoming] - plan.state).clip(-far, far)
    trading = variants.with_traded_state(lp, lp.prices(plan.duals)[: lp.incoming], room)
    backend = solvers.choice.own().for_one_solve().create(trading, solvers.counts)
    request = Requests(plan.state[None], plan.mean[None], np.zeros(1, dtype=np.int64), poll=solvers.poll)
    solved = backend.solve(request, solvers.model.pool_after(t))
    return (solved.dual_bound + plan.offsets, solved.slopes[0]) if solved.status[0] == OPTIMAL else None


def _by_outcome(
    solvers: StageSolvers, t: int, lp: StageLP, plan: Plan, answer: Answer, ahead: Floats
) -> _Proved:
    """`ahead` is what each outcome's node costs beyond the answer's cut."""
    problem = solvers.model.problem
    values = problem.stages[t].values
    parts = np.array_split(values, 1 + len(values) // _OUTCOMES_AT_ONCE)
    found = [dual_bounds(lp.realized(part, plan.state), answer, lp) for part in parts]
    bounds, slopes = map(np.concatenate, zip(*found, strict=True))
    if not (np.isfinite(bounds).all() and (slopes == slopes[0]).all()):
        return None
    risks = [risk_of(region, (bounds + ahead)[None]) for region in problem.edges[t].regions]
    return np.concatenate(risks), slopes[0]
