"""The cuts, or the vertices, that stand for one stage's cost-to-go."""

from __future__ import annotations

import numpy as np

from pyomo_drmsp.arrays import Floats
from pyomo_drmsp.lp.members import (
    INTERCEPT,
    STATES,
    TAIL,
    heights,
    is_feasibility_cut,
    is_optimality_cut,
)
from pyomo_drmsp.lp.memory import Struct, aligned_zeros, padded

# The kernel scans this many members at a time, so storage is padded to it with zeros.
SCAN_BLOCK = 32


class Pool(Struct):
    """Cuts or vertices, as `members` lays them out, kept apart for each Markov node.

    Storage is `data[node, coordinate, member]`, which suits a vectorised scan.
    """

    width: int
    capacity: int
    data: Floats
    counts: np.ndarray
    # The first `outlined[node]` blocks of cuts have an outline: see `outline`.
    outlined: np.ndarray
    outline_capacity: int
    outlines: Floats

    def __init__(self, nodes: int, states: int) -> None:
        super().__init__(
            width=states + TAIL,
            capacity=0,
            data=np.zeros((nodes, states + TAIL, 0)),
            counts=np.zeros(nodes, dtype=np.int64),
            outlined=np.zeros(nodes, dtype=np.int64),
            outline_capacity=0,
            outlines=np.zeros((nodes, 3 * states + 1, 0)),
        )

    @classmethod
    def holding(cls, members: Floats) -> Pool:
        """A pool of one node."""
        pool = cls(1, members.shape[1] - TAIL)
        pool.add(0, members)
        return pool

    @property
    def nodes(self) -> int:
        return len(self.counts)

    @property
    def states(self) -> int:
        return self.width - TAIL

    @property
    def room(self) -> int:
        """How many members each node can take without growing."""
        return self.capacity - int(self.counts.max())

    def members(self, node: int) -> Floats:
        """A view with one member a row."""
        return self.data[node, :, : self.counts[node]].T

    def reserve(self, room: int) -> None:
        if self.room >= room:
            return
        used = int(self.counts.max())
        # An odd number of blocks keeps the coordinates' rows from colliding in the processor's cache.
        capacity = SCAN_BLOCK * ((max(used + room, used + used // 2) - 1) // SCAN_BLOCK + 1 | 1)
        data = aligned_zeros((self.nodes, self.width, capacity))
        data[:, :, :used] = self.data[:, :, :used]
        self.assign(data=data, capacity=capacity)

    def add(self, node: int, members: Floats) -> None:
        members = np.atleast_2d(members)
        count = self.counts[node]
        self.reserve(count + len(members) - int(self.counts.max()))
        self.data[node, :, count : count + len(members)] = members.T
        self.counts[node] += len(members)

    def replace(self, node: int, members: Floats) -> None:
        members = members.copy()
        self.data[node] = 0.0
        self.counts[node] = self.outlined[node] = 0
        self.add(node, members)

    def outline(self, node: int, centres: Floats) -> None:
        """Let a scan skip the first blocks of optimality cuts wherever none of a block can be violated.

        No cut of a block is above its highest value at the block's centre, plus the way from there at its
        steepest slopes. That is close if the block's cuts are alike and are the highest near its centre.
        """
        blocks, states = centres.shape
        cuts = self.members(node)[: blocks * SCAN_BLOCK].reshape(blocks, SCAN_BLOCK, self.width)
        slopes = cuts[STATES]
        tops = (np.einsum("bck,bk->bc", slopes, centres) + cuts[INTERCEPT]).max(axis=1)
        if blocks > self.outline_capacity:
            outlines = aligned_zeros((self.nodes, 3 * states + 1, padded(2 * blocks)))
            outlines[:, :, : self.outline_capacity] = self.outlines
            self.assign(outlines=outlines, outline_capacity=outlines.shape[2])
        self.outlines[node, -1] = -np.inf
        self.outlines[node, :, :blocks] = np.vstack(
            [centres.T, slopes.min(axis=1).T, slopes.max(axis=1).T, tops]
        )
        self.outlined[node] = blocks

    def feasibility_cuts(self, node: int) -> Floats:
        members = self.members(node)
        return members[is_feasibility_cut(members)]

    def height(self, node: int, state: Floats) -> float:
        """The cost-to-go that the optimality cuts give a state."""
        members = self.members(node)
        return float(heights(members, state).max(where=is_optimality_cut(members), initial=-np.inf))
