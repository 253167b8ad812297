"""What a path would have cost, had all its values been known from the start."""

from __future__ import annotations

from typing import Any, NamedTuple

import highspy
import numpy as np
import pandas as pd

from pyomo_drmsp.arrays import Floats
from pyomo_drmsp.errors import NumericalError
from pyomo_drmsp.lp.backend import INFEASIBLE, OPTIMAL, UNBOUNDED
from pyomo_drmsp.lp.highs import solve_once
from pyomo_drmsp.lp.highs_model import HighsModel
from pyomo_drmsp.lp.horizon import HORIZON_OPTIONS, whole_horizon
from pyomo_drmsp.lp.stage_lp import StageLP
from pyomo_drmsp.modeling.cvar import transformed
from pyomo_drmsp.policy.given_paths import read_paths
from pyomo_drmsp.policy.histories import own_paths
from pyomo_drmsp.policy.regimes import Regimes
from pyomo_drmsp.problem import Problem, Stage
from pyomo_drmsp.progress_bar import progress_bar

_STATUS = highspy.HighsModelStatus


class Known(NamedTuple):
    """A stage whose values are known, with what one unit of its LP's cost counts in the user's money."""

    lp: StageLP
    #: The user's units in one unit of each column.
    scale: Floats
    weight: float


def perfect_foresight(
    model: Any, paths: Any, *, horizon: int | None = None, progress: bool = True
) -> pd.Series:
    """Each path's best discounted total, had it been known. No policy does better; NaN if infeasible.

    As in a simulation, a stage without an Uncertainty keeps its own values, and an infinite horizon ends
    with the path.

    Args:
        model: it need not have been solved, and its outcomes and ambiguity sets play no part.
        paths: a history or a table of paths, as for `Policy.simulate`. A simulation's table is one.
        horizon: the number of stages, if not all.
        progress: whether a run of more than a few seconds shows how far it is.
    """
    with transformed(model) as problem:
        frame = own_paths(problem, paths)
    most = np.inf if problem.is_cyclic else len(problem.stages)
    if horizon is not None and not (isinstance(horizon, int | np.integer) and 1 <= horizon <= most):
        raise ValueError(f"horizon must be a whole number from 1 to {most}, not {horizon!r}.")
    labels, steps = read_paths(problem, frame, horizon, Regimes(problem, frame))
    discounts, totals = problem.discounts(len(steps)), np.empty(len(labels))
    with progress_bar(len(labels), "foreseeing", progress) as report:
        for path in range(len(labels)):
            stages = [
                known(problem, step.edge, step.params[path], discount)
                for step, discount in zip(steps, discounts, strict=True)
            ]
            totals[path] = least_costs(stages).sum()
            report(1)
    return pd.Series(totals * np.sign(problem.objective_scale), labels.rename("path"), name="foresight")


def known(problem: Problem, edge: int, values: Floats, discount: float) -> Known:
    if problem.has_risk_terms:
        raise ValueError("The model limits or prices its own risk, which means nothing on a known path.")
    stage = problem.entered_by(edge)
    return Known(_realized(stage, values), stage.scale, discount * abs(problem.objective_scale))


def _realized(stage: Stage, values: Floats) -> StageLP:
    lp = stage.lp.realized(stage.evaluate(values[None])[0]).but(random_span=None)
    if (forecast := stage.forecast) is not None:
        lp.row_lower[forecast.rows], lp.row_upper[forecast.rows] = -np.inf, np.inf
        fixed = values[forecast.params] / stage.scale[forecast.columns]
        lp.lower[forecast.columns] = lp.upper[forecast.columns] = fixed
    return lp


def least_costs(stages: list[Known]) -> Floats:
    """Each stage's part of the least weighted total; NaN if there is no feasible plan."""
    lps, weights = [each.lp for each in stages], np.array([each.weight for each in stages])
    leaving = np.concatenate([each.scale[each.lp.outgoing] for each in stages])
    entering = np.concatenate([each.scale[: each.lp.incoming] for each in stages])
    lp = whole_horizon(lps, weights / weights[0], leaving[: len(entering)] / entering)
    status, x = (_solve_with_squares if lp.is_quadratic else _solve)(lp)
    if status in (_STATUS.kInfeasible, _STATUS.kUnbounded):
        return np.full(len(lps), np.nan if status == _STATUS.kInfeasible else -np.inf)
    if status != _STATUS.kOptimal:
        raise NumericalError(f"HiGHS could not solve {len(lps)} known stages as one problem: {status.name}.")
    parts = zip(lps, np.split(x, np.cumsum([each.columns for each in lps])[:-1]), strict=True)
    return weights * np.concatenate([each.stage_costs(np.empty((1, 0)), x[None]) for each, x in parts])


def _solve(lp: StageLP) -> tuple[highspy.HighsModelStatus, Floats]:
    whole = HighsModel(lp, {} if lp.is_mip else HORIZON_OPTIONS, reach=np.inf)
    status = whole.run()
    if status not in (_STATUS.kOptimal, _STATUS.kInfeasible, _STATUS.kUnbounded):
        with whole.cold_start({"presolve": "off"}):  # which cannot tell the last two apart
            status = whole.run()
    return status, whole.answer().x if status == _STATUS.kOptimal else np.empty(0)


def _solve_with_squares(lp: StageLP) -> tuple[highspy.HighsModelStatus, Floats]:
    found = solve_once(lp.but(incoming=0), np.empty(0), np.empty((0, len(lp.linked) + 1)))
    verdicts = {OPTIMAL: _STATUS.kOptimal, INFEASIBLE: _STATUS.kInfeasible, UNBOUNDED: _STATUS.kUnbounded}
    return verdicts.get(int(found.status[0]), _STATUS.kUnknown), found.columns[0]
