"""Where the first iterations make their cuts, after a mean-value start.

A policy with few cuts swings from bound to bound, where the optimal one never goes. So its paths are drawn in
towards the mean-value states. That takes them away from real hardship too, where the cost-to-go is steepest,
so they draw costly outcomes more often. Both fade out as the cuts come in.
"""

from __future__ import annotations

import numpy as np

from pyomo_drmsp.problem import Problem
from pyomo_drmsp.sddp.mean_value.problem import Plan
from pyomo_drmsp.sddp.paths import Paths
from pyomo_drmsp.sddp.sampling import Sampler, horizon, pick

_FIRST_PULL, _ITERATIONS_A_STATE = 0.5, 3
_FIRST_REMAINDER = 0.3  # the discount at which an infinite horizon's first path ends
_FREE_EVERY = 8  # iterations, in case the mean-value states mislead
_HARSH_SHARE = 0.6  # of the steps, times the pull: they take the costliest of three draws


def _steps_like(problem: Problem, steps: int, known: int) -> list[int]:
    """For each step, a known one. An infinite horizon repeats a middle turn, as the last ones use up all."""
    turn, every = len(problem.loop), np.arange(steps)
    if not turn:
        return list(range(steps))
    start = max(problem.loop.start, known // 2 - turn)
    return list(np.where(every < start, every, start + (every - start) % turn).tolist())


class EarlyPaths:
    def __init__(self, problem: Problem, steps: int, plans: list[Plan]) -> None:
        self._plans = [plans[k] for k in _steps_like(problem, steps, len(plans))]
        self._centre = np.zeros((steps, max(len(plan.state) for plan in plans)))
        for step, plan in enumerate(self._plans):
            self._centre[step, : len(plan.state)] = plan.state
        self._first_length = min(horizon(problem, _FIRST_REMAINDER), steps)
        #: Whether the latest paths are not the policy's own.
        self.has_steered = True

    def _pull(self, iteration: int) -> float:
        if (iteration + 1) % _FREE_EVERY == 0:
            return 0.0
        return _FIRST_PULL * max(1 - iteration / (_ITERATIONS_A_STATE * self._centre.shape[1] or 1), 0.0)

    def lay_first(self, paths: Paths) -> None:
        """In place of the first forward pass."""
        paths.lengths[0], paths.states[0] = self._first_length, self._centre
        paths.nodes[0] = [plan.node for plan in self._plans]

    def make_harsher(
        self, paths: Paths, iteration: int, sampler: Sampler, random: np.random.Generator
    ) -> None:
        if not (chance := _HARSH_SHARE * self._pull(iteration)):
            return
        for path, step in np.argwhere(random.random(paths.draws.shape) < chance).tolist():
            draws, plan = random.random(3), self._plans[step]
            outcomes = pick(
                sampler.chances(paths.edges[step], plan.node, bool(paths.is_nominal[path])), draws
            )
            paths.draws[path, step] = draws[plan.costs[outcomes].argmax()]

    def draw_in(self, paths: Paths, iteration: int) -> None:
        pull = self._pull(iteration)
        self.has_steered = pull > 0
        if self.has_steered:
            whole = np.flatnonzero(paths.first_steps == 0)
            paths.states[whole] += pull * (self._centre - paths.states[whole])
