"""The Policy: what users do with trained cuts."""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Mapping
from os import PathLike
from typing import Any

import pandas as pd

from pyomo_drmsp.lp.choice import BackendChoice
from pyomo_drmsp.policy import storage
from pyomo_drmsp.policy.formulas.expressions import read_expressions
from pyomo_drmsp.policy.handover import add_cuts, cut_table
from pyomo_drmsp.policy.histories import own_paths
from pyomo_drmsp.policy.operation import Run
from pyomo_drmsp.policy.plan import Plan
from pyomo_drmsp.policy.simulation import Simulation
from pyomo_drmsp.policy.states import origin_of
from pyomo_drmsp.policy.valuation import CostToGo, value_state
from pyomo_drmsp.sddp.cut_model import CutModel


class Policy:
    """Decides each stage by its own cost plus the trained cost-to-go, unless that breaks the upper bound.

    Get one from `results.policy` or `Policy.load`. A stage is named by its block's index, and a
    variable by its name inside the block. Later changes to the Pyomo model do not affect a policy.
    """

    def __init__(self, model: CutModel, choice: BackendChoice, log: pd.DataFrame) -> None:
        self._hold(Plan(model, choice, storage.kept_log(log), read_expressions(model.problem)))

    def _hold(self, plan: Plan) -> Policy:
        self._plan, self._model = plan, plan.model
        #: The log of the run that trained it, without the clock.
        self.log = plan.log.copy()
        return self

    def __repr__(self) -> str:
        return f"<Policy: {len(self.stages)} stages, {self.cut_count} cuts>"

    def __deepcopy__(self, memo: Any) -> Policy:
        return self  # nothing changes a policy

    def __reduce__(self) -> tuple[Any, ...]:
        return _policy_of, (self._plan,)

    @property
    def stages(self) -> list[Hashable]:
        return [stage.names.label for stage in self._model.problem.stages]

    @property
    def cut_count(self) -> int:
        return self._model.cut_count

    @property
    def sense(self) -> str:
        """Either "minimize" or "maximize". In a maximising model, every `cost` is the objective: a profit."""
        return "minimize" if self._model.problem.objective_scale > 0 else "maximize"

    def simulate(
        self,
        paths: int | Iterable[Any] = 1000,
        *,
        seed: int = 0,
        record: Any = (),
        distribution: str = "nominal",
        horizon: int | None = None,
        workers: int = 1,
        progress: bool = True,
        stage: Hashable = None,
        state: Mapping[Any, Any] | None = None,
        outcome: int | None = None,
    ) -> pd.DataFrame:
        """Run the policy, and return one row for each path and stage.

        The columns are `path`, `stage`, `cost` (the stage's own), `discounted_cost` (which sums to the
        objective), `feasible`, the uncertain Params and what is recorded. From the stage at which a
        path turns infeasible, it has NaN for costs and decisions. An infinite horizon adds `step`,
        and Markov uncertainty `outcome`, the row among the stage's outcomes.

        Args:
            paths: how many to draw; or your own, with the columns `path`, `stage` and one for each Param;
                or a history with one row a path, in any shape that `cross_validate` takes.
            seed: the same seed gives the same paths, also for another policy on the same outcomes.
            record: Vars, Expressions, and Constraints for their duals, whole or by element; "all": the Vars.
            distribution: "nominal", the reference distribution, or "worst_case".
            horizon: the number of stages to run; needed for an infinite horizon.
            workers: threads, which do not change the result.
            progress: whether a run of more than a few seconds shows how far it is.
            stage: with `state` and `outcome`, where the paths begin, as in `start`.
        """
        origin = origin_of(self._plan.problem, stage, state, outcome, not isinstance(paths, Iterable))
        simulation = Simulation(self._plan, origin, record, workers, progress)
        if isinstance(paths, Iterable):
            if distribution != "nominal":
                raise ValueError("Your own paths are not drawn from a distribution. Leave distribution= out.")
            return simulation.of_given(own_paths(self._model.problem, paths), horizon)
        return simulation.of_sampled(paths, seed, distribution, horizon)

    def start(
        self, stage: Hashable = None, state: Mapping[Any, Any] | None = None, outcome: int | None = None
    ) -> Run:
        """Begin to operate, one `step` for each stage. Costs are discounted to the stage of the start.

        Args:
            stage: the stage to decide first; by default, the model's first.
            state: by name, the states that the stage before has left.
            outcome: with Markov uncertainty, the row among that earlier stage's outcomes that came true.
        """
        return Run(self._plan, origin_of(self._plan.problem, stage, state, outcome, is_drawn=False))

    def cost_to_go(self, stage: Hashable, state: Mapping[Any, float], outcome: int | None = None) -> CostToGo:
        """The worst expected cost of all that follows `stage`, if that ends in `state`.

        With Markov uncertainty, `outcome` is the row among the stage's outcomes that came true.
        """
        return value_state(self._plan.solvers(), stage, state, outcome)

    def cuts(self, stage: Hashable, outcome: int | None = None, *, feasibility: bool = False) -> pd.DataFrame:
        """The cuts on what follows `stage`, in its money: an `intercept`, and one slope for each state.

        The cost-to-go is at least each `intercept + slopes·state`; in a maximising model, at most. With
        `feasibility`, the rows are instead those that must stay at or below 0 for the future to be feasible.
        Where the cuts depend on the stage's outcome and none is given, a column `outcome` tells them apart.
        """
        return cut_table(self._model, stage, outcome, feasibility)

    def add_cost_to_go(
        self, block: Any, stage: Hashable, state: Mapping[Any, Any], outcome: int | None = None
    ) -> Any:
        """Add the cuts on what follows `stage` to any Pyomo block, in a new sub-block `cost_to_go`.

        `state` gives a Var, an expression or a number for each state. Returns the term to add to an
        objective that has this policy's sense.
        """
        return add_cuts(self._model, block, stage, state, outcome)

    def save(self, path: str | PathLike[str]) -> None:
        """Write one file, atomically: a failure leaves any older file as it was."""
        storage.write(path, self._plan.stored())

    @classmethod
    def load(cls, path: str | PathLike[str], model: Any = None) -> Policy:
        """Read a policy. The file is enough, and none of it is run as code.

        A `model` may differ from the trained one in its first stage. Files of versions 1 and 2 need it.
        """
        stored = storage.read(path)
        return cls.__new__(cls)._hold(Plan.alone(stored) if model is None else Plan.for_model(stored, model))


def _policy_of(plan: Plan) -> Policy:
    return Policy.__new__(Policy)._hold(plan)
