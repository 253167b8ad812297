"""The last resort: a revised simplex without any absolute tolerance, for LPs that defeat those of HiGHS.

With a penalty of 1e9, a violation of 1e-9 is worth as much as the real costs. So here each solve is refined
to the last digit, and each test is the certificate's own. That is slow, but HiGHS's basis is near.

The variables z are the columns and then the rows' activities, with `[A −I] z = 0`. Dual pivots on shifted
costs reach a feasible basis, and primal pivots on the true costs an optimal one.
"""

from __future__ import annotations

import numpy as np

from pyomo_drmsp.arrays import Flags, Floats, Ints
from pyomo_drmsp.lp.backend import FAILED, INFEASIBLE, OPTIMAL, PIVOTS, UNBOUNDED
from pyomo_drmsp.lp.certificate import Answer, Result, allowed_violations, certify, cut_excesses
from pyomo_drmsp.lp.exact_sums import Factors, Matrix
from pyomo_drmsp.lp.members import (
    COEFFICIENTS,
    INTERCEPT,
    is_optimality_cut,
)
from pyomo_drmsp.lp.stage_lp import StageLP
from pyomo_drmsp.lp.tolerances import CUT_NOISE, FAR, FLAT, LOOSE_FEASIBILITY, PRECISE, ROUNDING, SMALL_COST

_CANCELLED = 1e-11  # a pivot that is this share of its own terms is taken for 0
_CUTS_A_ROUND = 8


def solve_precisely(
    lp: StageLP, stage: StageLP, pool: Floats, cuts: Floats, basis: tuple[Flags, Floats] | None, counts: Ints
) -> Result:
    """`lp` is `stage` for one outcome and state. The `basis`, if any, is one of `lp` with `cuts` as rows."""
    simplex = _Simplex(lp, cuts)
    if basis is not None:
        simplex.start_from(*basis)
    status, answer = simplex.solve(lp, pool)
    if status == INFEASIBLE and not lp.inner:
        lp = lp.but(tolerance=LOOSE_FEASIBILITY)
        status, answer = simplex.solve(lp, pool)
    counts[PIVOTS] += simplex.pivots
    return status, None if answer is None else certify(lp, answer, stage)


