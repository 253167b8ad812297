"""A stage's outcomes: one for each realization of each of its nodes."""

from __future__ import annotations

from collections.abc import Hashable

import numpy as np

from pyomo_drmsp.formats.graph import Node, PolicyGraph, Realization, Subproblem, unused_name
from pyomo_drmsp.formats.layers import ENDED, Place
from pyomo_drmsp.formats.merging import Merger
from pyomo_drmsp.formats.random_numbers import DERIVED

# The outcome nearest to a path's values chooses the cuts, each Param measured in its own spread. A flag
# that is this small among the outcomes and 1 on the path outweighs every other Param in that choice,
# and adds next to nothing to the distances of a Wasserstein ball.
_FLAG = 1e-9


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
        #: For each outcome, the position of its place, and its probability there.
        self.place_of = np.repeat(range(len(places)), [len(node.realizations) for node in nodes.values()])
        self.chance = np.array([each.probability for _, each in outcomes])
        count = len(self.subproblem.random)
        self.table = np.zeros((len(outcomes), len(self.columns)))
        self.table[:, :count] = [self._values(place, each.values) for place, each in outcomes]
        if self._flags:
            self.table[np.arange(len(outcomes)), count + self.place_of] = _FLAG

    @property
    def markers(self) -> list[str]:
        """The columns that need stand in no row: flags, and what our writer derived other columns from."""
        has_derived = any(name.startswith(f"{DERIVED}[") for name in self.columns)
        return self.columns if has_derived else list(self._flags.values())

    def row(self, place: Place, values: dict[str, float]) -> list[float]:
        """The columns' values on a path that is in this place."""
        return self._values(place, values) + [float(each == place) for each in self._flags]

    def _values(self, place: Place, values: dict[str, float]) -> list[float]:
        """A random variable that the node lacks is 0."""
        known = {**values, **self._numbers[place]}
        return [known.get(name, 0.0) for name in self.subproblem.random]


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
