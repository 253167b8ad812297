"""Branch and bound over a stage's integer variables and the leaves of its cost-to-go.

All requests advance together, so that a round is one batch of LPs for the kernel. A small MIP then takes
a fraction of the time that a MIP solver needs to start. That solver gets whatever is not small, leaf by leaf.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from pyomo_drmsp.arrays import Flags, Floats, Ints
from pyomo_drmsp.lp import variants
from pyomo_drmsp.lp.backend import FAILED, FALLBACKS, INFEASIBLE, OPTIMAL, Backend, Requests, Solutions
from pyomo_drmsp.lp.choice import BackendChoice, tableau_size
from pyomo_drmsp.lp.pool import Pool
from pyomo_drmsp.lp.stage_lp import StageLP
from pyomo_drmsp.lp.tolerances import CUT_FEASIBILITY, LOOSE_FEASIBILITY
from pyomo_drmsp.sddp.integer.nodes import Nodes, Pseudocosts, joined
from pyomo_drmsp.sddp.integer.steering import Steering
from pyomo_drmsp.sddp.integer.tree import PoolTree

_MOST_NODES, _NODES_A_BRANCH = 400, 8  # of one request, before the MIP solver takes it over
_SMALL = 20_000  # rows times columns; a larger LP gets fewer nodes
_FORGIVEN = 0.1  # of a setback, at each batch
_BATCH = 48  # LPs that repay a round's work in Python
_TIE = 1e-11  # a node whose bound is within this share of the best solution is closed; its bound still counts


class Search:
    """A back end. The first `priced` columns are an incoming state that has been set free."""

    address = 0

    def __init__(
        self, lp: StageLP, choice: BackendChoice, counts: Ints, has_cells: bool = False, priced: int = 0
    ) -> None:
        self.lp, self.counts, self.steering, self._choice = (
            lp,
            counts,
            Steering(lp, has_cells, priced),
            choice,
        )
        self._relaxed = variants.relaxed(self.steering.lp)
        self.is_quick = choice.name_for(self._relaxed) == "kernel"
        self._backends: dict[str, tuple[Backend, Pool]] = {}
        #: Requests that were too large, less those that were not. Above 0, the MIP solver gets all at once.
        self.setbacks = 0.0
        self.pseudocosts = Pseudocosts(len(self.steering.columns))

    def solve(self, requests: Requests, pool: Pool | PoolTree) -> Solutions:
        tree = PoolTree.flat(pool) if isinstance(pool, Pool) else pool
        return self.run(replace(requests, values=self.steering.values(requests.values)), tree)[0]

    def run(self, requests: Requests, tree: PoolTree, most_nodes: float = np.inf) -> tuple[Solutions, Ints]:
        """The requests have the `steering`'s values. Also returns the leaf of each solution.

        A request that is broken off after `most_nodes` keeps true bounds, or has FAILED without a solution.
        """
        return _Run(self, requests, tree).finish(most_nodes)

    def forget(self) -> None:
        self._backends, self.setbacks, self.pseudocosts = {}, 0.0, Pseudocosts(len(self.steering.columns))

    def solve_lps(self, requests: Requests, tree: PoolTree) -> Solutions:
        """The nodes are branches. HiGHS takes what the kernel can neither solve nor show to be infeasible."""
        requests = replace(requests, is_strict=self.lp.inner)
        solved = self._backend("lp", tree.pool).solve(requests, tree.pool)
        if self.is_quick and len(failed := np.flatnonzero(solved.status == FAILED)):
            is_infeasible = self._is_infeasible(requests.subset(failed), tree)
            solved.status[failed[is_infeasible]] = INFEASIBLE
            if len(failed := failed[~is_infeasible]):
                self.counts[FALLBACKS] += len(failed)
                solved.overwrite(
                    failed, self._backend("highs", tree.pool).solve(requests.subset(failed), tree.pool)
                )
        return solved

    def _is_infeasible(self, requests: Requests, tree: PoolTree) -> Flags:
        """From below that takes a proof: a least violation above 0. From above, a mistake costs no truth."""
        if self.lp.inner:
            again = self._backend("lp", tree.pool).solve(replace(requests, is_strict=False), tree.pool)
            return np.asarray(again.status == INFEASIBLE)
        limits, values = tree.elastic, np.where(self.steering.is_money, 0.0, requests.values)
        nodes = np.where(limits.counts[requests.nodes] > 0, requests.nodes, limits.counts.argmin())
        least = self._backend("elastic", limits).solve(Requests(requests.states, values, nodes), limits)
        return np.asarray((least.status == OPTIMAL) & (least.dual_bound > LOOSE_FEASIBILITY * self.lp.grain))

    def solve_mips(self, requests: Requests, tree: PoolTree) -> Solutions:
        self.counts[FALLBACKS] += len(requests) * self.is_quick
        return self._backend("mip", tree.pool).solve(requests, tree.pool)

    def _backend(self, kind: str, pool: Pool) -> Backend:
        if kind not in self._backends:
            lp = self.steering.lp if kind == "mip" else self._relaxed
            choice = BackendChoice("highs") if kind == "highs" else self._choice
            backend = choice.create(
                variants.elastic(lp) if kind == "elastic" else lp, self.counts, kind == "mip"
            )
        else:
            backend, last = self._backends[kind]
            if last is not pool:  # its nodes are other branches now
                backend.forget()
        self._backends[kind] = backend, pool
        return backend


class _Run:
    def __init__(self, search: Search, requests: Requests, tree: PoolTree) -> None:
        self._search, self._steering, self._requests, self._tree = search, search.steering, requests, tree
        self._pending = None if requests.pending is None else requests.pending[tree.markov_node]
        count = len(requests)
        self._found, self._leaves = Solutions(search.lp, requests), np.zeros(count, dtype=np.int64)
        self._found.status[:] = INFEASIBLE
        #: By request: the best solution's cost, the least bound of a closed node, and the nodes so far.
        self._best, self._floor, self._spent = np.full(count, np.inf), np.full(count, np.inf), np.zeros(count)
        self._trouble = np.full(count, OPTIMAL)
        self._is_large = np.full(count, not search.is_quick or search.setbacks > 0)

    def finish(self, most_nodes: float) -> tuple[Solutions, Ints]:
        nodes, tried = self._roots(np.arange(len(self._best))), int((~self._is_large).sum())
        allowance = _MOST_NODES * min(_SMALL / tableau_size(self._search.lp), 1.0) ** 0.5
        allowance += _NODES_A_BRANCH * len(self._tree.boxes) / len(set(self._tree.markov_node))
        while len(nodes := self._open(nodes)):
            self._requests.poll()
            if (is_over := self._spent[nodes.request] > most_nodes).any():
                over, nodes = nodes[is_over], nodes[~is_over]
                np.minimum.at(self._floor, over.request, over.bound)
                self._trouble[over.request[self._best[over.request] == np.inf]] = FAILED
                continue
            if len(large := np.flatnonzero((self._spent > allowance) & ~self._is_large)):
                self._is_large[large], tried = True, tried - 2 * len(large)
                nodes = joined([nodes[~np.isin(nodes.request, large)], self._roots(large)])
            is_next = self._next(nodes)
            batch = nodes[is_next]
            self._spent += np.bincount(batch.request, minlength=len(self._spent))
            if batch.is_hard.any():
                self._settle(batch[batch.is_hard])
                batch = batch[~batch.is_hard]
            nodes = joined([*self._relax(batch), nodes[~is_next]])
        self._search.setbacks = float(np.clip(self._search.setbacks - tried - _FORGIVEN, -50, 5))
        self._found.dual_bound[:] = np.where(self._best < np.inf, self._floor, 0.0)
        # From above any solution will do; from below, a node without an answer leaves no bound.
        is_troubled = (self._trouble != OPTIMAL) & ((self._trouble != FAILED) | (not self._search.lp.inner))
        self._found.status[is_troubled] = self._trouble[is_troubled]
        return self._found, self._leaves

    def _roots(self, rows: Ints) -> Nodes:
        roots = self._requests.nodes[rows]
        is_hard = self._is_large[rows] & (self._tree.children[roots] == 0) & self._steering.lp.is_mip
        return self._descend(
            Nodes(
                rows,
                roots,
                np.full(len(rows), -np.inf),
                self._requests.values[rows],
                is_hard,
                np.full(len(rows), -1),
                np.ones(len(rows)),
            )
        )

    def _descend(self, nodes: Nodes) -> Nodes:
        """Into the children that the state can reach."""
        branches, places = self._tree.below(nodes.branch)
        nodes, boxes, carried = nodes[places], self._tree.boxes[branches], self._steering.carried
        nodes.branch, values, steering = branches, nodes.values, self._steering
        steering.confine_to_cells(values, boxes)
        lower, upper = values[:, steering.lower], values[:, steering.upper]
        is_open = (lower <= upper + CUT_FEASIBILITY * np.abs(upper)).all(axis=1)
        np.minimum(lower, upper, out=lower)
        if len(carried):
            states = self._requests.states[nodes.request][:, self._search.lp.outgoing[carried]]
            is_open &= ((boxes[:, 0, carried] <= states) & (states <= boxes[:, 1, carried])).all(axis=1)
        return nodes[is_open & ((self._tree.pool.counts[branches] > 0) | (not self._search.lp.inner))]

    def _is_promising(self, request: Ints, bound: Floats) -> Flags:
        """The others are closed here."""
        best = self._best[request]
        is_promising = np.asarray(bound + _TIE * np.minimum(1 + np.abs(best), 1e300) < best)
        np.minimum.at(self._floor, request[~is_promising], bound[~is_promising])
        return is_promising

    def _open(self, nodes: Nodes) -> Nodes:
        return nodes[self._is_promising(nodes.request, nodes.bound)]

    def _next(self, nodes: Nodes) -> Flags:
        """Each request's few nodes with the lowest bounds; among equals, the newest."""
        order = np.lexsort((nodes.bound, nodes.request))
        request = nodes.request[order]
        rank = np.arange(len(order)) - np.searchsorted(request, request)
        share = np.maximum(_BATCH / (rank == 0).sum(), 4 + self._spent[request] / 4)
        is_next = np.zeros(len(order), dtype=bool)
        is_next[order] = rank < np.where(self._is_large[request], 1, share)
        return is_next

    def _as_requests(self, nodes: Nodes) -> Requests:
        states = self._requests.states[nodes.request]
        return Requests(states, nodes.values, nodes.branch, self._pending, True, self._requests.poll)

    def _settle(self, nodes: Nodes) -> None:
        solved = self._search.solve_mips(self._as_requests(nodes), self._tree)
        is_odd = (solved.status != OPTIMAL) & (solved.status != INFEASIBLE)
        self._trouble[nodes.request[is_odd]] = solved.status[is_odd]
        self._accept(nodes, solved, np.flatnonzero(solved.status == OPTIMAL))

    def _relax(self, nodes: Nodes) -> list[Nodes]:
        """Solve the nodes' LPs, and return what is left of them."""
        nodes, steering = nodes[np.lexsort((nodes.request, nodes.branch))], self._steering
        solved = self._search.solve_lps(self._as_requests(nodes), self._tree)
        is_solved, is_leaf = solved.status == OPTIMAL, self._tree.children[nodes.branch] == 0
        bounds = solved.primal_bound if self._search.lp.inner else solved.dual_bound
        self._search.pseudocosts.learn(
            nodes.cause[is_solved], ((bounds - nodes.bound) / nodes.move)[is_solved]
        )
        nodes.cause[:] = -1
        nodes.bound[is_solved] = np.maximum(nodes.bound, bounds)[is_solved]
        x = solved.columns[:, steering.columns]
        fractions = np.abs(x - x.round()) * steering.is_integer
        # Rounding must change the rows by no more than the LP's own tolerance, however large a big M is.
        fractions[fractions * steering.leverage[steering.columns] <= CUT_FEASIBILITY * steering.lp.grain] = (
            0.0
        )
        is_whole = is_solved & ~fractions.any(axis=1)
        self._accept(nodes, solved, np.flatnonzero(is_whole & is_leaf))
        is_left = (solved.status != INFEASIBLE) & ~(is_whole & is_leaf)
        is_left[is_left] = self._is_promising(nodes.request[is_left], nodes.bound[is_left])
        is_split = is_left & is_solved & ~is_whole & ~self._is_large[nodes.request]
        nodes.is_hard = is_left & ~is_split & is_leaf
        left = [nodes[nodes.is_hard]]
        if (is_group := is_left & ~is_split & ~is_leaf).any():
            left.append(self._descend(nodes[is_group]))
        if is_split.any():
            x, down, up = x[is_split], nodes[is_split], nodes[is_split]
            rows, place = np.arange(len(x)), self._search.pseudocosts.choose(x % 1, fractions[is_split] > 0)
            floor = np.floor(x[rows, place])
            down.cause, down.move = 2 * place, x[rows, place] - floor
            up.cause, up.move = 2 * place + 1, 1 - down.move
            down.values[rows, steering.upper.start + place] = floor
            up.values[rows, steering.lower.start + place] = floor + 1
            left += [up, down]
        return left

    def _accept(self, nodes: Nodes, solved: Solutions, rows: Ints) -> None:
        """These rows are solutions, and their nodes are done."""
        if not len(rows):
            return
        np.minimum.at(self._floor, nodes.request[rows], np.maximum(solved.dual_bound, nodes.bound)[rows])
        rows = rows[np.argsort(solved.primal_bound[rows], kind="stable")]
        rows = rows[np.unique(nodes.request[rows], return_index=True)[1]]
        rows = rows[solved.primal_bound[rows] < self._best[nodes.request[rows]]]
        request, lp, found = nodes.request[rows], self._search.lp, self._found
        columns = solved.columns[rows]
        columns[:, lp.integer] = columns[:, lp.integer].round() + 0.0
        found.status[request], found.table[request] = OPTIMAL, solved.table[rows]
        found.columns[request] = columns[:, : found.columns.shape[1]]
        found.outgoing[request] = columns[:, lp.outgoing]
        self._best[request], self._leaves[request] = solved.primal_bound[rows], nodes.branch[rows]
