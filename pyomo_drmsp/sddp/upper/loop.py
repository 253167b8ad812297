"""Proved values around the loop of an infinite horizon.

One turn of the loop is monotone, and shrinks a constant by Γ = discount ** length. So if a turn raises
assumed values v by at most δ, the true values are at most v + δ / (1 − Γ), whatever v was.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from pyomo_drmsp.arrays import Floats
from pyomo_drmsp.sddp.cut_model import CutModel
from pyomo_drmsp.sddp.hull_model import HullModel

_MOST_TURNS = 60


def settle_loop(
    model: CutModel, hulls: HullModel, states: list[Floats], evaluate: Callable[[int, Floats], Floats]
) -> None:
    """Adds true values to the hulls of the loop, or none."""
    problem = model.problem
    first, last = problem.links[-1].target + 1, len(problem.links) - 1
    shrinkage = problem.discount ** (last - first + 1)

    def assume(values: Floats) -> None:
        for link in range(last, first - 1, -1):
            found = values if link == last else evaluate(link, states[link])
            hulls.clear(link)
            hulls.add(link, states[link], found)

    below = _guess(model, last, states[last])
    assumed, proved = below, np.full(below.shape, np.inf)
    with hulls.rebuilding(range(first, last + 1)):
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
            if (
                doubt
                <= 0.05 * (proved[is_finite] - below[is_finite]).min()
                + 1e-11 * np.abs(proved[is_finite]).max()
            ):
                break
        assume(proved)


def _guess(model: CutModel, link: int, states: Floats) -> Floats:
    pool = model.pools[link]
    padded = np.pad(states, ((0, 0), (0, pool.width - 2 - states.shape[1])))
    guess = np.full((pool.nodes, len(states)), np.inf)
    for node in np.flatnonzero(model.problem.links[link].live).tolist():
        guess[node] = [pool.height(node, state) for state in padded]
    return guess
