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


class InteriorPoint:
    """The variables are the columns and the rows' activities, but for the fixed ones: `matrix · x = sides`.

    Each finite bound is a row of `bounding · x − slacks = ends`, whose multiplier is in `prices`.
    """

    def __init__(self, lp: StageLP, separators: Sequence[Ints] = ()) -> None:
        """For `separators`, see `NormalEquations`."""
        from scipy import sparse

        self._is_open, whole = _is_open(lp), _with_activities(lp)
        self._matrix, self._fixed_part = (whole[:, k] for k in (self._is_open, ~self._is_open))
        most = _MOST_WORK * len(lp.entry_row) / (len(separators) + 1)
        affordable = [rows for rows in separators if len(rows) ** 3 <= most]
        self._normal = NormalEquations(self._matrix, affordable)
        self._transposed = self._matrix.T.tocsr()
        self._cost = np.append(lp.cost, np.zeros(lp.rows))[self._is_open]
        lower, upper = (ends[self._is_open] for ends in _bounds(lp))
        self._has_end, self._is_free = np.isfinite(np.append(lower, upper)), np.isinf(lower) & np.isinf(upper)
        each = sparse.eye_array(len(lower))
        self._bounding = sparse.vstack([each, -each], format="csr")[self._has_end]
        self._touching = abs(self._bounding.T)
        room = np.minimum((upper - lower) / 2, _FIRST_ROOM)
        self._x, self._duals = np.clip(0.0, lower + room, upper - room), np.zeros(lp.rows)
        self._slacks = np.append(self._x - lower, upper - self._x)[self._has_end]
        product = _FIRST_ROOM * (np.abs(self._cost).mean() + SMALL_COST)
        self._prices = np.maximum(self._bounding @ self._cost, 0.0) + product / self._slacks
        self.move_to(lp)

    def move_to(self, lp: StageLP) -> None:
        """The same LP with other bounds."""
        lower, upper = _bounds(lp)
        self._fixed = lower[~self._is_open]
        self._sides = -(self._fixed_part @ self._fixed)
        self._ends = np.append(lower[self._is_open], -upper[self._is_open])[self._has_end]
        self._find_residuals()

    def answer(self) -> tuple[Floats, Floats]:
        """The columns, and the rows' duals."""
        x = np.empty(len(self._is_open))
        x[self._is_open], x[~self._is_open] = self._x, self._fixed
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
            self._ends + self._slacks - self._bounding @ self._x,
            self._cost - self._transposed @ self._duals - self._bounding.T @ self._prices,
        )

    def _direction(self) -> _Direction:
        slacks, prices, (of_rows, of_bounds, of_costs) = self._slacks, self._prices, self._residuals
        products, weights = slacks * prices, prices / slacks
        curvature = _FREE_CURVATURE * products.mean() / (1 + self._x**2)
        give = 1 / np.where(self._is_free, curvature, self._touching @ weights)
        self._normal.factorise(give)
        steady_pull = self._bounding.T @ (weights * of_bounds) - of_costs

        def newton(gains: Floats) -> _Direction:
            """For these changes in the products of slacks and prices."""
            rates = gains / slacks
            pull = self._bounding.T @ rates + steady_pull
            duals = self._normal.solve(of_rows - self._matrix @ (give * pull))
            x = give * (self._transposed @ duals + pull)
            by_slack = self._bounding @ x - of_bounds
            by_price = rates - weights * by_slack
            falls = -np.array([(by_slack / slacks).min(), (by_price / prices).min()])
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
    return sparse.hstack([entries, -sparse.eye_array(lp.rows)], format="csr")
