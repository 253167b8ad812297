"""The paper's stopping test, repaired: the mean cost of paths drawn from the policy's worst cases.

This estimates the policy's value, and proves nothing: the adversary may know worse than the cuts do.
"""

from __future__ import annotations

import numpy as np

from pyomo_drmsp.lp.backend import OPTIMAL
from pyomo_drmsp.sddp.progress import Bracket
from pyomo_drmsp.sddp.rollout import sampled_steps
from pyomo_drmsp.sddp.sampling import horizon
from pyomo_drmsp.sddp.scheduler import Scheduler

_FEWEST_PATHS = 6
_CONFIRMING_PATHS = 100


class Estimate:
    """`mean ± margin` is a 95% confidence interval."""

    def __init__(self, scheduler: Scheduler, seed: int) -> None:
        self._scheduler = scheduler
        self._random = np.random.default_rng([seed, 1, 0])
        self._credit = 0
        self.mean = self.margin = np.nan

    def is_within(self, bracket: Bracket) -> bool:
        """Samples as many paths as training has used since the last time, once those are enough."""
        self._credit += self._scheduler.paths.count
        if self._credit < _FEWEST_PATHS:
            return False
        self.sample(self._credit)
        self._credit = 0
        if bracket.accepts(self.mean + self.margin):
            # A test that is repeated passes by luck sooner or later, so a fresh, larger sample must agree.
            self.sample(_CONFIRMING_PATHS)
        return bracket.accepts(self.mean + self.margin)

    def sample(self, count: int) -> None:
        from scipy.special import stdtrit

        solvers, problem = self._scheduler.solvers(), self._scheduler.model.problem
        draws = self._random.random((count, horizon(problem, 1e-4)))
        costs = np.zeros(draws.shape)
        for step, (_, _, solved) in enumerate(
            sampled_steps(solvers, draws, is_worst_case=True, offsets=costs)
        ):
            costs[:, step] += np.where(solved.status == OPTIMAL, solved.stage_cost, np.inf)
        totals = (costs * problem.discounts(draws.shape[1])).sum(axis=1)
        self.mean, self.margin = float(totals.mean()), np.inf
        if np.isfinite(self.mean):
            self.margin = float(stdtrit(count - 1, 0.975) * totals.std(ddof=1) / np.sqrt(count))
