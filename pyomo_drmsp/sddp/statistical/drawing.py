"""Shares the sampling out among the workers. What is finished by the deadline counts."""

from __future__ import annotations

import time
from contextlib import suppress
from functools import partial

import numpy as np

from pyomo_drmsp.arrays import Flags, Floats, Ints
from pyomo_drmsp.sddp.executor import Halt
from pyomo_drmsp.sddp.limits import Limits
from pyomo_drmsp.sddp.stage_solvers import StageSolvers
from pyomo_drmsp.sddp.statistical.forks import FUTURES, Forest, threshold
from pyomo_drmsp.sddp.statistical.recursion import tangent_errors
from pyomo_drmsp.sddp.statistical.sample import IS_REACHED, Course, complete
from pyomo_drmsp.sddp.statistical.tree import exact_value

_FORKING = 0.3  # the steps that the roots' forks may add, for each of the roots' own
_TIME_TO_FORK = 0.45  # of what is left; forks come in small batches, which are slower
_GENERATIONS = 4  # of forks; each is about _FORKING times the one before
_WORTH_A_FORK = 0.5  # of the usual gap


class Drawing:
    def __init__(self, limits: Limits, course: Course, seeds: np.random.SeedSequence) -> None:
        self._limits, self._course, self._seeds = limits, course, seeds
        self._scheduler, self._executor = limits.scheduler, limits.scheduler.executor

    def whole_tree(self) -> float:
        """NaN if time runs out."""
        value = np.zeros(2)

        def task() -> Ints:
            solvers = self._solvers()
            value[:] = exact_value(solvers), 1.0
            return solvers.drain()

        with suppress(Halt):
            self._executor.run([task], value)
        return float(value[0]) if value[1] else np.nan

    def forest(self, count: int, batch: int, lower: float) -> Forest:
        course, deadline = self._course, self._executor.deadline
        may_fork = not all(region.is_neutral for edge in course.problem.edges for region in edge.regions)
        if may_fork and deadline < np.inf:
            self._executor.deadline -= _TIME_TO_FORK * max(deadline - time.perf_counter(), 0.0)
        records, is_done = self._completed(course.new_paths(count)[:, None], batch)
        self._executor.deadline, forest = deadline, Forest(records[is_done, 0], int(is_done.sum()))
        if may_fork and forest.roots and not forest.meets_infeasibility:
            self._fork(forest, batch, lower)
        return forest

    def _fork(self, forest: Forest, batch: int, lower: float) -> None:
        course, is_compiled = self._course, self._scheduler.compiled is not None
        errors, estimates = tangent_errors(course, forest, -1.0, is_compiled)
        least = _WORTH_A_FORK * float(np.median(estimates - lower)) + 1e-9 * (1 + abs(lower))
        limit = threshold(errors, course.steps, _FORKING * forest.roots * course.steps, least)
        forest.is_large = tangent_errors(course, forest, limit, is_compiled)[0] > limit
        for _ in range(_GENERATIONS):
            paths, steps = (each[: forest.roots // 2] for each in forest.due())
            if not len(paths) or len(forest.records) > 2 * course.most_paths:
                break
            records, is_done = self._completed(forest.beginnings(paths, steps), batch // FUTURES + 1)
            forest.add(paths[is_done], steps[is_done], records[is_done])
            if forest.meets_infeasibility or not is_done.any():
                break
            forest.is_large = tangent_errors(course, forest, limit, is_compiled)[0] > limit

    def _completed(self, begun: Floats, batch: int) -> tuple[Floats, Flags]:
        """Groups of paths, and which of the groups were finished."""
        records = np.zeros_like(begun)
        parts = [slice(start, start + batch) for start in range(0, len(begun), batch)]
        tasks = [partial(self._complete, begun[p], records[p], self._seeds.spawn(1)[0]) for p in parts]
        with suppress(Halt):
            self._executor.run(tasks, records)
        return records, np.asarray(records[..., IS_REACHED].any(axis=(1, 2)))

    def _complete(self, begun: Floats, records: Floats, seed: np.random.SeedSequence) -> Ints:
        solvers, paths = self._solvers(), begun.reshape(-1, *self._course.shape)
        complete(solvers, self._course, paths, np.random.default_rng(seed))
        records[:] = paths.reshape(records.shape)
        return solvers.drain()

    def _solvers(self) -> StageSolvers:
        return StageSolvers(self._scheduler.model, self._scheduler.choice.own(), self._executor.poll)
