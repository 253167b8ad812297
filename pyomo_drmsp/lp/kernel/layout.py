"""The kernel's view of a stage LP.

Every variable has a convex piecewise-linear cost, given by its break points. A bound is a break point
with an infinite slope beyond it. Columns that differ only in cost and bounds, such as the plants that
feed one bus, merge into one variable, which makes the tableau several times smaller.

Variables are numbered: the merged columns, one for each row's activity, then the slots for pool members.
"""

from __future__ import annotations

from weakref import WeakKeyDictionary

import numpy as np

from pyomo_drmsp.arrays import Flags, Floats, Ints
from pyomo_drmsp.lp.intervals import Limits, everywhere
from pyomo_drmsp.lp.kernel.sparse.layout import Sparse, new_sparse
from pyomo_drmsp.lp.memory import LANES, Struct, aligned_zeros, padded
from pyomo_drmsp.lp.stage_lp import COST, ENTRY, LOWER, ROW_LOWER, ROW_UPPER, UPPER, StageLP
from pyomo_drmsp.lp.tolerances import FAR

BIG = 1e9  # stands in for an infinite bound; the certificate rejects an answer that leans on it
STEEP = 1e100  # the slope beyond a bound
_FARTHEST = 1e30  # the cost-to-go's upper bound; BIG would not do, as penalties can take it past that
# Merging sums costs and lower bounds, so a column with a large one stays apart, or the rest lose digits.
_MOST_MERGED_COST, _LOWEST_MERGED_BOUND = 2.0**16, -4.0


class Simplex(Struct):
    # Sizes. A slot holds one member of the pool: a cut as a row or, in an inner LP, a vertex as a column.
    columns: int
    rows: int
    slots: int
    incoming: int
    states: int
    is_inner: int
    is_sparse: int
    height: int  # the rows of the tableau that are in use
    stride: int  # the length of a tableau row, padded to whole vectors
    entries: int
    random_count: int
    moving_count: int
    # The problem. `slopes[p]` and `intercepts[p]` give the cost to the right of `points[p]`.
    entry_row: Ints
    entry_column: Ints
    entry_value: Floats
    constant: Floats
    first: Ints  # each variable's first and last break point, and the one it starts at
    last: Ints
    home: Ints
    points: Floats
    slopes: Floats
    intercepts: Floats
    outgoing: Ints
    future: int
    linked: Ints
    random_part: Ints
    random_target: Ints
    moving: Ints  # the variables whose bounds change between solves
    # For the certificate: `StageLP.tolerance` and `grain`, and `intervals.Limits` by variable and by row.
    tolerance: float
    grain: float
    implied_low: Floats
    implied_high: Floats
    dual_low: Floats
    dual_high: Floats
    # Each variable's bounds with those limits; and whether none of the constant ones cross.
    lowest: Floats
    highest: Floats
    is_sound: int
    is_boxed: Floats  # 1 where BIG may stand in for a bound, else 0
    # The basis: `basic = tableau @ nonbasic`. `place` is a variable's row, or `~column`.
    tableau: Floats
    basic: Ints
    nonbasic: Ints
    place: Ints
    point: Ints  # the break point that a variable rests at or, if it is basic, its segment's left end
    row_value: Floats
    row_low: Floats
    row_high: Floats
    price: Floats  # by column; dual feasible between `slope_down` and `slope_up`
    slope_up: Floats
    slope_down: Floats
    value: Floats
    cost_slope: Floats
    cost_intercept: Floats
    left_slope: Floats
    right_slope: Floats
    members: Floats
    slots_in_use: int
    next_slot: int
    node: int  # the Markov node of the last solve; -1 forces a cold start
    age: int  # pivots since the last cold start
    is_cautious: int  # see `pivoting.tolerances`
    is_strict: int  # see `Requests`
    primal_tolerance: float
    sparse: Sparse
    # Scratch.
    ratio: Floats
    blocks: Ints
    touched: Ints
    probe: Floats
    direction: Floats
    duals: Floats
    residual: Floats
    row_size: Floats
    recomputed_price: Floats  # by variable, computed by the certificate from the original data
    price_size: Floats
    counts: Ints
    # The address of the compiled `solve_one`, and its verdict on the last LP.
    solver: int
    status: int


