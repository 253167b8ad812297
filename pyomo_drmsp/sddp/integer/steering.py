"""A stage's LP in which each solve may also set the bounds of some columns, and prices for the first ones.

Those go in as further random values, so every back end can solve the nodes of a search as it solves outcomes.
"""

from __future__ import annotations

import numpy as np

from pyomo_drmsp.arrays import Flags, Floats
from pyomo_drmsp.lp.intervals import column_box, everywhere, span
from pyomo_drmsp.lp.stage_lp import CONSTANT, COST, ENTRY, LOWER, PARTS, UPPER, StageLP


class Steering:
    """`columns` are the `priced` first ones, the integer ones, and the outgoing ones if they have cells."""

    def __init__(self, lp: StageLP, has_cells: bool, priced: int = 0) -> None:
        place = np.arange(lp.columns)
        is_steered = lp.integer | (place < priced) | (np.isin(place, lp.outgoing) & has_cells)
        self.columns = columns = np.flatnonzero(is_steered & (place >= lp.incoming))
        self.is_integer = lp.integer[columns]
        #: Of the outgoing states that cells confine: those that are carried through, and the others.
        self.carried = np.flatnonzero((lp.outgoing < lp.incoming) & has_cells)
        self._own = np.flatnonzero((lp.outgoing >= lp.incoming) & has_cells)
        added = ((LOWER, columns), (UPPER, columns), (COST, place[:priced]))
        part = np.concatenate([np.full(len(index), kind) for kind, index in added])
        index = np.concatenate([index for _, index in added])
        self._defaults = np.concatenate([getattr(lp, PARTS[kind])[index] for kind, index in added])
        # An element that is random already moves to its place among the added ones.
        is_same = (lp.random_part[:, None] == part) & (lp.random_index[:, None] == index)
        self._moved, self._moved_to = np.nonzero(is_same)
        self._kept = kept = np.flatnonzero(~is_same.any(axis=1))
        own_span = everywhere(len(lp.random_part)) if lp.random_span is None else lp.random_span
        box = column_box(lp)[:, columns]
        self.lp = lp.but(
            random_part=np.append(lp.random_part[kept], part),
            random_index=np.append(lp.random_index[kept], index),
            random_span=np.hstack([own_span[:, kept], box, box, everywhere(priced)]),
            picks_one=False,
        )
        ends = len(kept) + np.arange(3) * len(columns)
        #: Where a row of values has the bounds and the costs.
        self.lower, self.upper, self.costs = slice(*ends[:2]), slice(*ends[1:]), slice(ends[2], None)
        self.is_money = np.isin(self.lp.random_part, (COST, CONSTANT))
        #: By column: the most that a change of 1 does to a row or to the cost.
        self.leverage = np.abs(span(lp, COST)).max(axis=0).clip(1.0, 1e6)
        np.maximum.at(self.leverage, lp.entry_column, np.abs(span(lp, ENTRY)).max(axis=0))

    def values(self, outcomes: Floats) -> Floats:
        """From rows of the stage's own random values, with nothing steered yet."""
        added = np.tile(self._defaults, (len(outcomes), 1))
        added[:, self._moved_to] = outcomes[:, self._moved]
        return np.hstack([outcomes[:, self._kept], added])

    def confine_to_cells(self, values: Floats, cells: Floats) -> None:
        self.confine(
            values, np.searchsorted(self.columns, self.lp.outgoing[self._own]), cells[:, :, self._own]
        )

    def fix(self, values: Floats, columns: Floats, is_fixed: Flags) -> None:
        """Hold some of the integer columns at their values in one solution a row."""
        places = np.flatnonzero(is_fixed[self.columns])
        values[:, self.lower][:, places] = values[:, self.upper][:, places] = columns[
            :, self.columns[places]
        ].round()

    def confine(self, values: Floats, places: np.ndarray, boxes: Floats) -> None:
        """Narrow the bounds of `columns[places]` to one box a row."""
        lower, upper = values[:, self.lower], values[:, self.upper]
        lower[:, places] = np.maximum(lower[:, places], boxes[:, 0])
        upper[:, places] = np.minimum(upper[:, places], boxes[:, 1])
        lower[:, self.is_integer] = np.ceil(lower[:, self.is_integer] - 1e-9)
        upper[:, self.is_integer] = np.floor(upper[:, self.is_integer] + 1e-9)
