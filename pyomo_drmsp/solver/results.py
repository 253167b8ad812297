"""What `solve` gives back: Pyomo's results, and values loaded into the model."""

from __future__ import annotations

from collections import Counter
from typing import Any

import numpy as np
import pandas as pd
import pyomo.environ as pyo
from pyomo.opt import SolverStatus, TerminationCondition

from pyomo_drmsp.lp.backend import COUNTED
from pyomo_drmsp.modeling.added_block import write_cuts
from pyomo_drmsp.policy import Policy
from pyomo_drmsp.sddp.cut_model import CutModel
from pyomo_drmsp.sddp.progress import Ending, Record
from pyomo_drmsp.sddp.statistical.assessment import Assessment
from pyomo_drmsp.sddp.training import Training
from pyomo_drmsp.solver.display import Results

_LOG_COLUMNS = ["iteration", "lower_bound", "upper_bound", "gap", "seconds", "lp_solves"]


def log_of(run: Training) -> pd.DataFrame:
    return pd.DataFrame(run.log) if run.log else pd.DataFrame(columns=_LOG_COLUMNS, dtype=float)


def policy_of(run: Training) -> Policy:
    return Policy(run.model, run.scheduler.choice, log_of(run))


def build_results(model: Any, run: Training, ending: Ending, confidence: float) -> Results:
    results, cuts, executor, clock = Results(), run.model, run.executor, run.clock
    results.problem.name = model.name
    results.problem.sense = pyo.minimize if cuts.problem.objective_scale > 0 else pyo.maximize
    results.problem.lower_bound, results.problem.upper_bound = run.bracket.for_user()
    results.solver.name = "drsddp"
    results.solver.termination_condition = TerminationCondition[ending[0]]
    results.solver.status = SolverStatus.ok if run.has_policy else SolverStatus.warning
    results.solver.message = results.solver.termination_message = ending[1]
    results.solver.wallclock_time = clock.seconds
    statistics = Record(
        zip(COUNTED, executor.counts.tolist(), strict=True),
        iterations=len(run.log),
        cuts=cuts.cut_count,
        backends=dict(Counter(map(run.scheduler.choice.name_for, cuts.lps))),
        seconds=Record(clock.phases, total=clock.seconds),
    )
    policy = policy_of(run) if run.has_policy else None
    # Set this way, they stay out of the YAML that Pyomo prints.
    results.__dict__.update(gap=run.bracket.gap, log=log_of(run), statistics=statistics, policy=policy)
    results.__dict__.update((run.assessment or Assessment(1.0, np.nan)).columns())
    results.describe(model, len(cuts.problem.stages), confidence)
    return results


def leave_cuts(cuts: CutModel) -> None:
    """As constraints, in a model that the user transformed."""
    problem = cuts.problem
    for edge in range(1, len(problem.edges)):
        names: Any = problem.left_by(edge).names
        by_node = [cuts.cuts(edge, node) * cuts.unit_factors(edge) for node in range(cuts.pools[edge].nodes)]
        write_cuts(
            names.component, names.leaving, by_node, problem.edges[edge], np.sign(problem.objective_scale)
        )
