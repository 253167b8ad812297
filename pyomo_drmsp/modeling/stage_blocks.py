"""The stages of a model that has a block for each."""

from __future__ import annotations

from typing import Any

import pyomo.environ as pyo

from pyomo_drmsp.errors import ModelError
from pyomo_drmsp.modeling.added import AddedBlock
from pyomo_drmsp.modeling.commitments import chosen
from pyomo_drmsp.modeling.components import Stages
from pyomo_drmsp.modeling.declared import block_labels, listed_blocks
from pyomo_drmsp.modeling.layout import NO_STAGE, Layout, is_random
from pyomo_drmsp.modeling.params import name_inside, namesake


class StageBlocks(Layout):
    """Raises at once if the stages themselves cannot be made out, and else adds to `faults`."""

    def __init__(self, model: Any, declaration: Stages, faults: list[str]) -> None:
        super().__init__(model, declaration)
        self.blocks = listed_blocks(declaration.blocks, self.name)
        self.labels = block_labels(self.blocks)
        self._stage_by_block = {id(block): stage for stage, block in enumerate(self.blocks)}
        self._check_blocks(model)
        self._read_horizon(declaration, faults)
        for stage, each, name in self._declared(declaration, self.labels, faults):
            if stage == NO_STAGE and (stage := self.stage_of(each)) == NO_STAGE:
                faults.append(f"Uncertainty '{name}' is in no stage. Move it into its stage's block.")
            else:
                self.uncertainties.append((stage, each, name))
        if declaration.decide_before:
            self._commit(declaration, faults)

    def _commit(self, declaration: Stages, faults: list[str]) -> None:
        by_stage = self.variables((pyo.Block,))
        variables = [var for own in by_stage for var in own]
        self.committed = chosen(
            declaration, variables, lambda var: name_inside(var, self.blocks[self.stage_of(var)]), faults
        )
        starts_random = any(stage == 0 and is_random(each) for stage, each, _ in self.uncertainties)
        if (starts_random or self.repeat_from == 0) and self.committed.intersection(map(id, by_stage[0])):
            self._open()
            self._stage_by_block = {id(block): stage for stage, block in enumerate(self.blocks)}
            self.uncertainties = [(stage + 1, each, name) for stage, each, name in self.uncertainties]

    def variables(self, containers: tuple[type, ...]) -> list[list[Any]]:
        found: list[list[Any]] = [[] for _ in self.blocks]
        for own, block in zip(found, self.blocks, strict=True):
            for whole in (
                ()
                if isinstance(block, AddedBlock)
                else block.component_objects(pyo.Var, descend_into=containers)
            ):
                own += () if whole.is_reference() else whole.values()
        return found

    def namesake(self, component: Any, stage: int, other: int) -> Any:
        if isinstance(self.blocks[other], AddedBlock):
            return None
        if self.stage_of(component) != NO_STAGE:
            return namesake(component, self.blocks[stage], self.blocks[other])
        whole, index = component.parent_component(), component.index()  # as in `m.price[t]`
        parts = index if isinstance(index, tuple) else (index,)
        moved = tuple(self.labels[other] if part == self.labels[stage] else part for part in parts)
        return whole[moved] if moved != parts and moved in whole else None

    def stage_of(self, component: Any) -> int:
        block = component.parent_block() if hasattr(component, "parent_block") else None
        return self._stage_by_block.get(id(block)) or self._stage_at(block)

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
