"""Stand-ins for the Vars, Constraints and Blocks that the stages need and the user's model lacks.

They answer to Pyomo's ways of asking for a name, and the model itself is never changed.
"""

from __future__ import annotations

from collections.abc import Hashable
from typing import Any


class Added:
    """A Var or a Constraint of one stage."""

    # So that nothing loads a value into it, or evaluates it.
    fixed, active = True, False

    def __init__(self, block: Any, local_name: str) -> None:
        self._block, self.local_name = block, local_name

    @property
    def name(self) -> str:
        return f"{self._block.name}.{self.local_name}"

    def getname(self, fully_qualified: bool = True, relative_to: Any = None) -> str:
        return self.local_name if relative_to is self._block else self.name

    def parent_block(self) -> Any:
        return self._block

    def parent_component(self) -> Added:
        return self

    def index(self) -> None:
        return None


class StandIn(Added):
    """The Var for a Param that follows its own past."""

    def __init__(self, block: Any, local_name: str, param: Any, stage: int) -> None:
        super().__init__(block, local_name)
        self.param = self.lower = self.upper = param
        self.stage = stage

    def __rmul__(self, factor: Any) -> Any:
        return factor * self.param


class AddedBlock:
    """A stage that has no block. `names` gives the model's components their names in it."""

    def __init__(self, model: Any, stem: str, label: Hashable, names: Any = None) -> None:
        self._model, self.names = model, names
        self.name = f"{stem}[{','.join(map(str, label)) if isinstance(label, tuple) else label}]"

    def model(self) -> Any:
        return self._model.model()

    def parent_block(self) -> None:
        return None
