"""What a simulation writes down: the values of Vars and Expressions, and the duals of Constraints."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np

from pyomo_drmsp.arrays import Floats, Ints
from pyomo_drmsp.errors import suggestion
from pyomo_drmsp.policy.lookup import own_columns, variable_name
from pyomo_drmsp.policy.plan import Plan
from pyomo_drmsp.policy.prices import Pricer
from pyomo_drmsp.sddp.stage_solvers import StageSolvers


def recorded_names(plan: Plan, record: Any) -> list[str]:
    """An indexed component stands for all its elements, and "all" for every Var."""
    wanted = [record] if isinstance(record, str) or hasattr(record, "parent_block") else list(record or ())
    variables = (
        list(dict.fromkeys(name for stage in plan.problem.stages for name in own_columns(stage)))
        if wanted
        else []
    )
    names: list[str] = []
    for each in (variable_name(plan.problem, component) for component in wanted):
        names += _matches(each, variables) or (variables if each == "all" else _others(plan, each, variables))
    return list(dict.fromkeys(names))


def _matches(wanted: str, known: Any) -> list[str]:
    return [name for name in known if name == wanted or name.startswith(f"{wanted}[")]


def _others(plan: Plan, wanted: str, variables: list[str]) -> list[str]:
    for stage, expressions in zip(plan.problem.stages, plan.expressions, strict=True):
        for name in _matches(wanted, expressions.faults):
            raise ValueError(f"Expression '{name}' of '{stage.names.block}' {expressions.faults[name]}.")
    known = dict.fromkeys(name for each in plan.expressions for name in each.steps)
    known |= dict.fromkeys(name for each in plan.price_names for name in each)
    if matches := _matches(wanted, known):
        return matches
    hint = suggestion(wanted, [*variables, *known])
    raise ValueError(f"No stage has a Var, Expression or active Constraint '{wanted}' to record. {hint}")


class Recorder:
    """For one stage, and the solvers of one unit of work."""

    def __init__(self, plan: Plan, solvers: StageSolvers, position: int, names: list[str]) -> None:
        self._stage, self._expressions = plan.problem.stages[position], plan.expressions[position]
        own, steps = own_columns(self._stage), self._expressions.steps
        shown = set(self._stage.names.params)  # as given, and not as the Var of a lag has rounded them
        self._columns = {name: own[name] for name in names if name in own and name not in shown}
        self._steps = {name: steps[name] for name in names if name in steps and name not in own}
        rest = set(names) - own.keys() - steps.keys()
        #: By row. A Constraint may have several, whose duals add up.
        self._priced = {
            k: name for k, name in enumerate(plan.price_names[position] if rest else ()) if name in rest
        }
        self._pricer = Pricer(solvers, position, np.array(list(self._priced))) if self._priced else None

    def values(
        self, params: Floats, real: Floats, outcomes: Ints, columns: Floats
    ) -> Iterator[tuple[str, Floats]]:
        """Each name with its value for each decision, which is given by its scaled columns."""
        decisions = columns[:, : len(self._stage.scale)] * self._stage.scale + 0.0
        yield from ((name, decisions[:, column]) for name, column in self._columns.items())
        found = self._expressions.tape.run(list(self._steps.values()), real, decisions)
        yield from zip(self._steps, found.T + 0.0, strict=True)
        if self._pricer is not None:
            totals: dict[str, Floats] = {}
            duals = self._pricer.duals(params, outcomes, columns)
            for name, values in zip(self._priced.values(), duals.T, strict=True):
                totals[name] = totals[name] + values if name in totals else values
            yield from totals.items()
