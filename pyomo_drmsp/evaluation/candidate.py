"""One candidate in a backtest: it runs path after path, and hands its state from policy to policy."""

from __future__ import annotations

from collections.abc import Hashable
from typing import Any, NamedTuple

import pandas as pd

from pyomo_drmsp.arrays import Ints
from pyomo_drmsp.cautions import listed
from pyomo_drmsp.evaluation.path_calendar import Calendar
from pyomo_drmsp.policy import Policy
from pyomo_drmsp.policy.given_paths import GivenStep
from pyomo_drmsp.policy.plan import Plan
from pyomo_drmsp.policy.regimes import Regimes, outcome_column
from pyomo_drmsp.policy.simulation import Simulation
from pyomo_drmsp.policy.states import START, Origin
from pyomo_drmsp.sddp.stage_solvers import StageSolvers


class Standing(NamedTuple):
    """Where a run stands: before an edge, at a node, and with its states by name in the user's units."""

    edge: int
    node: int
    state: pd.Series

    @classmethod
    def of(cls, plan: Plan, origin: Origin) -> Standing:
        stage = plan.problem.left_by(origin.edge)
        values = origin.state[: len(stage.state_scale)] * stage.state_scale
        return cls(origin.edge, origin.node, pd.Series(values, stage.names.states, dtype=float))


class Leg(NamedTuple):
    """The known stages of one path, or of the lead-in."""

    policy: Policy
    steps: list[GivenStep]


class Candidate:
    def __init__(self, name: Hashable, record: Any) -> None:
        self.name, self._record = name, record
        self.tables: list[pd.DataFrame] = []
        self.legs: list[Leg] = []
        #: The first state that it stood in between two paths, and the latest.
        self.first: Standing | None = None
        self.standing: Standing | None = None
        #: The total of the stages before the first path.
        self.lead_in_cost = 0.0
        self._steps_taken = 0

    def take_over(self, policy: Policy, calendar: Calendar, training: Ints) -> None:
        """The end of the last complete training path leads up to the first test."""
        self.policy, self._calendar = policy, calendar
        self._solvers = StageSolvers(policy._plan.model, policy._plan.choice)
        if self.standing is None and calendar.lead_in:
            latest = [training[-1], *training[calendar.is_complete[training]]][-1]
            table = self._run("before", calendar.steps(latest, 0, calendar.lead_in))
            self.lead_in_cost = float(table["discounted_cost"].sum())
            if self.standing is None:
                raise ValueError(
                    f"Candidate {self.name!r} is infeasible in the stages before its first path."
                )
            self._steps_taken = calendar.lead_in

    def operate(self, label: Hashable, path: int) -> None:
        """After an infeasible path, the next one begins where that one began."""
        self.tables.append(self._run(label, self._calendar.steps(path, self._steps_taken)))
        if self.standing is not None and self.tables[-1]["feasible"].all():
            self._steps_taken += self._calendar.length

    def _run(self, label: Hashable, steps: list[GivenStep]) -> pd.DataFrame:
        plan = self.policy._plan
        simulation = Simulation(plan, self._origin(steps[0].edge), self._record, 1, False)
        simulation.solvers = self._solvers
        table = simulation.of_steps(pd.Index([label], tupleize_cols=False), steps, Regimes(plan.problem))
        self.legs.append(Leg(self.policy, steps))
        if (end := simulation.ends()[0]) is not None and plan.problem.is_cyclic:
            self.standing = Standing.of(plan, end)
            self.first = self.first or self.standing
        return table.drop(columns=outcome_column(plan.problem) or [])

    def _origin(self, edge: int) -> Origin:
        problem = self.policy._plan.problem
        if self.standing is None:
            return START
        stage, state = problem.left_by(edge), self.standing.state
        if missing := [name for name in stage.names.states if name not in state]:
            raise ValueError(
                f"Candidate {self.name!r} has the states {listed(missing)} after a refit, and had none such "
                "before. Give it the same states whatever its training paths."
            )
        live = problem.edges[edge].live
        node = self.standing.node if live[self.standing.node :][:1].any() else int(live.argmax())
        return Origin(edge, state[stage.names.states].to_numpy() / stage.state_scale, node)
