"""Where the first iterations make their cuts, after a mean-value start.

A policy with few cuts swings from bound to bound, where the optimal one never goes. So its paths are drawn in
towards the mean-value states. That takes them away from real hardship too, where the cost-to-go is steepest,
so they draw costly outcomes more often. Both fade out as the cuts come in.
"""

from __future__ import annotations

import numpy as np

from pyomo_drmsp.arrays import Floats
from pyomo_drmsp.sddp.paths import Paths
from pyomo_drmsp.sddp.sampling import Sampler, pick

_FIRST_PULL, _ITERATIONS_A_STATE = 0.5, 3
_FREE_EVERY = 8  # iterations, in case the mean-value states mislead
_HARSH_SHARE = 0.6  # of the steps, times the pull: they take the costliest of three draws


class EarlyPaths:
    def __init__(self, states: list[Floats], nodes: list[int], costs: list[Floats]) -> None:
        """By stage: the mean-value state that enters it, a node to come from, and each outcome's cost."""
        self._nodes = nodes
        self._costs, self._centre = costs, np.zeros((len(states), max(map(len, states))))
        for step, state in enumerate(states):
            self._centre[step, : len(state)] = state

    def _pull(self, iteration: int) -> float:
        if (iteration + 1) % _FREE_EVERY == 0:
            return 0.0
        return _FIRST_PULL * max(1 - iteration / (_ITERATIONS_A_STATE * self._centre.shape[1] or 1), 0.0)

    def lay_first(self, paths: Paths) -> None:
        """In place of the first forward pass."""
        paths.lengths[0], paths.states[0], paths.nodes[0] = len(self._centre), self._centre, self._nodes

    def make_harsher(
        self, paths: Paths, iteration: int, sampler: Sampler, random: np.random.Generator
    ) -> None:
        if not (chance := _HARSH_SHARE * self._pull(iteration)):
            return
        for path, step in np.argwhere(random.random(paths.draws.shape) < chance).tolist():
            draws = random.random(3)
            outcomes = pick(sampler.chances(step, self._nodes[step], bool(paths.is_nominal[path])), draws)
            paths.draws[path, step] = draws[self._costs[step][outcomes].argmax()]

    def draw_in(self, paths: Paths, iteration: int) -> None:
        if pull := self._pull(iteration):
            whole = np.flatnonzero(paths.first_steps == 0)
            paths.states[whole] += pull * (self._centre - paths.states[whole])
