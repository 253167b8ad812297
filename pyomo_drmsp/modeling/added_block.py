"""The sub-block `drmsp` of a stage: writing it, and bringing it up to date around what the user has added."""

from __future__ import annotations

from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.core.expr import LinearExpression

from pyomo_drmsp.arrays import Floats
from pyomo_drmsp.lp.members import INTERCEPT, STATES, is_feasibility_cut
from pyomo_drmsp.problem import Edge

ADDED_BLOCK = "drmsp"


def write_block(block: Any, cost: Any, sense: Any, edge: Edge | None, is_shown: bool) -> Any:
    """`edge` leaves the stage. A component that the user has changed stays as it is.

    Only a block that `is_shown` to the user gets `lower` and `upper`, which no expression mentions.
    """
    if (added := block.component(ADDED_BLOCK)) is None:
        block.add_component(ADDED_BLOCK, added := pyo.Block())
        added._boxes, added._written, added._cuts = [], {}, {}
    boxes = [None] if edge is None else [region.box for region in edge.regions]
    if added._boxes != (key := [None if box is None else np.concatenate(box).tobytes() for box in boxes]):
        if len(key) != len(added._boxes):
            _declare_risk(added, len(boxes), has_future=edge is not None)
        _write_boxes(added, boxes, edge if is_shown else None)
        added._boxes = key
    if added.component("cuts") is None:
        added.cuts = pyo.ConstraintList()
    _refresh(added, "cost", pyo.Expression, cost)
    risk = added.risk if len(boxes) == 1 else sum(added.at_node[k] * added.risk[k] for k in added.risk)
    _refresh(added, "objective", pyo.Objective, added.cost + (1.0 if edge is None else edge.discount) * risk)
    if added._written.get("sense", added.objective.sense) == added.objective.sense:
        added.objective.sense = added._written["sense"] = sense
    return added


def _refresh(added: Any, name: str, ctype: Any, expression: Any) -> None:
    if (component := added.component(name)) is None:
        added.add_component(name, component := ctype(expr=expression))
    elif _is_untouched(added, name):
        component.set_value(expression)
    else:
        return
    added._written[name] = component.expr


def _is_untouched(added: Any, name: str) -> bool:
    return added.component(name).expr is added._written[name]


def is_as_written(added: Any) -> bool:
    return _is_untouched(added, "cost") and _is_untouched(added, "objective")


def _declare_risk(added: Any, nodes: int, has_future: bool) -> None:
    """A Markov stage has these once for each node, and `at_node` to choose the one in the objective."""
    for name in ("at_node", "P", "u", "recourse", "risk"):
        added.del_component(name)
    index = [range(nodes)] if nodes > 1 else []
    if index:
        added.at_node = pyo.Param(*index, initialize={0: 1}, default=0, mutable=True)
    added.P = pyo.Param(*index, initialize=1.0, mutable=True, doc="Sum of lower")
    added.u = pyo.Var(*index, doc="Value at risk of the next stage's value Z")
    added.recourse = pyo.Var(*index, doc="Sum of lower*Z + (upper - lower)*(excess of Z over u)")
    added.risk = pyo.Expression(*index, doc="P*expectation + (1 - P)*CVaR")
    for key in added.u:
        added.risk[key] = (1 - added.P[key]) * added.u[key] + added.recourse[key]
    if not has_future:
        added.u.fix(0)
        added.recourse.fix(0)


def _write_boxes(added: Any, boxes: list[Any], edge: Edge | None) -> None:
    added.del_component("lower")
    added.del_component("upper")
    for name, ends in zip(("lower", "upper"), boxes[0], strict=True) if _has_one_box(edge) else ():
        values = dict(enumerate(ends.tolist()))
        added.add_component(name, pyo.Param(pyo.Any, initialize=values, within=pyo.Any))
    for key, box in zip(added.u, boxes, strict=True):
        added.P[key] = lower_mass(box)


def _has_one_box(edge: Edge | None) -> bool:
    return edge is not None and len(edge.regions) == 1 and edge.regions[0].box is not None


def lower_mass(box: tuple[Floats, Floats] | None) -> float:
    """P. A set that is no box has no such split: there, `recourse` is the whole worst case."""
    return 1.0 if box is None else min(float(box[0].sum()), 1.0)


def our_cuts(added: Any) -> list[Any]:
    """The rows in `cuts` that the solver left there, and that are as it left them."""
    return [row for index, row in added.cuts.items() if added._cuts.get(index) is row.expr]


def write_cuts(block: Any, states: list[Any], cuts_by_node: list[Floats], edge: Edge, sign: float) -> None:
    """In place of the solver's earlier cuts. They are in the user's units, for minimising, with u last."""
    added = block.component(ADDED_BLOCK)
    if len(old := our_cuts(added)) == len(added.cuts):
        added.cuts.clear()
    else:
        for row in old:
            del added.cuts[row.index()]
    added._cuts = {}
    for key, region, cuts in zip(added.u, edge.regions, cuts_by_node, strict=True):
        for cut in cuts:
            *slopes, u_slope = cut[STATES].tolist()
            height = LinearExpression(constant=float(cut[INTERCEPT]), linear_coefs=slopes, linear_vars=states)
            # The cut bounds (1 − P)·u + recourse, so u changes sides.
            u_term, recourse = (u_slope - 1 + lower_mass(region.box)) * added.u[key], added.recourse[key]
            if is_feasibility_cut(cut):
                row = added.cuts.add(height <= 0)
            else:
                row = added.cuts.add(recourse >= height + u_term if sign > 0 else recourse <= u_term - height)
            added._cuts[row.index()] = row.expr


def write_risk(block: Any, node: int, value_at_risk: float, worst_case: float) -> None:
    added = block.component(ADDED_BLOCK)
    key = node if added.u.is_indexed() else None
    for other in added.u if key is not None else []:
        added.at_node[other], added.u[other], added.recourse[other] = int(other == key), 0.0, 0.0
    added.u[key].set_value(value_at_risk)
    added.recourse[key].set_value(worst_case - (1 - added.P[key].value) * value_at_risk)
