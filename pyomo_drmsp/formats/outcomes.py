"""A stage's outcomes: one for each realization of each of its nodes."""

from __future__ import annotations

from collections.abc import Hashable

import numpy as np

from pyomo_drmsp.arrays import Floats
from pyomo_drmsp.formats.errors import ModelFileError
from pyomo_drmsp.formats.graph import Node, PolicyGraph, Realization, Subproblem, unused_name
from pyomo_drmsp.formats.layers import ENDED, Place
from pyomo_drmsp.formats.merging import Merger
from pyomo_drmsp.formats.random_numbers import DERIVED

# The outcome nearest to a path's values chooses the cuts, each Param measured in its own spread. A flag
# that is this small among the outcomes and 1 on the path outweighs every other Param in that choice,
# and adds next to nothing to the distances of a Wasserstein ball.
_FLAG = 1e-9
_MAX_TRANSITIONS = 100_000_000


class StageOutcomes:
    """`columns` names the random variables, and `table` has their values, one row an outcome."""

    def __init__(self, graph: PolicyGraph, places: list[Place]) -> None:
        ended = Node(Subproblem(), [Realization(1.0, {})], {})
        nodes = {place: ended if place is ENDED else graph.nodes[place] for place in places}
        users = {node.subproblem: place for place, node in nodes.items()}
        merger, parts = Merger(list(users), list(users.values())), {each: k for k, each in enumerate(users)}
        self.places, self.subproblem = places, merger.merged
        self._numbers = {place: merger.numbers_of(parts[node.subproblem]) for place, node in nodes.items()}
        self.columns = list(self.subproblem.random)
        self._flags: dict[Place, str] = {}
        if _needs_flags(nodes, self._numbers, bool(graph.scenarios)):
            self._flags = {p: unused_name(f"at_node[{k}]", self.columns) for k, p in enumerate(places, 1)}
            self.columns += self._flags.values()
        outcomes = [(place, each) for place, node in nodes.items() for each in node.realizations]
        self.table = np.array([self.row(place, each.values, _FLAG) for place, each in outcomes])
        self._position = np.repeat(range(len(places)), [len(node.realizations) for node in nodes.values()])
        self._chance = np.array([each.probability for _, each in outcomes])

    @property
    def markers(self) -> list[str]:
        """The columns that need stand in no row: flags, and what our writer derived other columns from."""
        has_derived = any(name.startswith(f"{DERIVED}[") for name in self.columns)
        return self.columns if has_derived else list(self._flags.values())

    def row(self, place: Place, values: dict[str, float], flag: float = 1.0) -> list[float]:
        """A random variable that the node lacks is 0."""
        known = {**values, **self._numbers[place]}
        if self._flags:
            known[self._flags[place]] = flag
        return [known.get(name, 0.0) for name in self.columns]

    def distributions(self, moves: list[dict[Place, float]], before: StageOutcomes | None) -> Floats:
        """One row for each outcome of the stage before, or a single one if that makes no difference."""
        by_place = np.array([[move.get(place, 0.0) for place in self.places] for move in moves])
        if before is None or (by_place == by_place[0]).all():
            return by_place[:1, self._position] * self._chance
        if len(before.table) * len(self.table) > _MAX_TRANSITIONS:
            raise ModelFileError(
                f"the stage of node '{self.places[0]}' has {len(self.table)} outcomes after each of "
                f"{len(before.table)}, too many for a transition matrix. Use fewer realizations"
            )
        return (by_place[:, self._position] * self._chance)[before._position]


def _needs_flags(
    nodes: dict[Place, Node], numbers: dict[Place, dict[str, float]], has_scenarios: bool
) -> bool:
    """Whether a path's values may fail to tell nodes apart that have different futures."""
    first, *others = nodes.values()
    if all(node.successors == first.successors for node in others):
        return False
    future_of: dict[Hashable, dict[str, float]] = {}
    return has_scenarios or any(
        future_of.setdefault(frozenset({**each.values, **numbers[place]}.items()), node.successors)
        != node.successors
        for place, node in nodes.items()
        for each in node.realizations
    )
