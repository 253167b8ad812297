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

from pyomo_drmsp.arrays import Floats
from pyomo_drmsp.lp import variants
from pyomo_drmsp.lp.backend import OPTIMAL, Backend, Requests, Solutions
from pyomo_drmsp.lp.bottomless import settle_for_a_box
from pyomo_drmsp.lp.pool import Pool
from pyomo_drmsp.lp.stage_lp import StageLP
from pyomo_drmsp.problem import Problem


class HullModel:
    """For each link: vertices by node, and rays that extend them. Their costs include the discount.

    Without convexity nothing is known between the vertices, so each LP `picks_one` of them.
    """

    def __init__(self, problem: Problem, rays: list[Floats] | None = None, picks_one: bool = False) -> None:
        self.problem, self.picks_one = problem, picks_one
        self.pools = [Pool(1, 0), *(Pool(stage.nodes, len(stage.lp.outgoing)) for stage in problem.stages)]
        self.rays = rays or [np.empty((0, pool.width)) for pool in self.pools]
        #: By stage: its LP, with the hull for its cost-to-go.
        self.lps = [self._inner(stage.lp, t) for t, stage in enumerate(problem.stages)]
        # The kernel's cold start needs vertices that cost at least 0, so each pool's least is taken out.
        self._least = np.zeros(len(self.pools))
        self._costs = [[np.empty(0)] * pool.nodes for pool in self.pools]
        if not problem.is_cyclic:
            self.add_vertices(len(problem.stages), 0, np.array([[1.0, 0.0]]))

    def _inner(self, lp: StageLP, stage: int) -> StageLP:
        return variants.inner(lp, self.rays[stage + 1]).but(picks_one=self.picks_one)

    @cached_property
    def bare_lps(self) -> list[StageLP]:
        """By stage: the LP whose value is the hull's at a state that leaves the stage."""
        return [self._inner(variants.bare(len(lp.outgoing)), t) for t, lp in enumerate(self.lps)]

    def solve(self, backend: Backend, stage: int, requests: Requests) -> Solutions:
        solutions = backend.solve(requests, self.pools[stage + 1])
        settle_for_a_box(backend, requests, self.pools[stage + 1], solutions)
        return solutions

    def values_of(self, stage: int, solutions: Solutions) -> Floats:
        """An LP that fails or is infeasible counts as infinite, which is always true from above."""
        return np.where(solutions.status == OPTIMAL, solutions.above + self._least[stage + 1], np.inf)

    def add(self, link: int, states: Floats, values: Floats) -> None:
        """`values` has a row for each node."""
        for node, costs in enumerate(self.problem.discount * values):
            self.add_vertices(link, node, np.column_stack([states, np.ones(len(states)), costs]))

    def add_vertices(self, link: int, node: int, vertices: Floats) -> None:
        pool, vertices = self.pools[link], vertices[np.isfinite(vertices[:, -1])]
        if not len(vertices):
            return
        costs = self._costs[link]
        costs[node] = np.append(costs[node], vertices[:, -1])
        pool.add(node, vertices)
        self._least[link] = min(each.min(initial=np.inf) for each in costs)
        for other, each in enumerate(costs):
            pool.members(other)[:, -1] = each - self._least[link]

    def vertices(self, link: int, node: int) -> Floats:
        return np.column_stack([self.pools[link].members(node)[:, :-1], self._costs[link][node]])

    def clear(self, link: int) -> None:
        self.pools[link] = Pool(self.pools[link].nodes, self.pools[link].width - 2)
        self._costs[link] = [np.empty(0)] * self.pools[link].nodes

    @contextmanager
    def rebuilding(self, links: range) -> Iterator[None]:
        """These hulls may hold guesses meanwhile. Their old vertices come back; alone, after an error."""
        old = {(k, node): self.vertices(k, node) for k in links for node in range(self.pools[k].nodes)}
        try:
            yield
        except BaseException:
            for link in links:
                self.clear(link)
            raise
        finally:
            for (link, node), vertices in old.items():
                self.add_vertices(link, node, vertices)


@dataclass(frozen=True)
class Proof:
    """The `hulls` prove the `bound`. The policy may cost `slack` more, to follow the cuts."""

    hulls: HullModel
    bound: float
    slack: float
