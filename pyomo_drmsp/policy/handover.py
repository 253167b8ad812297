"""A stage's cuts for use elsewhere: as a table, or as constraints of another Pyomo model."""

from __future__ import annotations

from collections.abc import Hashable
from typing import Any

import numpy as np
import pandas as pd
import pyomo.environ as pyo
from pyomo.common.modeling import unique_component_name
from pyomo.core.base.block import BlockData

from pyomo_drmsp.arrays import Floats
from pyomo_drmsp.errors import InfeasibleError
from pyomo_drmsp.lp.intervals import intersection
from pyomo_drmsp.lp.members import INTERCEPT, STATES, is_feasibility_cut
from pyomo_drmsp.modeling.cost_to_go import CostToGo
from pyomo_drmsp.policy.lookup import find_stage
from pyomo_drmsp.policy.regimes import outcome_column
from pyomo_drmsp.policy.states import by_state, node_before
from pyomo_drmsp.sddp.cut_model import CutModel, without_u


def cut_table(model: CutModel, label: Hashable, outcome: int | None, feasibility: bool) -> pd.DataFrame:
    problem = model.problem
    edge = problem.edge_after(find_stage(problem, label))
    stage = problem.left_by(edge)
    states = stage.names.states
    intercept, u = (name + "_" * (name in states) for name in ("intercept", "value_at_risk"))
    names = [intercept, *states, *[u] * _has_u(model, edge)]
    if edge == len(problem.edges):
        return pd.DataFrame(columns=names, dtype=float)
    if outcome is not None or problem.edges[edge].live.sum() == 1:
        return pd.DataFrame(
            _cuts(model, edge, node_before(problem, edge, outcome), feasibility), columns=names
        )
    outcomes = np.flatnonzero(problem.edges[edge].live[stage.node_of])
    found = [_cuts(model, edge, node, feasibility) for node in stage.node_of[outcomes].tolist()]
    table = pd.DataFrame(np.vstack(found), columns=names)
    table.insert(0, outcome_column(problem), outcomes.repeat([len(each) for each in found]))
    return table


def add_cuts(model: CutModel, block: Any, label: Hashable, state: Any, outcome: int | None) -> Any:
    """Nothing is added until all has been checked."""
    if not isinstance(block, BlockData):
        raise ValueError(f"Pass a Pyomo model or one of its blocks first, not {type(block).__name__}.")
    problem = model.problem
    edge = problem.edge_after(find_stage(problem, label))
    added = CostToGo(concrete=True)
    added.value = pyo.Var(bounds=(0, 0) if edge == len(problem.edges) else None)
    if edge < len(problem.edges):
        node, terms = node_before(problem, edge, outcome), _terms(model, edge, state)
        if _has_u(model, edge):
            added.value_at_risk = pyo.Var()
            terms.append(added.value_at_risk)
        added.cuts, added.feasibility = pyo.ConstraintList(), pyo.ConstraintList()
        for height in _heights(_cuts(model, edge, node, False), terms):
            added.cuts.add(added.value >= height if problem.objective_scale > 0 else added.value <= height)
        for height in _heights(_cuts(model, edge, node, True), terms):
            if pyo.is_potentially_variable(height):
                added.feasibility.add(height <= 0)
            elif pyo.value(height) > 0:
                raise InfeasibleError(f"No feasible future follows stage {label!r} in this state.")
        if edge in model.partitions and len(model.partitions[edge].cells) > 1:
            _add_cells(model, edge, node, terms, added)
    block.add_component(unique_component_name(block, "cost_to_go"), added)
    return added.value


def _add_cells(model: CutModel, edge: int, node: int, terms: list[Any], added: Any) -> None:
    """Balas's form of the lifted cuts: each cell has a copy of the state, which is 0 unless it is chosen."""
    partition, scale = model.partitions[edge], model.problem.left_by(edge).state_scale
    cells, states, sign = (
        range(len(partition.cells)),
        range(len(scale)),
        np.sign(model.problem.objective_scale),
    )
    added.in_cell, added.cell_state = pyo.Var(cells, within=pyo.Binary), pyo.Var(cells, states)
    added.cell_value, added.cells = pyo.Var(cells), (rows := pyo.ConstraintList())
    for cell in cells:
        chosen, copy = added.in_cell[cell], [added.cell_state[cell, k] for k in states]
        for (side, k), end in np.ndenumerate(intersection(partition.cells[cell], partition.domain) * scale):
            if np.isfinite(end):
                rows.add(copy[k] <= end * chosen if side else copy[k] >= end * chosen)
        for cut in partition.cuts[cell][node]:
            height = cut[INTERCEPT] * chosen + sum(
                g * x for g, x in zip(cut[STATES] / scale, copy, strict=True)
            )
            rows.add(height <= 0 if is_feasibility_cut(cut) else height <= added.cell_value[cell])
    rows.add(sum(added.in_cell.values()) == 1)
    for k in states:
        rows.add(sum(added.cell_state[:, k]) == terms[k])
    money = abs(model.problem.objective_scale) * model.problem.edges[edge].discount
    rows.add(sign * added.value >= money * sum(added.cell_value.values()))


def _has_u(model: CutModel, edge: int) -> bool:
    return model.has_u or model.problem.left_by(edge).risk_terms is not None


def _cuts(model: CutModel, edge: int, node: int, feasibility: bool) -> Floats:
    """The intercept and then the slopes, in the user's units and sense, and the money of the stage."""
    sign, cuts = np.sign(model.problem.objective_scale), model.cuts(edge, node) * model.unit_factors(edge)
    cuts[STATES][:, -1] *= sign  # the engine's u is a cost
    cuts = (cuts if _has_u(model, edge) else without_u(cuts))[is_feasibility_cut(cuts) == feasibility]
    rows = np.column_stack([cuts[INTERCEPT], cuts[STATES]])
    if feasibility:
        sizes = np.abs(rows[:, 1:]).max(axis=1, initial=0.0, keepdims=True)
        return np.asarray(rows / np.where(sizes > 0, sizes, 1.0) + 0.0)
    return np.asarray(rows * sign * model.problem.edges[edge].discount + 0.0)


def _terms(model: CutModel, edge: int, state: Any) -> list[Any]:
    names, terms = model.problem.left_by(edge).names, by_state(model.problem, edge, state)
    is_usable = [
        hasattr(term, "is_numeric_type") or (isinstance(term, int | float | np.number) and np.isfinite(term))
        for term in terms
    ]
    if missing := [name for name, is_given in zip(names.states, is_usable, strict=True) if not is_given]:
        raise ValueError(
            f"The state of '{names.block}' lacks a Var, expression or number for {', '.join(missing)}."
        )
    return terms


def _heights(cuts: Floats, terms: list[Any]) -> list[Any]:
    return [
        intercept + sum(slope * term for slope, term in zip(slopes, terms, strict=True) if slope)
        for intercept, *slopes in cuts.tolist()
    ]
