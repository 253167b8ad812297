"""Duals, from any back end.

A back end reports the slopes of the incoming states, and no duals. So each wanted row gets one more such
state, ε = 0, in `lower ≤ A x − ε ≤ upper`. Its slope is what one more unit of the right-hand side costs.

Prices come from the cuts even where the hull decided: where the cuts touch the true cost-to-go their slopes
are its own, which is not so at a hull's vertex. Integer Vars are fixed at the decision, and so is the
cell of the lifted cuts.
"""

from __future__ import annotations

import numpy as np

from pyomo_drmsp.arrays import Floats, Ints
from pyomo_drmsp.lp import variants
from pyomo_drmsp.lp.backend import OPTIMAL, Requests, solve_distinct
from pyomo_drmsp.lp.stage_lp import COST, LOWER, UPPER, StageLP
from pyomo_drmsp.lp.tolerances import ROUNDING
from pyomo_drmsp.sddp.integer.steering import Steering
from pyomo_drmsp.sddp.stage_solvers import StageSolvers


class Pricer:
    """For some rows of one stage. It has a solver of its own, so asking for prices changes no decision."""

    def __init__(self, solvers: StageSolvers, stage: int, rows: Ints, lp: StageLP | None = None) -> None:
        self._model, self._position, self._stage = solvers.model, stage, solvers.model.problem.stages[stage]
        self._rows, self._poll, self._tree = rows, solvers.poll, solvers.model.tree_after(stage)
        self._objective_scale = solvers.model.problem.objective_scale
        self._steering = Steering(lp or solvers.model.lps[stage], solvers.model.may_have_cells(stage))
        relaxed = variants.relaxed(self._steering.lp)
        self._backend = solvers.choice.own().create(_shifted(relaxed, rows), solvers.counts)

    def scaled_duals(self, params: Floats, outcomes: Ints, columns: Floats) -> Floats:
        """One row for each decision, which is given by its columns."""
        stage, steering, tree = self._stage, self._steering, self._tree
        states = np.hstack([columns[:, : stage.lp.incoming], np.zeros((len(columns), len(self._rows)))])
        values, leaves = steering.values(stage.evaluate(params)), stage.node_of[outcomes]
        if tree.children.any():
            leaves = self._model.leaves_at(self._position, leaves, columns[:, stage.lp.outgoing])
            steering.confine_to_cells(values, tree.boxes[leaves])
        steering.fix(values, columns, steering.lp.integer)
        requests = Requests(states, values, leaves, poll=self._poll)
        found = solve_distinct(
            self._backend.lp, requests, lambda some, _: self._backend.solve(some, tree.pool)
        )
        return np.where((found.status == OPTIMAL)[:, None], found.slopes[:, stage.lp.incoming :], np.nan)

    def duals(self, params: Floats, outcomes: Ints, columns: Floats) -> Floats:
        """With Pyomo's sign, in the user's units and the stage's own money."""
        factors = self._objective_scale / self._stage.row_scale[self._rows]
        return np.asarray(self.scaled_duals(params, outcomes, columns) * factors + 0.0)


def duals_and_reduced_costs(solvers: StageSolvers, outcome: int, columns: Floats) -> tuple[Floats, Floats]:
    """Of the first stage, in the user's units. A state's reduced cost includes what it does to the future."""
    problem, stage = solvers.model.problem, solvers.model.problem.stages[0]
    lp = _with_copied_states(solvers.model.lps[0])
    pricer = Pricer(solvers, 0, np.arange(lp.rows), lp)
    (duals,) = pricer.scaled_duals(stage.outcomes[[outcome]], np.array([outcome]), columns[None])
    lp = lp.realized(stage.values[outcome])
    sizes = np.abs(lp.cost) + lp.but(entry_value=np.abs(lp.entry_value)).prices(np.abs(duals))
    reduced = lp.cost - lp.prices(duals)
    reduced[np.abs(reduced) <= ROUNDING * sizes] = 0.0
    return (
        duals[: stage.lp.rows] * problem.objective_scale / stage.row_scale + 0.0,
        reduced[: stage.lp.columns] * problem.objective_scale / stage.scale + 0.0,
    )


def _shifted(lp: StageLP, rows: Ints) -> StageLP:
    """With an ε for each of the rows, after the incoming states."""
    start, count = lp.incoming, len(rows)

    def widened(array: np.ndarray, value: float) -> np.ndarray:
        return np.insert(array, start, np.full(count, value, dtype=array.dtype))

    moved = np.arange(lp.columns) + count * (np.arange(lp.columns) >= start)
    random_index, is_column = lp.random_index.copy(), np.isin(lp.random_part, (COST, LOWER, UPPER))
    random_index[is_column] = moved[random_index[is_column]]
    return lp.but(
        cost=widened(lp.cost, 0.0),
        lower=widened(lp.lower, -np.inf),
        upper=widened(lp.upper, np.inf),
        integer=widened(lp.integer, False),
        entry_row=np.append(lp.entry_row, rows),
        entry_column=np.append(moved[lp.entry_column], start + np.arange(count)),
        entry_value=np.append(lp.entry_value, -np.ones(count)),
        incoming=start + count,
        outgoing=moved[lp.outgoing],
        future=int(moved[lp.future]),
        squared=moved[lp.squared],
        random_index=random_index,
    )


def _with_copied_states(lp: StageLP) -> StageLP:
    """The cuts speak of copies of the outgoing states, so that their slopes show as the duals of rows."""
    states = np.arange(len(lp.outgoing))
    zeros, ones = np.zeros(len(states)), np.ones(len(states))
    linked = lp.but(
        row_lower=np.append(lp.row_lower, zeros),
        row_upper=np.append(lp.row_upper, zeros),
        entry_row=np.append(lp.entry_row, lp.rows + states),
        entry_column=np.append(lp.entry_column, lp.outgoing),
        entry_value=np.append(lp.entry_value, ones),
        outgoing=lp.columns + states,
    )
    return variants.with_columns(linked, zeros, lp.rows + states, states, -ones, lower=-np.inf)
