"""The training loop: iterate, prove, report, and stop for the right reason."""

from __future__ import annotations

from dataclasses import replace
from typing import Protocol

import numpy as np

from pyomo_drmsp.lp.backend import SOLVES
from pyomo_drmsp.lp.choice import BackendChoice
from pyomo_drmsp.lp.stage_lp import CONSTANT, COST
from pyomo_drmsp.problem import Problem, Stage
from pyomo_drmsp.problem.domains import with_value_span
from pyomo_drmsp.sddp.cut_model import CutModel
from pyomo_drmsp.sddp.diagnosis import explain_infeasibility, explain_unboundedness
from pyomo_drmsp.sddp.hull_model import Proof
from pyomo_drmsp.sddp.iteration import Iteration
from pyomo_drmsp.sddp.progress import Bracket, Clock, Record
from pyomo_drmsp.sddp.recession import Unbounded
from pyomo_drmsp.sddp.settings import Settings
from pyomo_drmsp.sddp.start import add_first_cuts
from pyomo_drmsp.sddp.team import Halt, Team
from pyomo_drmsp.sddp.upper.estimate import CONFIRMING_PATHS, Estimate
from pyomo_drmsp.sddp.upper.prover import Prover

# "auto" starts a small model on HiGHS, and moves to the kernel once it has proved to be no toy.
_TOY_OUTCOMES = 120
_TOY_SOLVES = 4000
_POLICY_SHARE = 0.9  # of the tolerance, which the policy may spend; the rest is for the LPs' rounding

#: The name of a Pyomo termination condition, and a sentence for the user.
Ending = tuple[str, str]


class Observer(Protocol):
    def has_new_cuts(self, before_long_work: bool) -> None: ...

    def wants_to_stop(self, record: Record) -> bool: ...


