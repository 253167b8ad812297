"""The LP solvers of one unit of work.

A solver's answer to a degenerate LP depends on what it solved before. So each unit of work keeps its
own, and they see the same sequence of LPs however many threads or ranks there are.
"""

from __future__ import annotations

from collections.abc import Callable, Hashable
from dataclasses import dataclass, field, replace
from typing import Any, TypeVar, cast

import numpy as np

from pyomo_drmsp.arrays import Floats, Ints
from pyomo_drmsp.lp import variants
from pyomo_drmsp.lp.backend import FAILED, UNBOUNDED, Backend, Requests, Solutions, drained, new_counts
from pyomo_drmsp.lp.bottomless import settle_for_a_box
from pyomo_drmsp.lp.choice import BackendChoice
from pyomo_drmsp.lp.stage_lp import StageLP
from pyomo_drmsp.sddp.cut_model import CutModel
from pyomo_drmsp.sddp.diagnosis import unsolvable
from pyomo_drmsp.sddp.integer.search import Search

_FEW_LEAVES = 20
_Solver = TypeVar("_Solver")


@dataclass
class StageSolvers:
    model: CutModel
    choice: BackendChoice
    poll: Callable[[], None] = lambda: None
    counts: Ints = field(default_factory=new_counts)
    _kept: dict[Hashable, Any] = field(default_factory=dict)

    def kept(self, key: Hashable, create: Callable[[], _Solver]) -> _Solver:
        if key not in self._kept:
            self._kept[key] = create()
        return cast(_Solver, self._kept[key])

    def backend(self, stage: int, relaxed: bool = False) -> Backend:
        lp = self.model.lps[stage]
        if relaxed or self.model.is_convex[stage]:
            return self.kept(stage, lambda: self.choice.create(variants.relaxed(lp), self.counts))
        has_cells = self.model.may_have_cells(stage)
        return self.kept(("search", stage), lambda: Search(lp, self.search_choice, self.counts, has_cells))

    @property
    def search_choice(self) -> BackendChoice:
        """Among many cells or pieces, even one solve is so many LPs that the kernel pays."""
        model, proof = self.model, self.model.proof
        leaves = [len(partition.cells) for partition in model.partitions.values()]
        leaves += [len(set(each)) for by_node in proof.hulls.pieces for each in by_node] if proof else []
        return replace(self.choice, is_toy=False) if max(leaves, default=0) > _FEW_LEAVES else self.choice

    def is_compiled(self, edge: int) -> bool:
        stage = self.model.problem.edges[edge].target
        return self.model.is_convex[stage] and self.choice.is_compiled(self.model.lps[stage])

    def hull_backend(self, lp: StageLP) -> Backend:
        if lp.picks_one:
            return self.kept(lp, lambda: Search(lp, self.search_choice.own(), self.counts))
        return self.kept(lp, lambda: self.choice.own().create(lp, self.counts))

    def solve(
        self,
        stage: int,
        states: Floats,
        outcomes: Ints,
        pending: Floats | None = None,
        relaxed: bool = False,
        keep_columns: bool = False,
    ) -> Solutions:
        """One LP for each outcome, from one state for all or from one each."""
        data = self.model.problem.stages[stage]
        states = np.broadcast_to(states[..., : data.lp.incoming], (len(outcomes), data.lp.incoming))
        requests = Requests(
            states, data.values[outcomes], data.node_of[outcomes], pending, keep_columns, self.poll
        )
        return self.answer(stage, requests, data.outcomes[outcomes], relaxed)

    def answer(self, stage: int, requests: Requests, params: Floats, relaxed: bool = False) -> Solutions:
        """Each row comes back OPTIMAL or INFEASIBLE; `params` name the LP in the error otherwise."""
        backend, pool = self.backend(stage, relaxed), self.model.pool_after(stage)
        if isinstance(backend, Search):
            solutions = backend.solve(requests, self.model.tree_after(stage))
        else:
            solutions = backend.solve(requests, pool)
        if (solutions.status == UNBOUNDED).any():
            outcomes = self.model.problem.stages[stage].outcomes
            is_outcome = np.array([(outcomes == row).all(axis=1).any() for row in params])
            settle_for_a_box(backend, requests, pool, solutions, is_outcome)
        for row in np.flatnonzero((solutions.status == FAILED) | (solutions.status == UNBOUNDED)):
            node, is_unbounded = int(requests.nodes[row]), solutions.status[row] == UNBOUNDED
            raise unsolvable(self.model, stage, node, requests.states[row], params[row], is_unbounded)
        return solutions

    def drain(self) -> Ints:
        """The counts since the last call."""
        return drained(self.counts)
