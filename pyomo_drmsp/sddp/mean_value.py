"""A start from the mean-value problem: the whole horizon as one LP, each stage at a mean of its outcomes.

Where only right-hand sides and bounds are uncertain, a stage's value is convex in them. So for any
weights w that the risk measure gives, risk ≥ Σ w_j Q(x, ξ_j) + offset ≥ Q(x, Σ w_j ξ_j) + offset (Jensen).
The LP's duals thus give a cut for every stage, and its states a first trial path that wastes nothing.
"""

from __future__ import annotations

import time
from collections.abc import Callable

import highspy
import numpy as np

from pyomo_drmsp.arrays import Floats
from pyomo_drmsp.lp import variants
from pyomo_drmsp.lp.backend import OPTIMAL, SOLVES, Requests
from pyomo_drmsp.lp.certificate import Answer, certify
from pyomo_drmsp.lp.choice import tableau_size
from pyomo_drmsp.lp.highs_model import HighsModel
from pyomo_drmsp.lp.horizon import HORIZON_OPTIONS, whole_horizon
from pyomo_drmsp.lp.members import heights, optimality_cut
from pyomo_drmsp.lp.stage_lp import CONSTANT, COST, ENTRY, LOWER, PARTS, ROW_LOWER, ROW_UPPER, UPPER
from pyomo_drmsp.sddp.cut_model import CutModel
from pyomo_drmsp.sddp.risk import weigh
from pyomo_drmsp.sddp.stage_solvers import StageSolvers

_WORTH_IT = 10_000  # a stage's rows times columns; below, hundreds of iterations cost less than this LP
_ROUNDS = 3  # the first at the reference distribution, and each further one at the worst case of the last
_PATIENT, _IMPATIENT = 0.85, 0.03  # pivots a row before interior point: at first, and once it was needed
_Status = highspy.HighsModelStatus
_ROUGHEST = 1e-5  # the share of a stage's value that certifying the whole LP's duals may cost


def is_worth_trying(model: CutModel) -> bool:
    problem = model.problem
    return (
        len(problem.stages) > 2
        and not (problem.is_cyclic or problem.has_risk_terms or problem.is_quadratic or model.has_u)
        and np.median([tableau_size(lp) for lp in model.lps]) >= _WORTH_IT
        and all(
            stage.nodes == 1 and not {COST, ENTRY} & set(stage.lp.random) and np.isfinite(stage.values).all()
            for stage in problem.stages
        )
    )


