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
from pyomo_drmsp.lp.pool import Pool
from pyomo_drmsp.problem.domains import least_cost, without_far_bounds
from pyomo_drmsp.sddp.cut_model import CutModel
from pyomo_drmsp.sddp.lane import Lane
from pyomo_drmsp.sddp.recession import Recession, Unbounded


def add_first_cuts(lane: Lane, given_floor: float | None) -> None:
    """Raises `Unbounded` if the model, where feasible, is.

    Cuts that lean on far bounds would send the first states far out, so those bounds count only if they must.
    """
    model = lane.model
    if (relaxed := without_far_bounds(model.problem)) is not model.problem:
        near = CutModel(relaxed, model.has_u)
        near.pools = model.pools
        with suppress(Unbounded, ModelError, NumericalError):
            _add_first_cuts(Lane(near, lane.choice, lane.poll, lane.counts), given_floor, is_relaxed=True)
            return
    _add_first_cuts(lane, given_floor, is_relaxed=False)


def _add_first_cuts(lane: Lane, given_floor: float | None, is_relaxed: bool) -> None:
    problem = lane.model.problem
    recession = Recession(lane)
    floor, straight = 0.0, len(problem.links)
    if problem.is_cyclic:
        straight = problem.links[-1].target + 1
        floor = _floor_the_loop(lane, straight, given_floor)
    for link in reversed(range(straight)):
        floor = least_cost(problem.stages[link].lp) + problem.discount * floor
        if floor == -np.inf and not recession.bottomless:
            floor = _least_value(lane, link, lane.model.pools[link + 1])
        if floor == -np.inf:
            recession.make_bounded(link)
        if recession.bottomless and is_relaxed:
            raise next(iter(recession.bottomless.values()))
        if link > 0 and floor == -np.inf:
            recession.add_first_cut(link)
        elif link > 0:
            _add_floor(lane, link, floor)
    if gain := recession.unavoidable_gain(0, 0):
        raise gain


def _add_floor(lane: Lane, link: int, floor: float) -> None:
    pool = lane.model.pools[link]
    cut = np.append(np.zeros(pool.width - 2), [-1.0, floor])
    for node in np.flatnonzero(lane.model.problem.links[link].live).tolist():
        if not (pool.members(node) == cut).all(axis=1).any():
            pool.add(node, cut)


def _least_value(lane: Lane, link: int, future: Pool) -> float:
    """The stage's least value over all outcomes and all incoming states within their bounds."""
    step, stage = lane.model.problem.links[link], lane.model.problem.entered_by(link)
    lp = variants.with_free_state(variants.relaxed(lane.model.lps[step.target]), np.zeros(stage.lp.incoming))
    backend = lane.choice.own().create(lp, lane.counts)
    values: list[Floats] = []
    for outcomes in np.split(step.possible, [1]):  # one outcome is usually enough to find it unbounded
        requests = Requests(np.empty((len(outcomes), 0)), stage.values[outcomes], stage.node_of[outcomes])
        solutions = backend.solve(requests, future)
        if not np.isin(solutions.status, (OPTIMAL, INFEASIBLE)).all():
            return -np.inf
        values.append(solutions.below[solutions.status == OPTIMAL])
    # A stage that is never feasible has an infinite value, so that any floor is true.
    return float(np.concatenate(values).min()) if sum(map(len, values)) else 0.0


def _floor_the_loop(lane: Lane, first: int, given_floor: float | None) -> float:
    """Every link of the loop gets the value of paying the least stage cost for ever."""
    problem, least = lane.model.problem, np.inf
    for link in range(first, len(problem.links)):
        cost = least_cost(problem.entered_by(link).lp)
        if cost == -np.inf:
            future = lane.model.pools[problem.links[link].target + 1]
            costless = Pool(future.nodes, future.width - 2)
            for node in range(future.nodes):
                costless.add(node, np.append(np.zeros(future.width - 2), [-1.0, 0.0]))
            cost = _least_value(lane, link, costless)
        if cost == -np.inf and given_floor is None:
            raise ModelError(
                [
                    f"Within the bounds of its states, '{problem.entered_by(link).names.block}' can gain "
                    "without limit, so no bound on the infinite horizon follows. Bound the states, or pass "
                    "cost_to_go_bound."
                ]
            )
        least = min(least, cost)
    floor = least / (1 - problem.discount) if least > -np.inf or given_floor is None else given_floor
    for link in range(first, len(problem.links)):
        _add_floor(lane, link, floor)
    return floor
