"""One step of a backward pass, outside the iterations: for the states on which the upper bound hangs."""

from __future__ import annotations

import numpy as np

from pyomo_drmsp.arrays import Floats
from pyomo_drmsp.sddp.cuts import make_cut
from pyomo_drmsp.sddp.outcomes import solve_outcomes
from pyomo_drmsp.sddp.stage_solvers import StageSolvers


def refine(solvers: StageSolvers, edge: int, node: int, state: Floats) -> bool:
    """Adds the cuts at once, and says whether any was new."""
    model, (x, u) = solvers.model, solvers.model.split(edge, state)
    outcomes, is_any_new = solve_outcomes(solvers, edge, node, x), False
    for other in np.flatnonzero(model.covers[edge][node]).tolist():
        cut, _ = make_cut(model.problem.edges[edge].regions[other], outcomes, x, u, solvers.is_compiled(edge))
        is_any_new |= model.add_if_better(edge, other, model.for_pool(edge, cut), state)
    return is_any_new
