"""The worst case over `lower <= f <= upper`: start at `lower`, and fill the costliest outcomes first."""

from __future__ import annotations

import numpy as np

from pyomo_drmsp.ambiguity.region import Description, Polyhedron, Region, padded
from pyomo_drmsp.arrays import Floats


def box_worst_case(costs: Floats, nominal: Floats, parameters: Floats, weights: Floats) -> float:
    """`parameters` holds the lower bounds, then the upper ones. Expected time is linear."""
    n = len(costs)
    spare = 1.0
    for j in range(n):
        spare -= parameters[j]
        weights[j] = j  # the candidates for the value at risk

    # Weighted quickselect for the value at risk, the cost at which the spare mass runs out.
    threshold = 0.0
    count = n
    while count > 0:
        threshold = costs[int(weights[40503 % count])]  # a scattered pivot: costs are often ordered
        room_above = room_at = 0.0
        for k in range(count):
            j = int(weights[k])
            room = parameters[n + j] - parameters[j]
            room_above += room * (costs[j] > threshold)
            room_at += room * (costs[j] == threshold)
        side = 1.0
        if room_above <= spare:
            spare -= room_above
            if room_at >= spare:
                break
            spare -= room_at
            side = -1.0
        kept = 0
        for k in range(count):
            weights[kept] = weights[k]
            kept += side * costs[int(weights[k])] > side * threshold
        count = kept

    # Tied outcomes start as near the nominal as they can, and move together towards one bound.
    missing = 1.0
    for j in range(n):
        lower, upper = parameters[j], parameters[n + j]
        weight = upper if costs[j] > threshold else lower
        if costs[j] == threshold and nominal[j] > lower:
            weight = nominal[j] if nominal[j] < upper else upper
        weights[j] = weight
        missing -= weight
    bound = n if missing > 0.0 else 0
    reach = 0.0
    for j in range(n):
        if costs[j] == threshold:
            reach += parameters[bound + j] - weights[j]
    for j in range(n):
        if costs[j] == threshold:
            if missing * missing < reach * reach:
                weights[j] += missing / reach * (parameters[bound + j] - weights[j])
            else:
                weights[j] = parameters[bound + j]
    return 0.0


class BoxRegion(Region):
    """Bounds on each probability."""

    @property
    def box(self) -> tuple[Floats, Floats]:
        n = len(self.nominal)
        return self.parameters[:n], self.parameters[n:]

    def weigh(self, costs: Floats) -> tuple[Floats, float]:
        """What `box_worst_case` finds, in a few NumPy calls: toy models then need no compiler."""
        lower, upper = self.box
        order = costs.argsort()[::-1]
        filled = (upper - lower)[order].cumsum()
        last = order[filled[:-1].searchsorted(1.0 - lower.sum())]
        weights = np.where(costs > costs[last], upper, lower)
        tied = costs == costs[last]
        if np.count_nonzero(tied) == 1:
            weights[last] = min(lower[last] + max(1.0 - weights.sum(), 0.0), upper[last])
        else:
            self._share_between(tied, weights)
        return weights, 0.0

    def _share_between(self, tied: np.ndarray, weights: Floats) -> None:
        lower, upper = self.box
        weights[tied] = self.nominal.clip(lower, upper)[tied]
        missing = 1.0 - weights.sum()
        bound = (upper if missing > 0.0 else lower)[tied]
        moves = bound - weights[tied]
        reach = moves.sum()
        weights[tied] = weights[tied] + missing / reach * moves if abs(missing) < abs(reach) else bound

    def polyhedron(self) -> Polyhedron:
        from scipy import sparse

        lower, upper = self.box
        identity = sparse.identity(len(lower))
        rows = sparse.csr_array(sparse.vstack([identity, -identity]))
        total = sparse.csr_array(np.ones((1, len(lower))))
        return Polyhedron(rows, np.concatenate([upper, -lower]), total, np.ones(1))

    def definition(self) -> Description:
        return "box", [padded(self.parameters)]

    def working_numbers(self) -> Description:
        return "box", [self.parameters]


def box_regions(nominals: Floats, lower: Floats, upper: Floats) -> list[Region]:
    """One box for each nominal row. The three matrices have one shape, and no box is empty."""
    parameters = np.concatenate([lower, upper], axis=1).clip(0.0, 1.0)
    return [
        BoxRegion(nominal, support, box_worst_case, row)
        for nominal, support, row in zip(nominals, upper > 0.0, parameters, strict=True)
    ]


def nominal_regions(nominals: Floats) -> list[Region]:
    """Regions that hold the nominal distribution alone."""
    return box_regions(nominals, nominals, nominals)
