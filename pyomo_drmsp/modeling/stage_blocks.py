"""Finding a model's stages, and the stage that any component sits in."""

from __future__ import annotations

import inspect
import math
from collections.abc import Hashable, Mapping
from numbers import Real
from typing import Any

import pandas as pd
from pyomo.core.base.block import Block, BlockData

from pyomo_drmsp.errors import ModelError
from pyomo_drmsp.modeling.components import Stages

NO_STAGE = -1


class StageBlocks:
    """Raises at once if the stages themselves cannot be made out, and else adds to `faults`."""

    def __init__(self, model: Any, faults: list[str]) -> None:
        declaration = _declaration(model)
        self.name = declaration.name
        self.blocks = _blocks(declaration)
        indices = [block.index() for block in self.blocks]
        has_indices = None not in indices and len(set(indices)) == len(indices)
        self.labels: list[Hashable] = indices if has_indices else list(range(1, len(indices) + 1))
        self._stage_by_block = {id(block): stage for stage, block in enumerate(self.blocks)}
        self._check_blocks(model)
        self.repeat_from = self._repeat_from(declaration.repeat_from, faults)
        #: For each stage that another follows, the factor between the two.
        self.discounts = self._discounts(declaration.discount, faults)

    def __len__(self) -> int:
        return len(self.blocks)

    def stage_of(self, component: Any) -> int:
        """The stage around a component, or NO_STAGE."""
        return self._stage_at(component.parent_block() if hasattr(component, "parent_block") else None)

    def _stage_at(self, block: Any) -> int:
        if block is None:
            return NO_STAGE
        if id(block) not in self._stage_by_block:
            self._stage_by_block[id(block)] = self._stage_at(block.parent_block())
        return self._stage_by_block[id(block)]

    def _check_blocks(self, model: Any) -> None:
        faults = []
        for stage, block in enumerate(self.blocks):
            if self._stage_by_block[id(block)] != stage:
                faults.append(f"'{self.name}' lists '{block.name}' twice. Each stage needs its own block.")
            elif block.model() is not model.model():
                faults.append(f"'{self.name}' lists '{block.name}', which is not part of this model.")
            elif self.stage_of(block) != NO_STAGE:
                faults.append(f"Stage '{block.name}' lies inside another stage. Move it out.")
            elif not block.active:
                faults.append(
                    f"Stage '{block.name}' is deactivated. Activate it, or drop it from '{self.name}'."
                )
        if faults:
            raise ModelError(faults)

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
        first, last = self.labels[0], self.labels[-1]
        faults.append(
            f"'{self.name}' has repeat_from={given}, which is none of its stages {first!r} to {last!r}."
        )
        return None


def _discount_of(given: Any, label: Hashable) -> Any:
    if isinstance(given, Mapping | pd.Series) or getattr(given, "is_indexed", bool)():
        given = given[label]
    elif callable(given) and not hasattr(given, "is_expression_type") and _needs_arguments(given):
        given = given(label)
    return given() if callable(given) else given  # a Param, or an expression of Params


def _needs_arguments(function: Any) -> bool:
    try:
        inspect.signature(function).bind()
    except (TypeError, ValueError):
        return True
    return False


def _declaration(model: Any) -> Stages:
    if not isinstance(model, BlockData):
        raise ModelError([f"A Pyomo model was expected, not {type(model).__name__}."])
    if not model.parent_component().is_constructed():
        raise ModelError(["The model is abstract. Call create_instance() and pass the result."])
    found = list(model.component_objects(Stages, active=True))
    if not found:
        raise ModelError(["The model declares no stages. Add a line such as `m.stages = Stages(m.week)`."])
    if len(found) > 1:
        raise ModelError(
            [f"The model has several Stages: {', '.join(each.name for each in found)}. Keep one."]
        )
    return found[0]


def _blocks(declaration: Stages) -> list[BlockData]:
    blocks: list[BlockData] = []
    for given in declaration.blocks if isinstance(declaration.blocks, list) else [declaration.blocks]:
        if not isinstance(given, Block | BlockData):
            raise ModelError([f"'{declaration.name}' lists '{given}', which is not a Block."])
        if given.is_indexed():
            blocks += [given[index] for index in (given if given.index_set().isordered() else sorted(given))]
        else:
            blocks.append(given)
    if not blocks:
        raise ModelError([f"'{declaration.name}' lists no blocks. A model needs at least one stage."])
    return blocks
