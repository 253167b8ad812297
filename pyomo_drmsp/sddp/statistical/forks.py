"""Forking a path where luck in its future, and not its state, may have made a step's term large.

A step's term is f(D), with f convex. The mean of K independent futures would lose far less to Jensen's
inequality than one does, but cannot be afforded at every step. So the other K − 1 are drawn only where the
first is *large*, and the term is then

    ψ = (K·f(mean D) − Σ f(D_i) over the futures that are not large) / the number that are.

Had each of the K come first, their terms would add up to at least K·f(mean D). So by symmetry the mean of ψ
is at least that of f(mean D), and the bound stays true, whatever makes a future count as large.
"""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np

from pyomo_drmsp.arrays import Flags, Floats, Ints
from pyomo_drmsp.sddp.statistical.sample import COST, IS_REACHED

FUTURES = 4


@dataclass
class Forest:
    """The first `roots` paths begin at the start. A fork's futures all hold the record of its step."""

    records: Floats
    roots: int
    #: By fork: its step, and its futures, beginning with the path that forked.
    steps: Ints = field(default_factory=lambda: np.empty(0, dtype=np.int64))
    futures: Ints = field(default_factory=lambda: np.empty((0, FUTURES), dtype=np.int64))
    #: By path and step.
    is_large: Flags = field(default_factory=lambda: np.empty((0, 0), dtype=bool))

    @property
    def meets_infeasibility(self) -> bool:
        return bool(np.isinf(self.records[..., COST]).any())

    def due(self) -> tuple[Ints, Ints]:
        """The paths and steps that are yet to fork."""
        is_due = self.is_large.copy()
        is_due[self.futures, self.steps[:, None]] = False
        steps, paths = np.nonzero(is_due.T)
        return paths, steps

    def beginnings(self, paths: Ints, steps: Ints) -> Floats:
        """By fork: the records from which its other futures go on."""
        begun, forks = np.zeros((len(paths), *self.records.shape[1:])), np.arange(len(paths))
        begun[forks, steps] = self.records[paths, steps]
        begun[forks, steps + 1, IS_REACHED:] = self.records[paths, steps + 1, IS_REACHED:]
        return begun[:, None].repeat(FUTURES - 1, axis=1)

    def add(self, paths: Ints, steps: Ints, records: Floats) -> None:
        others = len(self.records) + np.arange(len(paths) * (FUTURES - 1)).reshape(-1, FUTURES - 1)
        self.futures = np.vstack([self.futures, np.column_stack([paths, others])])
        self.steps = np.append(self.steps, steps)
        self.records = np.concatenate([self.records, records.reshape(-1, *self.records.shape[1:])])

    def pooled(self, step: int, futures: Ints, terms: Floats, term_of_mean: Floats) -> Floats:
        """ψ for each of these forks; the last axis of `terms` runs over the paths."""
        is_large = self.is_large[futures, step]
        return np.asarray(
            (FUTURES * term_of_mean - (terms[..., futures] * ~is_large).sum(-1)) / is_large.sum(-1)
        )


def threshold(errors: Floats, steps: float, affordable: float, least: float) -> float:
    """Above which an error makes a future large, if forks may add `affordable` steps to the sample."""
    rest = np.minimum(errors.shape[1] - 1 - np.arange(errors.shape[1]), steps)
    order = np.argsort(-errors, axis=None)
    costs = np.cumsum((FUTURES - 1) * np.broadcast_to(rest, errors.shape).ravel()[order])
    return max(
        float(errors.ravel()[order[min(int(np.searchsorted(costs, affordable)), len(order) - 1)]]), least
    )
