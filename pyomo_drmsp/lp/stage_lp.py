"""One stage's linear program, as arrays."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from pyomo_drmsp.arrays import Flags, Floats, Ints
from pyomo_drmsp.lp.tolerances import CUT_FEASIBILITY

# The arrays that an outcome can change. `random_part` holds positions in this tuple.
PARTS = ("cost", "lower", "upper", "row_lower", "row_upper", "constant", "entry_value")
COST, LOWER, UPPER, ROW_LOWER, ROW_UPPER, CONSTANT, ENTRY = range(len(PARTS))


@dataclass(frozen=True, eq=False)
class StageLP:
    """Minimise `cost·x + constant` with `row_lower ≤ A x ≤ row_upper` and `lower ≤ x ≤ upper`.

    The first `incoming` columns are the incoming state, which each solve fixes. The columns `outgoing`
    are passed on (an incoming column among them is a carried state), and column `future` is the
    cost-to-go. A solve also sets element `random_index[k]` of array `PARTS[random_part[k]]` to its
    k-th value.

    A `Pool` completes the LP: with cuts as rows or, if `inner`, with vertices as columns in the last
    `len(outgoing) + 1` rows.
    """

    cost: Floats
    lower: Floats
    upper: Floats
    row_lower: Floats
    row_upper: Floats
    constant: Floats
    entry_row: Ints
    entry_column: Ints
    entry_value: Floats
    integer: Flags
    incoming: int
    outgoing: Ints
    future: int
    random_part: Ints
    random_index: Ints
    inner: bool = False
    #: An inner LP that must end on one vertex, because the cost-to-go is not convex between them.
    picks_one: bool = False
    #: The least and the greatest of each random value over the outcomes, if those are known.
    random_span: Floats | None = None
    #: A row may be violated by `tolerance` × (the size of its terms + `grain`): see `certificate`.
    tolerance: float = CUT_FEASIBILITY
    grain: float = 1.0
    #: The cost also has `Σ square_weights · x[squared]²`. Each such column is free, has no other cost, and is
    #: defined by an equation. Only a `QuadraticBackend` solves such a stage.
    squared: Ints = field(default_factory=lambda: np.empty(0, dtype=np.int64))
    square_weights: Floats = field(default_factory=lambda: np.empty(0))

    @property
    def columns(self) -> int:
        return self.cost.shape[-1]

    @property
    def rows(self) -> int:
        return self.row_lower.shape[-1]

    @cached_property
    def linked(self) -> Ints:
        """The columns that cuts speak of."""
        return np.append(self.outgoing, self.future)

    @cached_property
    def is_mip(self) -> bool:
        return self.picks_one or bool(self.integer.any())

    @property
    def is_quadratic(self) -> bool:
        return len(self.squared) > 0

    @cached_property
    def random(self) -> dict[int, tuple[Ints, Ints]]:
        """For each part that varies: which of a solve's values it takes, and where they go."""
        picks = {int(part): np.flatnonzero(self.random_part == part) for part in np.unique(self.random_part)}
        return {part: (pick, self.random_index[pick]) for part, pick in picks.items()}

    def but(self, **changes: Any) -> StageLP:
        return replace(self, **changes)

    def realized(self, values: Floats, state: Floats | None = None) -> StageLP:
        """A deterministic copy for one outcome; given a state, with that in its bounds.

        For rows of values and states, its arrays have a row each, which only the certificate can read.
        """
        nothing = np.empty(0, dtype=np.int64)
        arrays = {name: np.tile(getattr(self, name), (*values.shape[:-1], 1)) for name in PARTS}
        copy = self.but(**arrays, random_part=nothing, random_index=nothing)
        self.write_into(copy, values, state)
        return copy

    def write_into(self, copy: StageLP, values: Floats, state: Floats | None) -> None:
        """Move a copy from `realized` to another outcome and state, in place."""
        for part, (pick, index) in self.random.items():
            getattr(copy, PARTS[part])[..., index] = values[..., pick]
        if state is not None:
            copy.lower[..., : self.incoming] = copy.upper[..., : self.incoming] = state

    def per_value(self, arrays: list[Floats]) -> Floats:
        """From one array for each part, the element that belongs to each random value."""
        picked = np.empty(len(self.random_part))
        for part, (pick, index) in self.random.items():
            picked[pick] = arrays[part][index]
        return picked

    def stage_costs(self, values: Floats, columns: Floats) -> Floats:
        """For each row of random values and of columns: the cost without the cost-to-go."""
        prices = np.tile(np.append(self.cost, self.constant), (len(values), 1))
        for part, first in ((COST, 0), (CONSTANT, self.columns)):
            if part in self.random:
                pick, index = self.random[part]
                prices[:, first + index] = values[:, pick]
        prices[:, self.future] = 0.0
        linear = (prices[:, :-1] * columns[:, : self.columns]).sum(axis=1) + prices[:, -1]
        return np.asarray(linear + columns[:, self.squared] ** 2 @ self.square_weights)

    def activity(self, x: Floats) -> Floats:
        """`A x`."""
        return np.bincount(self.entry_row, self.entry_value * x[self.entry_column], self.rows).astype(float)

    def prices(self, duals: Floats) -> Floats:
        """`Aᵀ y`."""
        terms = self.entry_value * duals[self.entry_row]
        return np.bincount(self.entry_column, terms, self.columns).astype(float)


def is_meaningless(numbers: Floats, parts: Any) -> Any:
    """Infinity means something only as an upper bound, and minus infinity only as a lower one."""
    is_lower, is_upper = (parts == LOWER) | (parts == ROW_LOWER), (parts == UPPER) | (parts == ROW_UPPER)
    return ~(np.isfinite(numbers) | (is_lower & (numbers < 0)) | (is_upper & (numbers > 0)))
