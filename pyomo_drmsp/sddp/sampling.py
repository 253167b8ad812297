"""Which outcomes the forward paths follow."""

from __future__ import annotations

import numpy as np

from pyomo_drmsp.arrays import Flags, Floats, Ints
from pyomo_drmsp.problem import Edge, Problem

# The share of draws that is spread evenly, so that every outcome that can happen is visited.
_EXPLORATION = 0.05
# Worst cases differ from state to state; paths follow a moving average that gives the latest this weight.
LEARNING_RATE = 0.25
# Worst cases never lead where ordinary luck does, and the policy must serve there too.
_NOMINAL_EVERY = 5
_LONGEST_PATH = 5000


class Sampler:
    """For each edge and node, an outcome's chance is `exploration` plus `followed` or `nominal`."""

    def __init__(self, problem: Problem, sampling: str) -> None:
        self.learns = sampling == "worst_case"
        self._paths_begun = 0
        self.nominal: list[Floats] = []
        self.followed: list[Floats] = []
        self.exploration: list[Floats] = []
        for edge in problem.edges:
            nominal = nominal_on_support(edge)
            even = edge.support / np.maximum(edge.support.sum(axis=1, keepdims=True), 1)
            misses_some = (edge.support & (nominal == 0)).any(axis=1, keepdims=True)
            self.nominal.append(nominal)
            self.followed.append(nominal.copy())
            self.exploration.append(even * _EXPLORATION * (misses_some | self.learns))

    def next_nominal_paths(self, count: int) -> Flags:
        """Which of the next training paths follow the reference distribution from end to end."""
        numbers = self._paths_begun + 1 + np.arange(count)
        self._paths_begun += count
        return numbers % _NOMINAL_EVERY == 0

    def chances(self, edge: int, node: int, is_nominal: bool) -> Floats:
        chances: Floats = (self.nominal if is_nominal else self.followed)[edge][node]
        return chances + self.exploration[edge][node]

    def draw(self, edge: int, node: int, uniform: float, is_nominal: bool) -> int:
        return int(pick(self.chances(edge, node, is_nominal), np.array(uniform)))

    def learn(self, edge: int, node: int, worst_case: Floats) -> None:
        if self.learns and worst_case.any():
            followed = self.followed[edge][node]
            followed += LEARNING_RATE * (worst_case[: len(followed)] - followed)


def nominal_on_support(edge: Edge) -> Floats:
    """A Box may forbid an outcome that the reference distribution has."""
    nominal = np.array([region.nominal for region in edge.regions]) * edge.support
    nominal = np.where(nominal.any(axis=1, keepdims=True), nominal, edge.support)
    return nominal / np.maximum(nominal.sum(axis=1, keepdims=True), 1e-300)


def pick(chances: Floats, uniforms: Floats) -> Ints:
    """An outcome for each uniform number, by its row of chances; those need not sum to 1."""
    cumulative = np.cumsum(chances, axis=-1)
    return np.asarray((cumulative <= (uniforms * cumulative[..., -1] * (1 - 1e-15))[..., None]).sum(axis=-1))


def horizon(problem: Problem, remainder: float) -> int:
    """The stages of a path; in an infinite horizon, until the discount has fallen to `remainder`."""
    if not problem.is_cyclic:
        return len(problem.stages)
    turns = np.log(remainder) / np.log(problem.loop_discount)
    return len(problem.edges) + min(int(turns * len(problem.loop)), _LONGEST_PATH)
