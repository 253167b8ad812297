"""The stages of a model that is indexed by time, for the analysis to read as it reads blocks."""

from __future__ import annotations

from collections.abc import Hashable
from contextlib import suppress
from functools import cached_property
from typing import Any

import pyomo.environ as pyo

from pyomo_drmsp.cautions import warn
from pyomo_drmsp.modeling.added import Added, AddedBlock
from pyomo_drmsp.modeling.commitments import chosen
from pyomo_drmsp.modeling.components import Stages
from pyomo_drmsp.modeling.layout import NO_STAGE, Layout, is_random
from pyomo_drmsp.modeling.params import flatten_params
from pyomo_drmsp.modeling.time.indexing import Indexing, Moment
from pyomo_drmsp.modeling.time.inference import infer_from_stages
from pyomo_drmsp.modeling.time.names import TimeNames
from pyomo_drmsp.modeling.time.placement import EARLY, Placement


class TimeStages(Layout):
    by_time = True

    def __init__(self, model: Any, declaration: Stages, faults: list[str]) -> None:
        super().__init__(model, declaration)
        assert declaration.periods is not None
        self._periods = periods = declaration.periods
        self._indexing = Indexing(periods)
        self._numbers = {label: stage for stage, label in enumerate(periods.labels)}
        found = self._find_uncertainties(declaration, faults)
        params = [(param, stage) for stage, each, _ in found for param in _params(each)]
        self._placement = placement = Placement(
            model, periods, self._indexing, params, self._given(declaration, faults)
        )
        faults += placement.faults
        if not (placement.moments or placement.faults or declaration.placement) and len(periods) > 1:
            faults.append(
                f"No Var is indexed by the time of '{self.name}', which runs from {periods.values[0]!r} to "
                f"{periods.values[-1]!r}. Pass time= the Set that the Vars have."
            )
        for doubt in [] if faults else placement.doubts:
            warn(doubt)
        self.totals, self.wraps = placement.totals, placement.wraps
        self._first, self._last = self._ends(declaration, {stage for stage, _, _ in found}, faults)
        self.labels = periods.labels[self._first : self._last + 1]
        self.blocks = [AddedBlock(model, self.name, label) for label in self.labels]
        self._read_horizon(declaration, faults)
        variables = placement.usage.variables
        self.committed = chosen(declaration, variables, lambda var: var.name, faults)
        starts_random = any(stage == self._first and is_random(each) for stage, each, _ in found)
        if (starts_random or self.repeat_from == 0) and self._decides_early():
            self._open()
        self.uncertainties = [(self._final(stage), each, name) for stage, each, name in found]
        self._stages = {key: self._final(stage) for key, stage in placement.stages.items()}
        self._name_stages([(param, self._final(stage)) for param, stage in params])

    def _find_uncertainties(self, declaration: Stages, faults: list[str]) -> list[tuple[int, Any, str]]:
        found = []
        for stage, each, name in self._declared(declaration, self._periods.labels, faults):
            if stage == NO_STAGE:  # its block tells, or else its Params do
                parts = (
                    _params(each) if each.parent_block() is None else [each.parent_block(), *_params(each)]
                )
                times = [moment.period for part in parts if (moment := self._indexing.moment(part))]
                stages = {self._periods.stages[t] for t in times if 0 <= t < len(self._periods)}
                if len(stages) != 1:
                    faults.append(
                        f"Uncertainty '{name}' is not of one stage. Give each stage its own, as in "
                        "uncertainty=lambda t: Uncertainty(m.demand[t], ...)."
                    )
                    continue
                stage = stages.pop()
            found.append((stage, each, name))
        return found

    def _given(self, declaration: Stages, faults: list[str]) -> dict[int, int]:
        given: dict[int, int] = {}
        labels: list[Any] = self._periods.labels
        for var, label in declaration.placement:
            if getattr(var, "ctype", None) is not pyo.Var:
                faults.append(f"'{self.name}' has '{var}' in placement=, which is no Var of the model.")
            elif label is not None:
                with suppress(TypeError):  # `t - 1` runs off the start
                    if label in self._numbers:
                        given[id(var)] = self._numbers[label]
                    elif labels[0] <= labels[-1] and not min(labels) <= label <= max(labels):
                        given[id(var)] = EARLY if label < labels[0] else len(labels) - 1
                if id(var) not in given:
                    faults.append(f"Var '{var.name}' has the placement {label!r}, {self._no_stage(labels)}.")
        return given

    def _ends(self, declaration: Stages, uncertain: set[int], faults: list[str]) -> tuple[int, int]:
        """The first and the last stage. A point of time that only the stocks have is none."""
        periods, placement, failed = self._periods, self._placement, declaration.failed_lookups
        first, last, usage = 0, len(periods.labels) - 1, placement.usage
        if last and last not in uncertain:
            own = [var for var in usage.variables if placement.stages[id(var)] == last]
            is_unused = not any(usage.rows_of[id(var)] or id(var) in usage.priced for var in own)
            last -= all(var.fixed for var in own) or (is_unused and periods.labels[last] in failed)
        if last and 0 not in uncertain and periods.stages[1] == 1:
            own = [var for var in usage.variables if placement.stages[id(var)] == 0 and usage.is_open(var)]
            first += not own and (periods.labels[0] in failed or not periods.begin_together)
        for label in failed.keys() & periods.labels[first : last + 1]:
            faults.append(
                f"The uncertainty= of '{self.name}' failed for stage {label!r} with {failed[label]}. "
                "Let it return None for a stage that is known."
            )
        return first, last

    def _decides_early(self) -> bool:
        stages, first = self._placement.stages, self._first
        return bool(self.wraps) or any(
            stages[id(var)] < first + (id(var) in self.committed) and self._placement.usage.is_open(var)
            for var in self._placement.usage.variables
        )

    def _final(self, stage: int) -> int:
        """From the number of a stage among the periods' to its position."""
        return max(min(stage, self._last) - self._first + self.has_opening, 0)

    def _name_stages(self, params: list[tuple[Any, int]]) -> None:
        spans: dict[int, list[int]] = {}
        for period, stage in enumerate(self._periods.stages):
            if self._first <= stage <= self._last:
                spans.setdefault(stage, []).append(period)
        self.has_positions = has_positions = any(len(span) > 1 for span in spans.values())
        firsts, self._lasts = [span[0] for span in spans.values()], [span[-1] for span in spans.values()]
        if self.has_opening:
            self._lasts.insert(0, firsts[0] - 1)
            firsts.insert(0, firsts[0] - (not has_positions))
        self.names = TimeNames(self._indexing, firsts, has_positions, self._placement.shifted)
        for stage, block in enumerate(self.blocks):
            block.names, self.names.stage_of_block[id(block)] = self.names, stage
        self.names.align(
            [*params, *((var, self._stages[id(var)]) for var in self._placement.usage.variables)]
        )

    def note_rows(self, rows: list[tuple[Any, int]]) -> None:
        rows = [(each, stage) for each, stage in rows if not isinstance(each, Added)]
        indexed = [row for row in rows if not isinstance(row[0].parent_component(), pyo.ConstraintList)]
        shift = self._first - self.has_opening
        infer_from_stages(self._indexing, self._periods, [(each, stage + shift) for each, stage in indexed])
        self.names.align(rows)

    def variables(self, containers: tuple[type, ...]) -> list[list[Any]]:
        found: list[list[Any]] = [[] for _ in self.blocks]
        for var in self._placement.usage.variables:
            found[self._stages[id(var)]].append(var)
        return found

    def stage_of(self, component: Any) -> int:
        if id(component) in self._stages:
            return self._stages[id(component)]
        if isinstance(component, Added) or not hasattr(component, "parent_block"):
            return NO_STAGE
        if (
            component.model() is not self._model.model()
            or (moment := self._indexing.moment(component)) is None
        ):
            return NO_STAGE
        stages = self._periods.stages
        return self._final(EARLY if moment.period < 0 else stages[min(moment.period, len(stages) - 1)])

    def series_of(self, component: Any) -> Hashable:
        if isinstance(component, Added):
            return id(component)
        moment = self._placement.moments.get(id(component)) or self._indexing.moment(component)
        return id(component) if moment is None else moment.series

    def series_name(self, component: Any) -> str:
        return component.local_name if isinstance(component, Added) else self.names.series(component)

    def namesake(self, component: Any, stage: int, other: int) -> Any:
        """A Var without time is its own."""
        if (moment := self._indexing.moment(component)) is None:
            return component if id(component) in self._stages else None
        wanted = Moment(moment.series, moment.period + self._lasts[other] - self._lasts[stage])
        if id(component) in self._stages:
            return self._by_moment.get(wanted)
        family = moment.series[0]
        whole = (
            each
            for each in self._model.component_objects(component.ctype)
            if each.local_name == family[-1][0]
        )
        return next(
            (x for each in whole for x in _elements(each) if self._indexing.moment(x) == wanted), None
        )

    @cached_property
    def _by_moment(self) -> dict[Moment, Any]:
        moments = self._placement.moments
        return {moments[id(var)]: var for var in self._placement.usage.variables if id(var) in moments}


def _params(uncertainty: Any) -> list[Any]:
    """None if they are faulty, which is reported where the Uncertainty is read."""
    try:
        return flatten_params(uncertainty.params)
    except ValueError:
        return []


def _elements(whole: Any) -> list[Any]:
    return [each for each in whole.values() if hasattr(each, "parent_block")]
