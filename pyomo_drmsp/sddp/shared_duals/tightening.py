"""Solving a stage again with the combined cut at its outgoing state."""

from __future__ import annotations

from functools import cache
from typing import Any

from pyomo_drmsp.lp.backend import DUAL_BOUND, SLOPES, SOLVES
from pyomo_drmsp.lp.kernel.basis import as_simplex
from pyomo_drmsp.lp.kernel.compiling import entry_point, source_digest, step
from pyomo_drmsp.lp.kernel.pointers import Pointer, call, offset
from pyomo_drmsp.lp.members import TAIL
from pyomo_drmsp.lp.tolerances import FAR, ROUNDING
from pyomo_drmsp.sddp.compiled.layout import Route, Workspace, as_paths, as_route, as_workspace
from pyomo_drmsp.sddp.compiled.risk import as_adversary
from pyomo_drmsp.sddp.compiled.steps import FORWARD, pending_cuts, solve_outcome, weighted_cut
from pyomo_drmsp.sddp.paths import Paths
from pyomo_drmsp.sddp.shared_duals.layout import BACKWARD_ROUNDS, FORWARD_ROUNDS, DualPool
from pyomo_drmsp.sddp.shared_duals.pooling import (
    NO_BOUND,
    TITLE,
    as_duals,
    as_scratch,
    find_highest,
    row_at,
    write_dual,
)

_WORTH_A_SOLVE = 1e-7  # of the cost-to-go


@step
def _risk(work: Workspace, route: Route, node: int) -> float:
    """Of the highest values. Its weights and offset stay in the workspace."""
    highest, address = as_scratch(work.scratch).highest, route.adversaries[node]
    for outcome in range(route.outcomes):
        if not route.support[node * route.outcomes + outcome]:
            highest[outcome] = 0.0
        elif highest[outcome] == NO_BOUND:
            return NO_BOUND
    call(as_adversary(address).callback, (address, highest, work.weights, work.offset))
    risk = work.offset[0]
    for outcome in range(route.outcomes):
        risk += work.weights[outcome] * highest[outcome]
    return risk


@step
def _combine(work: Workspace, duals: DualPool, pending: Pointer, state: Pointer, cut: Pointer) -> None:
    scratch, width = as_scratch(work.scratch), SLOPES + duals.states
    for outcome in range(duals.outcomes):
        if work.weights[outcome] > 0.0:
            row = row_at(duals, pending, int(scratch.labels[outcome]))
            answer, size = offset(scratch.answers, outcome * width), 0.0
            for k in range(duals.states):
                answer[SLOPES + k], size = row[k], size + abs(row[k] * state[k])
            answer[DUAL_BOUND] = scratch.highest[outcome] - ROUNDING * size
    weighted_cut(work, scratch.answers, width, duals.states, work.weights, duals.outcomes, state, cut)


@step
def _separate(
    work: Workspace, paths: Paths, at: int, edge: int, node: int, sees_next: int, x: Pointer
) -> bool:
    """Whether x, the outgoing state and its cost-to-go, violates the combined cut. Scratch then has that."""
    scratch, pending = as_scratch(work.scratch), offset(paths.duals, (at + 1) * paths.dual_width)
    duals = as_duals(scratch.pools[edge])
    for k in range(duals.states):
        if not abs(x[k]) < FAR:  # it may lean on a stand-in for infinity
            return False
    find_highest(scratch, duals, x, pending, duals.outcomes * sees_next)
    future = x[duals.states]
    if not _risk(work, as_route(work.routes[edge]), node) > future + _WORTH_A_SOLVE * (abs(future) + 1.0):
        return False
    _combine(work, duals, pending, x, offset(scratch.cuts, node * (duals.states + TAIL)))
    return True


@step
def _note_tried(paths: Paths, at: int, turn: int, states: int, x: Pointer, cut: Pointer) -> None:
    """The policy needs the cuts that have steered a forward path, or else it would go where that did not."""
    place = (at // paths.steps * FORWARD_ROUNDS + turn) * paths.steps + at % paths.steps + 1
    for k in range(states):
        paths.tried[place * paths.state_width + k] = x[k]
    for k in range(states + TAIL):
        paths.combined[place * (paths.state_width + TAIL) + k] = cut[k]


@step
def _solve_tightly(
    work: Workspace, paths: Paths, kind: int, at: int, outcome: int, sees_next: int, answer: Pointer
) -> None:
    """Only the last solve is certified, as those before it merely choose its cuts."""
    scratch, edge = as_scratch(work.scratch), paths.edges[at % paths.steps]
    route, state = as_route(work.routes[edge]), offset(paths.states, at * paths.state_width)
    lp, node = as_simplex(work.solvers[route.stage]), route.node_of[outcome]
    pending = pending_cuts(work, paths, at, sees_next)
    rounds = FORWARD_ROUNDS if kind == FORWARD else BACKWARD_ROUNDS
    for turn in range(rounds if scratch.pools[route.onward] else 0):
        lp.is_draft = 1
        is_solved = solve_outcome(lp, route, outcome, pending, state, answer)
        lp.is_draft, lp.follows_draft = 0, is_solved
        if not is_solved:
            return
        if not _separate(work, paths, at, route.onward, node, sees_next, lp.probe):
            lp.counts[SOLVES] -= 1  # the last one is the same LP
            break
        pending = scratch.cuts
        if kind == FORWARD:
            _note_tried(paths, at, turn, lp.states, lp.probe, offset(pending, node * (lp.states + TAIL)))
    is_solved = solve_outcome(lp, route, outcome, pending, state, answer)
    lp.follows_draft = 0
    if is_solved and kind != FORWARD and scratch.pools[edge]:
        duals = as_duals(scratch.pools[edge])
        row = offset(paths.duals, at * paths.dual_width + outcome * duals.width)
        write_dual(as_simplex(lp.original), duals, outcome, state, answer, row)


@cache
def tight_solver() -> Any:
    """A callback, so that only the models that share duals wait for its compilation."""
    digest = source_digest()

    def solve(work: int, paths: int, kind: int, at: int, outcome: int, sees: int, answer: Pointer) -> None:
        _ = digest
        _solve_tightly(as_workspace(work), as_paths(paths), kind, at, outcome, sees, answer)

    return entry_point(solve, f"void({'int64, ' * 6}CPointer(float64))", True, TITLE)
