"""The steps of the passes in `algorithm`, for stages on the kernel whose LPs all solve."""

from __future__ import annotations

from functools import cache
from typing import Any

from numba.extending import register_jitable

from pyomo_drmsp.lp.backend import DUAL_BOUND, OPTIMAL, SLOPES, SOLVES
from pyomo_drmsp.lp.kernel.basis import as_simplex
from pyomo_drmsp.lp.kernel.compiling import entry_point, source_digest, step
from pyomo_drmsp.lp.kernel.layout import Simplex
from pyomo_drmsp.lp.kernel.pointers import Pointer, call, offset
from pyomo_drmsp.lp.kernel.scanning import highest_cut
from pyomo_drmsp.lp.kernel.solve import solve_one
from pyomo_drmsp.lp.members import (
    FUTURE_PLACE,
    INTERCEPT_PLACE,
    TAIL,
)
from pyomo_drmsp.lp.pool import Pool
from pyomo_drmsp.lp.tolerances import ROUNDING, SLOPE_NOISE
from pyomo_drmsp.sddp.compiled.layout import Route, Workspace, as_paths, as_route, as_workspace
from pyomo_drmsp.sddp.compiled.risk import as_adversary
from pyomo_drmsp.sddp.cut_model import SAME_VIOLATION, improvement_tolerance
from pyomo_drmsp.sddp.paths import Paths
from pyomo_drmsp.sddp.sampling import LEARNING_RATE

#: A step BACKWARD can also be taken in parts: each BATCH of its outcomes, and then the CUT.
FORWARD, BACKWARD, BATCH, CUT, COMMIT = range(5)

register_jitable(improvement_tolerance)


@step
def _draw(route: Route, node: int, uniform: float, is_nominal: int) -> int:
    followed, exploration = (
        offset(route.nominal if is_nominal else route.followed, node * route.outcomes),
        offset(route.exploration, node * route.outcomes),
    )
    remaining, chosen = 0.0, 0
    for outcome in range(route.outcomes):
        remaining += (followed[outcome] + exploration[outcome]) * uniform
    for outcome in range(route.outcomes):
        chance = followed[outcome] + exploration[outcome]
        if chance > 0.0:
            chosen, remaining = outcome, remaining - chance
            if remaining < 0.0:
                break
    return chosen


@step
def solve_outcome(
    lp: Simplex, route: Route, outcome: int, pending: Pointer, state: Pointer, answer: Pointer
) -> bool:
    node, values = route.node_of[outcome], offset(route.values, outcome * lp.random_count)
    pending_cut = offset(pending, node * (lp.states + TAIL))
    return bool(solve_one(lp, route.future, node, pending_cut, state, values, answer) == OPTIMAL)


@step
def pending_cuts(work: Workspace, paths: Paths, at: int, sees_next: int) -> Pointer:
    return offset(paths.cuts, (at + 1) * paths.cut_width) if sees_next else work.no_cuts


@step
def _solve(
    work: Workspace,
    paths: Paths,
    route: Route,
    kind: int,
    at: int,
    outcome: int,
    sees_next: int,
    answer: Pointer,
) -> bool:
    lp, state = as_simplex(work.solvers[route.stage]), offset(paths.states, at * paths.state_width)
    if paths.dual_width:
        call(work.tight_solver, (work, paths, kind, at, outcome, sees_next, answer))
    else:
        solve_outcome(lp, route, outcome, pending_cuts(work, paths, at, sees_next), state, answer)
    return lp.status == OPTIMAL


