"""One iteration's work, cut into tasks in a way that does not depend on the number of workers.

Both passes have a task for each path. So that even a single path keeps several workers busy, `division` cuts
the backward pass into batches or segments as well. Beside segments, the next forward pass runs ahead.

A path of an infinite horizon passes each edge many times, and each step must see all the cuts so far for
the value to build up. So every rank takes the first such path itself, and adds its cuts at once.
"""

from __future__ import annotations

from collections.abc import Callable, Hashable, Iterable
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from pyomo_drmsp.arrays import Floats, Ints
from pyomo_drmsp.lp.backend import SOLVES, new_counts
from pyomo_drmsp.lp.choice import BackendChoice
from pyomo_drmsp.sddp.cut_model import CutModel
from pyomo_drmsp.sddp.division import Division, Way
from pyomo_drmsp.sddp.executor import Executor, Task
from pyomo_drmsp.sddp.exploring import Explorer
from pyomo_drmsp.sddp.mean_value.early_paths import EarlyPaths
from pyomo_drmsp.sddp.outcome_batches import OutcomeBatches
from pyomo_drmsp.sddp.paths import Paths, Visits
from pyomo_drmsp.sddp.sampling import Sampler, horizon
from pyomo_drmsp.sddp.settings import Settings
from pyomo_drmsp.sddp.stage_solvers import StageSolvers

if TYPE_CHECKING:
    from pyomo_drmsp.sddp.compiled.passes import CompiledPasses
    from pyomo_drmsp.sddp.shared_duals.sharing import SharedDuals

_SOLVER_MEMORY = 1e9  # bytes for the solvers of all paths; beyond that, paths take turns on them
_SOLVES_A_TASK = 10_000  # that repay a set of solvers of their own
# "auto" starts a small model on HiGHS, and moves to the kernel once it has proved to be no toy.
_TOY_STAGES, _TOY_OUTCOMES, _TOY_SOLVES = 8, 40, 300

#: See `algorithm`.
ForwardPass = Callable[[StageSolvers, Paths, int, Iterable[int]], None]
BackwardPass = Callable[[StageSolvers, Paths, int, Iterable[int], int], None]