class _Simplex:
    """`lp` is deterministic. It starts from the basis of all rows, unless `start_from` gives another."""

    def __init__(self, lp: StageLP, cuts: Floats) -> None:
        self._lp, self.pivots = lp, 0
        self._cuts = np.empty((0, cuts.shape[1]))
        self._random = np.random.default_rng(0)
        self._lower, self._upper = np.append(lp.lower, lp.row_lower), np.append(lp.upper, lp.row_upper)
        self._is_basic = np.arange(len(self._lower)) >= lp.columns
        self._value = np.zeros(len(self._lower))
        self._add_cuts(cuts)
        self._rest_near(np.append(-FAR * np.sign(lp.cost), np.zeros(self._matrix.rows)))

    def start_from(self, is_basic: Flags, x: Floats) -> None:
        self._is_basic = is_basic.copy()
        self._rest_near(np.append(x, self._matrix.times(np.append(x, np.zeros(self._matrix.rows)))))

    def _rest_near(self, wanted: Floats) -> None:
        """Put each variable on its nearer bound, or on 0 if neither is within reach."""
        ends = np.where(np.abs(self._lower) > FAR + np.abs(wanted), -np.inf, self._lower)
        ends = np.array([ends, np.where(np.abs(self._upper) > FAR + np.abs(wanted), np.inf, self._upper)])
        nearer = np.where(np.abs(ends[0] - wanted) <= np.abs(ends[1] - wanted), ends[0], ends[1])
        self._value = np.minimum(
            np.maximum(np.where(np.isinf(nearer), 0.0, nearer), self._lower), self._upper
        )

    def _add_cuts(self, cuts: Floats) -> None:
        lp, count = self._lp, len(cuts)
        self._cuts = np.vstack([self._cuts, cuts])
        self._lower = np.append(self._lower, np.full(count, -np.inf))
        self._upper = np.append(self._upper, -cuts[INTERCEPT])
        self._is_basic = np.append(self._is_basic, np.ones(count, dtype=bool))
        self._value = np.append(self._value, np.zeros(count))
        cut, link = np.nonzero(self._cuts[COEFFICIENTS])
        rows, used = lp.rows + len(self._cuts), lp.entry_value != 0
        self._matrix = Matrix(
            np.concatenate([lp.entry_row[used], lp.rows + cut, np.arange(rows)]),
            np.concatenate([lp.entry_column[used], lp.linked[link], lp.columns + np.arange(rows)]),
            np.concatenate([lp.entry_value[used], self._cuts[cut, link], -np.ones(rows)]),
            rows,
            lp.columns + rows,
        )
        self._cost = np.append(lp.cost, np.zeros(rows))
        self._is_soft = np.append(np.zeros(lp.rows, dtype=bool), is_optimality_cut(self._cuts))

    def solve(self, lp: StageLP, pool: Floats) -> tuple[int, Answer | None]:
        """Takes in the cuts of the `pool` as they are violated. `lp` may have a new tolerance."""
        self._lp = lp
        if (self._lower - self._upper > allowed_violations(np.abs(self._upper.clip(-FAR, FAR)), lp)).any():
            return INFEASIBLE, None
        while True:
            try:
                with np.errstate(over="raise", invalid="raise"):
                    status = self._iterate()
            except (np.linalg.LinAlgError, FloatingPointError):
                return FAILED, None
            if status not in (OPTIMAL, UNBOUNDED):
                return status, None
            known = {cut.tobytes() for cut in self._cuts}
            excesses = cut_excesses(pool, self._value[lp.linked], lp)
            wanted = np.argsort(-excesses, kind="stable")[
                : (excesses > 0).sum() if status == OPTIMAL else None
            ]
            new = [cut for cut in pool[wanted] if cut.tobytes() not in known and cut.any()]
            if not new:
                return status, self._answer() if status == OPTIMAL else None
            self._add_cuts(np.array(new[: _CUTS_A_ROUND if status == OPTIMAL else None]))

    def _answer(self) -> Answer:
        lp, rounding = self._lp, FLAT if self._is_flat.any() else ROUNDING
        duals, cut_duals = self._duals[: lp.rows], -self._duals[lp.rows :]
        return Answer(self._value[: lp.columns].copy(), duals, self._cuts, cut_duals, rounding=rounding)

    def _iterate(self) -> int:
        shifted, patience = self._cost.copy(), 20 + 2 * self._matrix.rows
        self._is_flat = np.zeros(len(shifted), dtype=bool)
        self._factorize()
        for count in range(200 + 20 * self._matrix.rows):
            self._is_cycling = count > patience
            beyond = np.maximum(self._lower - self._value, self._value - self._upper)[self._basic]
            if (is_violated := beyond > self._slack[self._basic]).any():
                if not self._dual_pivot(self._choose(beyond, is_violated), shifted):
                    return INFEASIBLE
                continue
            shifted = self._cost.copy()
            reduced, sizes = self._price(shifted)
            gains = self._gains(reduced)
            if not (is_gainful := (gains > 0.5 * ROUNDING * sizes) & ~self._is_flat).any():
                return OPTIMAL
            entering = self._choose(gains, is_gainful)
            if not self._primal_pivot(entering, float(reduced[entering]), float(sizes[entering])):
                return UNBOUNDED
        return FAILED

    def _choose(self, merits: Floats, is_eligible: Flags) -> int:
        """The best; or, once the pivots seem to go round in a circle, any."""
        eligible = np.flatnonzero(is_eligible)
        return int(self._random.choice(eligible) if self._is_cycling else eligible[merits[eligible].argmax()])

    def _factorize(self) -> None:
        """Also finds the basic values, and the `_slack` by which each may miss its bounds."""
        lp, matrix, value = self._lp, self._matrix, self._value
        self._basic: Ints = np.flatnonzero(self._is_basic)
        self._factors = Factors(matrix.of_columns(self._basic))
        value[self._basic], nothing = 0.0, np.zeros(matrix.rows)
        for _ in range(6):
            change = self._factors.step(matrix.residual(value, nothing))
            value[self._basic] += change
            if (np.abs(change) <= 1e-12 * np.abs(value[self._basic]) + 1e-20 * lp.grain).all():
                break
        # Clipping a column moves its rows and the objective. Several may be clipped, so each gets a share.
        sizes = matrix.sizes(np.append(value[: lp.columns], nothing))
        slack = matrix.negligible(np.where(self._is_soft, np.inf, allowed_violations(sizes, lp)))
        slack[lp.columns :][self._is_soft] = CUT_NOISE * (sizes[self._is_soft] + SMALL_COST)
        costs = np.abs(lp.cost)
        by_cost = 0.01 * PRECISE * (costs @ np.abs(value[: lp.columns]) + SMALL_COST) / (costs + 1e-100)
        by_cost += np.inf if lp.tolerance == LOOSE_FEASIBILITY else 0.0  # there, any decision beats none
        own = allowed_violations(np.abs(value[: lp.columns]) + 1.0, lp)
        slack[: lp.columns] = np.minimum(slack[: lp.columns], np.minimum(by_cost, own))
        self._slack = slack / 4

    def _price(self, cost: Floats) -> tuple[Floats, Floats]:
        """The reduced costs, and the sizes of their terms."""
        self._duals = self._factors.solve(cost[self._basic], transposed=True)
        reduced = np.where(self._is_basic, 0.0, cost - self._matrix.T.times(self._duals))
        return reduced, np.abs(cost) + self._matrix.T.sizes(self._duals)

    def _gains(self, rates: Floats) -> Floats:
        """`|rates|` for the nonbasic variables that can move against their rate's sign, else 0."""
        can_move = np.where(rates > 0, self._value > self._lower, self._value < self._upper)
        return np.abs(rates) * (can_move & ~self._is_basic)

    def _dual_pivot(self, row: int, cost: Floats) -> bool:
        """False if nothing can repair the row. Shifts `cost` wherever the basis is not dual feasible."""
        leaving = self._basic[row]
        is_low = self._value[leaving] < self._lower[leaving]
        reduced, sizes = self._price(cost)
        wrong = self._gains(reduced) > 0
        cost[wrong] -= reduced[wrong]
        reduced[wrong] = 0.0
        weights = self._factors.solve(np.eye(1, len(self._basic), row)[0], transposed=True)
        pulls = self._gains(self._matrix.T.times(weights) * (1 if is_low else -1))
        candidates = np.flatnonzero(pulls > _CANCELLED * self._matrix.T.sizes(weights))
        if not len(candidates):
            return False
        room, pulls = np.abs(reduced[candidates]), pulls[candidates]
        longest = ((room + ROUNDING * sizes[candidates]) / pulls).min()
        entering = candidates[self._choose(pulls, room / pulls <= longest)]
        self._exchange(leaving, entering, (self._lower if is_low else self._upper)[leaving])
        return True

    def _primal_pivot(self, entering: int, reduced: float, size: float) -> bool:
        """False if the objective falls for ever."""
        ray = np.zeros(len(self._value))
        ray[entering] = -np.sign(reduced)
        ray[self._basic] = self._factors.solve(-self._matrix.times(ray))
        is_moving = np.abs(ray) > self._matrix.negligible(CUT_NOISE * self._matrix.sizes(ray))
        is_moving[entering] = True
        moving = np.flatnonzero(is_moving)
        speeds, ends = np.abs(ray[moving]), np.where(ray > 0, self._upper, self._lower)[moving]
        room = (ends - self._value[moving]) * np.sign(ray[moving])
        longest = (np.maximum(room + self._slack[moving], 0.0) / speeds).min()
        is_endless = longest * np.abs(ray[: self._lp.columns]).max(initial=0.0) > FAR or longest == np.inf
        if is_endless and abs(reduced) <= 0.5 * FLAT * max(size, float(np.abs(self._cost) @ np.abs(ray))):
            self._is_flat[entering] = True
            return True
        if longest == np.inf:
            return False
        first = self._choose(speeds, room / speeds <= longest)
        # One that has passed its bound within its slack stays there, or the step would go backward.
        self._exchange(
            moving[first], entering, ends[first] if room[first] >= 0 else self._value[moving[first]]
        )
        return True

    def _exchange(self, leaving: int, entering: int, value: float) -> None:
        """The two are the same if a variable only moves to its other bound."""
        self._is_basic[entering] = True
        self._is_basic[leaving], self._value[leaving] = False, value
        self._is_flat[:] = False
        self.pivots += 1
        self._factorize()
