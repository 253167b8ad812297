"""The stages and the links between them.

Everything here minimises. `Stage.scale` and `Problem.money` lead back to the user's units.
"""

from __future__ import annotations

from collections.abc import Callable, Hashable
from dataclasses import dataclass
from functools import cached_property
from typing import Protocol

import numpy as np

from pyomo_drmsp.ambiguity import Region
from pyomo_drmsp.arrays import Flags, Floats, Ints
from pyomo_drmsp.lp.stage_lp import StageLP


class Names(Protocol):
    """What the user calls the parts of a stage. The lists are made when first needed."""

    @property
    def label(self) -> Hashable:
        """The block's index."""

    @property
    def block(self) -> str: ...

    @property
    def columns(self) -> list[str]:
        """Inside the block; an incoming state has its full name."""

    @property
    def states(self) -> list[str]:
        """The outgoing states, as in `columns`."""

    @property
    def rows(self) -> list[str]: ...

    @property
    def params(self) -> list[str]: ...

    @property
    def param_aliases(self) -> list[list[Hashable]]:
        """For each Param, the column labels that may stand for it."""


@dataclass(frozen=True, eq=False)
class Stage:
    lp: StageLP
    #: One row an outcome, one column an uncertain Param.
    outcomes: Floats
    #: Turns rows of Param values into rows of the LP's random values.
    evaluate: Callable[[Floats], Floats]
    #: Outcomes that face the same future share a node, and so their cuts.
    node_of: Ints
    #: The user's units in one unit of each column, and of each row.
    scale: Floats
    row_scale: Floats
    names: Names

    @cached_property
    def values(self) -> Floats:
        return np.ascontiguousarray(self.evaluate(self.outcomes))

    @property
    def nodes(self) -> int:
        return int(self.node_of.max()) + 1

    @property
    def state_scale(self) -> Floats:
        return self.scale[self.lp.outgoing]

    def scaling_factors(self, money: float) -> list[Floats]:
        """For each of the LP's `PARTS`, what the user's numbers are multiplied by."""
        columns, rows = self.scale, self.row_scale
        entries = columns[self.lp.entry_column] / rows[self.lp.entry_row]
        return [columns / money, 1 / columns, 1 / columns, 1 / rows, 1 / rows, np.array([1 / money]), entries]


@dataclass(frozen=True, eq=False)
class Link:
    """The step into stage `target`: one ambiguity region for each node of the stage that it leaves."""

    target: int
    regions: list[Region]
    #: The nodes that some path can reach.
    live: Flags

    @cached_property
    def support(self) -> Flags:
        """By node, the outcomes that can happen."""
        return np.array([region.support for region in self.regions]) & self.live[:, None]

    @cached_property
    def possible(self) -> Ints:
        return np.flatnonzero(self.support.any(axis=0))


@dataclass(frozen=True, eq=False)
class Problem:
    """Link 0 enters the first stage and link t + 1 leaves stage t.

    Only an infinite horizon has a link that leaves the last stage.
    """

    stages: list[Stage]
    links: list[Link]
    discount: float
    #: The user's objective in one unit of cost; negative when the user maximises.
    money: float
    #: The same model as it was compiled, in the user's numbers. Policy files identify it by those.
    original: Problem | None = None
    #: What a typical amount of the cheapest kind of thing costs. No penalty has a part in it.
    least_price: float = 1.0

    @property
    def is_cyclic(self) -> bool:
        return len(self.links) > len(self.stages)

    @cached_property
    def is_mip(self) -> bool:
        return any(stage.lp.is_mip for stage in self.stages)

    def next_link(self, link: int) -> int | None:
        following = self.links[link].target + 1
        return following if following < len(self.links) else None

    def entered_by(self, link: int) -> Stage:
        return self.stages[self.links[link].target]