@step
def _step_forward(work: Workspace, paths: Paths, route: Route, at: int) -> bool:
    lp = as_simplex(work.solvers[route.stage])
    outcome, state = (
        _draw(route, paths.nodes[at], paths.draws[at], paths.is_nominal[at // paths.steps]),
        offset(paths.states, at * paths.state_width),
    )
    if not _solve(work, paths, route, FORWARD, at, outcome, 0, work.answers):
        lp.counts[SOLVES] -= 1
        return False
    paths.nodes[at + 1] = route.node_of[outcome]
    for k in range(lp.states):
        state[paths.state_width + k] = work.answers[SLOPES + lp.incoming + k]
    return True


@step
def _solve_outcomes(
    work: Workspace, paths: Paths, route: Route, at: int, sees_next: int, answers: Pointer
) -> bool:
    support, width = offset(route.support, paths.nodes[at] * route.outcomes), SLOPES + 2 * paths.state_width
    for k in range(work.share_start, min(work.share_stop, route.outcomes)):
        outcome, answer = route.order[k], offset(answers, route.order[k] * width)
        if support[outcome] and not _solve(work, paths, route, BACKWARD, at, outcome, sees_next, answer):
            return False
    return True


@step
def _make_cuts(work: Workspace, paths: Paths, route: Route, at: int, answers: Pointer) -> None:
    node, states = paths.nodes[at], route.pool.width - TAIL
    state, width = offset(paths.states, at * paths.state_width), SLOPES + 2 * paths.state_width
    for outcome in range(route.outcomes):
        is_solved = route.support[node * route.outcomes + outcome]
        work.costs[outcome] = answers[outcome * width + DUAL_BOUND] if is_solved else 0.0
    for other in range(route.nodes):
        if route.covers[node * route.nodes + other]:
            weights = offset(paths.weights, at * paths.outcome_width) if other == node else work.weights
            address = route.adversaries[other]
            call(as_adversary(address).callback, (address, work.costs, weights, work.offset))
            cut = offset(paths.cuts, at * paths.cut_width + other * route.pool.width)
            weighted_cut(work, answers, width, states, weights, route.outcomes, state, cut)


@step
def weighted_cut(
    work: Workspace,
    answers: Pointer,
    width: int,
    states: int,
    weights: Pointer,
    outcomes: int,
    state: Pointer,
    cut: Pointer,
) -> None:
    sizes, intercept = work.sizes, work.offset[0]
    for k in range(states):
        cut[k] = sizes[k] = 0.0
    for outcome in range(outcomes):
        weight, answer = weights[outcome], offset(answers, outcome * width)
        if weight > 0.0:
            intercept += weight * answer[DUAL_BOUND]
            for k in range(states):
                term = weight * answer[SLOPES + k]
                cut[k] += term
                sizes[k] += abs(term)
    noise = 0.0
    for k in range(states):
        noise = min(noise + SLOPE_NOISE * sizes[k], SLOPE_NOISE)
    for k in range(states):
        cut[k] = cut[k] if abs(cut[k]) > ROUNDING * sizes[k] + noise else 0.0
        intercept -= cut[k] * state[k]
    cut[states + TAIL + FUTURE_PLACE], cut[states + TAIL + INTERCEPT_PLACE] = -1.0, intercept


@step
def _add_cuts(work: Workspace, paths: Paths, route: Route, at: int) -> None:
    pool, state = route.pool, offset(paths.states, at * paths.state_width)
    for node in range(route.nodes):
        cut = offset(paths.cuts, at * paths.cut_width + node * pool.width)
        if _is_better(pool, node, cut, state, work.answers):
            for k in range(pool.width):
                pool.data[(node * pool.width + k) * pool.capacity + pool.counts[node]] = cut[k]
            pool.counts[node] += 1


@step
def _learn(paths: Paths, route: Route, at: int) -> None:
    weights = offset(paths.weights, at * paths.outcome_width)
    total, followed = 0.0, offset(route.followed, paths.nodes[at] * route.outcomes)
    for outcome in range(route.outcomes):
        total += weights[outcome]
    for outcome in range(route.outcomes if route.learns and total > 0.0 else 0):
        followed[outcome] += LEARNING_RATE * (weights[outcome] - followed[outcome])


@step
def _is_better(pool: Pool, node: int, cut: Pointer, state: Pointer, probe: Pointer) -> bool:
    states, value = pool.width - TAIL, cut[pool.width + INTERCEPT_PLACE]
    for k in range(states):
        probe[k] = state[k]
        value += cut[k] * state[k]
    probe[states + 1] = 1.0
    if cut[states] == 0.0:  # a feasibility cut, or none: a huge cost-to-go satisfies all optimality cuts
        probe[states] = 1e30
        return bool(value > 0.0 and highest_cut(pool, node, probe, value * (1 - SAME_VIOLATION)) < 0)
    # Lower the cost-to-go by 1 and ask for an excess above 1: that finds higher optimality cuts alone.
    probe[states] = value - improvement_tolerance(value) - 1.0
    return bool(highest_cut(pool, node, probe, 1.0) < 0)


@step
def _run(kind: int, work: Workspace, paths: Paths, path: int, start: int, stop: int, end: int) -> int:
    """Take the steps from `start` up to `stop`, or down to it. Returns the first that is left."""
    way = -1 if kind == BACKWARD else 1
    for index in range(start, stop, way):
        route, at = as_route(work.routes[paths.edges[index]]), path * paths.steps + index
        if kind == COMMIT:
            if _is_full(route.pool, route.nodes):
                return index
            _add_cuts(work, paths, route, at)
            _learn(paths, route, at)
        elif kind != CUT and work.solvers[route.stage] == 0:
            return index
        elif kind == FORWARD:
            if not _step_forward(work, paths, route, at):
                return index
        else:
            shared = offset(paths.answers, path * paths.outcome_width * (SLOPES + 2 * paths.state_width))
            answers, sees_next = work.answers if kind == BACKWARD else shared, 1 if index + 1 < end else 0
            if route.adversaries[0] == 0 or not (
                kind == CUT or _solve_outcomes(work, paths, route, at, sees_next, answers)
            ):
                return index
            if kind != BATCH:
                _make_cuts(work, paths, route, at, answers)
            if path < paths.eager and not _is_full(route.pool, route.nodes):
                _add_cuts(work, paths, route, at)
    return stop


@step
def _is_full(pool: Pool, nodes: int) -> bool:
    most = 0
    for node in range(nodes):
        most = max(most, pool.counts[node])
    return most == pool.capacity


@cache
def runner() -> Any:
    digest = source_digest()

    def run(kind: int, work: int, paths: int, path: int, start: int, stop: int, end: int) -> int:
        _ = digest
        return int(_run(kind, as_workspace(work), as_paths(paths), path, start, stop, end))

    return entry_point(run, "int64(int64, int64, int64, int64, int64, int64, int64)")
