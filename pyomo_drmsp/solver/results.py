"""What `solve` gives back: Pyomo's results, and values loaded into the model."""

from __future__ import annotations

from collections import Counter
from typing import Any

import numpy as np
import pandas as pd
import pyomo.environ as pyo
from pyomo.opt import SolverResults, SolverStatus, TerminationCondition

from pyomo_drmsp.lp.backend import COUNTED
from pyomo_drmsp.modeling.cvar import write_cuts
from pyomo_drmsp.policy import Policy
from pyomo_drmsp.sddp.cut_model import CutModel
from pyomo_drmsp.sddp.progress import Clock, Record
from pyomo_drmsp.sddp.team import Team
from pyomo_drmsp.sddp.trainer import Ending, Trainer

_LOG_COLUMNS = ["iteration", "lower_bound", "upper_bound", "gap", "seconds", "lp_solves"]


def log_of(trainer: Trainer) -> pd.DataFrame:
    return pd.DataFrame(trainer.log) if trainer.log else pd.DataFrame(columns=_LOG_COLUMNS, dtype=float)


def policy_of(trainer: Trainer) -> Policy:
    return Policy(trainer.model, trainer.iteration.choice, log_of(trainer))


def build_results(model: Any, trainer: Trainer, ending: Ending, team: Team, clock: Clock) -> SolverResults:
    results, cuts = SolverResults(), trainer.model
    results.problem.name = model.name
    results.problem.sense = pyo.minimize if cuts.problem.money > 0 else pyo.maximize
    results.problem.lower_bound, results.problem.upper_bound = trainer.bracket.for_user()
    results.solver.name = "drsddp"
    results.solver.termination_condition = TerminationCondition[ending[0]]
    results.solver.status = SolverStatus.ok if trainer.has_policy else SolverStatus.warning
    results.solver.message = results.solver.termination_message = ending[1]
    results.solver.wallclock_time = clock.seconds
    statistics = Record(
        zip(COUNTED, team.counts.tolist(), strict=True),
        iterations=len(trainer.log),
        cuts=sum(int(pool.counts.sum()) for pool in cuts.pools),
        backends=dict(Counter(map(trainer.iteration.choice.name_for, cuts.lps))),
        seconds=Record(clock.phases, total=clock.seconds),
    )
    policy = policy_of(trainer) if trainer.has_policy else None
    # Set this way, they stay out of the YAML that Pyomo prints.
    vars(results).update(gap=trainer.bracket.gap, log=log_of(trainer), statistics=statistics, policy=policy)
    return results


def leave_cuts(cuts: CutModel) -> None:
    """As constraints, in a model that the user transformed."""
    for link, stage in enumerate(cuts.problem.stages, 1):
        names: Any = stage.names
        pool = cuts.pools[link]
        by_node = [pool.members(node) * cuts.unit_factors(link) for node in range(pool.nodes)]
        write_cuts(names.component, names.leaving, by_node, np.sign(cuts.problem.money))
