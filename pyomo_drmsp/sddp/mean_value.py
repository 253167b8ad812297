"""A start from the mean-value problem: the whole horizon as one LP, each stage at a mean of its outcomes.

Where only right-hand sides and bounds are uncertain, a stage's value is convex in them. So for any
weights w that the risk measure gives, risk ≥ Σ w_j Q(x, ξ_j) + offset ≥ Q(x, Σ w_j ξ_j) + offset (Jensen).
The LP's duals thus give a cut for every stage, and its states a first trial path that wastes nothing.
The nodes of a Markov chain share the duals, and so the slopes. Each has its own w, and its own intercept.
"""

from __future__ import annotations

import time
from collections.abc import Callable
from typing import NamedTuple

import highspy
import numpy as np

from pyomo_drmsp.arrays import Floats
from pyomo_drmsp.lp import variants
from pyomo_drmsp.lp.backend import OPTIMAL, SOLVES, Requests, Solutions
from pyomo_drmsp.lp.certificate import Answer, certify, dual_bounds
from pyomo_drmsp.lp.choice import tableau_size
from pyomo_drmsp.lp.highs_model import HighsModel
from pyomo_drmsp.lp.horizon import HORIZON_OPTIONS, whole_horizon
from pyomo_drmsp.lp.interior import InteriorPoint, is_suitable
from pyomo_drmsp.lp.intervals import find_limits
from pyomo_drmsp.lp.members import heights, optimality_cut
from pyomo_drmsp.lp.stage_lp import CONSTANT, COST, ENTRY, LOWER, PARTS, ROW_LOWER, ROW_UPPER, UPPER
from pyomo_drmsp.lp.tolerances import SMALL_COST
from pyomo_drmsp.sddp.cut_model import CutModel
from pyomo_drmsp.sddp.risk import Weighing
from pyomo_drmsp.sddp.stage_solvers import StageSolvers

_WORTH_IT = 10_000  # a stage's rows times columns; below, hundreds of iterations cost less than this LP
_MOST_STEPS = 200  # of interior point
_SPAN = 6  # stages between two separators; without any, a long horizon's factors can take 50 times the work
_WEIGHING_STEPS = 3  # between two searches for the worst case
# Interior point's gaps: at which the worst case stays as it is, which will do, and at which it stops.
_SETTLED, _ROUGH, _CLOSE = 3e-2, 1e-2, 1e-3
_EXACT = 1e-6  # where nothing is uncertain, and this LP is the whole problem
_ROUNDS = 3  # on HiGHS: at the reference distribution, and then at the worst case of the round before
_SLACK = 10.0  # by how many times its size a state may be traded, if its bounds are further away


def is_worth_trying(model: CutModel) -> bool:
    problem = model.problem
    return (
        len(problem.stages) > 2
        and not (problem.is_cyclic or problem.has_risk_terms or problem.is_quadratic or model.has_u)
        and np.median([tableau_size(lp) for lp in model.lps]) >= _WORTH_IT
        and all(
            not {COST, ENTRY} & set(stage.lp.random) and np.isfinite(stage.values).all()
            for stage in problem.stages
        )
    )


class _Case(NamedTuple):
    """By stage: a worst case for each node before it, the outcomes' chances overall, and their mean."""

    weighings: list[Weighing]
    chances: list[Floats]
    means: list[Floats]


class _Found(NamedTuple):
    x: Floats
    duals: Floats
    case: _Case


