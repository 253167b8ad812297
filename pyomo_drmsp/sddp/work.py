"""Work, in the seconds that it would take on an ordinary core.

It is counted from solves and pivots, so whatever is decided by it comes out the same on every machine.
"""

from __future__ import annotations

import numpy as np

from pyomo_drmsp.lp import variants
from pyomo_drmsp.lp.backend import FALLBACKS, PIVOTS, SOLVES
from pyomo_drmsp.lp.choice import BackendChoice, tableau_size
from pyomo_drmsp.lp.stage_lp import StageLP
from pyomo_drmsp.sddp.scheduler import Scheduler

# Fitted to the models in `models/`, and good to a factor of about 2.
_A_PIVOT, _A_PIVOT_A_ROW = 4e-7, 1.2e-8
_A_NUMBER = 2e-10  # of a pool, in one scan
_A_HIGHS_LP, _A_MIP = 2.5e-4, 2e-3
_A_NODE, _A_HARD_MIP = 1.2e-5, 2e-2  # of branch and bound on the kernel, and of what that hands to HiGHS
#: Python's share of an iteration, and of one stage's step in the work on the upper bounds.
AN_ITERATION, A_STEP = 2e-4, 1e-3


class WorkMeter:
    def __init__(self, scheduler: Scheduler) -> None:
        self._scheduler, self._counts = scheduler, scheduler.executor.counts
        self._seconds, self._solves, self._pivots, self._fallbacks = 0.0, 0, 0, 0
        self._choice: BackendChoice | None = None
        self._rates, self._a_scan, self._next_count = (0.0, 0.0), 0.0, 0.0

    def read(self) -> float:
        if self._choice is not self._scheduler.choice:
            self._choice, lps = self._scheduler.choice, self._scheduler.model.lps
            a_solve, a_pivot = np.mean([_rates(self._choice, lp) for lp in lps[1:] or lps], axis=0).tolist()
            self._rates = a_solve, a_pivot
        solves, pivots = int(self._counts[SOLVES]), int(self._counts[PIVOTS])
        if solves > self._next_count:
            sizes = [pool.counts.max() * pool.width for pool in self._scheduler.model.pools]
            self._a_scan, self._next_count = _A_NUMBER * float(np.mean(sizes)), 1.1 * solves
        self._seconds += (solves + pivots - self._solves - self._pivots) * self._a_scan
        self._seconds += (solves - self._solves) * self._rates[0] + (pivots - self._pivots) * self._rates[1]
        self._solves, self._pivots = solves, pivots
        if self._scheduler.model.problem.is_mip:
            self._seconds += (int(self._counts[FALLBACKS]) - self._fallbacks) * _A_HARD_MIP
            self._fallbacks = int(self._counts[FALLBACKS])
        shared = self._scheduler.shared
        return self._seconds + (0.0 if shared is None else _A_NUMBER * shared.searched)

    def add(self, seconds: float) -> None:
        self._seconds += seconds

    @property
    def a_solve(self) -> float:
        """On average, at today's back ends."""
        self.read()
        pivots = self._pivots / max(self._solves, 1)
        return self._rates[0] + self._rates[1] * pivots + self._a_scan * (1 + pivots)


def _rates(choice: BackendChoice, lp: StageLP) -> tuple[float, float]:
    """Of a solve and of a pivot."""
    a_pivot = _A_PIVOT + _A_PIVOT_A_ROW * tableau_size(lp) ** 0.5
    if choice.is_compiled(lp):
        return a_pivot, a_pivot
    if choice.is_compiled(variants.relaxed(lp)):
        return _A_NODE + a_pivot, a_pivot
    return _A_MIP if lp.is_mip else _A_HIGHS_LP, 3 * a_pivot
