"""How many paths to sample and when, and what may be said of them."""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from pyomo_drmsp.arrays import Floats
from pyomo_drmsp.sddp.limits import DEFAULT_WORK, Limits
from pyomo_drmsp.sddp.progress import Bracket
from pyomo_drmsp.sddp.settings import BOUNDING, Settings
from pyomo_drmsp.sddp.statistical.assessment import Assessment
from pyomo_drmsp.sddp.statistical.drawing import Drawing
from pyomo_drmsp.sddp.statistical.forks import Forest
from pyomo_drmsp.sddp.statistical.recursion import path_values
from pyomo_drmsp.sddp.statistical.sample import Course
from pyomo_drmsp.sddp.statistical.tree import tree_size
from pyomo_drmsp.sddp.work import A_STEP

_FEWEST_PATHS, _FEW_PATHS, _MOST_PATHS = 16, 32, 400
# The shares of a run's work or time: where this bound is all that the user gets, and beside a useful proof.
_SHARE, _LESSER_SHARE, _USEFUL_GAP = 0.3, 0.06, 0.2
_A_LONG_RUN = 60.0  # seconds, beyond which a smaller share gives enough paths
_SMALL_WORK = 0.1  # seconds that any run may spend
_GUARDED = 2.0  # times as long as a path of the cuts alone
_BATCHES = 8
_SMALL_TREE = 1000  # decisions
_FEWEST_EFFECTIVE = 3.0  # paths that carry the gap, by Kish's effective sample size
_LOOK_AGAIN = 1.6  # with upper_bound="statistical", once the work has grown by this factor


class Plan(NamedTuple):
    """No `paths` stands for the whole tree."""

    paths: int
    batch: int
    work: float


