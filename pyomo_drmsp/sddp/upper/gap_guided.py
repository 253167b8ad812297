"""Gap-guided paths (Baucke, Downward and Zakeri): improve both bounds where they are furthest apart."""

from __future__ import annotations

import numpy as np

from pyomo_drmsp.arrays import Floats
from pyomo_drmsp.lp.backend import OPTIMAL
from pyomo_drmsp.sddp.risk import weigh
from pyomo_drmsp.sddp.stage_solvers import StageSolvers
from pyomo_drmsp.sddp.upper.inner import InnerBound
from pyomo_drmsp.sddp.upper.refining import refine


def gap_guided_pass(solvers: StageSolvers, inner: InnerBound, steps: int) -> None:
    problem = solvers.model.problem
    trail = [(0, 0, np.empty(0))]
    while len(trail) < steps and (following := problem.next_edge(trail[-1][0])) is not None:
        onward = _widest_gap(solvers, inner, *trail[-1])
        if onward is None:
            break
        trail.append((following, *onward))
    for edge, node, state in reversed(trail):
        if edge > 0:
            refine(solvers, edge, node, state)
            inner.extend(edge, state[None])


def _widest_gap(
    solvers: StageSolvers, inner: InnerBound, edge: int, node: int, state: Floats
) -> tuple[int, Floats] | None:
    """Where the cuts lead after the outcome that adds most to the gap; None if there is nothing to gain."""
    step, stage = solvers.model.problem.edges[edge], solvers.model.problem.entered_by(edge)
    outcomes = solvers.model.outcomes_after(edge, node)
    below = solvers.solve(step.target, state, outcomes)
    if (below.status != OPTIMAL).any():
        return None
    states = np.tile(state[: stage.lp.incoming], (len(outcomes), 1))
    above = np.zeros(len(stage.outcomes))
    above[outcomes] = inner.hulls.pair_values(step.target, states, outcomes)
    gaps = above[outcomes] - below.dual_bound
    if np.isfinite(gaps).all():
        gaps *= weigh(step.regions[node], above, solvers.is_compiled(edge)).weights[outcomes]
    row = int(gaps.argmax())
    return (int(stage.node_of[outcomes[row]]), below.outgoing[row].copy()) if gaps[row] > 1e-11 else None