class MeanValueProblem:
    def __init__(self, solvers: StageSolvers) -> None:
        self._solvers, self._model, self._problem = solvers, solvers.model, solvers.model.problem
        self._lps = [variants.relaxed(stage.lp) for stage in self._problem.stages]
        self._discounts = self._problem.discounts(len(self._lps))
        self._columns = np.cumsum([0] + [lp.columns for lp in self._lps])
        self._rows = np.cumsum([0] + [lp.rows for lp in self._lps])
        self._values = [np.zeros(len(stage.outcomes)) for stage in self._problem.stages]
        self._answer: Answer | None = None
        self._pivots_a_row = _PATIENT

    def solve(self, deadline: float, on_all_ranks: Callable[[bool], bool]) -> bool:
        """False if not even the first round is solved in time."""
        whole, tried = HighsModel(whole_horizon(self._lps, self._discounts), HORIZON_OPTIONS), list[Floats]()
        for _ in range(_ROUNDS):
            self._solvers.poll()
            means = self._weigh()
            if any(np.array_equal(np.concatenate(means[0]), old) for old in tried):
                break
            tried.append(np.concatenate(means[0]))
            whole.move_to(tried[-1], np.empty(0))
            left = max(deadline - time.perf_counter(), 0.0)
            whole.highs.setOptionValue("time_limit", whole.highs.getRunTime() + left)
            self._solvers.counts[SOLVES] += 1
            if not on_all_ranks(self._run(whole)):
                break
            self._answer, (self._means, self._offsets) = whole.answer(), means
            self._values = [self._outcome_values(stage) for stage in range(len(self._lps))]
        return self._answer is not None

    def _run(self, whole: HighsModel) -> bool:
        """The simplex is quickest where it needs few pivots. Where it runs long, interior point is."""
        whole.highs.setOptionValue("ipm_iteration_limit", 300)
        for solver, pivots in (("simplex", self._pivots_a_row), ("ipm", 50), ("simplex", 50)):
            whole.highs.setOptionValue("solver", solver)
            whole.highs.setOptionValue("simplex_iteration_limit", 500 + int(pivots * whole.lp.rows))
            if (status := whole.run()) in (_Status.kOptimal, _Status.kTimeLimit, _Status.kInfeasible):
                break
            self._pivots_a_row = _IMPATIENT
        return bool(status == _Status.kOptimal)

    def _weigh(self) -> tuple[list[Floats], list[float]]:
        """By stage: the mean of its random values under the worst case so far, and that case's offset."""
        weighings = [weigh(e.regions[0], z) for e, z in zip(self._problem.edges, self._values, strict=True)]
        means = [w.weights @ stage.values for w, stage in zip(weighings, self._problem.stages, strict=True)]
        return means, [float(weighing.offsets) for weighing in weighings]

    def _of_stage(self, stage: int) -> tuple[Floats, Floats]:
        """Its columns, and its rows' duals in its own money."""
        assert self._answer is not None
        x = self._answer.x[self._columns[stage] : self._columns[stage + 1]]
        return x.copy(), self._answer.duals[self._rows[stage] : self._rows[stage + 1]] / self._discounts[
            stage
        ]

    def _outcome_values(self, stage: int) -> Floats:
        """To first order, and up to a constant."""
        lp, duals = self._lps[stage], self._of_stage(stage)[1]
        reduced = lp.cost - lp.prices(duals)
        if (onward := self._problem.next_edge(stage)) is not None:
            following, share = self._lps[onward], self._problem.edges[onward].discount
            slopes = following.cost - following.prices(self._of_stage(onward)[1])
            reduced[lp.outgoing] += share * slopes[: following.incoming]
        rates = {LOWER: reduced.clip(0), UPPER: reduced.clip(None, 0), CONSTANT: np.ones(1)}
        rates |= {ROW_LOWER: duals.clip(0), ROW_UPPER: duals.clip(None, 0)}
        return self._problem.stages[stage].values @ lp.per_value(
            [rates.get(p, duals) for p in range(len(PARTS))]
        )

    def add_cuts(self) -> list[Floats]:
        """Returns the state that enters each stage. Each cut is certified like any other."""
        states = [
            self._of_stage(stage)[0].clip(lp.lower, lp.upper)[: lp.incoming]
            for stage, lp in enumerate(self._lps)
        ]
        cuts = np.empty((0, len(self._lps[-1].linked) + 1))
        for stage in reversed(range(1, len(self._lps))):
            if (found := self._value_and_slopes(stage, states[stage], cuts)) is None:
                break
            cuts = optimality_cut(states[stage], found[0] + self._offsets[stage], found[1])[None]
            self._model.pools[stage].add(0, cuts)  # even if it is no higher there: its slopes are the point
        return states

    def _value_and_slopes(self, stage: int, state: Floats, cuts: Floats) -> tuple[float, Floats] | None:
        """From the whole LP's duals, which fit together; or, if they are too rough, from the stage's own."""
        lp, (x, duals), mean = self._lps[stage], self._of_stage(stage), self._means[stage]
        x[lp.future] = heights(cuts, x[lp.outgoing]).sum()
        answer = Answer(x, duals, cuts, np.full(len(cuts), lp.cost[lp.future]))
        found = certify(lp.realized(mean, state), answer, lp)
        if found.error <= _ROUGHEST:
            return found.dual_bound, found.reduced_costs[: lp.incoming]
        request = Requests(state[None], mean[None], np.zeros(1, dtype=np.int64), poll=self._solvers.poll)
        solved = self._solvers.backend(stage, relaxed=True).solve(request, self._model.pool_after(stage))
        return (float(solved.dual_bound[0]), solved.slopes[0]) if solved.status[0] == OPTIMAL else None
