"""Cut selection by dominance: a cut stays only while it is the highest at some visited state.

Scanning a pool is what slows a long run down, and most old cuts are covered by newer ones.
"""

from __future__ import annotations

import numpy as np

from pyomo_drmsp.arrays import Floats, Ints
from pyomo_drmsp.lp.members import (
    INTERCEPT,
    STATES,
    is_feasibility_cut,
    is_optimality_cut,
)
from pyomo_drmsp.lp.pool import SCAN_BLOCK, Pool
from pyomo_drmsp.sddp.cut_model import CutModel
from pyomo_drmsp.sddp.ordering import spatial_order
from pyomo_drmsp.sddp.paths import Paths, Visits

_FIRST_SELECTION = 256  # paths, or turns of a loop
_GROWTH, _SHORTEST_WAIT = 1.06, 200  # the next selection comes after 6% more paths, and at least 200
_FEWEST_CUTS = 32  # that are worth selecting from
_WORTH_AN_OUTLINE = 800  # cuts


class Selection:
    """`outcome_pools` are those of `cuts="multi"`, by edge."""

    def __init__(self, model: CutModel, outcome_pools: list[Pool], visits: list[Visits]) -> None:
        # The first stage's pool gives the bound and is scanned once an iteration, so it keeps every cut.
        edges = range(2 - model.problem.is_cyclic, len(model.problem.edges))
        self._pools = [(edge, model.pools[edge]) for edge in edges] + list(enumerate(outcome_pools))
        self._visits = visits
        self._edges = len(model.problem.edges)
        self._seen, self._due = 0, float(_FIRST_SELECTION)
        self._protected: list[list[Ints]] = []

    def protect(self) -> None:
        """The first cuts keep the LPs bounded, and of a warm start's the states are not known."""
        self._protected = [list(map(np.arange, pool.counts)) for _, pool in self._pools]

    def note(self, paths: Paths, compiled: bool) -> None:
        """Call before the paths' pending cuts are added."""
        if self._seen >= self._due:
            self._due = max(self._seen * _GROWTH, self._seen + _SHORTEST_WAIT)
            self._select(paths.edges, compiled)
        self._seen += max(paths.count, int(paths.lengths.sum()) // self._edges)

    def _select(self, edges: Ints, compiled: bool) -> None:
        find = highest_cuts
        if compiled:
            from pyomo_drmsp.sddp.compiled.highest import highest_cuts as find
        states, lengths = map(
            np.concatenate, zip(*(each.latest() for each in self._visits if each), strict=True)
        )
        for (edge, pool), protected in zip(self._pools, self._protected, strict=True):
            steps = np.flatnonzero(edges == edge)
            visited = states[:, steps, : pool.states][steps < lengths[:, None]]
            for node in np.flatnonzero(pool.counts > _FEWEST_CUTS).tolist():
                protected[node] = _keep_highest(
                    pool, node, visited, find(pool, node, visited), protected[node]
                )


def highest_cuts(pool: Pool, node: int, states: Floats) -> Ints:
    """The position of the highest optimality cut at each state."""
    rivals = np.flatnonzero(is_optimality_cut(pool.members(node)))
    cuts, parts = pool.members(node)[rivals], np.array_split(states, 1 + len(states) * len(rivals) // 2**20)
    return rivals[
        np.concatenate([(part @ cuts[STATES].T + cuts[INTERCEPT]).argmax(axis=1) for part in parts])
    ]


def _keep_highest(pool: Pool, node: int, states: Floats, highest: Ints, protected: Ints) -> Ints:
    """Feasibility cuts all stay. Returns the new positions of the protected cuts."""
    cuts = pool.members(node)
    is_soft = (highest >= 0) & is_optimality_cut(cuts[highest])
    states, highest = states[is_soft], highest[is_soft]
    winners, a_state = np.unique(highest, return_index=True)
    others = np.setdiff1d(np.union1d(protected, np.flatnonzero(is_feasibility_cut(cuts))), winners)
    is_large = len(winners) >= _WORTH_AN_OUTLINE
    if is_large:  # cuts with like slopes share a block
        order = spatial_order(cuts[winners][STATES] * states.std(axis=0))
        winners, a_state = winners[order], a_state[order]
    kept = np.append(winners, others)
    pool.replace(node, cuts[kept])
    if is_large:
        blocks = len(winners) // SCAN_BLOCK
        pool.outline(
            node, states[a_state[: blocks * SCAN_BLOCK]].reshape(blocks, SCAN_BLOCK, -1).mean(axis=1)
        )
    return np.flatnonzero(np.isin(kept, protected))
