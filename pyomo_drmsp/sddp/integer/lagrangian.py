"""The Lagrangian dual: the highest cut at a trial state x̄ that holds in a box, for one outcome.

    max over λ of  L(λ),    L(λ) = min over x in the box of  V(x) − λ·(x − x̄)

Each L(λ) is a MIP with the incoming state set free, and gives the valid cut `L(λ) + λ·(x − x̄)`. Its solution
is a point (x, V(x)) that no cut may pass above. The next λ is the nearest to the first among those that
are best for the points so far. Where x̄ is infeasible, V is 0 on the feasible states and |λ| ≤ 1, so that
a positive L(λ) gives a feasibility cut.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from pyomo_drmsp.arrays import Flags, Floats, Ints
from pyomo_drmsp.lp import variants
from pyomo_drmsp.lp.backend import INFEASIBLE, OPTIMAL, SOLVES, Backend, Requests
from pyomo_drmsp.lp.members import cuts_of, is_feasibility_cut
from pyomo_drmsp.lp.pool import Pool
from pyomo_drmsp.lp.tolerances import LOOSE_FEASIBILITY, ROUNDING
from pyomo_drmsp.sddp.integer.search import Search
from pyomo_drmsp.sddp.integer.tree import PoolTree
from pyomo_drmsp.sddp.stage_solvers import StageSolvers

# The price of steepness: a cut must gain this share of its rise across the box. Steeper ones upset solvers.
_STEEPNESS = 2.0**-11
_SETTLED = 0.05  # the dual is solved once it is this near its maximum, as a share of the duality gap
_MOST_ROUNDS = 40
#: The share of a value below which a difference is the solvers' noise.
NOISE = 1e-10
_CORNER_SOLVES = 60  # for each trial at a corner, which `_tilt` makes exact in any case


@dataclass
class Trials:
    """One a row. `values` and `slopes` are a valid cut at first, and the best one in the end."""

    states: Floats
    outcomes: Ints
    boxes: Floats
    #: V(x̄), which may be infinite, and the slopes to begin with.
    exact: Floats
    guesses: Floats
    values: Floats
    slopes: Floats
    #: Whether the cut is a feasibility cut.
    excludes: Flags
    #: How far from x̄ lay the points that kept the cut down, in each state.
    reaches: Floats
    #: The one of them that lay furthest below the first λ's plane through V(x̄).
    supports: Floats

    @classmethod
    def of(
        cls, states: Floats, outcomes: Ints, boxes: Floats, exact: Floats, values: Floats, slopes: Floats
    ) -> Trials:
        nothing = np.zeros(len(states), dtype=bool), np.zeros_like(states)
        return cls(states, outcomes, boxes, exact, slopes.copy(), values, slopes, *nothing, states.copy())


def solve_duals(
    solvers: StageSolvers, stage: int, trials: Trials, accuracy: float, pending: Floats | None = None
) -> None:
    """Raise the trials' cuts to within `accuracy` of the best. At a corner of whole states they get exact."""
    is_whole, lower, upper = solvers.model.whole_states[stage], trials.boxes[:, 0], trials.boxes[:, 1]
    is_end = (trials.states == lower) | (trials.states == upper)
    is_corner = (is_end & (is_whole | (lower == upper))).all(axis=1)
    accuracy += NOISE * (1 + np.abs(trials.values).max(initial=0.0))
    is_open = (trials.values < trials.exact - accuracy) & bool(len(is_whole))
    for is_blocked in (False, True):
        if len(rows := np.flatnonzero(is_open & ((trials.exact == np.inf) == is_blocked))):
            _Ascent(solvers, stage, trials, rows, pending).run(accuracy, bool(is_corner[rows].all()))
    _tilt(trials, np.flatnonzero(is_corner & ~trials.excludes & (trials.values < trials.exact)))


