"""A back end for stages with squares, on top of any that solves LPs.

It solves an LP with tangents, moves the tangents to the solution, and solves again until the two bounds
meet. Each round's answer is true by itself: the dual bound and the slopes are those of the tangents, and
the primal bound and the stage's cost those of the squares.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from weakref import WeakKeyDictionary

import numpy as np

from pyomo_drmsp.arrays import Floats, Ints
from pyomo_drmsp.lp import variants
from pyomo_drmsp.lp.backend import OPTIMAL, UNBOUNDED, Backend, Requests, Solutions
from pyomo_drmsp.lp.pool import Pool
from pyomo_drmsp.lp.quadratic.tangents import (
    LADDER,
    both_ways,
    ladder_values,
    units,
    with_movable_ladder,
    with_tangents,
)
from pyomo_drmsp.lp.stage_lp import StageLP
from pyomo_drmsp.lp.tolerances import ROUNDING, SMALL_COST

_CLOSE = 1e-9  # the share of the value that the tangents may miss. It decides only when to stop
_MOST_ROUNDS = 40
# Where a solution lies beyond the ladder's end, the ladder is stretched, up to this many times.
_STRETCH, _MOST_STRETCHES = 2.0**8, 3
_MOST_NUMBERS = 2_000_000  # in the columns of one batch

# By stretch. All solvers of a stage get the same LP, so that they share its presolve.
_ladders: WeakKeyDictionary[StageLP, dict[int, StageLP]] = WeakKeyDictionary()


class QuadraticBackend:
    """`create` makes a back end for an LP without squares."""

    address = 0

    def __init__(self, lp: StageLP, counts: Ints, create: Callable[[StageLP], Backend]) -> None:
        self.lp, self.counts, self._create = lp, counts, create
        self._units = units(lp)
        self._by_stretch: dict[int, Backend] = {}

    def solve(self, requests: Requests, pool: Pool) -> Solutions:
        solutions = Solutions(self.lp, requests)
        width = self.lp.columns + 2 * len(LADDER) * len(self._units)
        size = 1 if self.lp.is_mip else max(_MOST_NUMBERS // width, 1)
        for start in range(0, len(requests), size):
            rows = np.arange(start, min(start + size, len(requests)))
            some = replace(requests.subset(rows), keep_columns=True)
            found = (self._solve_mip if self.lp.is_mip else self._solve_lps)(some, pool)
            found.columns = found.columns[:, : solutions.columns.shape[1]]
            solutions.overwrite(rows, found)
        return solutions

    def forget(self) -> None:
        for backend in self._by_stretch.values():
            backend.forget()

    def _solve_lps(self, requests: Requests, pool: Pool) -> Solutions:
        """Each starts from the centre 0, so that no answer depends on the requests before it."""
        solutions, centres = Solutions(self.lp, requests), np.zeros((len(requests), len(self._units)))
        rows = np.arange(len(requests))
        for stretches in range(_MOST_STRETCHES + 1):
            if len(rows):
                rows = self._refine(requests, pool, rows, stretches, centres, solutions)
        return solutions

    def _refine(
        self, requests: Requests, pool: Pool, rows: Ints, stretches: int, centres: Floats, best: Solutions
    ) -> Ints:
        """Returns the rows for which this ladder is too short."""
        lp, unit, beyond = self.lp, self._units * _STRETCH**stretches, [rows[:0]]
        if stretches not in self._by_stretch:
            if stretches not in (ladders := _ladders.setdefault(lp, {})):
                ladders[stretches] = with_movable_ladder(lp, unit)
            self._by_stretch[stretches] = self._create(ladders[stretches])
        backend, finest = self._by_stretch[stretches], lp.square_weights @ (unit * LADDER[0]) ** 2 / 3
        for _ in range(_MOST_ROUNDS):
            some = requests.subset(rows)
            some.values = ladder_values(lp, unit, some.values, centres[rows])
            found = backend.solve(some, pool)
            missed = self._make_true(backend.lp, found, centres[rows])
            is_solved, reached = found.status == OPTIMAL, found.columns[:, lp.squared]
            is_news = np.flatnonzero(is_solved | (best.status[rows] != OPTIMAL))
            best.overwrite(rows[is_news], found, is_news)
            is_far = is_solved & (np.abs(reached - centres[rows]) > LADDER[-1] * unit).any(axis=1)
            beyond.append(rows[is_far | (found.status == UNBOUNDED)])
            is_open = is_solved & ~is_far & (missed > _tolerance(found) + finest)
            centres[rows[is_open]] = reached[is_open]
            if not len(rows := rows[is_open]):
                break
        return np.sort(np.concatenate(beyond))

    def _make_true(self, linear: StageLP, found: Solutions, centres: Floats) -> Floats:
        """Turn the tangents' answers into the stage's, and return by how much the tangents miss each."""
        lp, weights = self.lp, self.lp.square_weights
        z, segments = found.columns[:, lp.squared], found.columns[:, lp.columns :] @ linear.cost[lp.columns :]
        true, left_out, tilt = z**2 @ weights, centres**2 @ weights, 2 * (centres * z) @ weights
        rounding, correction = ROUNDING * (true + left_out + segments), true - tilt - segments
        found.dual_bound -= left_out + rounding
        found.primal_bound += correction + rounding
        found.stage_cost += correction
        found.columns = found.columns[:, : lp.columns]
        return np.asarray(correction + left_out)

    def _solve_mip(self, request: Requests, pool: Pool) -> Solutions:
        """Outer approximation: a MIP with the tangents so far picks the integers, whose QP adds more."""
        lp, ladder = self.lp.realized(request.values[0]), np.append(0.0, both_ways(LADDER[1::2]))
        request = replace(request, values=request.values[:, :0])
        best, lower = Solutions(lp, request), -np.inf
        points, tried = np.tile(both_ways(LADDER[LADDER >= 2.0**-3]), (len(self._units), 1)), set[bytes]()
        for _ in range(_MOST_ROUNDS):
            linear = with_tangents(lp, self._units, list(points))
            found = self._create(linear).solve(request, pool)
            if found.status[0] == UNBOUNDED and points.max() < LADDER[-1] * _STRETCH**_MOST_STRETCHES:
                points = np.hstack(
                    [points, _STRETCH * points[:, np.abs(points).argmax(axis=1)[:1]] * [1, -1]]
                )
                continue
            if found.status[0] != OPTIMAL:
                best.status[0] = found.status[0] if lower == -np.inf else OPTIMAL
                break
            self._make_true(linear, found, np.zeros((1, len(self._units))))
            lower, choice = max(lower, found.dual_bound[0]), found.columns[0, lp.integer].tobytes()
            answers = [best, found]
            if choice not in tried and not lp.picks_one:
                tried.add(choice)
                answers.append(self._with_integers_fixed(lp, found.columns[0], request, pool))
            answers = [each for each in answers if each.status[0] == OPTIMAL]
            best = min(answers, key=lambda each: each.primal_bound[0])
            if best.primal_bound[0] - lower <= 100 * _tolerance(best)[0]:
                break
            centres = answers[-1].columns[0, lp.squared] / self._units
            if np.isclose(points, centres[:, None], rtol=0, atol=LADDER[0]).any(axis=1).all():
                break
            points = np.hstack([points, centres[:, None] + ladder])
        best.dual_bound[0], best.slopes[0] = lower, 0.0
        return best

    def _with_integers_fixed(self, lp: StageLP, x: Floats, request: Requests, pool: Pool) -> Solutions:
        lower, upper = np.where(lp.integer, x, lp.lower), np.where(lp.integer, x, lp.upper)
        fixed = variants.relaxed(lp).but(lower=lower, upper=upper)
        return QuadraticBackend(fixed, self.counts, self._create).solve(request, pool)


def _tolerance(found: Solutions) -> Floats:
    return _CLOSE * (np.abs(found.primal_bound) + SMALL_COST)
