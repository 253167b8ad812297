"""The user's names for the parts of a stage's LP. Naming is slow in Pyomo, so it waits until needed."""

from __future__ import annotations

from collections.abc import Callable, Hashable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from pyomo_drmsp.modeling.params import param_aliases


@dataclass
class StageNames:
    label: Hashable
    component: Any
    #: The Var behind each column but the cost-to-go.
    variables: list[Any]
    leaving: list[Any]
    constraints: list[Any]
    uncertain: list[Any]
    #: A Var's name in this stage.
    name_of: Callable[[Any], str]

    def __post_init__(self) -> None:
        self._model = self.component.model()  # components hold their parents only weakly

    @property
    def block(self) -> str:
        return str(self.component.name)

    @cached_property
    def columns(self) -> list[str]:
        return list(map(self.name_of, self.variables))

    @cached_property
    def states(self) -> list[str]:
        return list(map(self.name_of, self.leaving))

    @cached_property
    def rows(self) -> list[str]:
        return [constraint.name for constraint in self.constraints]

    @cached_property
    def param_aliases(self) -> list[list[Hashable]]:
        return param_aliases(self.uncertain, self.component)

    @property
    def params(self) -> list[str]:
        return [str(aliases[0]) for aliases in self.param_aliases]
