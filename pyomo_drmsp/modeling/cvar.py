"""The transformation `drmsp.cvar`: each worst case becomes expectation plus CVaR.

With `lower ≤ f ≤ upper` and `P = Σ lower`, the worst expectation of the next stage's values Z is

    min over u of  (1 − P)·u + Σ lower_j·Z_j + Σ (upper_j − lower_j)·(Z_j − u)⁺.

The two sums are `recourse`, which the cuts bound from below. A maximising model has the mirror image.
"""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.common.gc_manager import PauseGC
from pyomo.core.base.transformation import Transformation, TransformationFactory
from pyomo.core.expr import LinearExpression

from pyomo_drmsp.arrays import Floats
from pyomo_drmsp.errors import ModelError
from pyomo_drmsp.modeling.analysis import ADDED_BLOCK, Analysis
from pyomo_drmsp.modeling.compiler import compile_model
from pyomo_drmsp.modeling.linear import Formula
from pyomo_drmsp.modeling.stage_blocks import NO_STAGE, StageBlocks
from pyomo_drmsp.problem import Link, Problem
from pyomo_drmsp.problem.domains import with_declared_states
from pyomo_drmsp.problem.scaling import scaled

_REPLACED = "_drmsp_objectives"  # on a transformed model: the Objectives that were deactivated


@TransformationFactory.register("drmsp.cvar", doc="Rewrite each stage's worst case as expectation plus CVaR.")
class CVaRTransformation(Transformation):
    """Adds a sub-block `drmsp` to each stage. Afterwards, `problem` holds the result as arrays.

    Applied again, it brings those blocks up to date with the model's data.
    """

    problem: Problem

    def _apply_to(self, model: Any, **options: Any) -> None:
        if options:
            raise ModelError([f"drmsp.cvar has no option '{name}'." for name in options])
        analysis = analyze(model)
        for block in [] if is_transformed(model) else analysis.stages.blocks:
            if hasattr(block, ADDED_BLOCK):
                analysis.faults.append(
                    f"'{block.name}.{ADDED_BLOCK}' has a name that the solver needs. Rename it."
                )
        self.problem = compile_model(analysis)
        links: list[Link | None] = [*self.problem.links[1:], None]
        was_transformed = is_transformed(model)
        setattr(model, _REPLACED, analysis.objectives)
        try:
            for stage, block in enumerate(analysis.stages.blocks):
                _write_block(block, analysis, stage, links[stage])
            for objective in analysis.objectives:
                objective.deactivate()
        except BaseException:  # Ctrl-C included
            if not was_transformed:
                _undo(model)
            raise


def is_transformed(model: Any) -> bool:
    return hasattr(model, _REPLACED)


def analyze(model: Any) -> Analysis:
    """The model as its author wrote it, whether it has been transformed or not."""
    return Analysis(model, getattr(model, _REPLACED, None))


@contextmanager
def transformed(model: Any) -> Iterator[Problem]:
    """The scaled arrays. The transformation is undone afterwards, unless the user had applied it."""
    must_undo = not is_transformed(model)
    transformation = TransformationFactory("drmsp.cvar")
    with PauseGC():
        transformation.apply_to(model)
    try:
        yield replace(with_declared_states(scaled(transformation.problem)), original=transformation.problem)
    finally:
        if must_undo:
            _undo(model)


def _undo(model: Any) -> None:
    for block in StageBlocks(model, []).blocks:
        block.del_component(ADDED_BLOCK)
    for objective in getattr(model, _REPLACED):
        objective.activate()
    delattr(model, _REPLACED)


