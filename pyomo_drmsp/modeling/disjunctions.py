"""Keeps the result of `gdp.bigm` and `gdp.hull` true in every outcome.

Both turn mutable Params into their values of the moment: the hull in its rows and in its copies of the Vars'
bounds, and big-M in its estimates of M. Where that would change the model, their rows are set aside, and the
disjunct's own constraint is read as a big-M row whose M follows the outcome.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np
import pyomo.environ as pyo
from pyomo.core.expr import identify_variables
from pyomo.gdp import Disjunct, GDP_Error
from pyomo.gdp.util import get_transformed_constraints

from pyomo_drmsp.modeling.coefficients import Coefficient, Formula, times, total
from pyomo_drmsp.modeling.joint import Noise
from pyomo_drmsp.modeling.layout import NO_STAGE, Layout
from pyomo_drmsp.modeling.linear import Linearizer
from pyomo_drmsp.modeling.terms import ExpressionFault, LagFault, Row

_WRITTEN = "_pyomo_gdp_"  # begins the name of a block that a transformation wrote; its own name follows
_METHODS = ("bigm", "hull")


class _Source(NamedTuple):
    """A disjunct's constraint as its author wrote it."""

    row: Row
    variables: list[Any]
    #: The disjunct that holds it, and those around that.
    disjuncts: list[Any]
    #: What stands for it now: rows, or a copy of a Var that the hull fixed at 0.
    images: list[Any]
    method: str


class Disjunctions:
    """`stale` has the constraints to read anew through `rows`, and `replaces` tells which rows give way.

    `faults` has what the transformations have lost for good.
    """

    def __init__(self, model: Any, stages: Layout, noises: list[Noise], linear: Linearizer) -> None:
        self._stages, self._noises, self._linear = stages, noises, linear
        self._lagged: list[str] = []
        found = list(model.component_data_objects(Disjunct, descend_into=(pyo.Block, Disjunct)))
        #: The types of block whose Vars count. A transformed Disjunct is deactivated, but keeps its Vars.
        self.containers = (pyo.Block, Disjunct) if any(map(_counts, found)) else (pyo.Block,)
        sources = [source for disjunct in found for source in self._sources(disjunct)]
        self.faults = [*self._lagged, *self._lost_bounds(sources), *self._other_methods(model, found)]
        #: By stage and id, the Vars that the hull's copies misrepresent.
        self._detached = {key for source in sources for key in self._misrepresented(source)}
        self._stale = {id(source.row.constraint): source for source in sources if self._is_stale(source)}
        self.stale = [source.row.constraint for source in self._stale.values()]
        self._replaced = {id(image) for source in self._stale.values() for image in source.images}

    def replaces(self, constraint: Any) -> bool:
        if self._detached and constraint.parent_component().local_name == "disaggregationConstraints":
            stage = self._stages.stage_of(constraint)
            return any((stage, id(var)) in self._detached for var in identify_variables(constraint.expr))
        return id(constraint) in self._replaced

    def rows(self, constraint: Any) -> list[Row]:
        """For each side, `±body + M·Σ chosen ≤ ±side + M·count`, over the disjuncts around it."""
        source, stage = self._stale[id(constraint)], self._stages.stage_of(constraint)
        chosen = [term for each in source.disjuncts for term in self._linear.terms(each.binary_indicator_var)]
        rows = []
        for sign, side in ((-1.0, source.row.lower), (1.0, source.row.upper)):
            if isinstance(side, Formula) or np.isfinite(side):
                terms = [(var, times(sign, factor), home) for var, factor, home in source.row.terms]
                reach = total([times(-sign, side), *(self._most(var, a, stage) for var, a, _ in terms)])
                big = _numeric(lambda excess: np.maximum(excess, 0.0), reach)
                terms += [(var, times(big, factor), home) for var, factor, home in chosen]
                limit = total([times(sign, side), times(float(len(source.disjuncts)), big)])
                rows.append(Row(constraint, -np.inf, terms, limit))
        return rows

    def _sources(self, disjunct: Any) -> Iterator[_Source]:
        nest = [block for block in _ancestry(disjunct) if block.ctype is Disjunct]
        outermost = nest[-1].transformation_block
        if disjunct.transformation_block is None or outermost is None:
            return
        method = _method(disjunct.transformation_block.parent_block())
        if method not in _METHODS or not all(block.active for block in _ancestry(outermost)):
            return
        for constraint in disjunct.component_data_objects(pyo.Constraint):
            if any(_is_written(block) for block in _ancestry(constraint.parent_block())):
                continue
            try:
                row, images = self._linear.row(constraint), _images(constraint)
                variables = [var for var, _, _ in row.terms if var is not None]
                for var in variables:
                    self._declared(var)
            except LagFault as fault:
                self._lagged.append(f"Constraint '{constraint.name}' {fault}.")
                continue
            except (ExpressionFault, RecursionError):
                continue  # it is reported where the images or the Vars are read
            if images:
                yield _Source(row, variables, nest, images, method)

    def _lost_bounds(self, sources: list[_Source]) -> Iterator[str]:
        """From Pyomo 6.11, the hull overwrites the bounds of the user's own Vars with numbers."""
        hulled = {id(var): var for each in sources if each.method == "hull" for var in each.variables}
        for var in hulled.values():
            try:
                given = var.parent_component()._rule_bounds(var.parent_block(), var.index())
                first = [None if side is None else self._linear.number(side) for side in given]
            except Exception:  # no bounds were declared, or their rule cannot be asked again
                continue
            for before, now in zip(first, self._declared(var), strict=True):
                if isinstance(before, Formula) and not isinstance(now, Formula):
                    yield (
                        f"Var '{var.name}' was declared with the uncertain bound {before.express()}, which "
                        f"'gdp.hull' has replaced by {now:g}. Set it again afterwards, or apply 'gdp.bigm'."
                    )

    def _other_methods(self, model: Any, disjuncts: list[Any]) -> Iterator[str]:
        """They derive cuts, bounds and Ms, and even drop disjuncts, from the values of the moment."""
        blocks = model.component_data_objects(pyo.Block, active=True) if disjuncts else ()
        if all(_method(block) in _METHODS for block in blocks if _is_written(block)):
            return
        for disjunct in disjuncts:
            for constraint in disjunct.component_data_objects(pyo.Constraint):
                with suppress(ExpressionFault, RecursionError):
                    row, stage = self._linear.row(constraint), self._stages.stage_of(constraint)
                    variables = [var for var, _, _ in row.terms if var is not None]
                    if _is_uncertain(row) or any(self._outgrows(var, stage) for var in variables):
                        yield (
                            f"Constraint '{constraint.name}' depends on uncertain Params, whose values of "
                            "the moment a transformation has written into the model. Apply only 'gdp.bigm' "
                            "or 'gdp.hull'."
                        )

    def _misrepresented(self, source: _Source) -> list[tuple[int, int]]:
        stage = self._stages.stage_of(source.row.constraint)
        is_pinned = _is_uncertain(source.row) and any(image.ctype is pyo.Var for image in source.images)
        return [(stage, id(var)) for var in source.variables if is_pinned or self._outgrows(var, stage)]

    def _is_stale(self, source: _Source) -> bool:
        constraint, stage = source.row.constraint, self._stages.stage_of(source.row.constraint)
        if not _is_uncertain(source.row) and not any(
            (stage, id(var)) in self._detached for var in source.variables
        ):
            return False
        if source.method != "bigm":
            return True
        # Big-M keeps the constraint itself as it was, and an M that the user gave is the user's word.
        sides = pyo.TransformationFactory("gdp.bigm").get_M_value_src(constraint)
        return any(big is not None and origin is None for big, origin, _ in sides)

    def _outgrows(self, var: Any, stage: int) -> bool:
        """Whether the Var may leave the bounds that a transformation saw."""
        declared = self._declared(var)
        return any(isinstance(bound, Formula) for bound in declared) or self._range(var, stage) != declared

    def _declared(self, var: Any) -> tuple[Coefficient, Coefficient]:
        """A fixed Var is an initial state, whose bounds outlast its value."""
        lower, upper = (var if var.fixed and side is None else side for side in (var.lower, var.upper))
        return (
            -np.inf if lower is None else self._linear.number(lower),
            np.inf if upper is None else self._linear.number(upper),
        )

    def _range(self, var: Any, stage: int) -> tuple[Coefficient, Coefficient]:
        """A state's covers all outcomes of its own stage, and the Vars that take its place in a loop."""
        owner, blocks, repeat_from = self._stages.stage_of(var), self._stages.blocks, self._stages.repeat_from
        if not NO_STAGE < owner < stage:
            return self._declared(var)
        lower, upper = np.inf, -np.inf
        while var is not None:
            least, most = map(self._in_all_outcomes, self._declared(var))
            lower, upper = min(lower, float(np.min(least))), max(upper, float(np.max(most)))
            if repeat_from is None or not owner < repeat_from <= stage:
                break
            later = owner + len(blocks) - repeat_from
            var, owner = self._stages.namesake(var, owner, later), later
        return lower, upper

    def _in_all_outcomes(self, bound: Coefficient) -> Any:
        if not isinstance(bound, Formula):
            return bound
        owners = {owner for owner, _ in bound.params}
        noise = self._noises[owners.pop()]
        # Otherwise the Uncertainty or the bound has a fault of its own, which is reported.
        return bound.evaluate(noise.outcomes) if noise.has_outcomes and not owners else 0.0

    def _most(self, var: Any, factor: Coefficient, stage: int) -> Coefficient:
        if var is None:
            return factor
        most = _numeric(_greatest_product, factor, *self._range(var, stage))
        if not np.isfinite(self._in_all_outcomes(most)).all():
            raise ExpressionFault(f"is in a Disjunct, so '{var.name}' needs finite bounds in every outcome")
        return most


