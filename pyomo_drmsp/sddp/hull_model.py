"""What bounds each cost-to-go from above: the lower convex hull of states whose values are proved.

The hulls keep one invariant, on which the upper bound and the policy's guarantee both rest:

    hull(x) ≥ worst expectation over the outcomes of (least stage cost + next hull), at every state x.
"""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pyomo_drmsp.arrays import Floats, Ints
from pyomo_drmsp.lp import variants
from pyomo_drmsp.lp.backend import OPTIMAL, Backend, Requests, Solutions
from pyomo_drmsp.lp.bottomless import settle_for_a_box
from pyomo_drmsp.lp.members import (
    COEFFICIENTS,
    VERTEX_COST,
    vertices_of,
)
from pyomo_drmsp.lp.pool import Pool
from pyomo_drmsp.lp.stage_lp import StageLP
from pyomo_drmsp.problem import Problem
from pyomo_drmsp.sddp.integer.search import Search
from pyomo_drmsp.sddp.integer.tree import PoolTree, tree_of_pieces
from pyomo_drmsp.sddp.risk_states import with_risk_states


def empty_pools(problem: Problem, lps: list[StageLP]) -> list[Pool]:
    """One for each edge, the first and the end of a finite horizon included."""
    return [
        Pool(1, 0),
        *(Pool(stage.nodes, len(lp.outgoing)) for stage, lp in zip(problem.stages, lps, strict=True)),
    ]


class HullModel:
    """For each edge: vertices by node, and rays that extend them. Their costs include the discount.

    Without convexity the vertices come in pieces. Only each piece's hull is known, so an LP `picks_one`.
    """

    def __init__(self, problem: Problem, rays: list[Floats] | None = None, picks_one: bool = False) -> None:
        self.problem, self.picks_one = problem, picks_one
        lps = [with_risk_states(stage) for stage in problem.stages]
        self.pools = empty_pools(problem, lps)
        self.rays = rays or [np.empty((0, pool.width)) for pool in self.pools]
        #: By stage: its LP, with the hull for its cost-to-go.
        self.lps = [self._inner(lp, t) for t, lp in enumerate(lps)]
        # The kernel's cold start needs vertices that cost at least 0, so each pool's least is taken out.
        self._least = np.zeros(len(self.pools))
        self._costs = [[np.empty(0)] * pool.nodes for pool in self.pools]
        #: By edge and node: the number of each vertex's piece.
        self.pieces = [[np.empty(0, dtype=np.int64)] * pool.nodes for pool in self.pools]
        self._trees: dict[int, tuple[PoolTree, Ints]] = {}
        if not problem.is_cyclic:
            self.add_vertices(len(problem.stages), 0, np.array([[1.0, 0.0]]))

    def _inner(self, lp: StageLP, stage: int) -> StageLP:
        return variants.inner(lp, self.rays[self.problem.edge_after(stage)]).but(picks_one=self.picks_one)

    @cached_property
    def bare_lps(self) -> list[StageLP]:
        """By stage: the LP whose value is the hull's at a state that leaves the stage."""
        return [self._inner(variants.bare(len(lp.outgoing)), t) for t, lp in enumerate(self.lps)]

    def solve(self, backend: Backend, stage: int, requests: Requests) -> Solutions:
        pool = self.pools[self.problem.edge_after(stage)]
        if isinstance(backend, Search):
            solutions = backend.solve(requests, self.tree(self.problem.edge_after(stage))[0])
        else:
            solutions = backend.solve(requests, pool)
        settle_for_a_box(backend, requests, pool, solutions)
        return solutions

    def tree(self, edge: int) -> tuple[PoolTree, Ints]:
        """With the number of the piece at each branch that is a leaf."""
        if edge not in self._trees:
            self._trees[edge] = tree_of_pieces(self.pools[edge], self.pieces[edge])
        return self._trees[edge]

    def values_of(self, stage: int, solutions: Solutions) -> Floats:
        """An LP that fails or is infeasible counts as infinite, which is always true from above."""
        return np.where(
            solutions.status == OPTIMAL,
            solutions.primal_bound + self._least[self.problem.edge_after(stage)],
            np.inf,
        )

    def add(self, edge: int, states: Floats, values: Floats) -> None:
        """`values` has a row for each node."""
        for node, costs in enumerate(self.problem.edges[edge].discount * values):
            self.add_vertices(edge, node, vertices_of(states, 1.0, costs))

    def add_vertices(self, edge: int, node: int, vertices: Floats, pieces: Ints | None = None) -> None:
        """Without `pieces`, each is a piece of its own."""
        is_finite = np.isfinite(vertices[VERTEX_COST])
        pool, vertices = self.pools[edge], vertices[is_finite]
        if not len(vertices):
            return
        if self.picks_one:
            known = self.pieces[edge][node]
            pieces = known.max(initial=-1) + is_finite.cumsum() if pieces is None else pieces
            self.pieces[edge][node] = np.append(known, pieces[is_finite])
            self._trees.pop(edge, None)
        costs = self._costs[edge]
        costs[node] = np.append(costs[node], vertices[VERTEX_COST])
        pool.add(node, vertices)
        self._least[edge] = min(each.min(initial=np.inf) for each in costs)
        for other, each in enumerate(costs):
            pool.members(other)[VERTEX_COST] = each - self._least[edge]

    def vertices(self, edge: int, node: int) -> Floats:
        return np.column_stack([self.pools[edge].members(node)[COEFFICIENTS], self._costs[edge][node]])

    def clear(self, edge: int) -> None:
        self.pools[edge] = Pool(self.pools[edge].nodes, self.pools[edge].states)
        self._costs[edge] = [np.empty(0)] * self.pools[edge].nodes

    @contextmanager
    def rebuilding(self, edges: range) -> Iterator[None]:
        """These hulls may hold guesses meanwhile. Their old vertices come back; alone, after an error."""
        old = {(k, node): self.vertices(k, node) for k in edges for node in range(self.pools[k].nodes)}
        try:
            yield
        except BaseException:
            for edge in edges:
                self.clear(edge)
            raise
        finally:
            for (edge, node), vertices in old.items():
                self.add_vertices(edge, node, vertices)


@dataclass(frozen=True)
class Proof:
    """The `hulls` prove the `bound`. The policy may cost `slack` more, to follow the cuts."""

    hulls: HullModel
    bound: float
    slack: float
