"""Many stages as one LP."""

from __future__ import annotations

import numpy as np

from pyomo_drmsp.arrays import Floats
from pyomo_drmsp.lp.stage_lp import COST, PARTS, ROW_LOWER, StageLP

#: For HiGHS, whose usual settings here are those for small stages.
HORIZON_OPTIONS = {
    "presolve": "on",
    "simplex_scale_strategy": 2,
    "dual_simplex_cost_perturbation_multiplier": 1.0,
}


def side_by_side(lps: list[StageLP]) -> StageLP:
    """Nothing links them. The states and the cost-to-go are the first's, and each keeps its constant."""
    starts = np.cumsum(
        [[0] * len(PARTS), *([len(getattr(lp, name)) for name in PARTS] for lp in lps)], axis=0
    )
    columns, rows = starts[:, COST], starts[:, ROW_LOWER]
    spans = [lp.random_span for lp in lps if lp.random_span is not None]
    return lps[0].but(
        **{
            name: np.concatenate([getattr(lp, name) for lp in lps])
            for name in (*PARTS, "integer", "square_weights", "random_part")
        },
        entry_row=np.concatenate([rows[t] + lp.entry_row for t, lp in enumerate(lps)]),
        entry_column=np.concatenate([columns[t] + lp.entry_column for t, lp in enumerate(lps)]),
        squared=np.concatenate([columns[t] + lp.squared for t, lp in enumerate(lps)]),
        random_index=np.concatenate(
            [starts[t, lp.random_part] + lp.random_index for t, lp in enumerate(lps)]
        ),
        random_span=np.hstack(spans) if len(spans) == len(lps) else None,
    )


def whole_horizon(lps: list[StageLP], weights: Floats, units: Floats | float = 1.0) -> StageLP:
    """The stages side by side without their costs-to-go, and then rows that pass the states on.

    Each stage's costs count with its weight, but its constant as it is. A state that leaves a stage is
    multiplied by its `units` as it enters the next.
    """
    whole, columns = side_by_side(lps), np.cumsum([0] + [lp.columns for lp in lps])
    futures = [columns[t] + lp.future for t, lp in enumerate(lps)]
    whole.lower[futures] = whole.upper[futures] = 0.0
    entering = np.concatenate([columns[t] + np.arange(lp.incoming) for t, lp in enumerate(lps)])
    leaving = np.concatenate([columns[t] + lp.outgoing for t, lp in enumerate(lps)])[: len(entering)]
    whole.lower[entering], whole.upper[entering] = -np.inf, np.inf
    passing, ones = whole.rows + np.arange(len(leaving)), np.ones(len(leaving))
    return whole.but(
        cost=whole.cost * np.repeat(weights, np.diff(columns)),
        square_weights=whole.square_weights * np.repeat(weights, [len(lp.squared) for lp in lps]),
        row_lower=np.append(whole.row_lower, 0 * ones),
        row_upper=np.append(whole.row_upper, 0 * ones),
        entry_row=np.concatenate([whole.entry_row, passing, passing]),
        entry_column=np.concatenate([whole.entry_column, leaving, entering]),
        entry_value=np.concatenate([whole.entry_value, units * ones, -ones]),
    )
