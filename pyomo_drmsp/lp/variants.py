"""LPs derived from a stage's LP, each to answer one question about it."""

from __future__ import annotations

import numpy as np

from pyomo_drmsp.arrays import Floats, Ints
from pyomo_drmsp.lp.members import (
    COEFFICIENTS,
    FUTURE,
    VERTEX_COST,
    is_feasibility_cut,
)
from pyomo_drmsp.lp.stage_lp import COST, ENTRY, StageLP
from pyomo_drmsp.lp.tolerances import HULL_FEASIBILITY


def with_columns(
    lp: StageLP, cost: Floats, row: Ints, column: Ints, value: Floats, lower: float = 0.0
) -> StageLP:
    """Append columns without an upper bound; `column` counts from the first new one."""
    count = len(cost)
    return lp.but(
        cost=np.append(lp.cost, cost),
        lower=np.append(lp.lower, np.full(count, lower)),
        upper=np.append(lp.upper, np.full(count, np.inf)),
        integer=np.append(lp.integer, np.zeros(count, dtype=bool)),
        entry_row=np.append(lp.entry_row, row),
        entry_column=np.append(lp.entry_column, column + lp.columns),
        entry_value=np.append(lp.entry_value, value),
    )


def with_vertices(lp: StageLP, vertices: Floats) -> StageLP:
    """Write members `(x, weight, cost)` into an inner LP as ordinary columns. A ray has weight 0."""
    column, link = np.nonzero(vertices[COEFFICIENTS])
    first_link = lp.rows - len(lp.outgoing) - 1
    wider = with_columns(lp, vertices[VERTEX_COST], first_link + link, column, vertices[column, link])
    wider.integer[lp.columns :] = lp.picks_one
    return wider


def relaxed(lp: StageLP) -> StageLP:
    return lp.but(integer=np.zeros(lp.columns, dtype=bool), picks_one=False) if lp.is_mip else lp


def without_squares(lp: StageLP) -> StageLP:
    return lp.but(squared=lp.squared[:0], square_weights=np.empty(0)) if lp.is_quadratic else lp


def inner(lp: StageLP, rays: Floats, weight: float = 1.0) -> StageLP:
    """The outgoing state must be a convex combination of vertices plus any amounts of the `rays`."""
    states = len(lp.outgoing)
    sides = np.append(np.zeros(states), weight)
    lower, upper = lp.lower.copy(), lp.upper.copy()
    lower[lp.future] = upper[lp.future] = 0.0
    linked = lp.but(
        lower=lower,
        upper=upper,
        row_lower=np.append(lp.row_lower, sides),
        row_upper=np.append(lp.row_upper, sides),
        entry_row=np.append(lp.entry_row, lp.rows + np.arange(states)),
        entry_column=np.append(lp.entry_column, lp.outgoing),
        entry_value=np.append(lp.entry_value, -np.ones(states)),
        inner=True,
        tolerance=HULL_FEASIBILITY,
    )
    return with_vertices(linked, rays)


def costless(lp: StageLP) -> StageLP:
    """With `elastic_cuts`: the least violation of the feasibility cuts that a deterministic LP allows."""
    cost, lower, upper = np.zeros(lp.columns), lp.lower.copy(), lp.upper.copy()
    cost[lp.future], lower[lp.future], upper[lp.future] = 1.0, 0.0, np.inf
    return without_squares(lp).but(cost=cost, lower=lower, upper=upper, constant=np.zeros(1))


def elastic(lp: StageLP) -> StageLP:
    """With `elastic_cuts`: the least total violation of a deterministic LP's rows and cuts."""
    rows = np.tile(np.arange(lp.rows), 2)
    signs = np.repeat([1.0, -1.0], lp.rows)
    return with_columns(costless(lp), np.ones(len(rows)), rows, np.arange(len(rows)), signs)


def elastic_cuts(cuts: Floats) -> Floats:
    """The feasibility cuts alone, with the cost-to-go column measuring their violation."""
    kept = cuts[is_feasibility_cut(cuts) & cuts.any(axis=1)]
    kept[FUTURE] = -1.0
    return kept


def homogeneous(lp: StageLP) -> StageLP:
    """Every finite bound of a deterministic LP moved to 0: what is left of it far from the origin."""
    names = ("lower", "upper", "row_lower", "row_upper", "constant")
    arrays = {name: without_offsets(getattr(lp, name)) for name in names}
    arrays["lower"][lp.squared] = arrays["upper"][lp.squared] = 0.0  # a square outgrows every price
    return without_squares(relaxed(lp)).but(**arrays, random_span=None, grain=1.0)


def homogeneous_values(lp: StageLP, values: Floats) -> Floats:
    """The same for its random values: costs and coefficients keep their size."""
    return np.where(np.isin(lp.random_part, (COST, ENTRY)), values, without_offsets(values))


def without_offsets(bounds: Floats) -> Floats:
    return np.where(np.isfinite(bounds), 0.0, bounds)


def homogeneous_cuts(cuts: Floats) -> Floats:
    return np.column_stack([cuts[COEFFICIENTS], np.zeros(len(cuts))])


def with_free_state(lp: StageLP, prices: Floats) -> StageLP:
    """The incoming state may be chosen within its columns' bounds, and earns `prices`.

    The optimum is the highest intercept at which a cut with the slopes `prices` is valid.
    """
    cost = lp.cost.copy()
    cost[: lp.incoming] -= prices
    return lp.but(cost=cost, incoming=0)


def with_traded_state(lp: StageLP, prices: Floats, room: Floats) -> StageLP:
    """The rows may have more or less of each incoming state, at `prices` and within the two rows of `room`.

    If that holds 0, this is a relaxation. Its cuts have those prices wherever the room is not used up.
    """
    reads = lp.entry_column < lp.incoming
    wider = with_columns(lp, prices, lp.entry_row[reads], lp.entry_column[reads], lp.entry_value[reads])
    wider.lower[lp.columns :], wider.upper[lp.columns :] = room
    return wider


def bare(states: int) -> StageLP:
    """A stage that does nothing but hand its state on: its value is what its pool says of that state."""
    nothing, free = np.empty(0, dtype=np.int64), np.full(states + 1, np.inf)
    return StageLP(
        cost=np.append(np.zeros(states), 1.0),
        lower=-free,
        upper=free,
        row_lower=np.empty(0),
        row_upper=np.empty(0),
        constant=np.zeros(1),
        entry_row=nothing,
        entry_column=nothing,
        entry_value=np.empty(0),
        integer=np.zeros(states + 1, dtype=bool),
        incoming=states,
        outgoing=np.arange(states),
        future=states,
        random_part=nothing,
        random_index=nothing,
    )
