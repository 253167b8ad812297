"""`cuts="multi"`: one cut for each outcome.

Written out, that needs a column for each outcome and the ambiguity set's rows in every LP. Instead the
outcomes' cuts stay here, and the LP gets their worst-case combination at each state that it tries.
"""

from __future__ import annotations

import numpy as np

from pyomo_drmsp.arrays import Floats
from pyomo_drmsp.lp.pool import Pool, optimality_cut, weighted_sum
from pyomo_drmsp.sddp.cut_model import CutModel


class OutcomeCuts:
    def __init__(self, model: CutModel) -> None:
        self._model = model
        stages = [model.problem.entered_by(link) for link in range(len(model.problem.links))]
        self._pools = [Pool(len(stage.outcomes), stage.lp.incoming) for stage in stages]

    def add(self, link: int, cuts: Floats) -> None:
        """One row for each outcome; zeros where it was not solved."""
        pool = self._pools[link]
        solved = np.flatnonzero(cuts[: pool.nodes, pool.width - 2])
        pool.reserve(1)
        pool.data[solved, :, pool.counts[solved]] = cuts[solved, : pool.width]
        pool.counts[solved] += 1

    def tighten(self, link: int, node: int, state: Floats) -> bool:
        """Add the combination that is highest at this state, and say whether it was new."""
        pool, region = self._pools[link], self._model.problem.links[link].regions[node]
        if not pool.counts[region.support].all():
            return False
        x, data = state[: pool.width - 2], pool.data[:, :, : pool.counts.max()]
        heights = np.where(data[:, -2] != 0, np.append(x, [0.0, 1.0]) @ data, -np.inf)
        outcomes, best = np.arange(pool.nodes), heights.argmax(axis=1)
        values = np.where(region.support, heights[outcomes, best], 0.0)
        weights = region.worst_case(values)
        cut = optimality_cut(x, float(weights @ values), weighted_sum(weights, data[outcomes, :-2, best]))
        return self._model.add_if_better(link, node, self._model.widened(link, cut), state)
