"""What training produces: a problem, and the cuts that bound each cost-to-go from below."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from pyomo_drmsp.arrays import Flags, Floats, Ints
from pyomo_drmsp.lp.intervals import everywhere
from pyomo_drmsp.lp.members import (
    TAIL,
    cuts_of,
    heights,
    is_optimality_cut,
)
from pyomo_drmsp.lp.pool import Pool
from pyomo_drmsp.problem import Problem
from pyomo_drmsp.problem.wholeness import is_binary, is_convex, whole_states
from pyomo_drmsp.sddp.hull_model import Proof, empty_pools
from pyomo_drmsp.sddp.integer.partition import Floors, Partition, height
from pyomo_drmsp.sddp.integer.tree import Branch, PoolTree, root_of
from pyomo_drmsp.sddp.ordering import outcome_order
from pyomo_drmsp.sddp.risk_states import RiskStates, with_risk_states

#: A feasibility cut is new if it is violated by this share more than the known ones.
SAME_VIOLATION = 1e-6


class CutModel:
    """`pools[edge]` stands for the worst expected value beyond that edge, in the LP of the stage before.

    With `has_u`, each LP also chooses the value at risk u: see `risk_states`.
    """

    def __init__(self, problem: Problem, has_u: bool = False) -> None:
        self.problem, self.has_u = problem, has_u
        self.lps = [with_risk_states(stage, has_u) for stage in problem.stages]
        #: Set while the upper bound is finite. The policy then keeps that bound: see `guard`.
        self.proof: Proof | None = None
        self.pools = empty_pools(problem, self.lps)
        #: By edge: the lifted cuts, in x alone, where the cost-to-go is not convex.
        self.partitions: dict[int, Partition] = {}
        self._trees: dict[int, tuple[object, PoolTree]] = {}
        self._risk_states = [RiskStates.of(problem, edge) for edge in range(len(self.pools))]
        for pool, risk in zip(self.pools, self._risk_states, strict=True):
            if risk is not None:
                pool.add(0, risk.future_cut(pool.states - 2))

    def pool_after(self, stage: int) -> Pool:
        return self.pools[self.problem.edge_after(stage)]

    @cached_property
    def whole_states(self) -> list[Flags]:
        return whole_states(self.problem)

    @cached_property
    def is_convex(self) -> list[bool]:
        """By stage, as a function of its incoming state."""
        return [is_convex(self.problem, stage) for stage in range(len(self.lps))]

    @cached_property
    def is_lifted(self) -> bool:
        """Whether training lifts the cuts. With binary states they are exact as they are."""
        problem, rough = (
            self.problem,
            [e.target for e in self.problem.edges[1:] if not self.is_convex[e.target]],
        )
        if problem.is_cyclic or problem.has_risk_terms:  # only hulls give these an upper bound
            return not all(is_binary(problem.stages[t], self.whole_states[t]) for t in rough)
        return bool(rough)

    def rounded(self, stage: int, states: Floats) -> Floats:
        """Without the noise in those that are whole."""
        whole = states.round() + 0.0
        return np.where(self.whole_states[stage] & (np.abs(states - whole) < 1e-7), whole, states)

    def partition(self, edge: int) -> Partition:
        """At first one cell, with the pool's cuts."""
        if edge not in self.partitions:
            stage = self.problem.edges[edge].target
            lp, cuts = (
                self.lps[stage],
                [self.plain_cuts(edge, node) for node in range(self.pools[edge].nodes)],
            )
            domain = np.array([lp.lower, lp.upper])[:, : lp.incoming]
            self.partitions[edge] = Partition(domain, self.whole_states[stage], cuts)
        return self.partitions[edge]

    @property
    def cut_count(self) -> int:
        return sum(int(pool.counts.sum()) for pool in self.pools) + sum(
            p.count for p in self.partitions.values()
        )

    def may_have_cells(self, stage: int) -> bool:
        """In the cost-to-go that follows it."""
        edges, edge = self.problem.edges, self.problem.edge_after(stage)
        return edge < len(edges) and not self.is_convex[edges[edge].target]

    def tree_after(self, stage: int) -> PoolTree:
        """The stage's whole cost-to-go: in each cell, its lifted cuts and those of the pool."""
        edge = self.problem.edge_after(stage)
        pool, partition = self.pools[edge], self.partitions.get(edge)
        if partition is None:
            return PoolTree.flat(pool)
        key = (partition.version, hash(pool.data.tobytes()))
        if edge not in self._trees or self._trees[edge][0] != key:
            self._trees[edge] = key, self._grow_tree(edge, partition)
        return self._trees[edge][1]

    def leaves_at(self, stage: int, nodes: Ints, states: Floats) -> Ints:
        """In `tree_after`: of the cells around each outgoing state, the one with the lowest cuts."""
        tree, partition = self.tree_after(stage), self.partitions[self.problem.edge_after(stage)]
        leaf = np.zeros((len(partition.cuts[0]), len(partition.cells)), dtype=np.int64)
        ends = np.flatnonzero(tree.children == 0)
        leaf[tree.markov_node[ends], tree.first_leaf[ends]] = ends
        return leaf[nodes, [partition.lowest(node, x)[1] for node, x in zip(nodes, states, strict=True)]]

    def _grow_tree(self, edge: int, partition: Partition) -> PoolTree:
        pool = self.pools[edge]
        boxes = np.tile(everywhere(pool.states), (len(partition.cells), 1, 1))
        boxes[:, :, : len(partition.is_whole)] = partition.cells
        return PoolTree.of([self._root(edge, node, partition, boxes) for node in range(pool.nodes)])

    def _root(self, edge: int, node: int, partition: Partition, boxes: Floats) -> Branch:
        pool, floors = self.pools[edge], Floors(partition, node)

        def members(lifted: Floats) -> Floats:
            return np.vstack([pool.members(node), self.for_pool(edge, with_u(lifted))])

        leaves = [
            Branch(members(cuts[node]), boxes[k], range(k, k + 1)) for k, cuts in enumerate(partition.cuts)
        ]
        return root_of(leaves, pool.states, lambda cells: members(floors.under(cells)))

    def plain_cuts(self, edge: int, node: int) -> Floats:
        """The pool's cuts that speak of x alone."""
        cuts = self.cuts(edge, node)
        return without_u(cuts[cuts[:, -TAIL - 1] == 0])

    def height(self, edge: int, node: int, x: Floats) -> float:
        """The cost-to-go by all cuts in x alone, the lifted ones included."""
        plain, partition = height(self.plain_cuts(edge, node), x), self.partitions.get(edge)
        if partition is None:
            return plain
        return max(plain, partition.lowest(node, x)[0])

    @cached_property
    def orders(self) -> list[Ints]:
        """For each stage, its outcomes in the order that makes each basis a good start for the next."""
        tours: dict[bytes, Ints] = {}
        return [outcome_order(stage.values, stage.node_of, tours) for stage in self.problem.stages]

    @cached_property
    def covers(self) -> list[Flags]:
        """For each edge: whether the outcomes that follow one node (row) include all of another's."""
        return [
            ((~edge.support).astype(float) @ edge.support.T.astype(float) == 0) & edge.live
            for edge in self.problem.edges
        ]

    def outcomes_after(self, edge: int, node: int) -> Ints:
        step = self.problem.edges[edge]
        order = self.orders[step.target]
        return order[step.support[node, order]]

    def split(self, edge: int, state: Floats) -> tuple[Floats, float | None]:
        """A pool's state as x and u. That is None where the LP does not choose it."""
        states, risk = self.problem.entered_by(edge).lp.incoming, self._risk_states[edge]
        if risk is not None:
            return state[:states], risk.u_in(state)
        return state[:states], float(state[states]) if len(state) > states else None

    def for_pool(self, edge: int, cuts: Floats) -> Floats:
        """Cuts in x and u, for the columns of the stage's own LP. Without u there, its slope must be 0."""
        if (risk := self._risk_states[edge]) is not None:
            return risk.lifted(cuts)
        return cuts if self.pools[edge].width == cuts.shape[-1] else without_u(cuts)

    def cuts(self, edge: int, node: int) -> Floats:
        """The reverse, for a whole pool."""
        members, risk = self.pools[edge].members(node), self._risk_states[edge]
        if risk is not None:
            return risk.lowered(members)
        return members.copy() if self.has_u else with_u(members)

    def unit_factors(self, edge: int) -> Floats:
        """Multiplies a cut in x and u into the user's units; a feasibility cut is merely scaled by it."""
        objective_scale = abs(self.problem.objective_scale)
        return cuts_of(
            np.append(objective_scale / self.problem.left_by(edge).state_scale, 1.0), -1.0, objective_scale
        )

    def add_if_better(self, edge: int, node: int, cut: Floats, state: Floats) -> bool:
        """Keep a cut only if it tells something new at the state where it was made."""
        pool, value = self.pools[edge], heights(cut, state)
        if is_optimality_cut(cut):
            is_better = value - improvement_tolerance(value) > pool.height(node, state)
        else:
            is_better = value * (1 - SAME_VIOLATION) > heights(pool.feasibility_cuts(node), state).max(
                initial=0.0
            )
        if is_better:
            pool.add(node, cut)
        return bool(is_better)


def with_u(cuts: Floats) -> Floats:
    return np.insert(cuts, -TAIL, 0.0, axis=-1)


def without_u(cuts: Floats) -> Floats:
    return np.delete(cuts, -TAIL - 1, axis=-1)


def improvement_tolerance(value: float) -> float:
    return 1e-10 + 1e-12 * abs(value)
