"""Keeping the basis at a change of Markov node, although the cuts in it are the old node's.

Those cuts all sink by one amount, which moves the cost-to-go alone. The new node's are then violated, and
push them out of the basis. The certificate sees them as infinitely low, so no bound can rest on them.
"""

from __future__ import annotations

from pyomo_drmsp.lp.kernel.basis import lie_in
from pyomo_drmsp.lp.kernel.compiling import step
from pyomo_drmsp.lp.kernel.layout import BIG, STEEP, Simplex
from pyomo_drmsp.lp.kernel.pointers import offset

_DEPTH = 256.0  # times the cost-to-go; further would cost digits, and less a cold start if they still bind


@step
def retire_cuts(lp: Simplex) -> bool:
    """The slots then have to `follow` their bounds. False if a feasibility cut binds, which cannot sink."""
    links, depth = lp.states + 1, _DEPTH * (abs(lp.value[lp.future]) + 1.0)
    for slot in range(lp.slots_in_use):
        variable, cut = lp.columns + lp.rows + slot, offset(lp.members, slot * (links + 1))
        cut[links] = -STEEP
        if lp.place[variable] >= 0:
            lp.points[lp.last[variable]] = max(lp.points[lp.last[variable]], BIG)
            lie_in(lp, variable, lp.place[variable], lp.first[variable])
        elif cut[links - 1] == 0.0:
            return False
        else:
            lp.points[lp.last[variable]] -= cut[links - 1] * depth
    return True
