"""LPs in which tangents stand for the squares. They lie below the true cost everywhere.

The tangents of d² at 0 = p₀ < p₁ < … meet halfway between their points. So d is a sum of segments, the
i-th with the slope 2·pᵢ and the last without end; and likewise below 0. One more row for each square says

    z / unit − Σ rising segments + Σ falling segments = 0.

These rows come first, since an inner LP's last rows are taken. The segments follow the LP's own columns.
"""

from __future__ import annotations

import numpy as np

from pyomo_drmsp.arrays import Floats
from pyomo_drmsp.lp import variants
from pyomo_drmsp.lp.stage_lp import COST, ROW_LOWER, ROW_UPPER, StageLP

#: In `units`. The tangents miss d² by at most a ninth of it, or a quarter of the first point's square.
LADDER: Floats = np.ldexp(1.0, np.arange(-16, 12))


def units(lp: StageLP) -> Floats:
    """For each square, the power of two at which it costs about 1."""
    return np.asarray(2.0 ** -np.round(np.log2(lp.square_weights) / 2))


def both_ways(points: Floats) -> Floats:
    return np.append(-points, points)


def with_tangents(lp: StageLP, unit: Floats, points: list[Floats]) -> StageLP:
    """Each square has tangents at 0 and at its `points`, which are in its `unit` and have both signs."""
    count, weights = len(lp.squared), lp.square_weights * unit**2
    sides = [(k, sign, _segments(sign * points[k])) for k in range(count) for sign in (1.0, -1.0)]
    rows, signs = (np.concatenate([np.full(len(s[2][0]), s[i]) for s in sides]) for i in (0, 1))
    slopes, lengths = np.hstack([segments for _, _, segments in sides])
    linear = variants.without_squares(lp).but(
        row_lower=np.append(np.zeros(count), lp.row_lower),
        row_upper=np.append(np.zeros(count), lp.row_upper),
        entry_row=np.append(lp.entry_row + count, np.arange(count)),
        entry_column=np.append(lp.entry_column, lp.squared),
        entry_value=np.append(lp.entry_value, 1 / unit),
        random_index=lp.random_index + count * np.isin(lp.random_part, (ROW_LOWER, ROW_UPPER)),
    )
    wider = variants.with_columns(linear, weights[rows] * slopes, rows, np.arange(len(rows)), -signs)
    wider.upper[lp.columns :] = lengths
    return wider


def _segments(points: Floats) -> Floats:
    """The slopes and the lengths on the positive side."""
    points = np.append(0.0, np.unique(points[points > 0]))
    ends = np.concatenate([[0.0], (points[:-1] + points[1:]) / 2, [np.inf]])
    return np.array([2 * points, np.diff(ends)])


def with_movable_ladder(lp: StageLP, unit: Floats) -> StageLP:
    """With `ladder_values`, the points of `LADDER` count from a centre c that each solve chooses:

    w·z² = w·(z − c)² + 2·w·c·z − w·c². The last term is left out.
    """
    count = len(lp.squared)
    wider, rows = with_tangents(lp, unit, [both_ways(LADDER)] * count), np.arange(count)
    anything = np.repeat([[-np.inf], [np.inf]], 3 * count, axis=1)
    return wider.but(
        random_part=np.append(wider.random_part, np.repeat([COST, ROW_LOWER, ROW_UPPER], count)),
        random_index=np.concatenate([wider.random_index, lp.squared, rows, rows]),
        random_span=None if lp.random_span is None else np.hstack([lp.random_span, anything]),
    )


def ladder_values(lp: StageLP, unit: Floats, values: Floats, centres: Floats) -> Floats:
    """A squared column has no linear cost of its own."""
    return np.hstack([values, 2 * lp.square_weights * centres, centres / unit, centres / unit])