class Scheduler:
    _forward_pass: ForwardPass

    def __init__(self, model: CutModel, settings: Settings, executor: Executor, sampler: Sampler) -> None:
        self.model, self.executor, self._sampler = model, executor, sampler
        self._random = np.random.default_rng(
            [settings.seed, sum(int(pool.counts.sum()) for pool in model.pools)]
        )
        self._is_multi, stages = settings.cuts == "multi", model.problem.stages
        steps = horizon(model.problem, 1e-3)
        choice = BackendChoice(settings.lp_solver, settings.lp_options, stages=len(stages))
        may_share = settings.cuts == "single" and any(map(choice.is_compiled, model.lps))
        cut_kind = "multi" if self._is_multi else "shared" if may_share else "single"
        self.paths = Paths(model, settings.forward_paths, steps, cut_kind)
        self.early: EarlyPaths | None = None
        self.explorer = Explorer(model, settings.explore)
        #: The trial states, and those that forward passes left for them because of a combined cut.
        self.visits, self.tries = Visits(), Visits()
        self._division, self._iterations = Division.of(model.problem, steps, settings.forward_paths), 0
        runs_ahead = len(self._division.segments) > 1 and not self._is_multi
        self._ahead = Paths(model, settings.forward_paths, steps, cut_kind) if runs_ahead else None
        outcomes = sum(len(stage.outcomes) for stage in stages) * _weight(model)
        is_toy = len(stages) <= _TOY_STAGES and outcomes <= _TOY_OUTCOMES
        self._use(replace(choice, is_toy=is_toy))

    def _use(self, choice: BackendChoice) -> None:
        self.choice = choice
        self.compiled: CompiledPasses | None = None
        if any(map(choice.is_compiled, self.model.lps)) and not self._is_multi:
            from pyomo_drmsp.sddp.compiled import passes

            self.compiled = passes.CompiledPasses(self.model, self._sampler, self.paths.dual_width > 0)
        self._solvers_by_task: dict[Hashable, StageSolvers] = {}
        self._batches, batches = None, self._division.batches
        if len(batches) > 1 and self.compiled is not None and self.compiled.takes_all(choice):
            self._batches = OutcomeBatches(self.model.problem, batches, self.executor, self.compiled)
        affordable = int(_SOLVER_MEMORY / (max(2, len(batches)) * sum(map(choice.memory, self.model.lps))))
        self._turns = min(self.paths.count, max(4, affordable))

    @property
    def _way(self) -> Way:
        return self._division.way(self._iterations, self._batches is not None, self.early is not None)

    @property
    def shared(self) -> SharedDuals | None:
        return None if self.compiled is None else self.compiled.shared

    def solvers(self, *key: Hashable) -> StageSolvers:
        """Solvers that last from iteration to iteration. The key () is for work that every rank repeats."""
        key = () if self.choice.is_foreign else key
        if key not in self._solvers_by_task:
            self._solvers_by_task[key] = StageSolvers(
                self.model, self.choice, self.executor.poll if key else self.executor.poll_if_alone
            )
        return self._solvers_by_task[key]

    def forward(self, forward_pass: ForwardPass) -> None:
        self._forward_pass = forward_pass
        if self.early is not None and not self._iterations:
            self.early.lay_first(self.paths)
            return
        if self.choice.is_toy and self.executor.counts[SOLVES] * _weight(self.model) > _TOY_SOLVES:
            self._use(replace(self.choice, is_toy=False))
        if self._way is Way.BY_SEGMENT and self._ahead is not None and self._ahead.lengths.any():
            self.paths, self._ahead = self._ahead, self.paths
        elif not self._is_multi:
            # A task's place in the list decides its rank, and its solvers must stay on one rank.
            is_last = self._way is Way.BY_SEGMENT and self._ahead is not None
            idle: list[Task] = [new_counts] * (len(self._division.segments) * self._turns * is_last)
            self.executor.run(idle + self._forward_tasks(self.paths), self.paths.trials)
            self._add_combined_cuts(self.paths)
        else:  # this pass adds cuts as it goes, so it cannot be shared out
            self.executor.counts += self._forward(
                self.paths, self._draw_for_training(self.paths), 0, 1, key=()
            )
        if self.early is not None:
            self.early.draw_in(self.paths, self._iterations)

    def _add_combined_cuts(self, paths: Paths) -> None:
        if self.shared is not None:
            self.shared.add_combined_cuts(paths)
            self.tries.add(np.concatenate(paths.tried), paths.lengths.repeat(paths.tried.shape[1]))

    def _forward_tasks(self, paths: Paths) -> list[Task]:
        lengths = self._draw_for_training(paths)
        kind = (
            "forward" if self._way is Way.BY_SEGMENT else "path"
        )  # whose bases the backward pass goes on from
        return [
            partial(self._forward, paths, lengths, k, self._turns, (kind, k, 0)) for k in range(self._turns)
        ]

    def more_paths(self, count: int) -> Paths:
        """More forward paths, to learn where the policy goes."""
        paths = Paths(self.model, count, self.paths.steps, cut_kind="none")
        lengths, turns = self._draw(paths), min(1 + count // 500, 4)
        self.executor.run(
            [partial(self._forward, paths, lengths, k, turns, ("more", k)) for k in range(turns)],
            paths.trials,
        )
        return paths

    def _draw_for_training(self, paths: Paths) -> list[int]:
        paths.is_nominal[:] = self._sampler.next_nominal_paths(paths.count)
        lengths = self._draw(paths)
        if self.early is not None:
            self.early.make_harsher(paths, self._iterations, self._sampler, self._random)
        return lengths

    def _draw(self, paths: Paths) -> list[int]:
        paths.trials[:] = 0.0
        self._random.random(out=paths.draws)
        problem, lengths = self.model.problem, [paths.steps] * paths.count
        if (
            problem.is_cyclic
        ):  # cut off as if the discount were the chance to go on; no step uses the last draw
            lengths = [min(horizon(problem, 1 - draw), paths.steps) for draw in paths.draws[:, -1]]
        self.explorer.scatter(paths, lengths, self._random)
        return lengths

    def _forward(
        self, paths: Paths, lengths: list[int], turn: int, turns: int, key: tuple[Hashable, ...]
    ) -> Ints:
        solvers = self.solvers(*key)
        for path in range(turn, paths.count, turns):
            solvers.poll()
            paths.lengths[path], stop = lengths[path], lengths[path] - 1
            steps: Iterable[int] = range(paths.first_steps[path], stop)
            if self.compiled is not None:
                steps = self.compiled.forward(solvers, paths, path, stop)
            self._forward_pass(solvers, paths, path, steps)
        return solvers.drain()

    def backward(self, backward_pass: BackwardPass) -> None:
        self.paths.backward_results[:] = 0.0
        self.explorer.note(self.paths)
        self.visits.add(self.paths.states, self.paths.lengths)
        if self.model.problem.is_cyclic:
            self._first_path_at_once(backward_pass)
        if self._way is Way.BY_BATCH:
            assert self._batches is not None
            batches, turns = range(self._batches.count), range(self._turns)
            solvers = [[self.solvers("path", turn, batch) for turn in turns] for batch in batches]
            self._batches.backward(solvers, self.paths, backward_pass)
        elif self._way is Way.BY_SEGMENT:
            self._backward_by_segment(backward_pass)
        else:
            steps = range(1, self.paths.steps)
            tasks = [
                partial(self._backward, backward_pass, k, steps, ("path", k, 0)) for k in range(self._turns)
            ]
            self.executor.run(tasks, self.paths.backward_results)
        self._iterations += 1

    def _backward_by_segment(self, backward_pass: BackwardPass) -> None:
        tasks: list[Task] = [
            partial(self._backward, backward_pass, turn, steps, ("segment", turn, steps.start))
            for steps in self._division.segments
            for turn in range(self._turns)
        ]
        if self._ahead is None:
            self.executor.run(tasks, self.paths.backward_results)
        else:
            self.executor.run(
                tasks + self._forward_tasks(self._ahead), self.paths.backward_results, self._ahead.trials
            )
            self._add_combined_cuts(self._ahead)

    def backward_at(self, backward_pass: BackwardPass, edge: int, states: Floats) -> Paths:
        """Pending cuts at these states of one edge."""

        def task(path: int) -> Ints:
            solvers, steps = self.solvers("more", path), range(1, paths.lengths[path])
            backward_pass(solvers, paths, path, self.backward_steps(solvers, paths, path, steps, 0), 0)
            return solvers.drain()

        work = len(states) * len(self.model.problem.entered_by(edge).outcomes)
        paths = Paths.on_one_edge(self.model, edge, states, 2 if work > _SOLVES_A_TASK else 1)
        self.executor.run([partial(task, path) for path in range(paths.count)], paths.backward_results)
        return paths

    def _first_path_at_once(self, backward_pass: BackwardPass) -> None:
        solvers, paths = self.solvers(), self.paths
        paths.make_eager(1)
        backward_pass(
            solvers, paths, 0, self.backward_steps(solvers, paths, 0, range(1, paths.lengths[0]), 0), 0
        )
        self.executor.counts += solvers.drain()

    def _backward(
        self, backward_pass: BackwardPass, turn: int, steps: range, key: tuple[Hashable, ...]
    ) -> Ints:
        solvers = self.solvers(*key)
        for path in range(self.paths.eager + turn, self.paths.count, self._turns):
            solvers.poll()
            end = min(steps.stop, int(self.paths.lengths[path]))
            left = self.backward_steps(solvers, self.paths, path, range(steps.start, end), end)
            backward_pass(solvers, self.paths, path, left, end)
        return solvers.drain()

    def backward_steps(
        self, solvers: StageSolvers, paths: Paths, path: int, steps: range, end: int
    ) -> Iterable[int]:
        if self.compiled is None:
            return reversed(steps)
        return self.compiled.backward(solvers, paths, path, steps, end)


def _weight(model: CutModel) -> int:
    """Of a solve on HiGHS: lifting takes many MIPs for each."""
    return 10 if model.is_lifted else 1
