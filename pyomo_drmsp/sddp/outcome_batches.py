"""A backward pass that shares out the outcomes of each step: see `division`."""

from __future__ import annotations

from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from pyomo_drmsp.arrays import Floats, Ints
from pyomo_drmsp.lp.backend import PIVOTS, SOLVES
from pyomo_drmsp.problem import Problem
from pyomo_drmsp.sddp.executor import Executor
from pyomo_drmsp.sddp.paths import Paths
from pyomo_drmsp.sddp.stage_solvers import StageSolvers

if TYPE_CHECKING:
    from pyomo_drmsp.sddp.compiled.passes import CompiledPasses
    from pyomo_drmsp.sddp.scheduler import BackwardPass

_DAMPING = 0.5


class OutcomeBatches:
    """Each takes a stretch of the outcomes' tour. Some outcomes take far more pivots, so the ends move."""

    def __init__(
        self, problem: Problem, shares: tuple[int, ...], executor: Executor, compiled: CompiledPasses
    ) -> None:
        self._executor, self._compiled, self.count = executor, compiled, len(shares)
        self._aims = np.cumsum([0, *shares]) / sum(shares)
        #: By step.
        self._ends = [self._aims * len(stage.outcomes) for stage in problem.stages]

    def backward(self, solvers: list[list[StageSolvers]], paths: Paths, backward_pass: BackwardPass) -> None:
        """`solvers` are by batch and turn. Where a batch fails, the first takes the step again in Python."""
        turns = range(len(solvers[0]))
        has_failed, work = np.zeros(paths.count, dtype=np.int64), np.zeros((self.count, len(turns)))

        def solve(step: int, batch: int, turn: int) -> Ints:
            own, share = solvers[batch][turn], range(*self._ends[step][batch : batch + 2].round().astype(int))
            for path in range(turn, paths.count, len(turns)):
                if step < paths.lengths[path] and not self._compiled.solve_share(
                    own, paths, path, step, share
                ):
                    has_failed[path] = 1
            work[batch, turn] = own.counts[PIVOTS] + own.counts[SOLVES]
            return own.drain()

        def take_again(step: int, turn: int) -> Ints:
            for path in range(turn, paths.count, len(turns)):
                if has_failed[path]:
                    backward_pass(solvers[0][turn], paths, path, [step], int(paths.lengths[path]))
            return solvers[0][turn].drain()

        for step in reversed(range(1, paths.lengths.max())):
            paths.answers[:] = has_failed[:] = work[:] = 0
            tasks = [partial(solve, step, batch, turn) for batch in range(self.count) for turn in turns]
            self._executor.run(tasks, has_failed, work, paths.answers, *paths.duals[:, step])
            for path in np.flatnonzero((step < paths.lengths) & (has_failed == 0)).tolist():
                self._compiled.make_cuts(paths, path, step)
            if has_failed.any():
                self._executor.run(
                    [partial(take_again, step, turn) for turn in turns], paths.backward_results
                )
            else:
                self._move_ends(self._ends[step], work.sum(axis=1))

    def _move_ends(self, ends: Floats, work: Floats) -> None:
        """Towards those that would have given each batch its share."""
        so_far = np.cumsum([0.0, *work + 1])
        ends += _DAMPING * (np.interp(self._aims * so_far[-1], so_far, ends) - ends)
