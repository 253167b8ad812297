"""The LP solvers of one unit of work.

A solver's answer to a degenerate LP depends on what it solved before. So each unit of work keeps its
own, and they see the same sequence of LPs however many threads or ranks there are.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from pyomo_drmsp.arrays import Floats, Ints
from pyomo_drmsp.lp import variants
from pyomo_drmsp.lp.backend import FAILED, UNBOUNDED, Backend, Requests, Solutions, drained, new_counts
from pyomo_drmsp.lp.bottomless import settle_for_a_box
from pyomo_drmsp.lp.choice import BackendChoice
from pyomo_drmsp.lp.stage_lp import StageLP
from pyomo_drmsp.sddp.cut_model import CutModel
from pyomo_drmsp.sddp.diagnosis import unsolvable


@dataclass
class StageSolvers:
    model: CutModel
    choice: BackendChoice
    poll: Callable[[], None] = lambda: None
    counts: Ints = field(default_factory=new_counts)
    _backends: dict[tuple[int, bool], Backend] = field(default_factory=dict)
    _hull_backends: dict[StageLP, Backend] = field(default_factory=dict)

    def backend(self, stage: int, relaxed: bool = False) -> Backend:
        lp = self.model.lps[stage]
        key = (stage, relaxed and lp.is_mip)
        if key not in self._backends:
            lp = variants.relaxed(lp) if relaxed else lp
            self._backends[key] = self.choice.create(lp, self.counts)
        return self._backends[key]

    def is_compiled(self, edge: int) -> bool:
        return self.choice.is_compiled(self.model.lps[self.model.problem.edges[edge].target])

    def hull_backend(self, lp: StageLP) -> Backend:
        if lp not in self._hull_backends:
            self._hull_backends[lp] = self.choice.own().create(lp, self.counts)
        return self._hull_backends[lp]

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