def _tilt(trials: Trials, rows: Ints) -> None:
    """Add `shortfall·(1 − |x − x̄|₁)`, which is at most 0 at every other whole state."""
    lower, upper = trials.boxes[rows, 0], trials.boxes[rows, 1]
    inward = np.where(trials.states[rows] == lower, 1.0, -1.0) * (lower < upper)
    trials.excludes[rows] = is_blocked = trials.exact[rows] == np.inf
    shortfall = np.where(is_blocked, 1.0, trials.exact[rows] - trials.values[rows])
    trials.slopes[rows] = trials.slopes[rows] * ~is_blocked[:, None] - shortfall[:, None] * inward
    trials.values[rows] = np.where(is_blocked, 1.0, trials.exact[rows])


class _Ascent:
    """For rows that are all feasible at x̄, or all infeasible.

    The master LP has the step from the first λ, in units of the first cut's shortfall over the box's width.
    """

    def __init__(
        self, solvers: StageSolvers, stage: int, trials: Trials, rows: Ints, pending: Floats | None
    ) -> None:
        self._solvers, self._trials, self._rows = solvers, trials, rows
        self._is_blocked = is_blocked = bool(trials.exact[rows[0]] == np.inf)
        self._states = states = trials.states.shape[1]
        self._search = _free_search(solvers, stage, is_blocked)
        self._tree: PoolTree = solvers.model.tree_after(stage)
        data, steering = solvers.model.problem.stages[stage], self._search.steering
        values = steering.values(data.values[trials.outcomes[rows]])
        steering.confine(values, np.arange(states), trials.boxes[rows])
        widths = (trials.boxes[rows, 1] - trials.boxes[rows, 0]).clip(1e-9, None)
        widths = np.where(np.isinf(widths), 1 + np.abs(trials.states[rows]), widths)
        self._first, self._best, self._target = trials.guesses[rows], trials.values[rows], trials.exact[rows]
        if is_blocked:
            self._tree, values[:, steering.is_money] = self._tree.limits, 0.0
            pending = None if pending is None else _as_limits(pending)
            self._first, self._best = np.zeros_like(self._first), np.zeros(len(rows))
            self._target, widths = np.full(len(rows), float(states)), np.ones_like(widths)
        self._unit = np.ones(len(rows)) if is_blocked else self._target - self._best
        self._step = self._unit[:, None] / widths
        nodes = data.node_of[trials.outcomes[rows]]
        self._requests = Requests(np.empty((len(rows), 0)), values, nodes, pending, True, solvers.poll)
        self._depths = np.zeros(len(rows))
        self._points = Pool(len(rows), 2 * states)
        self._points.reserve(_MOST_ROUNDS + 1)
        self._note(np.arange(len(rows)), np.zeros((len(rows), states)), self._target)

    def run(self, accuracy: float, is_corner: bool) -> None:
        active, prices = np.arange(len(self._rows)), self._first
        master, began = _master(self._solvers, self._states, self._is_blocked), self._solvers.counts[SOLVES]
        master.forget()
        accuracy = LOOSE_FEASIBILITY / 10 if self._is_blocked else accuracy
        for _ in range(min(4 + 4 * self._states, _MOST_ROUNDS)):
            active = self._evaluate(active, prices, _CORNER_SOLVES if is_corner else np.inf)
            active = active[self._best[active] < self._target[active] - accuracy]
            spent = (self._solvers.counts[SOLVES] - began) * (1 if self._search.is_quick else 10)
            if not len(active) or (is_corner and spent > _CORNER_SOLVES * len(self._rows)):
                return
            nothing = np.empty((len(active), 0))
            best = master.solve(Requests(nothing, nothing, active), self._points)
            steps = best.outgoing[:, : self._states] - best.outgoing[:, self._states :]
            ceiling = self._target[active] - self._unit[active] * (best.primal_bound - best.stage_cost)
            enough = ceiling / 2 if self._is_blocked else _SETTLED * (self._target[active] - ceiling)
            goes_on = (best.status == OPTIMAL) & (ceiling - self._best[active] > np.maximum(enough, accuracy))
            active, prices = active[goes_on], (self._first[active] + steps * self._step[active])[goes_on]
            if not len(active):
                return

    def _evaluate(self, active: Ints, prices: Floats, most_nodes: float) -> Ints:
        """Find L at these prices, and keep the better cuts. Returns the rows that had an answer."""
        trials, requests = self._trials, self._requests.subset(active)
        requests.values[:, self._search.steering.costs] -= prices
        solved, _ = self._search.run(requests, self._tree, most_nodes)
        if self._is_blocked:
            nowhere = self._rows[active[solved.status == INFEASIBLE]]
            trials.values[nowhere], trials.slopes[nowhere], trials.excludes[nowhere] = 1.0, 0.0, True
        is_solved = solved.status == OPTIMAL
        active, prices, rows = active[is_solved], prices[is_solved], self._rows[active[is_solved]]
        points, terms = solved.columns[is_solved, : self._states], prices * trials.states[rows]
        values = solved.dual_bound[is_solved] + terms.sum(axis=1) - ROUNDING * np.abs(terms).sum(axis=1)
        is_better = values > self._best[active] + self._is_blocked * LOOSE_FEASIBILITY / 10
        better = rows[is_better]
        self._best[active[is_better]] = trials.values[better] = values[is_better]
        trials.slopes[better], trials.excludes[better] = prices[is_better], self._is_blocked
        moves = points - trials.states[rows]
        trials.reaches[rows] = (trials.reaches[rows] + np.abs(moves)) / 2
        costs = solved.primal_bound[is_solved] + (prices * points).sum(axis=1)
        depths = self._target[active] - costs + (self._first[active] * moves).sum(axis=1)
        is_deepest = depths > self._depths[active]
        self._depths[active[is_deepest]], trials.supports[rows[is_deepest]] = (
            depths[is_deepest],
            points[is_deepest],
        )
        self._note(active, moves, costs)
        return active

    def _note(self, active: Ints, moves: Floats, costs: Floats) -> None:
        """The point says that  target − L(λ) ≥ target − cost + λ·move."""
        unit = self._unit[active]
        slopes = moves * self._step[active] / unit[:, None]
        intercepts = (self._target[active] - costs + (self._first[active] * moves).sum(axis=1)) / unit
        cuts = cuts_of(np.hstack([slopes, -slopes]), 1.0, intercepts)
        self._points.data[active, :, self._points.counts[active]] = cuts
        self._points.counts[active] += 1


