"""The ball of the Euclidean norm."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from pyomo_drmsp.ambiguity import checks
from pyomo_drmsp.ambiguity.base import BuiltInSet, SampleSizes
from pyomo_drmsp.ambiguity.box_region import nominal_regions
from pyomo_drmsp.ambiguity.region import Region
from pyomo_drmsp.arrays import Floats

SIMPLEX_DIAMETER = math.sqrt(2.0)


@dataclass(frozen=True)
class L2(BuiltInSet):
    """`sqrt(sum((f - f0) ** 2)) <= radius`. Mass may move to any outcome."""

    radius: float

    def __post_init__(self) -> None:
        self._store(radius=checks.number(self.radius, "L2's radius"))

    def _regions(self, nominals: Floats, outcomes: ArrayLike | None, sizes: SampleSizes) -> list[Region]:
        if self.radius == 0.0:
            return nominal_regions(nominals)
        everywhere = np.ones(nominals.shape[1], dtype=bool)
        radius = np.array([min(self.radius, SIMPLEX_DIAMETER)])
        return [Region(nominal, everywhere, l2_worst_case, radius) for nominal in nominals]


def l2_worst_case(costs: Floats, nominal: Floats, parameters: Floats, weights: Floats) -> float:
    """`parameters` holds the radius.

    The answer is the projection of `nominal + step * costs` on the simplex, for the step that
    reaches the sphere. As the step grows, outcomes drop to 0 and never return, so the squared
    distance is concave and piecewise linear in the squared step. Newton's method therefore never
    overshoots, and ends exactly on the last piece after a few linear passes.
    """
    n = len(costs)
    active = np.empty(n, np.int64)
    tilt = np.empty(n)
    highest = costs[0]
    for j in range(n):
        active[j] = j
        highest = max(highest, costs[j])
    count = n
    dropped_mass = dropped_squares = 0.0

    while True:
        # Rescale to the active costs, whose differences may be tiny beside those of the dropped ones.
        spread = 0.0
        for k in range(count):
            spread = max(spread, highest - costs[active[k]])
        tilt_sum = 0.0
        for k in range(count):
            j = active[k]
            tilt[j] = (costs[j] - highest) / spread if spread > 0.0 else 0.0
            tilt_sum += tilt[j]

        # The step that would reach the sphere if no further outcome dropped.
        mean = tilt_sum / count
        variation = 0.0
        for k in range(count):
            variation += (tilt[active[k]] - mean) ** 2
        slack = parameters[0] ** 2 - dropped_squares - dropped_mass**2 / count
        step = math.sqrt(slack / variation) if slack > 0.0 and variation > 0.0 else 0.0

        # Project: drop the outcomes that turn negative, until none does.
        count_before = count
        while True:
            shift = (dropped_mass - step * tilt_sum) / count
            kept = 0
            tilt_sum = 0.0
            for k in range(count):
                j = active[k]
                weights[j] = nominal[j] + (shift + step * tilt[j])
                if weights[j] >= 0.0:
                    active[kept] = j
                    kept += 1
                    tilt_sum += tilt[j]
                else:
                    weights[j] = 0.0
                    dropped_mass += nominal[j]
                    dropped_squares += nominal[j] ** 2
            if kept == count:
                break
            count = kept
        if count == count_before:
            return 0.0
