"""Many stages as one LP."""

from __future__ import annotations

import numpy as np

from pyomo_drmsp.arrays import Floats
from pyomo_drmsp.lp.stage_lp import CONSTANT, COST, ENTRY, LOWER, PARTS, ROW_LOWER, ROW_UPPER, UPPER, StageLP

#: For HiGHS, whose usual settings here are those for small stages.
HORIZON_OPTIONS = {
    "presolve": "on",
    "simplex_scale_strategy": 2,
    "dual_simplex_cost_perturbation_multiplier": 1.0,
}


def whole_horizon(lps: list[StageLP], weights: Floats, units: Floats | float = 1.0) -> StageLP:
    """The stages side by side without their costs-to-go, and then rows that pass the states on.

    Each stage's costs count with its weight, but its constant as it is. A state that leaves a stage is
    multiplied by its `units` as it enters the next.
    """
    columns, rows = (np.cumsum([0] + [getattr(lp, size) for lp in lps]) for size in ("columns", "rows"))
    parts = [np.concatenate([getattr(lp, name) for lp in lps]) for name in PARTS]
    parts[COST] *= np.repeat(weights, np.diff(columns))
    futures = [columns[t] + lp.future for t, lp in enumerate(lps)]
    parts[LOWER][futures] = parts[UPPER][futures] = 0.0
    entering = np.concatenate([columns[t] + np.arange(lp.incoming) for t, lp in enumerate(lps)])
    leaving = np.concatenate([columns[t] + lp.outgoing for t, lp in enumerate(lps)])[: len(entering)]
    parts[LOWER][entering], parts[UPPER][entering] = -np.inf, np.inf
    passing, ones = rows[-1] + np.arange(len(leaving)), np.ones(len(leaving))
    for part, more in ((ROW_LOWER, 0 * ones), (ROW_UPPER, 0 * ones), (ENTRY, np.append(units * ones, -ones))):
        parts[part] = np.append(parts[part], more)
    firsts = {LOWER: columns, UPPER: columns, ROW_LOWER: rows, ROW_UPPER: rows, CONSTANT: np.arange(len(lps))}
    shifts = [[firsts[part][t] for part in lp.random_part.tolist()] for t, lp in enumerate(lps)]
    spans = [lp.random_span for lp in lps if lp.random_span is not None]
    return lps[0].but(
        **dict(zip(PARTS, parts, strict=True)),
        entry_row=np.concatenate([*(rows[t] + lp.entry_row for t, lp in enumerate(lps)), passing, passing]),
        entry_column=np.concatenate(
            [*(columns[t] + lp.entry_column for t, lp in enumerate(lps)), leaving, entering]
        ),
        integer=np.concatenate([lp.integer for lp in lps]),
        squared=np.concatenate([columns[t] + lp.squared for t, lp in enumerate(lps)]),
        square_weights=np.concatenate([w * lp.square_weights for w, lp in zip(weights, lps, strict=True)]),
        random_part=np.concatenate([lp.random_part for lp in lps]),
        random_index=np.concatenate(
            [lp.random_index + np.array(by, dtype=int) for lp, by in zip(lps, shifts, strict=True)]
        ),
        random_span=np.hstack(spans) if spans else None,
    )
