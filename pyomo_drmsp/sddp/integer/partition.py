"""Lifted cuts: each holds in one cell of a partition of the states, where it can be higher than any other."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from pyomo_drmsp.arrays import Flags, Floats, Ints
from pyomo_drmsp.lp.intervals import Box, everywhere, intersection
from pyomo_drmsp.lp.members import (
    INTERCEPT,
    STATES,
    TAIL,
    cuts_of,
    is_optimality_cut,
)
from pyomo_drmsp.lp.tolerances import LOOSE_FEASIBILITY, ROUNDING

_MOST_SLOPES = 8  # of the cuts that stand for a group of cells
_NEAR = 1e-9


class Partition:
    """The `cells` are closed boxes that cover all space, with neighbours in a row.

    `cuts[cell][node]` hold at the states in the cell that are within `domain`, and whole where `is_whole`.
    """

    def __init__(self, domain: Box, is_whole: Flags, cuts: list[Floats]) -> None:
        self.domain, self.is_whole = domain, is_whole
        self.cells, self.cuts = everywhere(len(is_whole))[None], [cuts]
        #: Grows with each change.
        self.version = 0

    @property
    def count(self) -> int:
        return sum(len(cuts) for by_node in self.cuts for cuts in by_node)

    def box(self, cell: int) -> Box:
        """The smallest around the states at which the cell's cuts must hold."""
        box = intersection(self.cells[cell], self.domain)
        return np.where(self.is_whole, [np.ceil(box[0] - _NEAR), np.floor(box[1] + _NEAR)], box)

    def cells_at(self, state: Floats) -> Ints:
        near = _NEAR * (1 + np.abs(state))
        return np.flatnonzero(
            ((self.cells[:, 0] <= state + near) & (state - near <= self.cells[:, 1])).all(1)
        )

    def lowest(self, node: int, state: Floats) -> tuple[float, int]:
        """The cost-to-go by these cuts, and the cell that gives it."""
        return min((height(self.cuts[cell][node], state), cell) for cell in self.cells_at(state).tolist())

    def add(self, cell: int, node: int, cut: Floats) -> None:
        """Drops the cuts that the new one covers in the whole cell."""
        known = self.cuts[cell][node]
        is_covered = (
            is_optimality_cut(known) & is_optimality_cut(cut) & (_least(cut - known, self.box(cell)) >= 0)
        )
        self.cuts[cell][node] = np.vstack([known[~is_covered], cut])
        self.version += 1

    def split(self, cell: int, state: int, at: float) -> None:
        """The halves take the numbers `cell` and `cell + 1`."""
        self.cells = np.insert(self.cells, cell, self.cells[cell], axis=0)
        self.cells[cell, 1, state] = self.cells[cell + 1, 0, state] = at
        self.cuts[cell : cell + 1] = [
            [_uncovered(cuts, self.box(half)) for cuts in self.cuts[cell]] for half in (cell, cell + 1)
        ]
        self.version += 1


class Floors:
    """Cuts that lie below a node's lifted cuts over a whole range of cells, to prune those together."""

    def __init__(self, partition: Partition, node: int) -> None:
        self._partition, self._node = partition, node

    @cached_property
    def _table(self) -> tuple[Floats, Floats, Ints]:
        """All optimality cuts, the box of each, and where each cell's begin. Minus infinity fills a gap."""
        bottom = cuts_of(np.zeros((1, len(self._partition.is_whole))), 1.0, -np.inf)
        cuts = [by_node[self._node] for by_node in self._partition.cuts]
        cuts = [np.vstack([bottom, each[is_optimality_cut(each)]]) for each in cuts]
        counts = [len(each) for each in cuts]
        boxes = np.array([self._partition.box(cell) for cell in range(len(cuts))])
        return np.vstack(cuts), np.repeat(boxes, counts, axis=0).transpose(1, 0, 2), np.cumsum([0, *counts])

    def under(self, cells: range) -> Floats:
        """With slopes g, the intercept is  min over cells, max over their cuts, min over x of cut − g·x."""
        all_cuts, boxes, starts = self._table
        rows = slice(starts[cells.start], starts[cells.stop])
        cuts, newest = all_cuts[rows], starts[cells.start + 1 : cells.stop + 1] - 1
        slopes = all_cuts[newest[np.unique(np.linspace(0, len(newest) - 1, _MOST_SLOPES).astype(int))]][
            STATES
        ]
        rest = _least(cuts - cuts_of(slopes, 0.0, 0.0)[:, None], boxes[:, rows])
        intercepts = np.maximum.reduceat(rest, starts[cells.start : cells.stop] - rows.start, axis=1).min(
            axis=1
        )
        return cuts_of(slopes, 1.0, intercepts)[np.isfinite(intercepts)]


def height(cuts: Floats, state: Floats) -> float:
    """Infinite where a feasibility cut excludes the state."""
    values, is_soft = cuts[STATES] @ state + cuts[INTERCEPT], is_optimality_cut(cuts)
    is_excluded = (values[~is_soft] > LOOSE_FEASIBILITY / 10).any()
    return np.inf if is_excluded else float(values.max(where=is_soft, initial=-np.inf))


def _least(cuts: Floats, box: Box) -> Floats:
    """The least of each `a + g·x` within the box, rounded down."""
    slopes = cuts[..., :-TAIL]
    terms = slopes * np.where(slopes > 0, box[0], np.where(slopes < 0, box[1], 0.0))
    sizes = np.abs(terms).sum(axis=-1) + np.abs(cuts[INTERCEPT])
    return np.asarray(terms.sum(axis=-1) + cuts[INTERCEPT] - ROUNDING * sizes)


def _uncovered(cuts: Floats, box: Box) -> Floats:
    is_soft = is_optimality_cut(cuts)
    is_above = (_least(cuts[:, None] - cuts, box) > 0) & is_soft[:, None] & is_soft
    return cuts[~is_above.any(axis=0)]
