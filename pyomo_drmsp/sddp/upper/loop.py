"""Proved values around the loop of an infinite horizon.

One turn of the loop is monotone, and shrinks a constant by Γ, the product of its discounts. So if a turn
raises assumed values v by at most δ, the true values are at most v + δ / (1 − Γ), whatever v was.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from pyomo_drmsp.arrays import Floats
from pyomo_drmsp.sddp.cut_model import CutModel
from pyomo_drmsp.sddp.hull_model import HullModel

_MOST_TURNS = 60
_SHARE_OF_GAP = 0.05  # turns end once they could close no more than this of the gap to the cuts


def settle_loop(
    model: CutModel, hulls: HullModel, states: list[Floats], evaluate: Callable[[int, Floats], Floats]
) -> None:
    """Adds true values to the hulls of the loop, or none."""
    problem = model.problem
    last, shrinkage = problem.loop[-1], problem.loop_discount

    def assume(values: Floats) -> None:
        for edge in reversed(problem.loop):
            found = values if edge == last else evaluate(edge, states[edge])
            hulls.clear(edge)
            hulls.add(edge, states[edge], found)

    below = _guess(model, last, states[last])
    assumed, proved = below, np.full(below.shape, np.inf)
    with hulls.rebuilding(problem.loop):
        for _ in range(_MOST_TURNS):
            assume(assumed)
            found = evaluate(last, states[last])
            is_finite = np.isfinite(assumed)
            if not is_finite.any():
                break
            if np.isinf(found[is_finite]).any():  # some states cannot stay among the others: drop them
                assumed = np.where(np.isinf(found), np.inf, assumed)
                continue
            rise = found[is_finite] - assumed[is_finite]
            assumed = proved = np.where(is_finite, found, np.inf) + rise.max() * shrinkage / (1 - shrinkage)
            doubt = np.ptp(rise) * shrinkage / (1 - shrinkage)
            gap, size = (proved[is_finite] - below[is_finite]).min(), np.abs(proved[is_finite]).max()
            if doubt <= _SHARE_OF_GAP * gap + 1e-11 * size:
                break
        assume(proved)


def _guess(model: CutModel, edge: int, states: Floats) -> Floats:
    pool = model.pools[edge]
    padded = np.pad(states, ((0, 0), (0, pool.states - states.shape[1])))
    guess = np.full((pool.nodes, len(states)), np.inf)
    for node in np.flatnonzero(model.problem.edges[edge].live).tolist():
        guess[node] = [pool.height(node, state) for state in padded]
    return guess
