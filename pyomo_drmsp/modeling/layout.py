"""What the analysis needs to know of a model's stages, be they blocks or periods of time."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Hashable, Iterator, Mapping
from numbers import Real
from typing import Any

import pandas as pd
from pyomo.core.base.block import BlockData

from pyomo_drmsp.columns import as_rows
from pyomo_drmsp.errors import ModelError
from pyomo_drmsp.modeling.added import AddedBlock
from pyomo_drmsp.modeling.components import Stages, Uncertainty
from pyomo_drmsp.modeling.declared import takes

NO_STAGE = -1


class Layout(ABC):
    by_time = False
    #: Whether names tell the periods of a stage apart by their position.
    has_positions = False

    def __init__(self, model: Any, declaration: Stages) -> None:
        self._model, self.name = model, declaration.name
        self.blocks: list[Any] = []
        self.labels: list[Hashable] = []
        self.repeat_from: int | None = None
        #: For each stage that another follows, the factor between the two.
        self.discounts: list[float] = []
        #: Each with its stage and its name.
        self.uncertainties: list[tuple[int, Any, str]] = []
        #: The ids of the Vars in `decide_before=`.
        self.committed: set[int] = set()
        #: Whether a stage was put in front, for what is decided before the first outcome.
        self.has_opening = False
        #: As in `Placement`.
        self.totals: dict[int, Any] = {}
        self.wraps: dict[int, list[Any]] = {}

    def __len__(self) -> int:
        return len(self.blocks)

    @abstractmethod
    def stage_of(self, component: Any) -> int:
        """Its stage, or NO_STAGE. `decide_before=` does not change it."""

    @abstractmethod
    def variables(self, containers: tuple[type, ...]) -> list[list[Any]]:
        """Each stage's Vars, in blocks of these types."""

    @abstractmethod
    def namesake(self, component: Any, stage: int, other: int) -> Any:
        """What is to stage `other` as the component is to `stage`, or None."""

    def series_of(self, component: Any) -> Hashable:
        """The same for components that differ only in their time."""
        return id(component)

    def series_name(self, component: Any) -> str:
        return str(component.local_name)

    def note_rows(self, rows: list[tuple[Any, int]]) -> None:  # noqa: B027
        """Learn each Constraint's stage, which its name may depend on."""

    def _declared(
        self, declaration: Stages, labels: list[Hashable], faults: list[str]
    ) -> Iterator[tuple[int, Any, str]]:
        """Every Uncertainty and its name, with its position among the labels if `uncertainty=` gives one."""
        numbers = {label: stage for stage, label in enumerate(labels)}
        given = {id(each) for _, each in declaration.uncertainties}
        for each in self._model.component_objects(Uncertainty, active=True):
            if id(each) not in given:
                yield NO_STAGE, each, each.name
        for label, each in declaration.uncertainties:
            name = AddedBlock(self._model, f"{self.name}.uncertainty", label).name.removesuffix("[None]")
            if not isinstance(each, Uncertainty):
                faults.append(
                    f"'{name}' is of type {type(each).__name__}. Make it Uncertainty(params, outcomes)."
                )
            elif label is not None and label not in numbers:
                faults.append(f"'{self.name}' has an uncertainty for {label!r}, {self._no_stage(labels)}.")
            else:
                yield NO_STAGE if label is None else numbers[label], each, name

    @staticmethod
    def _no_stage(labels: list[Hashable]) -> str:
        return f"which is none of its stages {labels[0]!r} to {labels[-1]!r}"

    def _open(self) -> None:
        first = self.labels[0]
        label = first - 1 if isinstance(first, int) and first - 1 not in self.labels else "start"
        self.labels, self.has_opening = [label, *self.labels], True
        self.blocks = [AddedBlock(self._model, self.name, label), *self.blocks]
        self.discounts = [1.0, *self.discounts]
        self.repeat_from = None if self.repeat_from is None else self.repeat_from + 1

    def _read_horizon(self, declaration: Stages, faults: list[str]) -> None:
        self.repeat_from = self._repeat_from(declaration.repeat_from, faults)
        self.discounts = self._discounts(declaration.discount, faults)

    def _discounts(self, given: Any, faults: list[str]) -> list[float]:
        labels = self.labels[: -1 if self.repeat_from is None else None]
        try:
            by_stage = [_discount_of(given, label) for label in labels or self.labels]
        except LookupError as error:
            faults.append(f"The discount of '{self.name}' has no value for stage {error}. Give it one.")
            return [0.5] * len(labels)
        for label, factor in zip(self.labels, by_stage, strict=False):
            if not isinstance(factor, Real) or not 0 < float(factor) < math.inf:
                where = f" after stage {label!r}" if len(set(map(repr, by_stage))) > 1 else ""
                faults.append(
                    f"'{self.name}' has discount={factor!r}{where}. "
                    "It must be a positive number, usually up to 1."
                )
                return [0.5] * len(labels)
        if self.repeat_from is not None and math.prod(by_stage[self.repeat_from :]) >= 1:
            faults.append(f"'{self.name}' repeats for ever, so it needs a discount below 1 over each turn.")
        return [float(factor) for factor in by_stage[: len(labels)]]

    def _repeat_from(self, given: Any, faults: list[str]) -> int | None:
        if given is None:
            return None
        for stage, (block, label) in enumerate(zip(self.blocks, self.labels, strict=True)):
            if given is block or (not isinstance(given, BlockData) and given in (label, block.name)):
                return stage
        faults.append(f"'{self.name}' has repeat_from={given}, {self._no_stage(self.labels)}.")
        return None


def _discount_of(given: Any, label: Hashable) -> Any:
    if isinstance(given, Mapping | pd.Series) or getattr(given, "is_indexed", bool)():
        given = given[label]
    elif callable(given) and not hasattr(given, "is_expression_type") and not takes(given, 0):
        given = given(label)
    return given() if callable(given) else given  # a Param, or an expression of Params


def declaration_of(model: Any) -> Stages:
    if not isinstance(model, BlockData):
        raise ModelError([f"A Pyomo model was expected, not {type(model).__name__}."])
    if not model.parent_component().is_constructed():
        raise ModelError(["The model is abstract. Call create_instance() and pass the result."])
    found = list(model.component_objects(Stages, active=True))
    if not found:
        raise ModelError(["The model declares no stages. Add a line such as `m.stages = Stages(time=m.T)`."])
    if len(found) > 1:
        raise ModelError(
            [f"The model has several Stages: {', '.join(each.name for each in found)}. Keep one."]
        )
    return found[0]


def is_random(uncertainty: Uncertainty) -> bool:
    try:
        return len(as_rows(uncertainty.outcomes, None, "outcomes")) > 1
    except ValueError:  # reported where it is read
        return False
