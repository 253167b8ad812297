"""How one path's backward pass is shared out. The model decides that, and never the number of workers.

Each step's outcomes can be solved in *batches*. That loses nothing, but only heavy steps repay it.
Otherwise *segments* of the horizon run side by side, and each sees the next one's cuts one iteration late.
The first iterations would lose the most by that, so they pass over the whole horizon if that is soon done.
"""

from __future__ import annotations

from enum import Enum
from typing import NamedTuple

import numpy as np

from pyomo_drmsp.arrays import Floats
from pyomo_drmsp.lp.choice import tableau_size
from pyomo_drmsp.problem import Problem

# Work is outcomes times tableau size.
_WORK_A_SEGMENT, _WORK_A_BATCH = 2e5, 4e6  # below which a hand-over costs more than it saves
_MOST_WHOLE_PASSES, _WORK_IN_WHOLE_PASSES = 16, 4e9  # a few seconds
#: From so many outcomes on, these shares of a step's work. Each batch costs about one more solve, as it
#: begins at a basis from another state. Small ones fill the time in which a worker would wait for the others.
_BATCHES = {80: (3, 3, 2, 2, 1, 1), 16: (1, 1), 0: (1,)}


class Way(Enum):
    WHOLE, BY_SEGMENT, BY_BATCH = range(3)


class Division(NamedTuple):
    batches: tuple[int, ...]
    #: Step 0 is the lower bound's, and in none of them.
    segments: list[range]
    whole_passes: int

    @classmethod
    def of(cls, problem: Problem, steps: int, paths: int) -> Division:
        if problem.is_cyclic or steps == 1:
            return cls((1,), [range(1, steps)], 0)
        outcomes = np.array([edge.support.sum(axis=1).max() for edge in problem.edges[1:]])
        work = np.array([len(stage.outcomes) * tableau_size(stage.lp) for stage in problem.stages[1:]], float)
        batches = next(
            shares
            for fewest, shares in _BATCHES.items()
            if not fewest
            or (np.median(outcomes) >= fewest and np.median(work) >= len(shares) * _WORK_A_BATCH)
        )
        whole_passes = min(_MOST_WHOLE_PASSES, int(_WORK_IN_WHOLE_PASSES / (paths * work.sum())))
        return cls(batches, _segments(work, steps), whole_passes)

    def way(self, iteration: int, has_batches: bool, has_first_path: bool) -> Way:
        """Of a backward pass. A first path that is given to it must not be outrun by the next."""
        if has_batches:
            # Each batch starts cold, which would hold up the first bound where a whole pass is soon done.
            return Way.BY_BATCH if iteration or not self.whole_passes else Way.WHOLE
        is_early = len(self.segments) > 1 and iteration < max(self.whole_passes, has_first_path)
        return Way.WHOLE if is_early else Way.BY_SEGMENT


def _segments(work: Floats, steps: int) -> list[range]:
    """With about equal work."""
    count = 8 if steps > 96 else 4 if steps > 32 else 2
    while count > 1 and (work.sum() < count * _WORK_A_SEGMENT or len(work) < count):
        count //= 2
    middles = np.cumsum(work) - work / 2
    starts = np.unique(
        [1, *(1 + np.searchsorted(middles, work.sum() * np.arange(1, count) / count))]
    ).tolist()
    return list(map(range, starts, [*starts[1:], steps]))
