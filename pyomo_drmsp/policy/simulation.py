"""Simulating many paths into one tidy table."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd

from pyomo_drmsp.arrays import Floats, Ints
from pyomo_drmsp.errors import suggestion
from pyomo_drmsp.lp.backend import OPTIMAL, Solutions
from pyomo_drmsp.policy.given_paths import GivenStep, column_name, read_paths
from pyomo_drmsp.policy.plan import Plan
from pyomo_drmsp.policy.recording import Recorder, recorded_names
from pyomo_drmsp.policy.regimes import Regimes, numbering, outcome_column
from pyomo_drmsp.policy.states import Origin
from pyomo_drmsp.progress_bar import progress_bar
from pyomo_drmsp.sddp.executor import Executor
from pyomo_drmsp.sddp.rollout import Fleet, advance, sampled_steps
from pyomo_drmsp.sddp.stage_solvers import StageSolvers

_PATHS_A_TASK = 2500
_TOY_SOLVES = 3000  # HiGHS solves this many in the time that the kernel takes to load
_DISTRIBUTIONS = ("nominal", "worst_case")

#: The edge, what the LP takes for the Params, their real values, the outcomes and the decisions.
Step = tuple[int, Floats, Floats, Ints, Solutions]
#: Runs some of the paths.
Steps = Callable[[StageSolvers, slice], Iterator[Step]]


class Simulation:
    def __init__(self, plan: Plan, origin: Origin, record: Any, workers: int, progress: bool) -> None:
        self._plan, self._model, self._problem, self._origin = plan, plan.model, plan.problem, origin
        self._recorded = recorded_names(plan, record)
        self._outcome_column = outcome_column(plan.problem)
        self._workers, self._shows_progress = _count("workers", workers), progress
        #: May be set for a single path, so that it goes on with the solvers of the paths before.
        self.solvers: StageSolvers | None = None
        self._ends: dict[int, tuple[int | None, Fleet]] = {}

    def of_sampled(self, count: int, seed: int, distribution: str, horizon: int | None) -> pd.DataFrame:
        if distribution not in _DISTRIBUTIONS:
            raise ValueError(
                f"There is no distribution {distribution!r}. {suggestion(distribution, _DISTRIBUTIONS)}"
            )
        if horizon is None and self._problem.is_cyclic:
            raise ValueError("The model repeats for ever. Pass horizon=, the number of stages to simulate.")
        steps, is_worst_case = (
            self._checked(horizon) or len(self._problem.stages) - self._origin.edge,
            distribution == "worst_case",
        )
        draws = np.random.default_rng(seed).random((_count("paths", count), steps))

        def run(solvers: StageSolvers, paths: slice) -> Iterator[Step]:
            first, fleet = self._origin.edge, self._origin.fleet(len(draws[paths]))
            states, alive = fleet.states, fleet.alive
            for edge, drawn, solved in sampled_steps(
                solvers, draws[paths], is_worst_case, bool(self._recorded), first_edge=first, fleet=fleet
            ):
                params = (stage := self._problem.entered_by(edge)).outcomes[drawn]
                yield edge, params, stage.real_values(params, states, alive), drawn, solved
                states, alive = fleet.states, fleet.alive

        outcomes = np.array([len(self._problem.entered_by(edge).outcomes) for edge in self._edges(steps)])
        distinct = np.minimum(np.cumsum(np.log(outcomes)), np.log(count) + np.log(outcomes) * is_worst_case)
        return self._table(pd.RangeIndex(count), steps, run, float(np.exp(distinct).sum()))

    def of_given(self, frame: pd.DataFrame, horizon: int | None) -> pd.DataFrame:
        regimes = Regimes(self._problem, frame)
        labels, steps = read_paths(self._problem, frame, self._checked(horizon), regimes, self._origin.edge)
        table = self.of_steps(labels, steps, regimes)
        regimes.warn(f"Give the paths a column '{self._outcome_column}': the outcome's row, from 0")
        if regimes.column is not None and regimes.binds:
            table.attrs["outcomes_bind"] = True
        return table

    def of_steps(self, labels: pd.Index, steps: list[GivenStep], regimes: Regimes) -> pd.DataFrame:
        def run(solvers: StageSolvers, paths: slice) -> Iterator[Step]:
            fleet = self._origin.fleet(len(labels[paths]))
            for edge, values, named in steps:
                params = self._problem.entered_by(edge).as_outcomes(values[paths], fleet.states, fleet.alive)
                outcomes = regimes.choose(edge, fleet.nodes, params, named[paths])
                solved = advance(solvers, edge, fleet, params, outcomes, bool(self._recorded))
                yield edge, params, values[paths], outcomes, solved
            self._ends[paths.start] = self._problem.next_edge(edge), fleet

        return self._table(labels, len(steps), run, len(labels) * len(steps))

    def ends(self) -> list[Origin | None]:
        """Where each given path would go on; None if it turned infeasible, or the horizon is over."""
        return [
            Origin(edge, state, int(node)) if is_alive and edge is not None else None
            for _, (edge, fleet) in sorted(self._ends.items())
            for state, node, is_alive in zip(fleet.states, fleet.nodes, fleet.alive, strict=True)
        ]

    def _checked(self, horizon: int | None) -> int | None:
        left = len(self._problem.stages) - self._origin.edge
        if horizon is not None and _count("horizon", horizon) > left and not self._problem.is_cyclic:
            since = " from that stage on" * (self._origin.edge > 0)
            raise ValueError(f"horizon={horizon} is beyond the model's {left} stages{since}.")
        return horizon

    def _edges(self, steps: int) -> Ints:
        return self._problem.edge_sequence(self._origin.edge + steps)[self._origin.edge :]

    def _table(self, labels: pd.Index, steps: int, run: Steps, solves: float) -> pd.DataFrame:
        problem, count = self._problem, len(labels)
        stages = [problem.entered_by(edge) for edge in self._edges(steps)]
        params = dict.fromkeys(name for stage in problem.stages for name in stage.names.params)
        columns: dict[str, np.ndarray] = {
            name: np.full((count, steps), np.nan) for name in map(column_name, [*params, *self._recorded])
        }
        if self._outcome_column is not None:
            columns[self._outcome_column] = np.zeros((count, steps), dtype=np.int64)
        costs = np.full((count, steps), np.nan)
        if self._model.proof is not None:  # checking a decision may take an LP for each outcome
            solves *= 3 + max(len(stage.outcomes) for stage in problem.stages) / 2
        choice = replace(self._plan.choice, is_toy=solves < _TOY_SOLVES)
        executor = Executor(1 if choice.is_foreign else self._workers)
        with progress_bar(count * steps, "simulating", self._shows_progress) as report:
            parts = [slice(start, start + _PATHS_A_TASK) for start in range(0, count, _PATHS_A_TASK)]
            fill = partial(self._fill, run, costs, columns, report)
            try:
                executor.run(
                    [
                        partial(fill, self.solvers or StageSolvers(self._model, choice, executor.poll), part)
                        for part in parts
                    ]
                )
            finally:
                executor.close()
        table = {"path": labels.repeat(steps)}
        if problem.is_cyclic:
            table["step"] = np.tile(np.arange(1, steps + 1), count)
        table["stage"] = pd.Series([stage.names.label for stage in stages]).to_numpy()[
            np.tile(np.arange(steps), count)
        ]
        discounts = np.cumprod([1.0, *(problem.edges[edge].discount for edge in self._edges(steps)[1:])])
        table.update(cost=costs.ravel(), discounted_cost=(costs * discounts).ravel())
        table.update(
            {name: values.ravel() for name, values in columns.items()}, feasible=~np.isnan(costs.ravel())
        )
        frame = pd.DataFrame(table)
        frame.attrs["sense"] = "minimize" if problem.objective_scale > 0 else "maximize"
        if self._outcome_column is not None:
            frame.attrs["outcomes"] = numbering(problem)
        return frame

    def _fill(
        self,
        run: Steps,
        costs: Floats,
        columns: dict[str, np.ndarray],
        report: Callable[[int], None],
        solvers: StageSolvers,
        paths: slice,
    ) -> Ints:
        recorders: dict[int, Recorder] = {}
        for step, (edge, params, real, outcomes, solved) in enumerate(run(solvers, paths)):
            solvers.poll()
            stage, known = self._problem.entered_by(edge), np.where(solved.status == OPTIMAL, 1.0, np.nan)
            costs[paths, step] = solved.stage_cost * known * self._problem.objective_scale + 0.0
            for name, values in zip(stage.names.params, real.T, strict=True):
                columns[column_name(name)][paths, step] = values
            if self._outcome_column is not None:
                columns[self._outcome_column][paths, step] = outcomes
            if self._recorded:
                target, rows = self._problem.edges[edge].target, np.flatnonzero(known == 1)
                recorder = recorders.get(target) or Recorder(self._plan, solvers, target, self._recorded)
                recorders.update({target: recorder} if self._problem.is_cyclic else {})
                for name, values in recorder.values(
                    params[rows], real[rows], outcomes[rows], solved.columns[rows]
                ):
                    columns[column_name(name)][paths.start + rows, step] = values
            report(len(params))
        return solvers.drain()


def _count(name: str, value: Any) -> int:
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < 1:
        raise ValueError(f"{name} must be a whole number of at least 1, not {value!r}.")
    return int(value)
