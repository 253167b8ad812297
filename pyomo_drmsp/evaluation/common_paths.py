"""Comparing policies on the very same paths, so that the paths' luck cancels out."""

from __future__ import annotations

from collections.abc import Hashable, Mapping, Sequence
from numbers import Number
from typing import Any

import pandas as pd

from pyomo_drmsp.evaluation.comparison import Comparison, Scoring
from pyomo_drmsp.evaluation.costs import path_totals, time_ranks
from pyomo_drmsp.policy import Policy
from pyomo_drmsp.policy.given_paths import RESERVED
from pyomo_drmsp.policy.histories import own_paths
from pyomo_drmsp.policy.regimes import numbering, outcome_column
from pyomo_drmsp.problem import Problem


def compare_policies(
    policies: Mapping[Any, Policy] | Sequence[Policy],
    paths: Any = 1000,
    *,
    seed: int = 0,
    distribution: str = "nominal",
    horizon: int | None = None,
    in_time_order: bool = False,
    criterion: str = "mean",
    tail: float = 0.1,
    infeasible_cost: float | None = None,
    workers: int = 1,
    progress: bool = True,
) -> Comparison:
    """Run every policy on the same paths. Differences are from the first policy.

    `seed`, `distribution`, `horizon`, `workers` and `progress` are as in `Policy.simulate`. The worst case
    is that against the first policy.

    Args:
        policies: by name. Their models have the same stages and uncertain Params; the outcomes may differ.
        paths: how many to draw from the first policy's model; or your own, as a table for
            `Policy.simulate` or as a history for `cross_validate`.
        in_time_order: whether your paths follow one another, so that errors must respect serial dependence.
        criterion: "mean" or "cvar", by which the best is marked.
        tail: the share of the worst paths that the CVaR averages.
        infeasible_cost: the total of a path that turns infeasible. By default it is infinitely bad.
    """
    scoring, named = Scoring(criterion, tail, infeasible_cost, in_time_order), _by_name(policies)
    (first_name, first), *others = named.items()
    shared: dict[str, Any] = {"horizon": horizon, "workers": workers, "progress": progress}
    if isinstance(paths, Number):
        given: Any = paths
        common = first.simulate(given, seed=seed, distribution=distribution, **shared)
    elif distribution != "nominal":
        raise ValueError("distribution= is for drawn paths, and these are your own.")
    else:
        common = own_paths(first._model.problem, paths)
    problems = [policy._model.problem for policy in named.values()]
    numberer = next(filter(outcome_column, problems), problems[0])
    leading = _replay(first, common, numberer, shared)
    totals = [path_totals(leading)]
    for name, policy in others:
        simulation = _replay(policy, common, numberer, shared)
        check_same_values(leading, simulation, f"Policies {first_name!r} and {name!r}")
        totals.append(path_totals(simulation))
    names = pd.Index(list(named), name="policy", tupleize_cols=False)
    costs = pd.concat(totals, axis=1).set_axis(names, axis=1)
    return scoring.compare(
        costs.iloc[time_ranks(costs.index).argsort()] if in_time_order else costs, first.sense
    )


def _replay(policy: Policy, paths: pd.DataFrame, numberer: Problem, options: dict[str, Any]) -> pd.DataFrame:
    """The paths' outcomes are those of `numberer`, and mean nothing to a model with other ones."""
    problem = policy._model.problem
    theirs, own = outcome_column(numberer), outcome_column(problem)
    if theirs in paths and own is not None:
        is_shared = numbering(problem) == numbering(numberer)
        paths = paths.rename(columns={theirs: own}) if is_shared else paths.drop(columns=theirs)
    return policy.simulate(paths, **options).drop(columns=own or [])


def _by_name(policies: Any) -> dict[Hashable, Policy]:
    named = dict(enumerate(policies)) if isinstance(policies, list | tuple) else policies
    if not isinstance(named, Mapping) or not named:
        raise ValueError("Pass the policies by name, as in {'neutral': one, 'robust': another}.")
    for name, policy in named.items():
        if not isinstance(policy, Policy):
            raise ValueError(f"{name!r} is {type(policy).__name__}, not a Policy. Pass results.policy.")
    first_name, first = next(iter(named.items()))
    for name, policy in named.items():
        if (policy.sense, policy.stages) != (first.sense, first.stages):
            raise ValueError(f"Policies {first_name!r} and {name!r} differ in their stages or their sense.")
    return dict(named)


def check_same_values(one: pd.DataFrame, other: pd.DataFrame, subject: str) -> None:
    """A Param that is not uncertain in a model would keep its own value, and spare that policy the path."""
    for name in one.columns.union(other.columns).difference(RESERVED):
        if name not in one or name not in other or not one[name].equals(other[name]):
            raise ValueError(
                f"{subject} do not meet the same values of '{name}'. It must be uncertain in the same "
                "stages of both models; for a forecast, declare an Uncertainty with one outcome."
            )
