"""`cuts="multi"`: one cut for each outcome.

Written out, that needs a column for each outcome and the ambiguity set's rows in every LP. Instead the
outcomes' cuts stay here, and the LP gets their worst-case combination at each state that it tries.
"""

from __future__ import annotations

import numpy as np

from pyomo_drmsp.arrays import Floats
from pyomo_drmsp.lp.members import (
    STATES,
    heights,
    is_optimality_cut,
)
from pyomo_drmsp.lp.pool import Pool
from pyomo_drmsp.sddp.cut_model import CutModel
from pyomo_drmsp.sddp.cuts import make_cut
from pyomo_drmsp.sddp.outcomes import OutcomeValues


class OutcomeCuts:
    def __init__(self, model: CutModel) -> None:
        self._model = model
        stages = [model.problem.entered_by(edge) for edge in range(len(model.problem.edges))]
        #: By edge. Each outcome has the place of a node.
        self.pools = [Pool(len(stage.outcomes), stage.lp.incoming) for stage in stages]

    def add(self, edge: int, cuts: Floats) -> None:
        """One row for each outcome; zeros where it was not solved."""
        pool = self.pools[edge]
        cuts = cuts[: pool.nodes, : pool.width]
        solved = np.flatnonzero(is_optimality_cut(cuts))
        pool.reserve(1)
        pool.data[solved, :, pool.counts[solved]] = cuts[solved]
        pool.counts[solved] += 1

    def tighten(self, edge: int, node: int, state: Floats) -> bool:
        """Add the combination that is highest at this state, and say whether it was new."""
        pool, region = self.pools[edge], self._model.problem.edges[edge].regions[node]
        if not pool.counts[region.support].all():
            return False
        x, u = self._model.split(edge, state)
        cuts = pool.data[:, :, : pool.counts.max()].transpose(0, 2, 1)
        best = cuts[
            np.arange(pool.nodes), np.where(is_optimality_cut(cuts), heights(cuts, x), -np.inf).argmax(axis=1)
        ]
        outcomes = OutcomeValues(
            heights(best, x) * region.support, best[STATES], np.zeros(pool.nodes, dtype=bool)
        )
        cut = self._model.for_pool(edge, make_cut(region, outcomes, x, u)[0])
        return self._model.add_if_better(edge, node, cut, state)
