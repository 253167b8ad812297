"""A cost-to-go that is the least of many convex functions, laid out for branch and bound."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from pyomo_drmsp.arrays import Floats, Ints
from pyomo_drmsp.lp.intervals import Box, everywhere
from pyomo_drmsp.lp.members import STATES, TAIL, is_feasibility_cut
from pyomo_drmsp.lp.pool import Pool
from pyomo_drmsp.lp.variants import elastic_cuts
from pyomo_drmsp.sddp.ordering import spatial_order

_FAN_OUT = 5
_LARGEST_GROUP = 400  # members; a pool gives each of its nodes the room of the largest


@dataclass
class Branch:
    """A convex function, of cuts or of vertices, on a box. If it has children, it lies below them all."""

    members: Floats
    box: Box
    #: The numbers of the leaves that it stands for.
    leaves: range
    children: list[Branch] = field(default_factory=list)


@dataclass(eq=False)
class PoolTree:
    """Each branch is a node of `pool`. The first are the roots, one for each Markov node."""

    pool: Pool
    boxes: Floats
    markov_node: Ints
    first_child: Ints
    children: Ints
    first_leaf: Ints

    @classmethod
    def flat(cls, pool: Pool) -> PoolTree:
        """Each root is a leaf."""
        zeros = np.zeros(pool.nodes, dtype=np.int64)
        boxes = np.tile(everywhere(pool.states), (pool.nodes, 1, 1))
        return cls(pool, boxes, np.arange(pool.nodes), zeros, zeros, zeros)

    @classmethod
    def of(cls, roots: list[Branch]) -> PoolTree:
        branches, markov_node, first_child = list(roots), list(range(len(roots))), []
        for number, branch in enumerate(branches):  # which grows meanwhile
            first_child.append(len(branches))
            branches += branch.children
            markov_node += [markov_node[number]] * len(branch.children)
        pool = Pool(len(branches), roots[0].box.shape[1])
        pool.reserve(max(len(branch.members) for branch in branches))
        for number, branch in enumerate(branches):
            pool.counts[number] = len(branch.members)
            pool.members(number)[:] = branch.members
        return cls(
            pool,
            np.array([branch.box for branch in branches]),
            np.array(markov_node),
            np.array(first_child),
            np.array([len(branch.children) for branch in branches]),
            np.array([branch.leaves.start for branch in branches]),
        )

    def below(self, branches: Ints) -> tuple[Ints, Ints]:
        """The children of each, or a leaf itself; and for each of those, its place in `branches`."""
        counts = np.maximum(self.children[branches], 1)
        places = np.repeat(np.arange(len(branches)), counts)
        first = np.where(self.children[branches] > 0, self.first_child[branches], branches)
        return (first - counts.cumsum() + counts)[places] + np.arange(len(places)), places

    @cached_property
    def limits(self) -> PoolTree:
        """The feasibility cuts alone."""
        pool, cuts = Pool(self.pool.nodes, self.pool.states), self.pool.data.transpose(0, 2, 1)
        is_limit = is_feasibility_cut(cuts) & cuts.any(axis=2)
        for number in np.flatnonzero(is_limit.any(axis=1)).tolist():
            pool.add(number, cuts[number, is_limit[number]])
        return replace(self, pool=pool)

    @cached_property
    def elastic(self) -> Pool:
        """The same for an elastic LP."""
        pool = Pool(self.pool.nodes, self.pool.states)
        for number in np.flatnonzero(self.limits.pool.counts).tolist():
            pool.add(number, elastic_cuts(self.limits.pool.members(number)))
        return pool


def tree_of_pieces(pool: Pool, pieces: list[Ints]) -> tuple[PoolTree, Ints]:
    """From each node's vertices and their pieces. The hull of several pieces lies below each of them."""
    roots, numbers = [], []
    for node, piece_of in enumerate(pieces):
        vertices, (found, first) = pool.members(node), np.unique(piece_of, return_index=True)
        order = spatial_order(vertices[first][STATES])
        leaf_of = np.argsort(order)[np.searchsorted(found, piece_of)]
        roots.append(_root_of_pieces(vertices[np.argsort(leaf_of, kind="stable")], np.bincount(leaf_of)))
        numbers.append(np.append(found[order], -1))
    tree = PoolTree.of(roots)
    starts = np.cumsum([0, *map(len, numbers)])
    return tree, np.concatenate(numbers)[starts[tree.markov_node] + tree.first_leaf]


def _root_of_pieces(vertices: Floats, sizes: Ints) -> Branch:
    box, ends = everywhere(vertices.shape[1] - TAIL), [0, *sizes.cumsum().tolist()]
    leaves = [Branch(vertices[ends[k] : ends[k + 1]], box, range(k, k + 1)) for k in range(len(sizes))]
    return root_of(leaves, box.shape[1], lambda some: vertices[ends[some.start] : ends[some.stop]])


def root_of(level: list[Branch], states: int, below: Callable[[range], Floats]) -> Branch:
    """Over leaves that have their neighbours beside them. `below` gives the members for a range of leaves."""
    if len(level) == 1:
        return level[0]
    while len(level) > 2 * _FAN_OUT:
        groups = [_group(level[k : k + _FAN_OUT], below) for k in range(0, len(level), _FAN_OUT)]
        if max(len(group.members) for group in groups) > _LARGEST_GROUP:
            break
        level = groups
    return Branch(np.empty((0, states + TAIL)), everywhere(states), range(0), level)


def _group(children: list[Branch], below: Callable[[range], Floats]) -> Branch:
    if len(children) == 1:
        return children[0]
    boxes = np.array([child.box for child in children])
    box = np.array([boxes[:, 0].min(axis=0), boxes[:, 1].max(axis=0)])
    leaves = range(children[0].leaves.start, children[-1].leaves.stop)
    return Branch(below(leaves), box, leaves, children)
