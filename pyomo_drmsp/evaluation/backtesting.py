"""Replaying a history in calendar order, with policies that know only what came before."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Mapping
from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd
from pyomo.core.base.block import BlockData

from pyomo_drmsp.arrays import Ints
from pyomo_drmsp.cautions import warn
from pyomo_drmsp.evaluation.backtest_result import Backtest
from pyomo_drmsp.evaluation.candidate import Candidate, Leg
from pyomo_drmsp.evaluation.common_paths import check_same_values
from pyomo_drmsp.evaluation.comparison import Scoring
from pyomo_drmsp.evaluation.costs import cost_sign, path_totals, time_ranks
from pyomo_drmsp.evaluation.credit import charges_after_run
from pyomo_drmsp.evaluation.path_calendar import Calendar, overlap
from pyomo_drmsp.evaluation.training import Trainer, fit_facts
from pyomo_drmsp.modeling.cvar import transformed
from pyomo_drmsp.policy import Policy
from pyomo_drmsp.policy.histories import is_long, path_labels, select_paths
from pyomo_drmsp.progress_bar import progress_bar

Build = Callable[[Any], Any]


def backtest(
    candidates: Mapping[Any, Build] | Build,
    paths: Any,
    *,
    train: int,
    refit: int = 1,
    expanding: bool = False,
    record: Any = (),
    criterion: str = "mean",
    tail: float = 0.1,
    infeasible_cost: float | None = None,
    workers: int = 1,
    progress: bool = True,
    **options: Any,
) -> Backtest:
    """Train each candidate on past paths, run it on the next ones' real values, and so on to the end.

    An infinite horizon carries its state from path to path, and the last path is credited with what is
    left. A finite one begins each path from the model's own start. Differences are from the first candidate.

    Args:
        candidates: by name, functions `build(training_paths)` that return a model. The models are of one
            system, with the same stages and uncertain Params, and may model the noise differently.
        paths: consecutive, such as years, in any shape that `cross_validate` takes. One with missing values
            is trained on, and passed over in the test.
        train: how many paths a policy learns from.
        refit: how many paths it runs on, before the next one takes over.
        expanding: whether later policies learn from all earlier paths, and not only from the last `train`.
        record: for `simulations`, as in `Policy.simulate`.
        criterion: "mean" or "cvar", by which the best is marked.
        tail: the share of the worst paths that the CVaR averages.
        infeasible_cost: the total of a path that turns infeasible. By default it is infinitely bad.
        workers: the threads of each solve.
        progress: whether a run of more than a few seconds shows how far it is.
        options: for the solver, such as `rel_gap`.
    """
    scoring, builds = Scoring(criterion, tail, infeasible_cost, in_time_order=True), _by_name(candidates)
    if isinstance(paths, pd.DataFrame) and not is_long(paths):
        paths = paths.iloc[time_ranks(paths.index).argsort()]
    run = _Run(builds, paths, record, Trainer({"workers": workers, **options}))
    windows = _windows(time_ranks(run.labels).argsort(), train, refit, expanding, run.overlap)
    with progress_bar(len(windows) * len(builds), "backtesting", progress) as report:
        for training, testing in windows:
            run.fit_and_test(training, testing, report)
    return run.result(scoring, sum(len(testing) for _, testing in windows))


def _by_name(candidates: Any) -> dict[Hashable, Build]:
    named = {getattr(candidates, "__name__", "model"): candidates} if callable(candidates) else candidates
    if not isinstance(named, Mapping) or not named:
        raise ValueError("Pass the candidates by name, as in {'neutral': build, 'robust': another}.")
    for name, build in named.items():
        if isinstance(build, BlockData) or not callable(build):
            raise ValueError(
                f"Candidate {name!r} is {type(build).__name__}, which may have seen the test. Pass a "
                "function that takes the training paths and returns a model."
            )
    return dict(named)


def _windows(order: Ints, train: int, refit: int, expanding: bool, gap: int) -> list[tuple[Ints, Ints]]:
    """For each fit, the paths that it learns from and those that it runs on."""
    for name, value in (("train", train), ("refit", refit)):
        if isinstance(value, bool) or not isinstance(value, Integral) or value < 1:
            raise ValueError(f"{name} must be a whole number of paths, at least 1, not {value!r}.")
    if train + gap >= len(order):
        raise ValueError(f"train={train} leaves none of the {len(order)} paths to test on. Lower it.")
    return [
        (order[0 if expanding else start - gap - train : start - gap], order[start : start + refit])
        for start in range(train + gap, len(order), refit)
    ]


class _Run:
    def __init__(self, builds: dict[Hashable, Build], paths: Any, record: Any, trainer: Trainer) -> None:
        self._builds, self._paths, self._trainer = builds, paths, trainer
        self.labels, self.overlap = path_labels(paths), overlap(paths)
        self._candidates = [Candidate(name, record) for name in builds]
        self._tested: list[int] = []
        self._fits: list[dict[str, Any]] = []

    def fit_and_test(self, training: Ints, testing: Ints, report: Callable[[int], None]) -> None:
        is_known, leader = np.isin(np.arange(len(self.labels)), training), self._candidates[0]
        for candidate in self._candidates:
            subject, (since, until) = f"Candidate {candidate.name!r}", self.labels[training[[0, -1]]].tolist()
            model = self._trainer.build(
                subject, self._builds[candidate.name], select_paths(self._paths, is_known)
            )
            with transformed(model) as problem:  # so that a history that does not fit costs no training
                calendar = Calendar(problem, self._paths, is_known)
            if problem.is_cyclic and self.overlap:
                raise ValueError(
                    "The paths overlap, so one cannot follow another. Leave out to_paths' length=."
                )
            if candidate is leader:
                tested = testing[calendar.is_complete[testing]]
            if not len(tested):
                return report(len(self._candidates))
            results = self._trainer.solve(subject, model)
            if results.policy is None:
                raise ValueError(
                    f"{subject} is infeasible on the paths {since} to {until}. {results.solver.message}"
                )
            self._check_alike(candidate, results.policy)
            candidate.take_over(results.policy, calendar, training)
            for path in tested.tolist():
                candidate.operate(len(candidate.tables), path)
            self._check_values(candidate, len(tested))
            facts = {"candidate": candidate.name, "trained_from": since, "trained_to": until}
            facts["tested_from"], facts["tested_to"] = self.labels[tested[[0, -1]]].tolist()
            self._fits.append(facts | fit_facts(results))
            report(1)
        self._tested += tested.tolist()

    def _check_alike(self, candidate: Candidate, policy: Policy) -> None:
        first = self._fits[0]["policy"] if self._fits else policy
        shapes = [(each.sense, each.stages, each._plan.problem.loop) for each in (first, policy)]
        if shapes[0] != shapes[1]:
            raise ValueError(
                f"Candidate {candidate.name!r} differs in its stages or its sense from the first model of "
                f"{self._candidates[0].name!r}. Only the noise may differ."
            )

    def _check_values(self, candidate: Candidate, count: int) -> None:
        leader = self._candidates[0]
        for one, other in zip(leader.legs[-count:], candidate.legs[-count:], strict=True):
            check_same_values(
                _values(one), _values(other), f"Candidates {leader.name!r} and {candidate.name!r}"
            )

    def result(self, scoring: Scoring, due: int) -> Backtest:
        if not self._tested:
            raise ValueError("Every path after the first training has missing values, so none can be tested.")
        if len(self._tested) < due:
            warn(f"{due - len(self._tested)} of {due} test paths have missing values: passed over")
        leader, labels = self._candidates[0], self.labels[self._tested]
        names = pd.Index(list(self._builds), name="candidate", tupleize_cols=False)
        tables = [pd.concat(candidate.tables, ignore_index=True) for candidate in self._candidates]
        costs = pd.DataFrame(np.column_stack([path_totals(table) for table in tables]), labels, names)
        sense, (charges, end) = leader.policy.sense, charges_after_run(self._candidates)
        costs.iloc[-1] += cost_sign(sense) * charges
        # What is spent before the first path buys a better start, so it cannot be free.
        costs.iloc[0] += [each.lead_in_cost - leader.lead_in_cost for each in self._candidates]
        compared, fits = scoring.compare(costs, sense), pd.DataFrame(self._fits)
        table = compared.table
        table.insert(table.shape[1] - 1, "credit", 0.0 - charges)
        widest = {
            key: fits[key].to_numpy().reshape(-1, len(names)).max(axis=0)
            for key in ("gap", "statistical_gap")
        }
        for key, gaps in widest.items():
            if key == "gap" or np.isinf(widest["gap"]).any():
                table.insert(table.shape[1] - 1, key, gaps)
        simulations = {
            name: each.assign(path=labels.to_flat_index()[each["path"]])
            for name, each in zip(names, tables, strict=True)
        }
        return Backtest(
            table, costs, sense, scoring.tail, fits, simulations, leader.legs, leader.lead_in_cost, end
        )


def _values(leg: Leg) -> pd.DataFrame:
    stages = [leg.policy._plan.problem.entered_by(step.edge) for step in leg.steps]
    pairs = zip(stages, leg.steps, strict=True)
    return pd.DataFrame([dict(zip(stage.names.params, step.params[0], strict=True)) for stage, step in pairs])
