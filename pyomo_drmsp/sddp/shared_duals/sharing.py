"""The dual pools of one run. Tasks only read them; what a pass finds comes in afterwards, on every rank."""

from __future__ import annotations

import numpy as np

from pyomo_drmsp.lp.backend import SLOPES
from pyomo_drmsp.lp.members import is_optimality_cut
from pyomo_drmsp.lp.memory import padded
from pyomo_drmsp.sddp.compiled.layout import Workspace
from pyomo_drmsp.sddp.cut_model import CutModel
from pyomo_drmsp.sddp.paths import Paths
from pyomo_drmsp.sddp.shared_duals.layout import FORWARD_ROUNDS, SCAN_ROWS, DualPool, Scratch, capacity
from pyomo_drmsp.sddp.shared_duals.pooling import keeper
from pyomo_drmsp.sddp.shared_duals.tightening import tight_solver


class SharedDuals:
    def __init__(self, model: CutModel, edges: list[int]) -> None:
        """`edges` are those whose cuts compiled code makes."""
        self._model, problem = model, model.problem
        self._solve, self._keep = tight_solver(), keeper()
        self.pools = {
            edge: DualPool(problem.entered_by(edge), rows)
            for edge in edges
            if (rows := capacity(problem, edge))
        }
        self._solves = [len(stage.outcomes) + FORWARD_ROUNDS for stage in problem.stages]
        self._scratches = [self._new_scratch()]
        #: About how many numbers the passes have read from the pools.
        self.searched = 0

    def _new_scratch(self) -> Scratch:
        pools, stages = self._model.pools, self._model.problem.stages
        outcomes, states = max(len(stage.outcomes) for stage in stages), max(pool.states for pool in pools)
        return Scratch(
            pools=np.array([self.pools[e].address if e in self.pools else 0 for e in range(len(pools))]),
            probe=np.zeros(padded(states + 1)),
            rises=np.zeros(SCAN_ROWS),
            highest=np.zeros(padded(outcomes)),
            labels=np.zeros(padded(outcomes)),
            answers=np.zeros(outcomes * (SLOPES + states)),
            cuts=np.zeros(max(pool.nodes * pool.width for pool in pools)),
        )

    def equip(self, work: Workspace) -> None:
        scratch = self._new_scratch()
        self._scratches.append(scratch)  # keeps it alive
        work.assign(tight_solver=self._solve.address, scratch=scratch.address)

    def add_combined_cuts(self, paths: Paths) -> None:
        """After a forward pass."""
        for path, length in enumerate(paths.lengths.tolist()):
            for step in range(1, length):
                pool = self._model.pools[paths.edges[step]]
                cuts = paths.combined[path, :, step, : pool.width]
                pool.add(int(paths.nodes[path, step]), cuts[is_optimality_cut(cuts)])

    def add_duals(self, paths: Paths) -> None:
        """After a backward pass."""
        self.searched += paths.count * sum(
            self._solves[edge - 1] * (int((pool.last_use > 0).sum()) + pool.outcomes) * pool.width
            for edge, pool in self.pools.items()
        )
        self._keep(self._scratches[0].address, paths.address)
