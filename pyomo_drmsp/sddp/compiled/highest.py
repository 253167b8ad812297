"""The highest cut at many states, by the kernel's scan: the twin of `selection.highest_cuts`."""

from __future__ import annotations

from functools import cache
from typing import Any

import numpy as np

from pyomo_drmsp.arrays import Floats, Ints
from pyomo_drmsp.lp.kernel.compiling import entry_point, source_digest
from pyomo_drmsp.lp.kernel.pointers import offset, viewer
from pyomo_drmsp.lp.kernel.scanning import highest_cut
from pyomo_drmsp.lp.members import (
    INTERCEPT,
    STATES,
    is_optimality_cut,
)
from pyomo_drmsp.lp.memory import Struct
from pyomo_drmsp.lp.pool import Pool


class _Probes(Struct):
    pool: Pool
    node: int
    count: int
    probes: Floats
    found: Ints


_as_probes = viewer(_Probes)


def highest_cuts(pool: Pool, node: int, states: Floats) -> Ints:
    # The scan finds the most violated cut. So the cost-to-go is set well below some recent cuts, which makes
    # that an optimality cut; but not so far below that the cuts' differences are lost in rounding.
    cuts = pool.members(node)
    newest = cuts[is_optimality_cut(cuts)][-16:]
    tops = (states @ newest[STATES].T + newest[INTERCEPT]).max(axis=1)
    probes = np.column_stack([states, tops - 1e3 - 1e-6 * np.abs(tops), np.ones(len(states))])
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