class Assessor:
    def __init__(self, limits: Limits, bracket: Bracket, settings: Settings) -> None:
        self._limits, self._bracket, self._settings = limits, bracket, settings
        self._scheduler, self._model = limits.scheduler, limits.scheduler.model
        self._blank = Assessment(self._model.problem.objective_scale, settings.confidence)
        self._seeds, self._next_look = np.random.SeedSequence([settings.seed, 2, 0]), 0.0
        #: The chance of a false bound that is still to be spent.
        self._risk = 1 - settings.confidence
        self._is_wanted, self._next_plan = settings.upper_bound in BOUNDING, 0.0

    @cached_property
    def _course(self) -> Course:
        return Course(self._model.problem)

    @cached_property
    def _tree_size(self) -> float:
        return tree_size(self._model.problem)

    @property
    def _share(self) -> float:
        share = _SHARE * min(_A_LONG_RUN / max(self._settings.time_limit or 0.0, 1.0), 1.0) ** 0.4
        return min(share, _LESSER_SHARE) if self._bracket.gap <= _USEFUL_GAP else share

    def keep_time_back(self) -> None:
        """Under a time limit, training ends early enough for the last sample."""
        limit, limits = self._settings.time_limit, self._limits
        if limit is not None and self._is_wanted and limits.iterations >= self._next_plan:
            pace, self._next_plan = limits.pace, 1.05 * limits.iterations
            needed = self._plan(self._share * limit / pace).work * pace
            is_in_reach = needed * _FEWEST_PATHS / _FEW_PATHS <= _SHARE * limit
            limits.keep_back(min(1.3 * needed, _SHARE * limit) * is_in_reach)

    def stopping_test(self) -> Assessment | None:
        """Now and then, a look. One that passes must be confirmed by fresh paths, at half the risk left."""
        work = self._limits.work.read()
        if work < self._next_look or (self._limits.iterations < 8 and work < self._plan(0.0).work):
            return None
        found = self._assess(self._plan(_SHARE * work))
        if self._bracket.accepts(found.bound) and found.paths:
            self._risk /= 2
            found = self._assess(self._plan(2 * _SHARE * work))
        work = self._limits.work.read()
        self._next_look = max(_LOOK_AGAIN * work, work + self._plan(0.0).work / _SHARE)
        return found

    def final(self, fills_the_time: bool) -> Assessment | None:
        if not self._is_wanted or not (
            self._limits.iterations or self._settings.upper_bound == "statistical"
        ):
            return None
        self._limits.keep_back(0.0)
        work = self._limits.work.read()
        if fills_the_time:
            work = self._limits.work_left(self._limits.pace)
            plan = self._plan(work)
            return self._assess(plan._replace(paths=min(4 * plan.paths, self._course.most_paths)))
        plan = self._plan(self._share * work)
        if plan.work > max(DEFAULT_WORK / 3, work) and self._settings.upper_bound != "statistical":
            return replace(self._blank, doubt="it would take long; upper_bound='statistical' asks for it")
        return self._assess(plan)

    def _plan(self, work: float) -> Plan:
        """For about this much work."""
        course, factor = self._course, 1.0 if self._model.proof is None else _GUARDED
        a_solve, a_batch = factor * self._limits.work.a_solve, factor * A_STEP * course.steps
        a_path = course.solves * a_solve
        paths = int(np.clip(max(work, _SMALL_WORK) / a_path, _FEW_PATHS, _MOST_PATHS))
        paths = min(paths, course.most_paths)
        if self._tree_size <= max(paths * course.solves, _SMALL_TREE):
            return Plan(0, 0, self._tree_size * a_solve + a_batch)
        batches = int(np.clip(paths * a_path / a_batch / 4, 1, _BATCHES))
        return Plan(paths, -(-paths // batches), paths * a_path + batches * a_batch)

    def _assess(self, plan: Plan) -> Assessment:
        if self._model.problem.has_risk_terms:
            return replace(self._blank, doubt="the model has terms of its own in u or the risk")
        drawing = Drawing(self._limits, self._course, self._seeds)
        if plan.paths:
            return self._conclude(drawing.forest(plan.paths, plan.batch, self._bracket.lower))
        value = drawing.whole_tree()
        return self._out_of_time() if np.isnan(value) else self._found(value, value, 0.0, 0)

    def _conclude(self, forest: Forest) -> Assessment:
        count, lower = forest.roots, self._bracket.lower
        if forest.meets_infeasibility:
            return self._found(np.inf, np.inf, 0.0, count)
        if count < _FEWEST_PATHS:
            return self._out_of_time()
        is_compiled = self._scheduler.compiled is not None
        with np.errstate(over="ignore", invalid="ignore"):  # a tail may overflow, and is then not trusted
            estimates, bounds = path_values(self._course, forest, is_compiled)
            is_same = np.allclose(bounds, bounds[0], rtol=1e-9, atol=0.0)
            limits = np.array(
                [upper_limit(each, self._risk / (1 if is_same else len(bounds))) for each in bounds]
            )
            gaps = np.abs(bounds - lower)
            is_trusted = gaps.sum(axis=1) ** 2 >= _FEWEST_EFFECTIVE * (gaps**2).sum(axis=1)
        is_trusted |= np.array([self._bracket.accepts(limit) for limit in limits])
        bound = float(limits.min(where=is_trusted & np.isfinite(limits), initial=np.inf))
        found = self._found(bound, float(estimates.mean()), _margin(estimates, self._risk / 2), count)
        if bound < np.inf:
            return found
        return replace(found, bound=np.nan, gap=np.nan, doubt=f"one or two of the {count} paths decide it")

    def _found(self, bound: float, estimate: float, margin: float, paths: int) -> Assessment:
        """What is proved of the policy holds anyway."""
        proof = self._model.proof
        bound = float(
            np.clip(bound, self._bracket.lower, np.inf if proof is None else proof.bound + proof.slack)
        )
        gap = self._bracket.gap_to(bound)
        return replace(
            self._blank, bound=bound, gap=gap, estimate=float(estimate), margin=margin, paths=paths
        )

    def _out_of_time(self) -> Assessment:
        return replace(self._blank, doubt="there was too little time to sample it")


def upper_limit(samples: Floats, risk: float) -> float:
    """Student's limit for the mean, widened for a tail that the sample may have missed.

    An event of probability `log(1 / risk) / n` goes unseen with that risk. It counts as the worst path seen.
    """
    unseen = -np.log(risk) / len(samples) * (samples.max() - samples.mean())
    return float(samples.mean() + _margin(samples, risk) + unseen)


def _margin(samples: Floats, risk: float) -> float:
    from scipy.special import stdtrit

    return float(stdtrit(len(samples) - 1, 1 - risk) * samples.std(ddof=1) / np.sqrt(len(samples)))
