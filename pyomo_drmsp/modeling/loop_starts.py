"""Refuses a loop that needs an initial state as a number: every turn would take the first turn's value."""

from __future__ import annotations

from collections.abc import Container
from copy import copy
from typing import Any

from pyomo.core.expr import identify_variables

from pyomo_drmsp.modeling.coefficients import Formula
from pyomo_drmsp.modeling.layout import Layout
from pyomo_drmsp.modeling.linear import Linearizer
from pyomo_drmsp.modeling.terms import ExpressionFault, Term


class LoopStarts:
    def __init__(self, stages: Layout, linear: Linearizer, uncertain: Container[int]) -> None:
        self._stages, self._linear, self._uncertain = stages, linear, uncertain
        self._of_row: dict[int, tuple[Any, int]] = {}

    def taken(self) -> list[Any]:
        """The initial states read as numbers since the last call, which a later turn would change."""
        folded = list(self._linear.folded.values())
        self._linear.folded.clear()
        return [var for var in folded if self._changes(var)]

    def note_row(self, constraint: Any) -> None:
        """Right after it is read. Its Vars count as written, since a start of 0 wipes out its factors."""
        if self._linear.folded and (starts := self.taken()):
            latest = max(map(self._stages.stage_of, identify_variables(constraint.expr)), default=0)
            self._of_row[id(constraint)] = starts[0], latest

    def check_row(self, constraint: Any, stage: int) -> None:
        if id(constraint) in self._of_row:
            start, latest = self._of_row[id(constraint)]
            self._check(start, max(stage, latest))

    def tracer(self, starts: list[Any]) -> Linearizer:
        """Reads those as if they were uncertain, so that each term tells whether it depends on them."""
        tracer = copy(self._linear)
        tracer.folded = {}
        tracer.traced = {
            id(var): Formula(lambda _: 0.0, lambda: 0.0, ((self._stages.stage_of(var), var),))
            for var in starts
        }
        return tracer

    def check_term(self, term: Term, stage: int, tracer: Linearizer) -> None:
        for _, param in term[1].params if isinstance(term[1], Formula) else ():
            if id(param) in tracer.traced:
                self._check(param, stage)

    def _check(self, start: Any, stage: int) -> None:
        if self._stages.repeat_from is not None and stage >= self._stages.repeat_from:
            raise ExpressionFault(
                f"needs '{start.name}' as a number, but that is fixed only for the first turn of the loop, "
                f"and then '{self._successor(start).name}' takes its place. Use it linearly, or in a "
                "square of the cost. For a constant, use a Param"
            )

    def _changes(self, start: Any) -> bool:
        var, repeat_from = start, self._stages.repeat_from
        while repeat_from is not None and 0 <= self._stages.stage_of(var) < repeat_from:
            if (var := self._successor(var)) is None:
                return False
            if not var.fixed or var.value != start.value or id(var) in self._uncertain:
                return True
        return False

    def _successor(self, var: Any) -> Any:
        stages, stage = self._stages, self._stages.stage_of(var)
        later = stage + len(stages) - (stages.repeat_from or 0)
        found = stages.namesake(var, stage, later)
        return found if found is not None and stages.stage_of(found) == later else None