class Trainer:
    def __init__(
        self, model: CutModel, settings: Settings, team: Team, clock: Clock, observer: Observer | None = None
    ) -> None:
        self.model, self._settings, self._team, self._clock = model, settings, team, clock
        self._observer = observer
        self.bracket = Bracket(settings, model.problem)
        self.log: list[Record] = []
        #: Every LP is bounded and the first stage feasible, so the cuts can make decisions.
        self.has_policy = False
        stages = model.problem.stages
        is_toy = len(stages) <= 8 and sum(len(stage.outcomes) for stage in stages) <= _TOY_OUTCOMES
        with clock.timing("start"):
            self.iteration = Iteration(
                model,
                settings,
                team,
                BackendChoice(settings.lp_solver, settings.lp_options, is_toy, len(stages)),
            )
        method = settings.upper_bound
        self._prover = Prover(self.iteration, method == "inner") if method in ("auto", "inner") else None
        self._estimate = Estimate(self.iteration, settings.seed) if method == "sampled" else None

    def run(self) -> Ending:
        try:
            return self._start() or self._iterate()
        except Halt:
            self._keep_late_bounds()
            if self.bracket.is_closed:
                return self._optimal()
            if self._team.is_interrupted:
                return "userInterrupt", "Interrupted. The bounds and the policy are those reached so far."
            return "maxTimeLimit", "The time limit came before the gap had closed."
        finally:
            self._team.counts += self.iteration.lane().drain()

    def _start(self) -> Ending | None:
        given = self._settings.cost_to_go_bound
        try:
            with self._clock.timing("start"):
                add_first_cuts(
                    self.iteration.lane(), None if given is None else given / self.model.problem.money
                )
                self.has_policy = True
                self._raise_lower_bound()
        except Unbounded as ray:
            return self._unbounded(ray)
        finally:
            if self._settings.time_limit is not None:  # not before now, as there would be no policy
                self._team.deadline = self._clock.began + self._settings.time_limit
        return self._infeasible()

    def _iterate(self) -> Ending:
        for number in range(1, self._settings.iteration_limit + 1):
            self._improve_cuts()
            with self._clock.timing("upper_bound"):
                is_estimated_close = self.bracket.below < np.inf and self._work_from_above(number)
            with self._clock.timing("reporting"):
                self.log.append(self._record(number))
                must_stop = self._observer is not None and self._observer.wants_to_stop(self.log[-1])
            if ending := self._infeasible():
                return ending
            if self.bracket.is_closed:
                return self._optimal()
            if is_estimated_close:
                return "feasible", "The sampled estimate is within rel_gap of the bound. That is not a proof."
            if any(self._team.gather(must_stop)):
                return "userInterrupt", "The callback stopped the run."
            if self._prover is not None and self._prover.is_stalled:
                return (
                    "feasible",
                    "The gap cannot close: integer stages follow states that are not binary.",
                )
        return "maxIterations", "The iteration limit came before the gap had closed."

    def _improve_cuts(self) -> None:
        iteration = self.iteration
        if iteration.choice.is_toy and self._team.counts[SOLVES] > _TOY_SOLVES:
            iteration.use(replace(iteration.choice, is_toy=False))
        with self._clock.timing("forward"):
            iteration.forward()
        with self._clock.timing("backward"):
            iteration.backward()
            self._raise_lower_bound()

    def _raise_lower_bound(self) -> None:
        self.bracket.tighten(below=self.iteration.lower_bound())

    def _work_from_above(self, number: int) -> bool:
        """Says whether the sampled test is passed."""
        prover, estimate, bracket = self._prover, self._estimate, self.bracket
        is_due = prover is not None and prover.schedule.is_due(
            is_last=number == self._settings.iteration_limit
        )
        if self._observer is not None:
            self._observer.has_new_cuts(before_long_work=is_due)
        if prover is not None:
            if is_due:
                prover.run_pass(self._update_both)
            else:
                prover.between_passes()
            self._lower_upper_bound()
        if estimate is None or not estimate.update() or not bracket.accepts(estimate.mean + estimate.margin):
            return False
        # A test that is repeated passes by luck sooner or later, so a fresh, larger sample must agree.
        estimate.sample(CONFIRMING_PATHS)
        return bracket.accepts(estimate.mean + estimate.margin)

    def _update_both(self) -> Bracket:
        self._raise_lower_bound()
        self._lower_upper_bound()
        return self.bracket

    def _lower_upper_bound(self) -> None:
        prover = self._prover
        if prover is not None and prover.hulls is not None and prover.bound < np.inf:
            self.bracket.tighten(above=prover.bound)
            self.model.proof = Proof(prover.hulls, prover.bound, _POLICY_SHARE * self.bracket.tolerance)

    def _record(self, number: int) -> Record:
        lower, upper = self.bracket.for_user()
        solves = int(self._team.counts[SOLVES])
        record = Record(iteration=number, lower_bound=lower, upper_bound=upper, gap=self.bracket.gap)
        if self._estimate is not None:
            money = self.model.problem.money
            record.update(
                estimate=self._estimate.mean * money, estimate_margin=self._estimate.margin * abs(money)
            )
        record.update(seconds=self._clock.seconds, lp_solves=solves)
        return record

    def _keep_late_bounds(self) -> None:
        """An iteration that was broken off may have improved a bound already."""
        self._lower_upper_bound()
        if self.log and self.bracket.for_user() != (self.log[-1].lower_bound, self.log[-1].upper_bound):
            self.log.append(self._record(len(self.log) + 1))

    def _optimal(self) -> Ending:
        return "optimal", "The optimum is proved to lie between the bounds, which are within the tolerance."

    def _infeasible(self) -> Ending | None:
        if self.bracket.below < np.inf:
            return None
        self.has_policy = False
        return "infeasible", explain_infeasibility(self.model)

    def _unbounded(self, ray: Unbounded) -> Ending:
        """A way to gain for ever matters only if the model is feasible, so train it without costs."""
        problem = self.model.problem
        settings = replace(self._settings, upper_bound="auto", cuts="single", cost_to_go_bound=None)
        check = Trainer(CutModel(_without_costs(problem)), settings, self._team, self._clock)
        ending = check.run()
        if ending[0] == "infeasible":
            self.bracket.tighten(below=np.inf)
            return ending
        gain = explain_unboundedness(problem.stages[ray.stage], ray.outcome, ray.direction)
        if check.bracket.above < np.inf:
            return "unbounded", f"The model is unbounded: {gain}"
        return "infeasibleOrUnbounded", (
            f"A limit came before the model was shown to be feasible. If it is, it is unbounded: {gain}"
        )


def _without_costs(problem: Problem) -> Problem:
    def free_of_charge(stage: Stage) -> Stage:
        lp, is_cost = stage.lp, np.isin(stage.lp.random_part, (COST, CONSTANT))
        costless = lp.but(cost=lp.cost * (np.arange(lp.columns) == lp.future), constant=np.zeros(1))
        return with_value_span(
            replace(stage, lp=costless, evaluate=lambda table: np.where(is_cost, 0.0, stage.evaluate(table)))
        )

    return replace(problem, stages=[free_of_charge(stage) for stage in problem.stages])
