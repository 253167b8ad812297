"""A primal-dual interior-point method, for one large LP whose answer need not be exact.

It takes Mehrotra's steps with Gondzio's correctors, by the normal equations. Bounds are rows with slacks
of their own, so they may move between two steps. No bound rests on anything here.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from pyomo_drmsp.arrays import Flags, Floats, Ints
from pyomo_drmsp.lp.normal_equations import NormalEquations
from pyomo_drmsp.lp.stage_lp import StageLP
from pyomo_drmsp.lp.tolerances import SMALL_COST

_FIRST_ROOM = 100.0  # between a variable and its bound, in scaled units
_NARROW = 1e-9  # a variable with no more room counts as fixed
_STEP_SHARE = 0.9  # of the way to the nearest bound
_CORRECTORS = 2
_FREE_CURVATURE = 0.1  # of a free variable, as a share of what a bound at its own size would give it
_MOST_WORK = 5000  # multiplications in a factorisation, for each entry of the LP


class _Direction(NamedTuple):
    x: Floats
    duals: Floats
    slacks: Floats
    prices: Floats
    #: The longest primal and dual steps that keep the slacks and the prices positive.
    reach: Floats


class _Bounding:
    """The matrix with a row `x_j` for each finite lower bound, and then `−x_j` for each finite upper one.

    The variables come in this `order`: with a lower bound alone, both, an upper one alone, and none.
    """

    def __init__(self, lower: Floats, upper: Floats) -> None:
        has_lower, has_upper = np.isfinite(lower), np.isfinite(upper)
        self.order = np.argsort(np.where(has_lower, has_upper, 3 - has_upper), kind="stable")
        self._lower = slice(has_lower.sum())
        self._upper = slice((has_lower & ~has_upper).sum(), (has_lower | has_upper).sum())
        self.free = slice(self._upper.stop, None)

    def times(self, x: Floats, x_for_upper: Floats | None = None) -> Floats:
        return np.concatenate([x[self._lower], -(x if x_for_upper is None else x_for_upper)[self._upper]])

    def added(self, sums: Floats, by_bound: Floats, upper: np.ufunc = np.subtract) -> Floats:
        """Adds the transpose times `by_bound` to `sums`, in place."""
        sums[self._lower] += by_bound[self._lower]
        upper(sums[self._upper], by_bound[self._lower.stop :], out=sums[self._upper])
        return sums


class InteriorPoint:
    """The variables are the columns and the rows' activities, but for the fixed ones: `matrix · x = sides`.

    Each finite bound is a row of `bounding · x − slacks = ends`, whose multiplier is in `prices`.
    """

    def __init__(self, lp: StageLP, separators: Sequence[Ints] = ()) -> None:
        """For `separators`, see `NormalEquations`."""
        is_open, whole, (lower, upper) = _is_open(lp), _with_activities(lp), _bounds(lp)
        self._bounding = bounding = _Bounding(lower[is_open], upper[is_open])
        self._open, self._closed = np.flatnonzero(is_open)[bounding.order], np.flatnonzero(~is_open)
        by_column, self._fixed_part = whole[:, self._open], whole[:, self._closed]
        self._matrix, self._transposed = by_column.tocsr(), by_column.T
        most = _MOST_WORK * len(lp.entry_row) / (len(separators) + 1)
        self._normal = NormalEquations(by_column, [rows for rows in separators if len(rows) ** 3 <= most])
        self._cost = np.append(lp.cost, np.zeros(lp.rows))[self._open]
        lower, upper = lower[self._open], upper[self._open]
        room = np.minimum((upper - lower) / 2, _FIRST_ROOM)
        self._x, self._duals = np.clip(0.0, lower + room, upper - room), np.zeros(lp.rows)
        self._slacks = bounding.times(self._x - lower, self._x - upper)
        product = _FIRST_ROOM * (np.abs(self._cost).mean() + SMALL_COST)
        self._prices = np.maximum(bounding.times(self._cost), 0.0) + product / self._slacks
        self.move_to(lp)

    def move_to(self, lp: StageLP) -> None:
        """The same LP with other bounds."""
        lower, upper = _bounds(lp)
        self._fixed = lower[self._closed]
        self._sides = -(self._fixed_part @ self._fixed)
        self._ends = self._bounding.times(lower[self._open], upper[self._open])
        self._find_residuals()

    def answer(self) -> tuple[Floats, Floats]:
        """The columns, and the rows' duals."""
        x = np.empty(len(self._open) + len(self._closed))
        x[self._open], x[self._closed] = self._x, self._fixed
        return x[: len(x) - len(self._duals)], self._duals

    def step(self) -> float:
        """Returns the gap that is left, as a share of the cost terms; NaN if the method has broken down."""
        with np.errstate(all="ignore"):
            try:
                way = self._direction()
            except RuntimeError:  # a pivot of 0
                return np.nan
            primal, dual = np.minimum(_STEP_SHARE * way.reach, 1.0)
            self._x, self._slacks = self._x + primal * way.x, self._slacks + primal * way.slacks
            self._duals, self._prices = self._duals + dual * way.duals, self._prices + dual * way.prices
            self._find_residuals()
            pairs = zip(self._residuals, (self._duals, self._prices, self._x), strict=True)
            gap = sum(np.abs(a * b).sum() for a, b in (*pairs, (self._slacks, self._prices)))
            return float(gap / (np.abs(self._cost * self._x).sum() + SMALL_COST))

    def _find_residuals(self) -> None:
        self._residuals = (
            self._sides - self._matrix @ self._x,
            self._ends + self._slacks - self._bounding.times(self._x),
            self._cost - self._bounding.added(self._transposed @ self._duals, self._prices),
        )

    def _direction(self) -> _Direction:
        slacks, prices, (of_rows, of_bounds, of_costs) = self._slacks, self._prices, self._residuals
        bounding, per_slack, per_price = self._bounding, 1 / slacks, 1 / prices
        products, weights = slacks * prices, prices * per_slack
        curvature = bounding.added(np.zeros(len(self._x)), weights, np.add)
        curvature[bounding.free] = _FREE_CURVATURE * products.mean() / (1 + self._x[bounding.free] ** 2)
        self._normal.factorise(give := 1 / curvature)
        steady_pull = bounding.added(-of_costs, weights * of_bounds)

        def newton(gains: Floats) -> _Direction:
            """For these changes in the products of slacks and prices."""
            rates = gains * per_slack
            pull = bounding.added(steady_pull.copy(), rates)
            duals = self._normal.solve(of_rows - self._matrix @ (give * pull))
            x = give * (self._transposed @ duals + pull)
            by_slack = bounding.times(x) - of_bounds
            by_price = rates - weights * by_slack
            falls = -np.array([(by_slack * per_slack).min(), (by_price * per_price).min()])
            return _Direction(x, duals, by_slack, by_price, 1 / np.maximum(falls, _STEP_SHARE))

        def products_after(way: _Direction, steps: Floats) -> Floats:
            primal, dual = np.minimum(steps, 1.0)
            return np.asarray((slacks + primal * way.slacks) * (prices + dual * way.prices))

        way = newton(-products)
        target = products_after(way, way.reach).mean() ** 2 / products.mean()
        way = newton(gains := target - products - way.slacks * way.prices)
        for _ in range(_CORRECTORS):
            if way.reach.min() > _STEP_SHARE:
                break
            further = products_after(way, 1.5 * way.reach + 0.1)
            gains += np.maximum(further.clip(target / 10, 10 * target) - further, -10 * target)
            if (corrected := newton(gains)).reach.sum() < 1.01 * way.reach.sum():
                break
            way = corrected
        return way


def is_suitable(lp: StageLP) -> bool:
    """Whether it has bounds to stay within, and its factors are sparse. A long column alone fills them."""
    if not lp.rows:  # QDLDL takes no empty matrix
        return False
    is_open, most = _is_open(lp), _MOST_WORK * len(lp.entry_row)
    if not (np.isfinite(_bounds(lp)) & is_open).any() or (np.bincount(lp.entry_column) ** 3.0).sum() > most:
        return False
    return NormalEquations(_with_activities(lp)[:, is_open]).multiplications() <= most


def _bounds(lp: StageLP) -> tuple[Floats, Floats]:
    return np.append(lp.lower, lp.row_lower), np.append(lp.upper, lp.row_upper)


def _is_open(lp: StageLP) -> Flags:
    lower, upper = _bounds(lp)
    return (lower < upper) & ~np.isclose(lower, upper, _NARROW, _NARROW)


def _with_activities(lp: StageLP) -> Any:
    from scipy import sparse

    entries = sparse.coo_array((lp.entry_value, (lp.entry_row, lp.entry_column)), (lp.rows, lp.columns))
    return sparse.hstack([entries, -sparse.eye_array(lp.rows)], format="csc")