class Layout:
    """What all solvers of one LP share."""

    def __init__(self, lp: StageLP, is_sparse: bool) -> None:
        self.is_sparse, leader = is_sparse, _leaders(lp)
        self.kept = np.flatnonzero(leader == np.arange(lp.columns))
        self.variable = np.searchsorted(self.kept, leader)
        self.slots = len(lp.linked) + 2
        self._own_entries = np.flatnonzero(np.isin(lp.entry_column, self.kept))
        self._lay_out_points(lp)
        self._shared = self._shared_fields(lp)

    def _lay_out_points(self, lp: StageLP) -> None:
        """One segment for each column, row and slot, in order of variable and then of cost."""
        others = lp.rows + self.slots
        variable = np.append(self.variable, len(self.kept) + np.arange(others))
        cost = np.append(lp.cost, np.zeros(others))
        lower = np.maximum(np.concatenate([lp.lower, lp.row_lower, np.full(self.slots, -BIG)]), -BIG)
        upper = np.minimum(np.concatenate([lp.upper, lp.row_upper, np.full(self.slots, BIG)]), BIG)
        upper[lp.future] = min(lp.upper[lp.future], _FARTHEST)
        counts = np.bincount(variable)
        # A free variable gets a break point at 0 to rest on. The entry before each variable's first
        # point holds the slope to the left of it.
        is_free = np.zeros(len(counts), dtype=bool)
        is_free[variable] = (lower < -FAR) & (upper > FAR)
        is_free[: lp.incoming] = is_free[len(counts) - self.slots :] = False
        is_free[self._varying(lp, LOWER, UPPER, ROW_LOWER, ROW_UPPER)] = False
        self.last = np.cumsum(counts + is_free + 2) - 1
        self.first = self.last - counts - is_free
        self.points, self.slopes, self.intercepts = np.zeros((3, self.last[-1] + 1))
        self.points[self.first[variable]], self.points[self.last[variable]] = lower, upper
        self.slopes[self.first[variable]] = self.slopes[self.last[variable] - 1] = cost
        self.slopes[self.first - 1], self.slopes[self.last] = -STEEP, STEEP
        nearer_end = np.where(
            abs(self.points[self.first]) <= abs(self.points[self.last]), self.first, self.last
        )
        self.home = np.where(is_free, self.first + 1, nearer_end)
        self.is_merged: Flags = counts[self.variable] > 1
        self.start = np.zeros(lp.columns)
        for merged in np.flatnonzero(counts > 1):
            self._merge(lp, int(merged))

    def _merge(self, lp: StageLP, variable: int) -> None:
        columns = np.flatnonzero(self.variable == variable)
        columns = columns[np.argsort(lp.cost[columns], kind="stable")]
        cost, lower = lp.cost[columns], lp.lower[columns]
        length = lp.upper[columns] - lower
        points = lower.sum() + np.append(0.0, np.cumsum(length))
        heights = cost @ lower + np.append(0.0, np.cumsum(cost * length))
        first, last = self.first[variable], self.last[variable]
        self.points[first : last + 1], self.slopes[first:last] = points, cost
        self.intercepts[first:last] = heights[:-1] - cost * points[:-1]
        self.home[variable] = first
        self.start[columns] = points[:-1]

    def _targets(self, lp: StageLP) -> Ints:
        """The variable, or the entry, that each random value changes."""
        targets = lp.random_index.copy()
        for part, (pick, index) in lp.random.items():
            if part in (COST, LOWER, UPPER):
                targets[pick] = self.variable[index]
            elif part in (ROW_LOWER, ROW_UPPER):
                targets[pick] = len(self.kept) + index
            elif part == ENTRY:
                targets[pick] = np.searchsorted(self._own_entries, index)
        return targets

    def _varying(self, lp: StageLP, *parts: int) -> Ints:
        return self._targets(lp)[np.isin(lp.random_part, parts)]

    def _shared_fields(self, lp: StageLP) -> dict[str, float | np.ndarray]:
        columns, links = len(self.kept), len(lp.linked)
        moving = np.union1d(np.arange(lp.incoming), self._varying(lp, LOWER, UPPER, ROW_LOWER, ROW_UPPER))
        link_rows = columns + np.arange(lp.rows - links, lp.rows)
        return {
            "tolerance": lp.tolerance,
            "grain": lp.grain,
            "is_sound": int(np.delete(self.points[self.first] <= self.points[self.last], moving).all()),
            "is_boxed": _in_vectors(np.arange(columns + lp.rows) != self.variable[lp.future]),
            "columns": columns,
            "rows": lp.rows,
            "slots": self.slots,
            "incoming": lp.incoming,
            "states": len(lp.outgoing),
            "is_sparse": int(self.is_sparse),
            "is_inner": int(lp.inner),
            "height": lp.rows + (0 if lp.inner else self.slots),
            "stride": padded(len(self.first) if self.is_sparse else columns + self.slots * lp.inner),
            "entries": len(self._own_entries),
            "random_count": len(lp.random_part),
            "moving_count": len(moving),
            "entry_row": lp.entry_row[self._own_entries],
            "entry_column": self.variable[lp.entry_column[self._own_entries]],
            "first": self.first,
            "last": self.last,
            "home": self.home,
            "intercepts": self.intercepts,
            "outgoing": self.variable[lp.outgoing],
            "future": int(self.variable[lp.future]),
            "linked": link_rows if lp.inner else self.variable[lp.linked],
            "random_part": lp.random_part,
            "random_target": self._targets(lp),
            "moving": moving,
        }

    def new_simplex(self, lp: StageLP, counts: Ints, solver: int) -> Simplex:
        simplex = Simplex(**self._shared, counts=counts, solver=solver, node=-1)
        height, stride, variables, width = simplex.height, simplex.stride, len(self.first), len(lp.linked) + 1
        sizes = {
            "tableau": stride if self.is_sparse else height * stride,
            **dict.fromkeys(["row_value", "row_low", "row_high"], height),
            **dict.fromkeys(["price", "slope_up", "slope_down"], stride),
            "ratio": stride + LANES,
            **dict.fromkeys(["value", "recomputed_price", "price_size"], variables),
            **dict.fromkeys(["cost_slope", "cost_intercept", "left_slope", "right_slope"], variables),
            **dict.fromkeys(["probe", "direction"], width),
            **dict.fromkeys(["duals", "residual", "row_size"], lp.rows + self.slots),
            "members": self.slots * width + LANES,
        }
        ends = np.cumsum([padded(size) for size in sizes.values()])
        simplex.assign(**dict(zip(sizes, np.split(aligned_zeros((int(ends[-1]),)), ends[:-1]), strict=True)))
        simplex.assign(
            entry_value=lp.entry_value[self._own_entries],
            constant=lp.constant.copy(),
            points=self.points.copy(),
            slopes=self.slopes.copy(),
            touched=np.zeros(height, dtype=np.int64),
            blocks=np.zeros(stride, dtype=np.int64),
            basic=np.zeros(height, dtype=np.int64),
            nonbasic=np.zeros(stride, dtype=np.int64),
            place=np.zeros(variables, dtype=np.int64),
            point=np.zeros(variables, dtype=np.int64),
        )
        if self.is_sparse:
            simplex.sparse = new_sparse(
                lp, simplex.entry_row, simplex.entry_column, simplex.linked, simplex.columns, self.slots
            )
        simplex.left_slope[:], simplex.right_slope[:] = -STEEP, STEEP  # so that slots are never charged
        self.set_limits(simplex, Limits(everywhere(lp.columns), everywhere(lp.rows)))
        return simplex

    def set_limits(self, simplex: Simplex, limits: Limits) -> None:
        implied, ends = everywhere(len(self.first)), self.points[[self.first, self.last]]
        implied[:, self.variable[~self.is_merged]] = limits.columns[:, ~self.is_merged]
        simplex.assign(
            implied_low=implied[0],
            implied_high=implied[1],
            dual_low=limits.multipliers[0].copy(),
            dual_high=limits.multipliers[1].copy(),
            lowest=_in_vectors(np.maximum(np.where(ends[0] > -BIG, ends[0], -STEEP), implied[0])),
            highest=_in_vectors(np.minimum(np.where(ends[1] < BIG, ends[1], STEEP), implied[1])),
        )

    def original_columns(self, lp: StageLP, merged_values: Floats) -> Floats:
        """Share each merged variable out among its columns, the cheapest first."""
        values = merged_values[:, self.variable]
        lower, upper = lp.lower[self.is_merged], lp.upper[self.is_merged]
        shares = values[:, self.is_merged] - self.start[self.is_merged] + lower
        values[:, self.is_merged] = np.clip(shares, lower, upper)
        return values


