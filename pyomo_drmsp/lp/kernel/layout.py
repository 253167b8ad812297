"""The kernel's view of a stage LP.

Every variable has a convex piecewise-linear cost, given by its break points. A bound is a break point
with an infinite slope beyond it.

Variables are numbered: the columns, one for each row's activity, then the slots for pool members.
"""

from __future__ import annotations

from dataclasses import dataclass
from itertools import accumulate

import numpy as np

from pyomo_drmsp.arrays import Floats, Ints
from pyomo_drmsp.lp.intervals import Box, everywhere
from pyomo_drmsp.lp.kernel.sparse.layout import Sparse, new_sparse
from pyomo_drmsp.lp.memory import LANES, Struct, aligned_zeros, padded
from pyomo_drmsp.lp.stage_lp import StageLP

BIG = 1e9  # stands in for an infinite bound; the certificate rejects an answer that leans on it
STEEP = 1e100  # the slope beyond a bound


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
    first: Ints  # each variable's first and last break point, and the one it starts at or, if basic, after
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
    random_shift: Floats  # added to each random value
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
    fixed_columns: int  # so many of the first, in whole vectors, cannot enter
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
    is_draft: int  # the solve gives no answer, and only leaves its outgoing state and cost-to-go in `probe`
    follows_draft: int  # the solve has the same data, and only the pending cut may be new
    primal_tolerance: float
    sparse: Sparse
    # Addresses: of the Simplex that the certificate reads, and, if that is another, of the way back to it.
    original: int
    postsolve: int
    restorer: int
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


@dataclass(frozen=True)
class Form:
    """The fields of a Simplex that state its problem."""

    columns: int
    rows: int
    entry_row: Ints
    entry_column: Ints
    entry_value: Floats
    first: Ints
    last: Ints
    home: Ints
    points: Floats
    slopes: Floats
    intercepts: Floats
    outgoing: Ints
    future: int
    linked: Ints
    random_target: Ints
    random_shift: Floats
    moving: Ints


def slot_count(lp: StageLP) -> int:
    return len(lp.linked) + 2


def new_simplex(lp: StageLP, form: Form, is_sparse: bool = False, is_solved: bool = True) -> Simplex:
    """One that is not solved serves the certificate alone."""
    slots, variables, width = slot_count(lp), len(form.first), len(lp.linked) + 1
    height = form.rows + (0 if lp.inner else slots)
    stride = padded(variables if is_sparse else form.columns + slots * lp.inner)
    sizes = {
        "tableau": height * stride if is_solved and not is_sparse else stride + LANES,
        **dict.fromkeys(["row_value", "row_low", "row_high"], height),
        **dict.fromkeys(["price", "slope_up", "slope_down"], stride),
        "ratio": stride + LANES,
        **dict.fromkeys(["value", "recomputed_price", "price_size"], variables),
        **dict.fromkeys(["cost_slope", "cost_intercept", "left_slope", "right_slope"], variables),
        **dict.fromkeys(["probe", "direction"], width),
        **dict.fromkeys(["duals", "residual", "row_size"], form.rows + slots),
        "members": slots * width + LANES,
    }
    whole = {"touched": height, "basic": height, "blocks": stride, "nonbasic": stride}
    whole |= {"place": variables, "point": variables}
    ends = list(accumulate(map(padded, sizes.values())))
    block = aligned_zeros((ends[-1],))
    simplex = Simplex(
        **vars(form) | {name: getattr(form, name).copy() for name in ("entry_value", "points", "slopes")},
        **{name: block[start:end] for name, start, end in zip(sizes, [0, *ends], ends, strict=False)},
        **{name: np.zeros(size, dtype=np.int64) for name, size in whole.items()},
        slots=slots,
        incoming=lp.incoming,
        states=len(lp.outgoing),
        is_inner=int(lp.inner),
        is_sparse=int(is_sparse),
        height=height,
        stride=stride,
        entries=len(form.entry_row),
        random_count=len(lp.random_part),
        moving_count=len(form.moving),
        constant=lp.constant.copy(),
        random_part=lp.random_part,
        tolerance=lp.tolerance,
        grain=lp.grain,
        is_sound=int(np.delete(form.points[form.first] <= form.points[form.last], form.moving).all()),
        is_boxed=_in_vectors(np.arange(form.columns + form.rows) != form.future),
        node=-1,
    )
    simplex.original = simplex.address
    if is_sparse:
        simplex.sparse = new_sparse(
            lp, form.entry_row, form.entry_column, form.linked, form.columns, form.rows, slots
        )
    simplex.left_slope[:], simplex.right_slope[:] = -STEEP, STEEP  # so that slots are never charged
    set_limits(simplex, form, everywhere(variables), everywhere(form.rows))
    return simplex


def set_limits(simplex: Simplex, form: Form, implied: Box, multipliers: Box) -> None:
    low, high = form.points[form.first], form.points[form.last]
    simplex.assign(
        implied_low=implied[0],
        implied_high=implied[1],
        dual_low=multipliers[0].copy(),
        dual_high=multipliers[1].copy(),
        lowest=_in_vectors(np.maximum(np.where(low > -BIG, low, -STEEP), implied[0])),
        highest=_in_vectors(np.minimum(np.where(high < BIG, high, STEEP), implied[1])),
    )


def _in_vectors(numbers: np.ndarray) -> Floats:
    filled = np.zeros(padded(len(numbers)))
    filled[: len(numbers)] = numbers
    return filled
