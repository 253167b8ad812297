"""The mean-value problem: the whole horizon as one LP, with each stage at a mean of its outcomes.

Its states are a first trial path that wastes nothing, and its duals give cuts.
"""

from __future__ import annotations

import time
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import highspy
import numpy as np

from pyomo_drmsp.arrays import Floats
from pyomo_drmsp.lp import variants
from pyomo_drmsp.lp.backend import SOLVES
from pyomo_drmsp.lp.choice import tableau_size
from pyomo_drmsp.lp.highs_model import HighsModel
from pyomo_drmsp.lp.horizon import HORIZON_OPTIONS, whole_horizon
from pyomo_drmsp.lp.interior import InteriorPoint, is_suitable
from pyomo_drmsp.lp.stage_lp import CONSTANT, COST, ENTRY, LOWER, PARTS, ROW_LOWER, ROW_UPPER, UPPER
from pyomo_drmsp.lp.tolerances import SMALL_COST
from pyomo_drmsp.problem import Edge, Problem, Stage
from pyomo_drmsp.sddp.cut_model import CutModel
from pyomo_drmsp.sddp.risk import Weighing
from pyomo_drmsp.sddp.sampling import horizon, nominal_on_support
from pyomo_drmsp.sddp.stage_solvers import StageSolvers

# Rows times columns of a stage, or a tenth of those of all. Below, many iterations cost less than this LP.
_WORTH_IT = 10_000
_LEAST_DISCOUNT = 1e-12  # below which the last stages are lost in the rounding of the first
_MOST_STEPS = 200  # of interior point
_SPAN = 6  # stages between two separators; without any, a long horizon's factors can take 50 times the work
_WEIGHING_STEPS = 3  # between two searches for the worst case
# Interior point's gaps: at which the worst case stays as it is, which will do, and at which it stops.
_SETTLED, _ROUGH, _CLOSE = 3e-2, 1e-2, 1e-3
_EXACT = 1e-6  # where nothing is uncertain, and this LP is the whole problem
_TURNS, _FEWEST_STEPS = 4, 48  # of an infinite horizon
_ROUNDS = 3  # on HiGHS: at the reference distribution, and then at the worst case of the round before


def is_worth_trying(model: CutModel) -> bool:
    problem, sizes = model.problem, [tableau_size(lp) for lp in model.lps]
    steps = len(_unrolled(problem).stages)
    return (
        steps > 2
        and not (problem.has_risk_terms or problem.is_quadratic or model.has_u)
        and max(np.median(sizes), sum(sizes) / 10) >= _WORTH_IT
        and problem.discounts(steps)[-1] > _LEAST_DISCOUNT
        and all(np.isfinite(stage.values).all() for stage in problem.stages)
    )


def _unrolled(problem: Problem) -> Problem:
    """An infinite horizon's first turns."""
    if not problem.is_cyclic:
        return problem
    steps = problem.loop.start + max(_TURNS * len(problem.loop), _FEWEST_STEPS)
    taken = problem.edge_sequence(min(steps, horizon(problem, 1e-3))).tolist()
    edges = [replace(problem.edges[edge], target=step) for step, edge in enumerate(taken)]
    return replace(problem, stages=list(map(problem.entered_by, taken)), edges=edges)


def _at_mean_prices(stage: Stage, edge: Edge) -> Stage:
    """Without integers, and with the uncertain costs and coefficients at their reference means."""
    lp = variants.relaxed(stage.lp)
    is_kept = (lp.random_part != COST) & (lp.random_part != ENTRY)
    if not is_kept.all():
        random = {"random_part": lp.random_part[is_kept], "random_index": lp.random_index[is_kept]}
        means = nominal_on_support(edge)[edge.live].mean(axis=0) @ stage.values
        lp = lp.realized(means).but(**random, random_span=None)
    return replace(stage, lp=lp).knowing(stage.values[:, is_kept])


class Plan(NamedTuple):
    """One step's part of the solution, in that step's money."""

    #: What enters it, and the likeliest node to come from.
    state: Floats
    node: int
    columns: Floats
    duals: Floats
    #: Of the outcomes, to first order.
    costs: Floats
    #: Of the random values, under the worst case; and that one's offset for each node.
    mean: Floats
    offsets: Floats
    #: How far a cut may stay below the stage's value.
    allowed: float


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
        self._solvers, given = solvers, _unrolled(solvers.model.problem)
        self._problem = replace(given, stages=list(map(_at_mean_prices, given.stages, given.edges)))
        self._lps = [stage.lp for stage in self._problem.stages]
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
            weights, offsets = map(np.array, zip(*(each.weigh(values) for each in edge.regions), strict=True))
            weighings.insert(0, Weighing(weights, offsets))
            ahead = weights @ values + offsets
            ahead -= ahead[0]
        chances: list[Floats] = []
        at_node: Floats = np.ones(1)
        for stage, weighing in zip(stages, weighings, strict=True):
            chances.append(at_node @ weighing.weights)
            at_node = np.bincount(stage.node_of, chances[-1]).astype(float)
        return _Case(weighings, chances, [p @ stage.values for p, stage in zip(chances, stages, strict=True)])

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

    def plans(self) -> list[Plan]:
        assert self._found is not None
        x, duals, case = self._found
        allowed = _ROUGH * (np.abs(self._whole.cost * x).sum() + SMALL_COST) / len(self._lps)
        plans, node, costs = [], 0, self._costs(duals)
        columns, duals_by_stage = np.split(x, self._columns[1:]), np.split(duals, self._rows[1:])
        for t, (stage, discount) in enumerate(zip(self._problem.stages, self._discounts, strict=True)):
            plans.append(
                Plan(
                    state=columns[t].clip(stage.lp.lower, stage.lp.upper)[: stage.lp.incoming],
                    node=node,
                    columns=columns[t],
                    duals=duals_by_stage[t] / discount,
                    costs=costs[t],
                    mean=case.means[t],
                    offsets=case.weighings[t].offsets,
                    allowed=allowed / discount,
                )
            )
            node = int(np.bincount(stage.node_of, case.chances[t]).argmax())
        return plans
