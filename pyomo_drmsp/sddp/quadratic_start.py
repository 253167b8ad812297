"""The first cuts of a problem with squares: those of a linear one below it, whose tangents reach far enough.

Tangents that reach far give steep cuts, which send the first states far out. So the nearest are tried first.
"""

from __future__ import annotations

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace

import numpy as np

from pyomo_drmsp.errors import ModelError, NumericalError
from pyomo_drmsp.lp import variants
from pyomo_drmsp.lp.quadratic.tangents import both_ways, units, with_tangents
from pyomo_drmsp.problem import Stage
from pyomo_drmsp.problem.domains import with_value_span
from pyomo_drmsp.sddp.cut_model import CutModel
from pyomo_drmsp.sddp.diagnosis import explain_unboundedness
from pyomo_drmsp.sddp.recession import Unbounded
from pyomo_drmsp.sddp.stage_solvers import StageSolvers

_REACHES = (3, 7, 11, 16, 21)  # in binary digits


def start_from_tangents(solvers: StageSolvers, add_first_cuts: Callable[[StageSolvers, bool], None]) -> None:
    """`add_first_cuts` is told whether to give up at the first outcome that is unbounded."""
    for reach in _REACHES:
        with suppress(Unbounded, ModelError, NumericalError):
            return add_first_cuts(_below(solvers, reach), True)
    try:
        add_first_cuts(_below(solvers, _REACHES[-1]), False)
    except Unbounded as ray:
        add_first_cuts(_far_out(solvers), False)  # raises again if the gain meets no square
        gain = explain_unboundedness(solvers.model.problem.stages[ray.stage], ray.outcome, ray.direction)
        doubt = "No bound can be proved. Unless a quadratic cost stops it very far out,"
        raise ModelError([f"{doubt} {gain}"]) from None


def _below(solvers: StageSolvers, reach: int) -> StageSolvers:
    model, points = solvers.model, both_ways(np.ldexp(1.0, np.arange(-2, reach + 1)))

    def linear(stage: Stage) -> Stage:
        lp = stage.lp
        return replace(stage, lp=with_tangents(lp, units(lp), [points] * len(lp.squared)))

    stages = [linear(stage) if stage.lp.is_quadratic else stage for stage in model.problem.stages]
    below = CutModel(replace(model.problem, stages=stages), model.has_u)
    below.pools = model.pools
    return StageSolvers(below, solvers.choice, solvers.poll, solvers.counts)


def _far_out(solvers: StageSolvers) -> StageSolvers:
    """The homogeneous problem, in which nothing that is squared may move. It has cuts of its own."""

    def homogeneous(stage: Stage) -> Stage:
        values = variants.homogeneous_values(stage.lp, stage.values)
        return with_value_span(replace(stage, lp=variants.homogeneous(stage.lp), evaluate=lambda _: values))

    problem = solvers.model.problem
    far = CutModel(replace(problem, stages=list(map(homogeneous, problem.stages))))
    return StageSolvers(far, solvers.choice, solvers.poll, solvers.counts)