class MeanValueProblem:
    def __init__(self, solvers: StageSolvers) -> None:
        self._solvers, self._model, self._problem = solvers, solvers.model, solvers.model.problem
        self._lps = [variants.relaxed(stage.lp) for stage in self._problem.stages]
        self._discounts = self._problem.discounts(len(self._lps))
        self._columns = np.cumsum([0] + [lp.columns for lp in self._lps])
        self._rows = np.cumsum([0] + [lp.rows for lp in self._lps])
        self._whole = whole_horizon(self._lps, self._discounts)
        self._found: _Found | None = None

    def solve(self, deadline: float, on_all_ranks: Callable[[bool], bool]) -> bool:
        """False if it is not solved in time."""

        def is_in_time() -> bool:
            return on_all_ranks(time.perf_counter() < deadline)

        if is_in_time() and self._suits_interior_point():
            self._by_interior_point(is_in_time)
        if self._found is None and is_in_time():
            self._by_highs(deadline, on_all_ranks)
        return self._found is not None

    def _suits_interior_point(self) -> bool:
        """Judged by the largest stage and its neighbours, as even one factorisation of all may take long."""
        middle = 1 + int(np.argmax([len(lp.entry_row) for lp in self._lps[1:-1]]))
        first, *others = self._lps[middle - 1 : middle + 2]
        return is_suitable(whole_horizon([first.but(incoming=0), *others], np.ones(3)))

    def _by_interior_point(self, is_in_time: Callable[[], bool]) -> None:
        """The means follow the worst case that the duals suggest, while the method is far from its end."""
        case, least = self._worst_case(None), _ROUGH
        close = _CLOSE if any(len(stage.outcomes) > 1 for stage in self._problem.stages) else _EXACT
        ends = np.cumsum([lp.incoming for lp in self._lps[1:-1]])
        passing = np.split(np.arange(self._rows[-1], self._whole.rows), ends)
        method = InteriorPoint(self._whole.realized(np.concatenate(case.means)), passing[_SPAN - 1 :: _SPAN])
        self._solvers.counts[SOLVES] += 1
        for step in range(1, _MOST_STEPS):
            self._solvers.poll()
            if not is_in_time() or not np.isfinite(gap := method.step()):
                break
            if gap < least:
                self._found, least = _Found(*method.answer(), case), gap
            elif self._found is not None and gap > 10 * least:  # rounding has taken over
                break
            elif self._found is None and gap > _SETTLED and step % _WEIGHING_STEPS == 0:
                case = self._worst_case(method.answer()[1])
                method.move_to(self._whole.realized(np.concatenate(case.means)))
            if gap < close:
                break

    def _by_highs(self, deadline: float, on_all_ranks: Callable[[bool], bool]) -> None:
        whole, tried = HighsModel(self._whole, HORIZON_OPTIONS), list[Floats]()
        for _ in range(_ROUNDS):
            self._solvers.poll()
            case = self._worst_case(None if self._found is None else self._found.duals)
            if any(np.array_equal(np.concatenate(case.means), old) for old in tried):
                break
            tried.append(np.concatenate(case.means))
            whole.move_to(tried[-1], np.empty(0))
            left = max(deadline - time.perf_counter(), 0.0)
            whole.highs.setOptionValue("time_limit", whole.highs.getRunTime() + left)
            self._solvers.counts[SOLVES] += 1
            if not on_all_ranks(whole.run() == highspy.HighsModelStatus.kOptimal):
                break
            answer = whole.answer()
            self._found = _Found(answer.x, answer.duals, case)

    def _worst_case(self, duals: Floats | None) -> _Case:
        """Without duals, all outcomes are equally bad."""
        stages, edges = self._problem.stages, self._problem.edges
        costs = [np.zeros(len(stage.outcomes)) for stage in stages] if duals is None else self._costs(duals)
        weighings, ahead = list[Weighing](), np.zeros(stages[-1].nodes)
        for stage, edge, own in reversed(list(zip(stages, edges, costs, strict=True))):
            values = own + stage.lp.cost[stage.lp.future] * ahead[stage.node_of]
            weighings.insert(
                0, Weighing(*map(np.array, zip(*(r.weigh(values) for r in edge.regions), strict=True)))
            )
            ahead = weighings[0].weights @ values + weighings[0].offsets
            ahead -= ahead[0]
        chances, at_node = [], np.ones(1)
        for stage, weighing in zip(stages, weighings, strict=True):
            chances.append(at_node @ weighing.weights)
            at_node = np.bincount(stage.node_of, chances[-1])
        return _Case(weighings, chances, [p @ stage.values for p, stage in zip(chances, stages, strict=True)])

    def likeliest_nodes(self) -> list[int]:
        """Before each stage."""
        assert self._found is not None
        pairs = zip(self._problem.stages[:-1], self._found.case.chances, strict=False)
        return [0, *(int(np.bincount(stage.node_of, chances).argmax()) for stage, chances in pairs)]

    def outcome_costs(self) -> list[Floats]:
        assert self._found is not None
        return self._costs(self._found.duals)

    def _costs(self, duals: Floats) -> list[Floats]:
        """Of each stage's outcomes, in its own money: to first order, and up to a constant."""
        whole = self._whole
        reduced, discounts = whole.cost - whole.prices(duals), self._discounts
        rates = {LOWER: reduced.clip(0), UPPER: reduced.clip(None, 0), CONSTANT: discounts}
        rates |= {ROW_LOWER: duals.clip(0), ROW_UPPER: duals.clip(None, 0)}
        by_value = whole.per_value([rates.get(part, duals) for part in range(len(PARTS))])
        by_stage = np.split(by_value, np.cumsum([len(lp.random_part) for lp in self._lps[:-1]]))
        return [
            stage.values @ each / discount
            for stage, each, discount in zip(self._problem.stages, by_stage, discounts, strict=True)
        ]

    def _duals_of(self, stage: int, duals: Floats) -> Floats:
        """In its own money."""
        return np.asarray(duals[self._rows[stage] : self._rows[stage + 1]] / self._discounts[stage])

    def add_cuts(self) -> list[Floats]:
        """Returns the state that enters each stage. Each cut is certified like any other."""
        assert self._found is not None
        x, duals, case = self._found
        columns = np.split(x.copy(), self._columns[1:-1])
        states = [
            own.clip(lp.lower, lp.upper)[: lp.incoming] for own, lp in zip(columns, self._lps, strict=True)
        ]
        allowed = _ROUGH * (np.abs(self._whole.cost * x).sum() + SMALL_COST) / len(states)
        find_limits(self._lps)
        # The lowest node's cut, and by how much each node's lies above it.
        cuts, above = np.empty((0, len(self._lps[-1].linked) + 1)), np.zeros(self._problem.stages[-1].nodes)
        for t in reversed(range(1, len(self._lps))):
            lp, own, stage, (weights, offsets) = (
                self._lps[t],
                columns[t],
                self._problem.stages[t],
                case.weighings[t],
            )
            own[lp.future] = heights(cuts, own[lp.outgoing]).sum()
            answer = Answer(own, self._duals_of(t, duals), cuts, np.full(len(cuts), lp.cost[lp.future]))
            live = np.flatnonzero(self._problem.edges[t].live)
            proved = self._prove(
                t, states[t], weights[live] @ stage.values, answer, allowed / self._discounts[t]
            )
            if proved is None:
                break
            values = proved[0] + lp.cost[lp.future] * weights[live] @ above[stage.node_of] + offsets[live]
            for node, value in zip(live.tolist(), values, strict=True):
                # Even if it is no higher there: its slopes are the point.
                self._model.pools[t].add(node, optimality_cut(states[t], value, proved[1]))
            cuts, above = optimality_cut(states[t], values.min(), proved[1])[None], np.zeros(len(weights))
            above[live] = values - values.min()
        return states

    def _prove(
        self, stage: int, state: Floats, means: Floats, answer: Answer, allowed: float
    ) -> tuple[Floats, Floats] | None:
        """A bound below the stage's value at each of the `means`, and slopes that go with them all."""
        lp = self._lps[stage]
        if len(means) > 1 or self._problem.stages[stage].nodes > 1:
            bounds, reduced = dual_bounds(lp.realized(means, state), answer, lp)
            slopes = reduced[:, : lp.incoming]
            return (bounds, slopes[0]) if np.isfinite(bounds).all() and (slopes == slopes[0]).all() else None
        found = certify(lp.realized(means[0], state), answer, lp)
        if found.primal_bound - found.dual_bound <= allowed:
            return np.array([found.dual_bound]), found.reduced_costs[: lp.incoming]
        solved = self._solve_at_prices(stage, state, means[0], answer.duals)
        return (solved.dual_bound, solved.slopes[0]) if solved.status[0] == OPTIMAL else None

    def _solve_at_prices(self, stage: int, state: Floats, mean: Floats, duals: Floats) -> Solutions:
        """For duals that prove too little. The stage's own would not fit those of the stage before."""
        lp, far = self._lps[stage], _SLACK * (1 + np.abs(state))
        room = (np.array([lp.lower, lp.upper])[:, : lp.incoming] - state).clip(-far, far)
        trading = variants.with_traded_state(lp, lp.prices(duals)[: lp.incoming], room)
        backend = self._solvers.choice.own().for_one_solve().create(trading, self._solvers.counts)
        request = Requests(state[None], mean[None], np.zeros(1, dtype=np.int64), poll=self._solvers.poll)
        return backend.solve(request, self._model.pool_after(stage))
