"""A cut for every stage and node from the mean-value problem's duals, each certified like any other.

Where only right-hand sides and bounds are uncertain, a stage's value is convex in them. So for any
weights w that the risk measure gives, risk ≥ Σ w_j Q(x, ξ_j) + offset ≥ Q(x, Σ w_j ξ_j) + offset (Jensen).
With uncertain prices or a Markov chain, the same duals bound each outcome instead. Nodes share the slopes.
"""

from __future__ import annotations

import numpy as np

from pyomo_drmsp.arrays import Floats
from pyomo_drmsp.lp import variants
from pyomo_drmsp.lp.backend import OPTIMAL, Requests
from pyomo_drmsp.lp.certificate import Answer, certify, dual_bounds
from pyomo_drmsp.lp.intervals import find_limits
from pyomo_drmsp.lp.members import heights, optimality_cut
from pyomo_drmsp.lp.stage_lp import COST, ENTRY, StageLP
from pyomo_drmsp.problem import Problem
from pyomo_drmsp.sddp.cut_model import CutModel
from pyomo_drmsp.sddp.mean_value.problem import Plan
from pyomo_drmsp.sddp.risk import risk_of
from pyomo_drmsp.sddp.stage_solvers import StageSolvers

_SLACK = 10.0  # by how many times its size a state may be traded, if its bounds are further away
_OUTCOMES_AT_ONCE = 64

_Proved = tuple[Floats, Floats] | None  # a cut's height for each node, and its slopes


def add_mean_value_cuts(solvers: StageSolvers, plans: list[Plan]) -> None:
    """From the last stage, as far back as the duals prove a bound."""
    model, problem = solvers.model, solvers.model.problem
    lps, edges = [variants.relaxed(stage.lp) for stage in problem.stages], problem.edge_sequence(len(plans))
    find_limits(lps)
    # The lowest node's cut, and by how much each node's lies above it.
    cuts = _after_the_end(model, edges[-1])
    above = np.zeros(problem.entered_by(edges[-1]).nodes)
    for edge, plan in zip(edges[:0:-1].tolist(), plans[:0:-1], strict=True):
        t, live = problem.edges[edge].target, problem.edges[edge].live
        stage, lp, x = problem.stages[t], lps[t], plan.columns.copy()
        x[lp.future] = heights(cuts, x[lp.outgoing]).sum()
        answer = Answer(x, plan.duals, cuts, np.full(len(cuts), lp.cost[lp.future]))
        if len(live) == stage.nodes == 1 and not {COST, ENTRY} & set(lp.random):
            proved = _at_the_mean(solvers, t, lp, plan, answer)
        else:
            proved = _by_outcome(problem, edge, lp, plan, answer, lp.cost[lp.future] * above[stage.node_of])
        if proved is None:
            return
        values, slopes = proved
        for node in np.flatnonzero(live).tolist():
            # Even if it is no higher there: its slopes are the point.
            model.pools[edge].add(node, optimality_cut(plan.state, values[node], slopes))
        lowest = values[live].min()
        cuts, above = optimality_cut(plan.state, lowest, slopes)[None], values - lowest


def _after_the_end(model: CutModel, last_edge: int) -> Floats:
    """No cut, or in an infinite horizon the floor that all nodes begin with."""
    onward = model.problem.next_edge(last_edge)
    if onward is None:
        return np.empty((0, model.pools[-1].width))
    return model.pools[onward].members(int(model.problem.edges[onward].live.argmax()))[:1].copy()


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
    problem: Problem, edge: int, lp: StageLP, plan: Plan, answer: Answer, ahead: Floats
) -> _Proved:
    """`ahead` is what each outcome's node costs beyond the answer's cut."""
    values = problem.entered_by(edge).values
    parts = np.array_split(values, 1 + len(values) // _OUTCOMES_AT_ONCE)
    found = [dual_bounds(lp.realized(part, plan.state), answer, lp) for part in parts]
    bounds, slopes = map(np.concatenate, zip(*found, strict=True))
    if not (np.isfinite(bounds).all() and (slopes == slopes[0]).all()):
        return None
    risks = [risk_of(region, (bounds + ahead)[None]) for region in problem.edges[edge].regions]
    return np.concatenate(risks), slopes[0]
