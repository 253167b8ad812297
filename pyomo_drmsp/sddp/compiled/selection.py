"""Cut selection by dominance: a cut stays only while it is the highest at some visited state.

Scanning a pool is what slows the kernel down in a long run, and most old cuts are covered by newer ones.
"""

from __future__ import annotations

from collections import deque
from functools import cache
from typing import Any

import numpy as np

from pyomo_drmsp.arrays import Floats, Ints
from pyomo_drmsp.lp.kernel.compiling import entry_point, source_digest
from pyomo_drmsp.lp.kernel.pointers import offset, viewer
from pyomo_drmsp.lp.kernel.scanning import highest_cut
from pyomo_drmsp.lp.memory import Struct
from pyomo_drmsp.lp.pool import SCAN_BLOCK, Pool
from pyomo_drmsp.sddp.cut_model import CutModel
from pyomo_drmsp.sddp.ordering import spatial_order
from pyomo_drmsp.sddp.paths import Paths

_FIRST_SELECTION = 256  # paths
_GROWTH, _SHORTEST_WAIT = 1.06, 200
_WORTH_AN_OUTLINE = 800  # cuts
_REMEMBERED_BYTES = 2e8


class Selection:
    def __init__(self, model: CutModel) -> None:
        self._model = model
        self._visits: deque[tuple[Floats, Ints]] = deque()
        self._seen, self._due = 0, float(_FIRST_SELECTION)
        self._protected: list[list[Ints]] = []

    def note(self, paths: Paths) -> None:
        """Call before each commit."""
        # The first cuts keep the LPs bounded, and of a warm start's the states are not known.
        self._protected = self._protected or [list(map(np.arange, pool.counts)) for pool in self._model.pools]
        if self._seen >= self._due:
            self._due = max(self._seen * _GROWTH, self._seen + _SHORTEST_WAIT)
            self._select(paths.links)
        self._seen += paths.count
        self._visits.append((paths.states.copy(), paths.lengths.copy()))
        if len(self._visits) * paths.states.nbytes > _REMEMBERED_BYTES:
            self._visits.popleft()

    def _select(self, links: Ints) -> None:
        states, lengths = (np.concatenate(each) for each in zip(*self._visits, strict=True))
        # The first stage's pool gives the bound and is scanned once an iteration, so it keeps every cut.
        for link in range(2 - self._model.problem.is_cyclic, len(self._model.problem.links)):
            steps, pool = np.flatnonzero(links == link), self._model.pools[link]
            visited = states[:, steps, : pool.width - 2][steps < lengths[:, None]]
            for node in np.flatnonzero(pool.counts > 32).tolist():
                protected = self._protected[link]
                protected[node] = _select_in(pool, node, visited, protected[node])


def _select_in(pool: Pool, node: int, states: Floats, protected: Ints) -> Ints:
    """Returns the new positions of the protected cuts."""
    cuts, highest = pool.members(node), _highest_at(pool, node, states)
    is_soft = (highest >= 0) & (cuts[highest, -2] != 0)
    states, highest = states[is_soft], highest[is_soft]
    winners, a_state = np.unique(highest, return_index=True)
    others = np.setdiff1d(np.union1d(protected, np.flatnonzero(cuts[:, -2] == 0)), winners)
    is_large = len(winners) >= _WORTH_AN_OUTLINE
    if is_large:  # cuts with like slopes share a block
        order = spatial_order(cuts[winners, :-2] * states.std(axis=0))
        winners, a_state = winners[order], a_state[order]
    kept = np.append(winners, others)
    pool.replace(node, cuts[kept])
    if is_large:
        blocks = len(winners) // SCAN_BLOCK
        pool.outline(
            node, states[a_state[: blocks * SCAN_BLOCK]].reshape(blocks, SCAN_BLOCK, -1).mean(axis=1)
        )
    return np.flatnonzero(np.isin(kept, protected))


class _Probes(Struct):
    pool: Pool
    node: int
    count: int
    probes: Floats
    found: Ints


_as_probes = viewer(_Probes)


def _highest_at(pool: Pool, node: int, states: Floats) -> Ints:
    # A cost-to-go below the highest cut lifts that clear of the feasibility cuts.
    # Far below, it would lose digits.
    cuts = pool.members(node)
    newest = cuts[cuts[:, -2] != 0][-16:]
    heights = (states @ newest[:, :-2].T + newest[:, -1]).max(axis=1)
    probes = np.column_stack([states, heights - 1e3 - 1e-6 * np.abs(heights), np.ones(len(states))])
    found = np.zeros(len(states), dtype=np.int64)
    request = _Probes(
        pool=pool, node=node, count=len(states), probes=np.ascontiguousarray(probes), found=found
    )
    _scanner()(request.address)
    return found


@cache
def _scanner() -> Any:
    digest = source_digest()

    def scan(address: int) -> None:
        _ = digest
        request = _as_probes(address)
        for k in range(request.count):
            probe = offset(request.probes, k * request.pool.width)
            request.found[k] = highest_cut(request.pool, request.node, probe, 0.0)

    return entry_point(scan, "void(int64)")