def _in_vectors(numbers: np.ndarray) -> Floats:
    return np.append(numbers, np.zeros(padded(len(numbers)) - len(numbers)))


def _leaders(lp: StageLP) -> Ints:
    """For each column, the first one with the same single entry; else the column itself."""
    plain = np.bincount(lp.entry_column, minlength=lp.columns) == 1
    plain &= (lp.lower >= _LOWEST_MERGED_BOUND) & (lp.upper < BIG / 1e3) & (lp.lower <= lp.upper)
    plain &= np.abs(lp.cost) <= _MOST_MERGED_COST
    plain[: lp.incoming] = plain[lp.linked] = False
    for part, (_, index) in lp.random.items():
        if part in (COST, LOWER, UPPER, ENTRY):
            plain[lp.entry_column[index] if part == ENTRY else index] = False
    entries = np.flatnonzero(plain[lp.entry_column])
    keys = lp.entry_row[entries] + 1j * lp.entry_value[entries]
    _, first, group = np.unique(keys, return_index=True, return_inverse=True)
    leader = np.arange(lp.columns)
    leader[lp.entry_column[entries]] = lp.entry_column[entries[first]][group]
    return leader


_layouts: WeakKeyDictionary[StageLP, Layout] = WeakKeyDictionary()


def layout_of(lp: StageLP, is_sparse: bool = False) -> Layout:
    if lp not in _layouts or _layouts[lp].is_sparse != is_sparse:
        _layouts[lp] = Layout(lp, is_sparse)
    return _layouts[lp]