def _counts(disjunct: Any) -> bool:
    return bool(disjunct.active or disjunct.transformation_block is not None)


def _ancestry(block: Any) -> Iterator[Any]:
    while block is not None:
        yield block
        block = block.parent_block()


def _is_written(block: Any) -> bool:
    return bool(block.parent_component().local_name.startswith(_WRITTEN))


def _method(written: Any) -> str:
    return str(written.local_name.removeprefix(_WRITTEN).partition("_reformulation")[0])


def _images(constraint: Any) -> list[Any]:
    """The hull transforms the rows of a nested disjunct once more for each disjunct around it."""
    try:
        images = get_transformed_constraints(constraint)
    except GDP_Error:  # it was deactivated by hand
        return []
    return [last for image in images for last in ([image] if image.active else _images(image))]


def _is_uncertain(row: Row) -> bool:
    return any(isinstance(each, Formula) for each in (row.lower, row.upper, *(a for _, a, _ in row.terms)))


def _greatest_product(factor: Any, lower: Any, upper: Any) -> Any:
    return factor * np.where(factor > 0, upper, np.where(factor < 0, lower, 0.0))


def _numeric(function: Callable[..., Any], *arguments: Coefficient) -> Coefficient:
    """A function of coefficients, for rows alone: only costs need a Formula's Pyomo expression."""
    params = tuple(param for each in arguments if isinstance(each, Formula) for param in each.params)
    if not params:
        return float(function(*arguments))
    return Formula(
        lambda table: function(*(a.evaluate(table) if isinstance(a, Formula) else a for a in arguments)),
        lambda: np.nan,
        params,
    )