def _as_limits(pending: Floats) -> Floats:
    return np.where(is_feasibility_cut(pending)[:, None], pending, 0.0)


def _free_search(solvers: StageSolvers, stage: int, is_costless: bool) -> Search:
    def create() -> Search:
        problem, whole_states = solvers.model.problem, solvers.model.whole_states
        lp, is_whole = solvers.model.lps[stage], whole_states[stage]
        free = variants.with_free_state(lp, np.zeros(lp.incoming))
        free = free.but(integer=np.append(is_whole, lp.integer[lp.incoming :]))
        if (edge := problem.edge_after(stage)) < len(problem.edges):  # whole states in give whole states out
            free.integer[problem.stages[stage].lp.outgoing] |= whole_states[problem.edges[edge].target]
        free, has_cells = (
            variants.costless(free) if is_costless else free,
            solvers.model.may_have_cells(stage),
        )
        return Search(free, solvers.search_choice, solvers.counts, has_cells, lp.incoming)

    return solvers.kept(("free", stage, is_costless), create)


def _master(solvers: StageSolvers, states: int, is_blocked: bool) -> Backend:
    """Its columns are the rises and the falls of λ, and then the shortfall."""

    def create() -> Backend:
        price, most = (2.0**-30, 1.0) if is_blocked else (_STEEPNESS, 1 / _STEEPNESS)
        lp = variants.bare(2 * states).but(
            incoming=0,
            cost=np.append(np.full(2 * states, price), 1.0),
            lower=np.append(np.zeros(2 * states), -np.inf),
            upper=np.append(np.full(2 * states, most), np.inf),
        )
        return solvers.choice.own().create(lp, solvers.counts)

    return solvers.kept(("master", states, is_blocked), create)
