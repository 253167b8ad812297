"""Gap-guided paths (Baucke, Downward and Zakeri): improve both bounds where they are furthest apart."""

from __future__ import annotations

import numpy as np

from pyomo_drmsp.arrays import Floats
from pyomo_drmsp.lp.backend import OPTIMAL
from pyomo_drmsp.sddp.cuts import refine
from pyomo_drmsp.sddp.lane import Lane
from pyomo_drmsp.sddp.risk import worst_cases
from pyomo_drmsp.sddp.upper.inner import InnerBound


def walk(lane: Lane, inner: InnerBound, steps: int) -> None:
    problem = lane.model.problem
    trail = [(0, 0, np.empty(0))]
    while len(trail) < steps and (following := problem.next_link(trail[-1][0])) is not None:
        onward = _widest_gap(lane, inner, *trail[-1])
        if onward is None:
            break
        trail.append((following, *onward))
    for link, node, state in reversed(trail):
        if link > 0:
            refine(lane, link, node, state)
            inner.extend(link, state[None])


def _widest_gap(
    lane: Lane, inner: InnerBound, link: int, node: int, state: Floats
) -> tuple[int, Floats] | None:
    """Where the cuts lead after the outcome that adds most to the gap; None if there is nothing to gain."""
    step, stage = lane.model.problem.links[link], lane.model.problem.entered_by(link)
    outcomes = lane.model.outcomes_after(link, node)
    below = lane.solve(step.target, state, outcomes)
    if (below.status != OPTIMAL).any():
        return None
    states = np.tile(state[: stage.lp.incoming], (len(outcomes), 1))
    above = np.zeros(len(stage.outcomes))
    above[outcomes] = inner.hulls.pair_values(step.target, states, outcomes)
    gaps = above[outcomes] - below.below
    if np.isfinite(gaps).all():
        is_compiled = lane.choice.name_for(stage.lp) == "kernel"
        gaps *= worst_cases(step.regions[node], above[None], is_compiled)[0, outcomes]
    row = int(gaps.argmax())
    return (int(stage.node_of[outcomes[row]]), below.outgoing[row].copy()) if gaps[row] > 1e-11 else None