def _write_block(block: Any, analysis: Analysis, stage: int, link: Link | None) -> None:
    boxes = [None] if link is None else [region.box for region in link.regions]
    key = [None if box is None else np.concatenate(box).tobytes() for box in boxes]
    added = block.component(ADDED_BLOCK)
    if added is None or added._boxes != key:
        block.del_component(ADDED_BLOCK)
        block.add_component(ADDED_BLOCK, added := pyo.Block())
        added._boxes = key
        added.cost = pyo.Expression()
        _write_risk(added, boxes, has_future=link is not None)
        added.cuts = pyo.ConstraintList()
        added.objective = pyo.Objective(expr=added.cost)
    added.cost.set_value(_stage_cost(analysis, stage))
    risk = added.risk if len(boxes) == 1 else sum(added.at_node[k] * added.risk[k] for k in added.risk)
    added.objective.set_value(added.cost + analysis.stages.discount * risk)
    added.objective.sense = analysis.sense


def _write_risk(added: Any, boxes: list[Any], has_future: bool) -> None:
    """A Markov stage has these once for each node, and `at_node` to choose the one in the objective."""
    is_markov = len(boxes) > 1
    nodes = [range(len(boxes))] if is_markov else []
    keys = list(*nodes) or [None]
    # A set that is no box has no such split: there, `recourse` is the whole worst case.
    shares = [1.0 if box is None else min(float(box[0].sum()), 1.0) for box in boxes]
    if is_markov:
        added.at_node = pyo.Param(*nodes, initialize={0: 1}, default=0, mutable=True)
    elif boxes[0] is not None:
        outcomes = range(len(boxes[0][0]))
        added.lower = pyo.Param(outcomes, initialize=dict(enumerate(boxes[0][0].tolist())), within=pyo.Any)
        added.upper = pyo.Param(outcomes, initialize=dict(enumerate(boxes[0][1].tolist())), within=pyo.Any)
    added.P = pyo.Param(
        *nodes, initialize=dict(zip(keys, shares, strict=True)), mutable=True, doc="Sum of lower"
    )
    added.u = pyo.Var(*nodes, doc="Value at risk of the next stage's value Z")
    added.recourse = pyo.Var(*nodes, doc="Sum of lower*Z + (upper - lower)*(excess of Z over u)")
    added.risk = pyo.Expression(*nodes, doc="P*expectation + (1 - P)*CVaR")
    for key in keys:
        added.risk[key] = (1 - added.P[key]) * added.u[key] + added.recourse[key]
    if not has_future:
        added.u.fix(0)
        added.recourse.fix(0)


def _stage_cost(analysis: Analysis, stage: int) -> Any:
    if NO_STAGE not in analysis.objective_of:
        return analysis.objective_of[stage].expr if stage in analysis.objective_of else 0
    return pyo.quicksum(
        (factor.expression if isinstance(factor, Formula) else factor) * (1 if var is None else var)
        for var, factor, _ in analysis.algebra[stage].cost
    )


def write_cuts(block: Any, states: list[Any], cuts_by_node: list[Floats], sign: float) -> None:
    """Cuts are in the user's units, for minimising; a slope beyond the states' is that of u."""
    added = block.component(ADDED_BLOCK)
    added.cuts.clear()
    for node, cuts in enumerate(cuts_by_node):
        key = node if len(cuts_by_node) > 1 else None
        for cut in cuts.tolist():
            slopes, u_slope = cut[: len(states)], sum(cut[len(states) : -2])
            height = LinearExpression(constant=cut[-1], linear_coefs=slopes, linear_vars=states)
            if cut[-2] == 0:
                added.cuts.add(height <= 0)
                continue
            # The cut bounds (1 − P)·u + recourse, so u changes sides.
            u_term = (u_slope - 1 + added.P[key].value) * added.u[key]
            recourse = added.recourse[key]
            added.cuts.add(recourse >= height + u_term if sign > 0 else recourse <= u_term - height)


def write_risk(block: Any, node: int, value_at_risk: float, worst_case: float) -> None:
    added = block.component(ADDED_BLOCK)
    key = node if added.u.is_indexed() else None
    for other in added.u if key is not None else []:
        added.at_node[other], added.u[other], added.recourse[other] = int(other == key), 0.0, 0.0
    added.u[key].set_value(value_at_risk)
    added.recourse[key].set_value(worst_case - (1 - added.P[key].value) * value_at_risk)
