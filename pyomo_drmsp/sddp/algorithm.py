"""SDDP, as in the paper: forward pass, backward pass, bounds, stop.

The passes are written here for one path. `Scheduler` shares the paths out, and hands them only the `steps`
that `compiled.CompiledPasses`, their fast twin, cannot take. `cuts` has the formula.
"""

from __future__ import annotations

from collections.abc import Iterable
from functools import partial

import numpy as np

from pyomo_drmsp.arrays import Floats
from pyomo_drmsp.lp.backend import OPTIMAL
from pyomo_drmsp.lp.members import (
    INTERCEPT,
    is_optimality_cut,
    optimality_cut,
)
from pyomo_drmsp.sddp.cuts import make_cut
from pyomo_drmsp.sddp.executor import Halt
from pyomo_drmsp.sddp.outcomes import solve_outcomes
from pyomo_drmsp.sddp.paths import Paths
from pyomo_drmsp.sddp.progress import Ending
from pyomo_drmsp.sddp.recession import Unbounded
from pyomo_drmsp.sddp.stage_solvers import StageSolvers
from pyomo_drmsp.sddp.training import Training

_MOST_TIGHTENINGS = 20  # of one step with cuts="multi"; each solves the stage again


def train(run: Training) -> Ending:
    try:
        ending = _start(run)
        while ending is None:
            with run.clock.timing("forward"):
                run.scheduler.forward(partial(forward_pass, run))
            with run.clock.timing("backward"):
                run.scheduler.backward(partial(backward_pass, run))
                run.selection.note(run.scheduler.paths, run.scheduler.compiled is not None)
                add_new_cuts(run, run.scheduler.paths)
                if run.sweeps is not None:
                    run.sweeps.run()
                raise_lower_bound(run)
            with run.clock.timing("upper_bound"):
                run.work_on_upper_bound(partial(raise_lower_bound, run), partial(sweep, run))
            with run.clock.timing("reporting"):
                ending = run.end_iteration()
        return ending
    except Halt:
        return run.ending_after_halt()
    finally:
        run.executor.counts += run.scheduler.solvers().drain()


def forward_pass(run: Training, solvers: StageSolvers, paths: Paths, path: int, steps: Iterable[int]) -> None:
    """Draw an outcome and solve its stage, step by step. An infeasible stage ends the path early."""
    problem, outcome_cuts = run.model.problem, run.outcome_cuts if paths.cut_width else None
    for step in steps:
        edge, node, state = paths.trial(path, step)
        outcome = run.sampler.draw(edge, node, paths.draws[path, step], bool(paths.is_nominal[path]))
        stage, next_node = problem.edges[edge].target, int(problem.entered_by(edge).node_of[outcome])
        for _ in range(_MOST_TIGHTENINGS):
            solved = solvers.solve(stage, state, np.array([outcome]))
            if solved.status[0] != OPTIMAL:
                paths.lengths[path] = step + 1
                return
            reached = solved.outgoing[0]
            if outcome_cuts is None or not outcome_cuts.tighten(
                problem.edge_after(stage), next_node, reached
            ):
                break
        paths.nodes[path, step + 1], paths.states[path, step + 1, : len(reached)] = next_node, reached


def backward_pass(
    run: Training, solvers: StageSolvers, paths: Paths, path: int, steps: Iterable[int], end: int
) -> None:
    """At each trial state, solve every outcome, and make a cut for each node whose outcomes those include.

    Pending cuts wait for `add_new_cuts`. A step sees those of the step after it, up to `end`.
    """
    model = run.model
    for step in steps:
        edge, node, state = paths.trial(path, step)
        x, u = model.split(edge, state)
        outcomes = solve_outcomes(
            solvers, edge, node, x, paths.cuts_at(path, step + 1) if step + 1 < end else None
        )
        for other in np.flatnonzero(model.covers[edge][node]).tolist():
            region = model.problem.edges[edge].regions[other]
            cut, weights = make_cut(region, outcomes, x, u, solvers.is_compiled(edge))
            paths.cuts_at(path, step)[other] = model.for_pool(edge, cut)
            if path < paths.eager:
                model.add_if_better(edge, other, paths.cuts_at(path, step)[other], state)
            if other == node:
                paths.weights[path, step, : len(weights)] = weights
        if paths.outcome_cuts.size:
            solved = np.flatnonzero(model.problem.edges[edge].support[node] & ~outcomes.is_infeasible)
            cuts = optimality_cut(x, outcomes.values[solved], outcomes.slopes[solved])
            paths.outcome_cuts[path, step, solved, : cuts.shape[1]] = cuts


def add_new_cuts(run: Training, paths: Paths) -> None:
    """Move the pending cuts into the pools, and let the sampler see the worst cases."""
    if run.scheduler.compiled is not None:
        run.scheduler.compiled.add_new_cuts(paths)
        return
    for path in range(paths.count):
        for step in range(1, paths.lengths[path]):
            edge, node, state = paths.trial(path, step)
            run.sampler.learn(edge, node, paths.weights[path, step])
            for other, cut in enumerate(paths.cuts_at(path, step)):
                run.model.add_if_better(edge, other, cut, state)
            if run.outcome_cuts is not None and paths.outcome_cuts.size:
                run.outcome_cuts.add(edge, paths.outcome_cuts[path, step])


def sweep(run: Training, states: list[Floats]) -> None:
    """A backward pass over many states of each edge, so that each edge sees all new cuts of the next."""
    problem = run.model.problem
    for edge in problem.edge_sequence(len(problem.edges) + 2 * len(problem.loop))[:0:-1].tolist():
        if len(states[edge]):
            add_new_cuts(run, run.scheduler.backward_at(partial(backward_pass, run), edge, states[edge]))


def raise_lower_bound(run: Training) -> None:
    """The bound is the backward pass's step into the first stage: a cut without states."""
    solvers, root = run.scheduler.solvers(), run.root
    backward_pass(run, solvers, root, 0, run.scheduler.backward_steps(solvers, root, 0, range(1), 1), 1)
    run.sampler.learn(0, 0, root.weights[0, 0])
    run.executor.counts += solvers.drain()
    cut = root.cuts_at(0, 0)[0]
    run.bracket.tighten(lower=float(cut[INTERCEPT]) if is_optimality_cut(cut) else np.inf)


def _start(run: Training) -> Ending | None:
    try:
        with run.starting():
            run.follow_guide(partial(sweep, run))
            raise_lower_bound(run)
    except Unbounded as ray:
        check = run.feasibility_check()  # a way to gain for ever matters only if the model is feasible
        return run.ending_if_unbounded(ray, check, None if check is None else train(check))
    return run.ending()
