"""Choosing a radius by how its policies fare on the part of the history that they have not seen."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from numbers import Integral, Real
from typing import Any

import numpy as np
import pandas as pd

from pyomo_drmsp.arrays import Flags, Floats, Ints
from pyomo_drmsp.cautions import warn
from pyomo_drmsp.evaluation.comparison import Comparison, Scoring
from pyomo_drmsp.evaluation.costs import cost_sign, path_totals, time_ranks
from pyomo_drmsp.evaluation.credit import charges_after_path
from pyomo_drmsp.evaluation.training import Trainer, fit_facts
from pyomo_drmsp.modeling.cvar import transformed
from pyomo_drmsp.policy import Policy
from pyomo_drmsp.policy.histories import as_paths, path_labels, select_paths
from pyomo_drmsp.policy.simulation import Simulation
from pyomo_drmsp.policy.states import START
from pyomo_drmsp.progress_bar import progress_bar

Build = Callable[[Any, Any], Any]


def cross_validate(
    build: Build,
    history: Any,
    radii: Iterable[Any],
    *,
    folds: int = 5,
    in_time_order: bool = False,
    seed: int = 0,
    criterion: str = "mean",
    tail: float = 0.1,
    infeasible_cost: float | None = None,
    credit: bool = True,
    share_cuts: bool = True,
    progress: bool = True,
    **options: Any,
) -> Comparison:
    """Train each radius on all folds of the history but one, and run it on that one's true values.

    The table also has `bound`, the folds' mean bound from the cuts, and `gap`, their widest proved gap.

    Args:
        build: `build(history, radius)` returns the model. It gets some of the paths, in the shape given.
        history: one row a path and one column a stage. For several series: an array of
            (path × stage × series), the column levels (stage, series), or a dict with a table for each.
            Or a table for `Policy.simulate`. A path with missing values is trained on, never held out.
        radii: the candidates. A tie goes to the earlier one, and differences are from the first.
        folds: at least 2. With no fewer folds than paths, each path is held out alone.
        in_time_order: cuts the history into `folds` + 1 runs of consecutive paths, and runs each but the
            first on a policy that knows only the earlier ones. Errors then respect serial dependence.
        seed: of the folds, which all radii share, and of the solver.
        criterion: "mean" or "cvar", by which the best is marked.
        tail: the share of the worst paths that the CVaR averages.
        infeasible_cost: the total of a path that turns infeasible. By default it is infinitely bad.
        credit: whether a path of an infinite horizon is credited with what it leaves beyond what the first
            radius leaves, as that one's cuts value it.
        share_cuts: whether a radius starts from the cuts of the next smaller one, where they hold for it.
        progress: whether a run of more than a few seconds shows how far it is.
        options: for the solver, such as `rel_gap`.
    """
    scoring, candidates = Scoring(criterion, tail, infeasible_cost, in_time_order), _candidates(radii)
    labels = path_labels(history)
    trainer = Trainer({"seed": seed, **options})
    with transformed(trainer.build(f"Radius {candidates[0]}", build, history, candidates[0])) as problem:
        paths, is_complete = as_paths(problem, history)
    sense = "minimize" if problem.objective_scale > 0 else "maximize"
    times = time_ranks(labels) if in_time_order else None
    held_out = _folds(is_complete, folds, seed, times)
    costs = np.full((len(labels), len(candidates)), np.nan)
    bounds, gaps = np.empty((2, len(held_out), len(candidates)))
    with progress_bar(bounds.size, "cross-validating", progress) as report:
        for fold, is_held in enumerate(held_out):
            is_known = ~is_held if times is None else times < times[is_held].min()
            policies: list[Policy | None] = [None] * len(candidates)
            latest = None
            for column in _training_order(candidates):
                subject = f"Radius {candidates[column]}"
                model = trainer.build(subject, build, select_paths(history, is_known), candidates[column])
                results = trainer.solve(subject, model, latest if share_cuts else None)
                facts = fit_facts(results)
                bounds[fold, column], gaps[fold, column] = facts["bound"], facts["gap"]
                policies[column] = latest = results.policy
                if latest is None:
                    warn(
                        f"{subject} fails all paths of a fold: its model is infeasible. "
                        f"{results.solver.message}"
                    )
                report(1)
            costs[is_held] = _totals(policies, paths[is_held[paths["path"]]], credit and problem.is_cyclic)
    if np.isnan(costs).all():
        raise ValueError("No radius is feasible on any held-out path, so none can be chosen.")
    columns = pd.Index(candidates, name="radius", tupleize_cols=False)
    rows = np.arange(len(labels)) if times is None else np.argsort(times)
    rows = rows[np.any(held_out, axis=0)[rows]]
    comparison = scoring.compare(pd.DataFrame(costs, labels, columns).iloc[rows], sense)
    comparison.table.insert(comparison.table.shape[1] - 1, "bound", bounds.mean(axis=0))
    comparison.table.insert(comparison.table.shape[1] - 1, "gap", gaps.max(axis=0))
    return comparison


def _candidates(radii: Any) -> list[Any]:
    candidates = list(radii) if np.iterable(radii) and not isinstance(radii, str) else []
    if not candidates or len(set(candidates)) < len(candidates):
        raise ValueError(f"radii must be a list of different values, such as [0, 0.05, 0.1], not {radii!r}.")
    return candidates


def _folds(is_complete: Flags, count: int, seed: int, times: Ints | None) -> list[Flags]:
    """For each fold, the paths that it holds out."""
    if not isinstance(count, Integral) or count < 2:
        raise ValueError(f"folds must be a whole number of at least 2, not {count!r}.")
    complete = np.flatnonzero(is_complete)
    if len(complete) < 2:
        raise ValueError(
            f"Cross-validation needs at least 2 paths without missing values, and has {len(complete)}."
        )
    if not is_complete.all():
        warn(f"{(~is_complete).sum()} of {len(is_complete)} paths have missing values: never held out")
    if times is None:
        parts = np.array_split(np.random.default_rng(seed).permutation(complete), min(count, len(complete)))
    else:
        parts = np.array_split(complete[np.argsort(times[complete])], min(count + 1, len(complete)))[1:]
    return [np.isin(np.arange(len(is_complete)), part) for part in parts]


def _training_order(radii: list[Any]) -> list[int]:
    """Numbers from the smallest up, since cuts hold only for a larger set."""
    places = list(range(len(radii)))
    return sorted(places, key=radii.__getitem__) if all(isinstance(r, Real) for r in radii) else places


def _totals(policies: list[Policy | None], paths: pd.DataFrame, credit: bool) -> Floats:
    """One row for each of the paths, by their numbers, and one column a policy."""
    paths = paths.sort_values("path", kind="stable")
    totals, steps = np.full((paths["path"].nunique(), len(policies)), np.nan), 0
    ends: list[list[Any]] = [[None] * len(policies) for _ in totals]
    for column, policy in enumerate(policies):
        if policy is not None:
            simulation = Simulation(policy._plan, START, (), 1, False)
            table, sign = simulation.of_given(paths, None), cost_sign(policy.sense)
            totals[:, column], steps = path_totals(table), len(table) // len(totals)
            for row, end in zip(ends, simulation.ends(), strict=True):
                row[column] = end and (policy._plan, end)
    if credit and steps:
        totals += sign * np.array([charges_after_path(row, steps) for row in ends])
    return totals
