"""The stages and the edges between them.

Everything here minimises. `Stage.scale` and `Problem.objective_scale` lead back to the user's units.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Hashable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple, Protocol

import numpy as np

from pyomo_drmsp.ambiguity import Region
from pyomo_drmsp.arrays import Flags, Floats, Ints
from pyomo_drmsp.lp.stage_lp import StageLP
from pyomo_drmsp.problem.forecast import Forecast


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


class RiskTerms(NamedTuple):
    """The columns of u and `recourse`. The risk is `share·u + recourse`, with `share = 1 − P`."""

    u: int
    recourse: int
    share: float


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
    #: None where presolve has dropped both, as nothing but the objective mentions them.
    risk_terms: RiskTerms | None = None
    #: Set if some Params follow their own past.
    forecast: Forecast | None = None

    @cached_property
    def values(self) -> Floats:
        return np.ascontiguousarray(self.evaluate(self.outcomes))

    def knowing(self, values: Floats) -> Stage:
        """Itself, spared working out `values` again."""
        vars(self)["values"] = np.ascontiguousarray(values)
        return self

    @property
    def nodes(self) -> int:
        return int(self.node_of.max()) + 1

    @property
    def state_scale(self) -> Floats:
        return self.scale[self.lp.outgoing]

    def real_values(self, outcomes: Floats, states: Floats, alive: Any = True) -> Floats:
        """The Params' values that rows of outcomes give after scaled states. Dead paths have no lags."""
        if self.forecast is None:
            return outcomes
        return self.forecast.values(outcomes, self._unscaled(states, alive))

    def as_outcomes(self, values: Floats, states: Floats, alive: Any = True) -> Floats:
        """The inverse, which is what `evaluate` takes."""
        if self.forecast is None:
            return values
        found = self.forecast.outcomes(values, self._unscaled(states, alive))
        return np.where(np.isnan(found), values, found)

    def _unscaled(self, states: Floats, alive: Any) -> Floats:
        incoming = states[:, : self.lp.incoming] * self.scale[: self.lp.incoming]
        return np.where(np.reshape(alive, (-1, 1)), incoming, np.nan)

    def scaling_factors(self, objective_scale: float) -> list[Floats]:
        """For each of the LP's `PARTS`, what the user's numbers are multiplied by."""
        columns, rows = self.scale, self.row_scale
        entries = columns[self.lp.entry_column] / rows[self.lp.entry_row]
        return [
            columns / objective_scale,
            1 / columns,
            1 / columns,
            1 / rows,
            1 / rows,
            np.array([1 / objective_scale]),
            entries,
        ]


@dataclass(frozen=True, eq=False)
class Edge:
    """The step into stage `target`: one ambiguity region for each node of the stage that it leaves."""

    target: int
    regions: list[Region]
    #: The nodes that some path can reach.
    live: Flags
    #: What one unit of cost in `target` counts in the stage before.
    discount: float = 1.0

    @cached_property
    def support(self) -> Flags:
        """By node, the outcomes that can happen."""
        return np.array([region.support for region in self.regions]) & self.live[:, None]

    @cached_property
    def possible(self) -> Ints:
        return np.flatnonzero(self.support.any(axis=0))


@dataclass(frozen=True, eq=False)
class Problem:
    """Edge 0 enters the first stage and edge t + 1 leaves stage t.

    Only an infinite horizon has an edge that leaves the last stage.
    """

    stages: list[Stage]
    edges: list[Edge]
    #: The user's objective in one unit of cost; negative when the user maximises.
    objective_scale: float
    #: The same model as it was compiled, in the user's numbers. Policy files identify it by those.
    original: Problem | None = None
    #: What a typical amount of the cheapest kind of thing costs. No penalty has a part in it.
    least_price: float = 1.0

    @property
    def is_cyclic(self) -> bool:
        return len(self.edges) > len(self.stages)

    @cached_property
    def is_mip(self) -> bool:
        return any(stage.lp.is_mip for stage in self.stages)

    @cached_property
    def is_quadratic(self) -> bool:
        return any(stage.lp.is_quadratic for stage in self.stages)

    @cached_property
    def has_risk_terms(self) -> bool:
        return any(stage.risk_terms is not None for stage in self.stages)

    @property
    def loop(self) -> range:
        """The edges that an infinite horizon takes again and again. All others come before them."""
        end = len(self.edges)
        return range(self.edge_after(self.edges[-1].target) if self.is_cyclic else end, end)

    @property
    def loop_discount(self) -> float:
        """Of one whole turn."""
        return math.prod(self.edges[edge].discount for edge in self.loop)

    def edge_sequence(self, steps: int) -> Ints:
        """The edges that a path of so many stages takes."""
        edges, loop = np.arange(steps), self.loop
        return np.where(edges < loop.start, edges, loop.start + (edges - loop.start) % max(len(loop), 1))

    def discounts(self, steps: int) -> Floats:
        """What the cost of each stage of such a path counts in the objective."""
        return np.cumprod([self.edges[edge].discount for edge in self.edge_sequence(steps)])

    @staticmethod
    def edge_after(stage: int) -> int:
        """Also after the last stage, where a finite horizon has no Edge but an empty pool."""
        return stage + 1

    def left_by(self, edge: int) -> Stage:
        return self.stages[edge - 1]

    def next_edge(self, edge: int) -> int | None:
        following = self.edge_after(self.edges[edge].target)
        return following if following < len(self.edges) else None

    def entered_by(self, edge: int) -> Stage:
        return self.stages[self.edges[edge].target]
