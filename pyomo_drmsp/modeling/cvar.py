"""The transformation `drmsp.cvar`: each worst case becomes expectation plus CVaR.

With `lower ≤ f ≤ upper` and `P = Σ lower`, the worst expectation of the next stage's values Z is

    min over u of  (1 − P)·u + Σ lower_j·Z_j + Σ (upper_j − lower_j)·(Z_j − u)⁺.

The two sums are `recourse`, which the cuts bound from below. A maximising model has the mirror image.
The solver reads the transformed model, so whatever a user adds to these blocks counts: see `risk_terms`.
"""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

from pyomo.common.gc_manager import PauseGC
from pyomo.core.base.transformation import Transformation, TransformationFactory

from pyomo_drmsp.errors import ModelError
from pyomo_drmsp.modeling.added_block import ADDED_BLOCK, our_cuts, write_block
from pyomo_drmsp.modeling.analysis import Analysis
from pyomo_drmsp.modeling.compiler import compile_model
from pyomo_drmsp.modeling.declared import listed_blocks
from pyomo_drmsp.modeling.layout import declaration_of
from pyomo_drmsp.modeling.risk_terms import presolve_risk_terms
from pyomo_drmsp.problem import Problem
from pyomo_drmsp.problem.domains import with_declared_states
from pyomo_drmsp.problem.scaling import scaled

_REPLACED = "_drmsp_objectives"  # on a transformed model: the Objectives that were deactivated


@TransformationFactory.register("drmsp.cvar", doc="Rewrite each stage's worst case as expectation plus CVaR.")
class CVaRTransformation(Transformation):
    """Adds a sub-block `drmsp` to each stage. Afterwards, `problem` holds the transformed model as arrays.

    Applied again, it brings those blocks up to date with the model's data, and keeps the user's changes.
    """

    analysis: Analysis
    problem: Problem
    is_kept = True

    def _apply_to(self, model: Any, **options: Any) -> None:
        if options:
            raise ModelError([f"drmsp.cvar has no option '{name}'." for name in options])
        was_transformed = is_transformed(model)
        try:
            self.analysis = _transform(model, self.is_kept)
            self.problem = compile_model(self.analysis)
        except BaseException:  # Ctrl-C included
            if is_transformed(model) and not was_transformed:
                _undo(model)
            raise


def _transform(model: Any, is_kept: bool) -> Analysis:
    """Write the blocks, and read the model back with them. A faulty one is only read, for its faults."""
    if not _has_room(model):
        raise ModelError(
            [
                "drmsp.cvar writes into the block that decides each stage, so it takes neither time= nor "
                "decide_before=. Solve the model as it is: SolverFactory('drsddp') does not need it."
            ]
        )
    analysis = Analysis(model, getattr(model, _REPLACED, None))
    stages, costs = analysis.stages.blocks, analysis.stage_costs()
    for block in [] if is_transformed(model) else stages:
        if hasattr(block, ADDED_BLOCK):
            analysis.faults.append(
                f"'{block.name}.{ADDED_BLOCK}' has a name that the solver needs. Rename it."
            )
    if analysis.faults:
        analysis.read()
        return analysis
    setattr(model, _REPLACED, analysis.objectives)
    leaving = [*analysis.edges[1:], None]
    added = [
        write_block(block, costs[t], analysis.sense, leaving[t], is_kept) for t, block in enumerate(stages)
    ]
    for objective in analysis.objectives:
        objective.deactivate()
    analysis.read(
        [block.objective for block in added], {id(cut) for block in added for cut in our_cuts(block)}
    )
    if not analysis.faults:
        presolve_risk_terms(analysis, added)
    return analysis


def _has_room(model: Any) -> bool:
    declaration = declaration_of(model)
    return declaration.time is None and not declaration.decide_before


def is_transformed(model: Any) -> bool:
    return hasattr(model, _REPLACED)


def compiled(model: Any) -> tuple[Analysis, Problem]:
    """In the user's units. A model that is not transformed stays so."""
    if is_transformed(model):
        transformation = TransformationFactory("drmsp.cvar")
        transformation.apply_to(model)
        return transformation.analysis, transformation.problem
    analysis = Analysis(model)
    analysis.read()
    return analysis, compile_model(analysis)


@contextmanager
def transformed(model: Any) -> Iterator[Problem]:
    """The scaled arrays. The transformation is undone afterwards, unless the user had applied it."""
    must_undo = _has_room(model) and not is_transformed(model)
    with PauseGC():
        if must_undo:
            transformation = TransformationFactory("drmsp.cvar")
            transformation.is_kept = False
            transformation.apply_to(model)
            analysis, problem = transformation.analysis, transformation.problem
        else:
            analysis, problem = compiled(model)
        analysis.algebra.clear()  # or the collector walks through every term when it resumes
    try:
        yield replace(with_declared_states(scaled(problem)), original=problem)
    finally:
        if must_undo:
            _undo(model)


def _undo(model: Any) -> None:
    for block in listed_blocks(declaration_of(model).blocks, ""):
        block.del_component(ADDED_BLOCK)
    for objective in getattr(model, _REPLACED):
        objective.activate()
    delattr(model, _REPLACED)
