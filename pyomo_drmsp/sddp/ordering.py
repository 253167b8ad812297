"""Orders in which consecutive LPs are alike, so that each needs few pivots."""

from __future__ import annotations

import numpy as np

from pyomo_drmsp.arrays import Floats, Ints
from pyomo_drmsp.lp.stage_lp import CONSTANT, ROW_LOWER, ROW_UPPER, StageLP
from pyomo_drmsp.problem import Stage

_FEW_PAIRS = 2000
_LONGEST_TOUR = 300  # a nearest-neighbour tour takes quadratic time


def outcome_order(values: Floats, node_of: Ints, known: dict[bytes, Ints]) -> Ints:
    """Node by node, along a tour. `known` remembers tours, since stages often repeat their outcomes."""
    points = np.nan_to_num(values, posinf=1e9, neginf=-1e9)
    key = points.tobytes() + bytes(len(points))
    if key not in known:
        known[key] = _tour(points) if len(points) <= _LONGEST_TOUR else spatial_order(points)
    return known[key][np.argsort(node_of[known[key]], kind="stable")]


def _tour(points: Floats) -> Ints:
    centred = points - points.mean(axis=0)
    squares = np.einsum("ij,ij->i", centred, centred)
    distances = squares - 2 * np.einsum("ik,jk->ij", centred, centred)
    tour = [int(points.sum(axis=1).argmin())]
    for _ in range(len(points) - 1):
        distances[:, tour[-1]] = np.inf
        tour.append(int(distances[tour[-1]].argmin()))
    return np.array(tour)


def spatial_order(points: Floats) -> Ints:
    """The leaves of a k-d tree from left to right: neighbours in the order are near in space."""
    from scipy.spatial import KDTree

    if not points.size:
        return np.arange(len(points))
    return np.asarray(KDTree(points, leafsize=1).indices, dtype=np.int64)


def all_pairs(stage: Stage, states: Floats, outcomes: Ints) -> tuple[Ints, Ints]:
    """Each state's row with each outcome, node by node. Neighbouring states should be near each other."""
    count = len(states)
    pairs = _pair_order(stage.lp, states, stage.values[outcomes])
    if stage.nodes > 1:
        pairs = pairs[np.argsort(stage.node_of[outcomes[pairs // count]], kind="stable")]
    return pairs % count, outcomes[pairs // count]


def _pair_order(lp: StageLP, states: Floats, values: Floats) -> Ints:
    """All pairs of an outcome's values and a state, numbered `outcome * len(states) + state`.

    Where only right-hand sides vary, a state and an outcome merely add up in them, and the pairs go along
    a Z-order curve through those sums. Otherwise they go outcome by outcome, to and fro through the states.
    """
    count, pairs = len(states), len(states) * len(values)
    if pairs < _FEW_PAIRS or not set(lp.random) <= {ROW_LOWER, ROW_UPPER, CONSTANT}:
        return (
            np.resize(np.append(np.arange(count), np.arange(count)[::-1]), pairs)
            + np.arange(pairs) // count * count
        )
    by_state, by_outcome = np.zeros((lp.rows, count)), np.zeros((lp.rows, len(values)))
    reads = np.flatnonzero(lp.entry_column < lp.incoming)
    np.subtract.at(
        by_state, lp.entry_row[reads], lp.entry_value[reads, None] * states.T[lp.entry_column[reads]]
    )
    for pick, rows in (lp.random[part] for part in (ROW_LOWER, ROW_UPPER) if part in lp.random):
        by_outcome[rows] = np.nan_to_num(values[:, pick].T, posinf=0.0, neginf=0.0)
    spans = np.ptp(by_state, axis=1) + np.ptp(by_outcome, axis=1)
    widest = np.argsort(-spans, kind="stable")[: min(np.count_nonzero(spans), 6)]
    cells, bits = np.arange(1024), np.arange(10)
    spread_bits = ((cells[:, None] >> bits & 1) << bits * len(widest)).sum(axis=1)
    codes = np.zeros(pairs, dtype=np.int64)
    for axis, row in enumerate(widest):
        a, b = (1023 * (side[row] - side[row].min()) / spans.max() for side in (by_outcome, by_state))
        codes |= (spread_bits << axis)[(a[:, None] + b).astype(np.int64).ravel()]
    return np.argsort(codes)
