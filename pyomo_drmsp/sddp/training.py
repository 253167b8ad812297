"""The state of one run: its parts, its bounds and its log, and the reasons to stop."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from typing import Protocol

import numpy as np

from pyomo_drmsp.arrays import Floats
from pyomo_drmsp.errors import ModelError
from pyomo_drmsp.lp.backend import SOLVES
from pyomo_drmsp.problem.domains import without_costs
from pyomo_drmsp.sddp.cut_model import CutModel
from pyomo_drmsp.sddp.diagnosis import explain_infeasibility, explain_unboundedness
from pyomo_drmsp.sddp.executor import Executor, Halt
from pyomo_drmsp.sddp.hull_model import Proof
from pyomo_drmsp.sddp.integer.sweeps import Sweeps
from pyomo_drmsp.sddp.limits import Limits
from pyomo_drmsp.sddp.mean_value.cuts import add_mean_value_cuts
from pyomo_drmsp.sddp.mean_value.early_paths import EarlyPaths
from pyomo_drmsp.sddp.mean_value.problem import MeanValueProblem, is_worth_trying
from pyomo_drmsp.sddp.multi_cut import OutcomeCuts
from pyomo_drmsp.sddp.paths import Paths
from pyomo_drmsp.sddp.progress import Bracket, Clock, Ending, Record
from pyomo_drmsp.sddp.recession import Unbounded
from pyomo_drmsp.sddp.sampling import Sampler
from pyomo_drmsp.sddp.scheduler import Scheduler
from pyomo_drmsp.sddp.selection import Selection
from pyomo_drmsp.sddp.settings import PROVING, Settings
from pyomo_drmsp.sddp.start import add_first_cuts
from pyomo_drmsp.sddp.statistical.assessment import Assessment
from pyomo_drmsp.sddp.statistical.assessor import Assessor
from pyomo_drmsp.sddp.upper.estimate import Estimate
from pyomo_drmsp.sddp.upper.prover import CutsAt, Prover

_POLICY_SHARE = 0.9  # of the tolerance, which the policy may spend; the rest is for the LPs' rounding

_OPTIMAL = "optimal", "The optimum is proved to lie between the bounds, which are within the tolerance."


class Observer(Protocol):
    def has_new_cuts(self, before_long_work: bool) -> None: ...

    def wants_to_stop(self, record: Record) -> bool: ...


class Training:
    def __init__(
        self,
        model: CutModel,
        settings: Settings,
        executor: Executor,
        clock: Clock,
        observer: Observer | None = None,
        guide: list[Floats] | None = None,
    ) -> None:
        """`guide` has states for each edge, at which both bounds begin."""
        self._guide = guide
        self.model, self.executor, self.clock = model, executor, clock
        self._settings, self._observer = settings, observer
        self.bracket = Bracket(settings, model.problem)
        self.log: list[Record] = []
        #: Every LP is bounded and the first stage feasible, so the cuts can make decisions.
        self.has_policy = False
        with clock.timing("start"):
            self.sampler = Sampler(model.problem, settings.sampling)
            self.outcome_cuts = OutcomeCuts(model) if settings.cuts == "multi" else None
            self.scheduler = Scheduler(model, settings, executor, self.sampler)
            outcome_pools = [] if self.outcome_cuts is None else self.outcome_cuts.pools
            self.selection = Selection(model, outcome_pools, [self.scheduler.visits, self.scheduler.tries])
        #: The one step into the first stage.
        self.root = Paths(model, 1, 1)
        self._limits, method = Limits(settings, self.scheduler, clock), settings.upper_bound
        self.sweeps, self._prover = None, None
        if model.is_lifted:
            self.sweeps = Sweeps(self.scheduler, self.bracket, settings.seed, method in PROVING)
        elif method in PROVING:
            self._prover = Prover(self._limits, self.bracket, method == "inner")
        self._assessor = Assessor(self._limits, self.bracket, settings)
        #: The statistical bound of the policy as it stands, if any was sampled.
        self.assessment: Assessment | None = None
        self._estimate = Estimate(self.scheduler, settings.seed) if method == "sampled" else None
        self._passes_sampled_test = self._was_told_to_stop = False

    @contextmanager
    def starting(self) -> Iterator[None]:
        """Adds the first cuts. The time limit applies only afterwards, as there would be no policy before."""
        given, limit = self._settings.cost_to_go_bound, self._settings.time_limit
        is_new = not any(pool.counts.any() for pool in self.model.pools)
        try:
            with self.clock.timing("start"):
                add_first_cuts(
                    self.scheduler.solvers(),
                    None if given is None else given / self.model.problem.objective_scale,
                )
                self.has_policy = True
                if is_new and self._guide is None and is_worth_trying(self.model):
                    self._start_at_mean_values(np.inf if limit is None else self.clock.began + limit / 2)
                yield
        finally:
            self.selection.protect()
            self._limits.start()

    def follow_guide(self, sweep: CutsAt) -> None:
        if self._guide is None:
            return
        self.executor.deadline = self.clock.began + (self._limits.deadline - self.clock.began) / 2
        with suppress(Halt):
            sweep(self._guide)
        self.executor.deadline = np.inf
        if self._prover is not None:
            self._prover.begin_at(self._guide)

    def _start_at_mean_values(self, deadline: float) -> None:
        problem = MeanValueProblem(self.scheduler.solvers())
        if problem.solve(deadline, lambda is_solved: all(self.executor.gather(is_solved))):
            plans = problem.plans()
            add_mean_value_cuts(self.scheduler.solvers(), plans)
            if not self.model.problem.is_mip:  # integer cuts take a trial state to be whole
                self.scheduler.early = EarlyPaths(self.model.problem, self.scheduler.paths.steps, plans)

    def work_on_upper_bound(self, raise_lower_bound: Callable[[], None], sweep: CutsAt) -> None:
        def update() -> Bracket:
            raise_lower_bound()
            self._take_upper_bound()
            return self.bracket

        if self.bracket.lower == np.inf:
            return
        prover, self.assessment = self._prover, None
        self._assessor.keep_time_back()
        is_due = prover is not None and prover.schedule.is_due()
        if self._observer is not None:
            self._observer.has_new_cuts(before_long_work=is_due)
        if prover is not None and is_due:
            prover.run_pass(update, sweep)
        elif prover is not None:
            prover.between_passes()
        self._take_upper_bound()
        self._passes_sampled_test = self._estimate is not None and self._estimate.is_within(self.bracket)
        if self._settings.upper_bound == "statistical":
            self.assessment = self._assessor.stopping_test()

    def _take_upper_bound(self) -> None:
        if self.sweeps is not None and (pieces := self.sweeps.pieces) is not None and pieces.bound < np.inf:
            self.bracket.tighten(upper=pieces.bound)
            self.model.proof = Proof(pieces.hulls, pieces.bound, _POLICY_SHARE * self.bracket.tolerance)
        prover = self._prover
        if prover is not None and prover.hulls is not None and prover.bound < np.inf:
            self.bracket.tighten(upper=prover.bound + prover.leeway)
            slack = max(self.bracket.upper - prover.bound, 0.0) + _POLICY_SHARE * self.bracket.tolerance
            self.model.proof = Proof(prover.hulls, prover.bound, slack)

    def end_iteration(self) -> Ending | None:
        self._limits.count_iteration(
            self.bracket, self._prover is not None and self._prover.schedule.is_saving_up
        )
        self.log.append(self._record(len(self.log) + 1))
        must_stop = self._observer is not None and self._observer.wants_to_stop(self.log[-1])
        self._was_told_to_stop = any(self.executor.gather(must_stop))
        return self.ending()

    def ending(self) -> Ending | None:
        """Why to stop, if at all."""
        if self.bracket.lower == np.inf:
            self.has_policy = False
            return "infeasible", explain_infeasibility(self.model)
        if self.bracket.is_closed:
            explorer = self.scheduler.explorer
            if explorer.is_done or self._was_told_to_stop or self._limits.ending():
                return _OPTIMAL
            explorer.share = 1.0
            return None
        if self._passes_sampled_test:
            return "feasible", "The sampled estimate is within rel_gap of the bound. That is not a proof."
        if self.assessment is not None and self.bracket.accepts(self.assessment.bound):
            return "feasible", "The statistical gap is within the tolerance."
        if self._was_told_to_stop:
            return "userInterrupt", "The callback stopped the run."
        if self.sweeps is not None and self.sweeps.is_stalled:
            return "feasible", self.sweeps.warn_of_stall()
        return self._limits.ending()

    def ending_after_halt(self) -> Ending:
        """An iteration that was broken off may have improved a bound already."""
        self._take_upper_bound()
        self.assessment = None
        if self.log and self.bracket.for_user() != (self.log[-1].lower_bound, self.log[-1].upper_bound):
            self.log.append(self._record(len(self.log) + 1))
        if self.bracket.is_closed:
            return _OPTIMAL
        if self.executor.is_interrupted:
            return "userInterrupt", "Interrupted. The bounds and the policy are those reached so far."
        return "maxTimeLimit", "The time limit came before the gap had closed. Raise time_limit."

    def with_statistical_bound(self, ending: Ending) -> Ending:
        """For a run that ends without a proof, unless its user has stopped it."""
        if self.assessment is None and self.has_policy and ending[0] not in ("optimal", "userInterrupt"):
            with self.clock.timing("upper_bound"):
                self.assessment = self._assessor.final(fills_the_time=ending[0] == "maxTimeLimit")
        if self.assessment is None:
            return ending
        if self.log:
            self.log[-1].update(self.assessment.columns())
        return ending[0], f"{ending[1]} {self.assessment.describe()}"

    def feasibility_check(self) -> Training | None:
        """The same model without costs; None if its rows speak of costs."""
        if self.model.problem.has_risk_terms:
            return None
        settings = replace(
            self._settings, upper_bound="auto", cuts="single", explore=0.0, cost_to_go_bound=None
        )
        return Training(CutModel(without_costs(self.model.problem)), settings, self.executor, self.clock)

    def ending_if_unbounded(self, ray: Unbounded, check: Training | None, found: Ending | None) -> Ending:
        if found is not None and found[0] == "infeasible":
            self.bracket.tighten(lower=np.inf)
            return found
        gain = explain_unboundedness(self.model.problem.stages[ray.stage], ray.outcome, ray.direction)
        for stage in self.model.problem.stages[: ray.stage]:
            if stage.risk_terms is not None:
                hidden = f"The limits on u or the risk in '{stage.names.block}' may hide that"
                raise ModelError([f"No bound can be proved. {hidden} {gain}"])
        if check is not None and check.bracket.upper < np.inf:
            return "unbounded", f"The model is unbounded: {gain}"
        return (
            "infeasibleOrUnbounded",
            f"The model was not shown to be feasible. If it is, it is unbounded: {gain}",
        )

    def _record(self, number: int) -> Record:
        lower, upper = self.bracket.for_user()
        solves = int(self.executor.counts[SOLVES])
        record = Record(iteration=number, lower_bound=lower, upper_bound=upper, gap=self.bracket.gap)
        if self._estimate is not None:
            objective_scale = self.model.problem.objective_scale
            record.update(
                estimate=self._estimate.mean * objective_scale,
                estimate_margin=self._estimate.margin * abs(objective_scale),
            )
        record.update(seconds=self.clock.seconds, lp_solves=solves)
        record.update({} if self.assessment is None else self.assessment.columns())
        return record
