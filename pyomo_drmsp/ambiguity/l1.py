"""The ball of the 1-norm: mass moves from the cheapest outcomes to the costliest."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from pyomo_drmsp.ambiguity import checks
from pyomo_drmsp.ambiguity.base import BuiltInSet, SampleSizes
from pyomo_drmsp.ambiguity.box_region import nominal_regions
from pyomo_drmsp.ambiguity.region import Polyhedron, Region
from pyomo_drmsp.arrays import Floats


@dataclass(frozen=True)
class L1(BuiltInSet):
    """`sum(abs(f - f0)) <= radius`: half the radius is the mass that may move, to any outcome."""

    radius: float

    def __post_init__(self) -> None:
        self._store(radius=checks.number(self.radius, "L1's radius"))

    def _regions(self, nominals: Floats, outcomes: ArrayLike | None, sizes: SampleSizes) -> list[Region]:
        if self.radius == 0.0:
            return nominal_regions(nominals)
        everywhere = np.ones(nominals.shape[1], dtype=bool)
        movable = np.array([min(self.radius / 2.0, 1.0)])
        return [L1Region(nominal, everywhere, l1_worst_case, movable) for nominal in nominals]


class L1Region(Region):
    def polyhedron(self) -> Polyhedron:
        """z is the mass that each outcome gains."""
        from scipy import sparse

        n = len(self.nominal)
        identity = sparse.identity(n)
        gains = sparse.csr_array(sparse.bmat([[identity, -identity], [None, np.ones((1, n))]]))
        total = sparse.csr_array(np.repeat([[1.0, 0.0]], n, axis=1))
        return Polyhedron(gains, np.append(self.nominal, self.parameters), total, np.ones(1))


def l1_worst_case(costs: Floats, nominal: Floats, parameters: Floats, weights: Floats) -> float:
    """`parameters` holds the mass that may move. Expected time is linear."""
    n = len(costs)
    highest = costs[0]
    for j in range(n):
        highest = max(highest, costs[j])
    count = 0
    for j in range(n):
        weights[count] = j  # the candidates for the costliest outcome that loses mass
        count += costs[j] < highest

    # Weighted quickselect for the cost below which every outcome is emptied.
    remaining = parameters[0]
    threshold = -np.inf
    share_lost = 0.0  # by the outcomes at the threshold
    while count > 0:
        pivot = costs[int(weights[40503 % count])]  # scattered, because costs are often ordered
        mass_below = mass_at = 0.0
        for k in range(count):
            j = int(weights[k])
            mass_below += nominal[j] * (costs[j] < pivot)
            mass_at += nominal[j] * (costs[j] == pivot)
        side = -1.0
        if mass_below <= remaining:
            remaining -= mass_below
            threshold = pivot
            if mass_at > remaining:
                share_lost = remaining / mass_at
                break
            remaining -= mass_at
            share_lost = side = 1.0
        kept = 0
        for k in range(count):
            weights[kept] = weights[k]
            kept += side * costs[int(weights[k])] > side * pivot
        count = kept

    moved = 0.0
    receivers = 0
    for j in range(n):
        lost = nominal[j] * ((costs[j] < threshold) + share_lost * (costs[j] == threshold))
        weights[j] = nominal[j] - lost
        moved += lost
        receivers += costs[j] == highest
    for j in range(n):
        if costs[j] == highest:
            weights[j] += moved / receivers
    return 0.0
