"""The first cuts: valid ones that make every stage LP bounded, with no constant guessed.

Whether an LP is bounded does not depend on the incoming state, so this is settled once, going backward.
"""

from __future__ import annotations

from contextlib import suppress

import numpy as np

from pyomo_drmsp.arrays import Floats
from pyomo_drmsp.errors import ModelError, NumericalError
from pyomo_drmsp.lp import variants
from pyomo_drmsp.lp.backend import INFEASIBLE, OPTIMAL, Requests
from pyomo_drmsp.lp.members import (
    flat_cut,
)
from pyomo_drmsp.lp.pool import Pool
from pyomo_drmsp.problem.domains import least_cost, without_far_bounds
from pyomo_drmsp.sddp.cut_model import CutModel
from pyomo_drmsp.sddp.quadratic_start import start_from_tangents
from pyomo_drmsp.sddp.recession import Recession, Unbounded
from pyomo_drmsp.sddp.stage_solvers import StageSolvers
from pyomo_drmsp.sddp.stationary import stationary_slopes


def add_first_cuts(solvers: StageSolvers, given_floor: float | None, is_relaxed: bool = False) -> None:
    """Raises `Unbounded` if the model, where feasible, is.

    Cuts that lean on far bounds would send the first states far out, so those bounds count only if they must.
    """
    model = solvers.model
    if model.problem.is_quadratic:
        return start_from_tangents(solvers, lambda below, strict: add_first_cuts(below, given_floor, strict))
    if (relaxed := without_far_bounds(model.problem)) is not model.problem:
        near = CutModel(relaxed, model.has_u)
        near.pools = model.pools
        with suppress(Unbounded, ModelError, NumericalError):
            _add_first_cuts(
                StageSolvers(near, solvers.choice, solvers.poll, solvers.counts), given_floor, is_relaxed=True
            )
            return
    _add_first_cuts(solvers, given_floor, is_relaxed)


def _add_first_cuts(solvers: StageSolvers, given_floor: float | None, is_relaxed: bool) -> None:
    problem = solvers.model.problem
    recession = Recession(solvers)
    floor = _floor_the_loop(solvers, given_floor) if problem.is_cyclic else 0.0
    for edge in reversed(range(problem.loop.start)):
        lp = problem.entered_by(edge).lp
        floor = least_cost(lp) + lp.cost[lp.future] * floor
        if floor == -np.inf and not recession.bottomless:
            floor = _least_value(solvers, edge, solvers.model.pool_after(problem.edges[edge].target))
        if floor == -np.inf:
            recession.make_bounded(edge)
        if recession.bottomless and is_relaxed:
            raise next(iter(recession.bottomless.values()))
        if edge > 0 and floor == -np.inf:
            recession.add_first_cut(edge)
        elif edge > 0:
            _add_floor(solvers, edge, floor)
    if gain := recession.unavoidable_gain(0, 0):
        raise gain


def _add_floor(solvers: StageSolvers, edge: int, floor: float, slopes: Floats | float = 0.0) -> None:
    pool, states = solvers.model.pools[edge], solvers.model.problem.entered_by(edge).lp.incoming
    cut = flat_cut(states + 1, floor)
    cut[:states] = slopes
    cut = solvers.model.for_pool(edge, cut)
    for node in np.flatnonzero(solvers.model.problem.edges[edge].live).tolist():
        if not (pool.members(node) == cut).all(axis=1).any():
            pool.add(node, cut)


def _least_value(solvers: StageSolvers, edge: int, future: Pool, prices: Floats | float = 0.0) -> float:
    """The stage's least value over all outcomes and all incoming states within their bounds."""
    step, stage = solvers.model.problem.edges[edge], solvers.model.problem.entered_by(edge)
    lp = variants.with_free_state(
        variants.relaxed(solvers.model.lps[step.target]), np.zeros(stage.lp.incoming) + prices
    )
    backend = solvers.choice.own().create(lp, solvers.counts)
    values: list[Floats] = []
    for outcomes in np.split(step.possible, [1]):  # one outcome is usually enough to find it unbounded
        requests = Requests(np.empty((len(outcomes), 0)), stage.values[outcomes], stage.node_of[outcomes])
        solutions = backend.solve(requests, future)
        if not np.isin(solutions.status, (OPTIMAL, INFEASIBLE)).all():
            return -np.inf
        values.append(solutions.dual_bound[solutions.status == OPTIMAL])
    # A stage that is never feasible has an infinite value, so that any floor is true.
    return float(np.concatenate(values).min()) if sum(map(len, values)) else 0.0


def _floor_the_loop(solvers: StageSolvers, given_floor: float | None) -> float:
    """Each edge of the loop gets the value of paying the least stage cost for ever. Returns the first."""
    problem, slopes = solvers.model.problem, None
    costs = [_least_stage_cost(solvers, edge) for edge in problem.loop]
    culprit = problem.entered_by(problem.loop[int(np.argmin(costs))])
    may_slope = min(costs) == -np.inf and given_floor is None and not problem.has_risk_terms
    if may_slope and (slopes := stationary_slopes(problem)):
        costs = [_least_stage_cost(solvers, edge, slopes) for edge in problem.loop]
    if (least := min(costs)) == -np.inf and given_floor is None:
        raise ModelError(
            [
                f"Within the bounds of its states, '{culprit.names.block}' can gain without limit, so no "
                "bound on the infinite horizon follows. Bound the states, or pass cost_to_go_bound."
            ]
        )
    discounts = np.array([problem.edges[edge].discount for edge in problem.loop])
    for position, edge in reversed(list(enumerate(problem.loop))):
        a_turn = 1 + np.cumprod(np.roll(discounts, -position)[1:]).sum()
        floor = (
            least * a_turn / (1 - problem.loop_discount)
            if least > -np.inf or given_floor is None
            else given_floor
        )
        _add_floor(solvers, edge, floor, slopes[edge] if slopes else 0.0)
    return -np.inf if slopes else float(floor)


def _least_stage_cost(solvers: StageSolvers, edge: int, slopes: dict[int, Floats] | None = None) -> float:
    """With `slopes`, the stage pays for the states that leave it, and is paid for those that enter."""
    model = solvers.model
    if slopes is None and (cost := least_cost(model.problem.entered_by(edge).lp)) > -np.inf:
        return cost
    onward = model.problem.edge_after(model.problem.edges[edge].target)
    future = Pool(model.pools[onward].nodes, model.pools[onward].states)
    cut = flat_cut(future.states, 0.0)
    if slopes:
        cut[: len(slopes[onward])] = slopes[onward]
    for node in range(future.nodes):
        future.add(node, cut)
    return _least_value(solvers, edge, future, slopes[edge] if slopes else 0.0)
