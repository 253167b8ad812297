"""The open nodes of a search, and what past branchings say about the next."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from pyomo_drmsp.arrays import Flags, Floats, Ints


@dataclass
class Nodes:
    """One a row. Each has a branch of the `PoolTree`, and its bounds among the `Steering`'s values."""

    request: Ints
    branch: Ints
    bound: Floats
    values: Floats
    #: For the MIP solver.
    is_hard: Flags
    #: The branching that made it, as a place in `Pseudocosts`, or -1; and how far that moved the variable.
    cause: Ints
    move: Floats

    def __getitem__(self, rows: np.ndarray) -> Nodes:
        return Nodes(*(column[rows] for column in vars(self).values()))

    def __len__(self) -> int:
        return len(self.request)


def joined(parts: list[Nodes]) -> Nodes:
    return Nodes(*map(np.concatenate, zip(*(vars(part).values() for part in parts), strict=True)))


class Pseudocosts:
    """By steered column, down and up: the mean rise of the bound for each unit that a branching moved it."""

    def __init__(self, columns: int) -> None:
        self._rises, self._counts = np.zeros(2 * columns), np.zeros(2 * columns)

    def learn(self, causes: Ints, rises: Floats) -> None:
        rises, causes = rises[causes >= 0].clip(0.0), causes[causes >= 0]
        self._rises += np.bincount(causes, rises, len(self._rises))
        self._counts += np.bincount(causes, minlength=len(self._rises))

    def choose(self, fractions: Floats, is_allowed: Flags) -> Ints:
        """For each row, the column whose two rises have the largest product."""
        typical = self._rises.sum() / max(self._counts.sum(), 1) or 1.0
        rises = (self._rises + typical) / (self._counts + 1) / typical + 1e-6
        scores = (rises[0::2] * fractions + 1e-3) * (rises[1::2] * (1 - fractions) + 1e-3)
        return np.asarray((scores * is_allowed).argmax(axis=1))
