"""The ball of the Kullback–Leibler divergence: the nominal is tilted exponentially towards high costs."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from pyomo_drmsp.ambiguity import checks
from pyomo_drmsp.ambiguity.base import BuiltInSet, SampleSizes
from pyomo_drmsp.ambiguity.box_region import nominal_regions
from pyomo_drmsp.ambiguity.region import Description, Region, padded
from pyomo_drmsp.arrays import Floats


@dataclass(frozen=True)
class KL(BuiltInSet):
    """`sum(f * log(f / f0)) <= radius`. An outcome whose nominal probability is 0 stays at 0."""

    radius: float

    def __post_init__(self) -> None:
        self._store(radius=checks.number(self.radius, "KL's radius"))

    def _regions(self, nominals: Floats, outcomes: ArrayLike | None, sizes: SampleSizes) -> list[Region]:
        if self.radius == 0.0:
            return nominal_regions(nominals)
        radius = np.array([self.radius])
        return [KLRegion(nominal, nominal > 0.0, kl_worst_case, radius) for nominal in nominals]


class KLRegion(Region):
    def definition(self) -> Description:
        """What an outcome can gain goes with the logarithm of its probability: that counts to 7 places."""
        return "kl", [padded(self.nominal), np.log(self.nominal[self.support]) + 2.0**16, self.parameters]


def kl_worst_case(costs: Floats, nominal: Floats, parameters: Floats, weights: Floats) -> float:
    """`parameters` holds the radius.

    The answer is proportional to `nominal * exp(rate * costs)`, at the rate whose divergence is
    the radius. Newton's method finds it on logarithmic axes, inside a bracket.
    """
    n = len(costs)
    radius = parameters[0]
    highest, lowest = -math.inf, math.inf
    for j in range(n):
        weights[j] = nominal[j]
        if nominal[j] > 0.0:
            highest, lowest = max(highest, costs[j]), min(lowest, costs[j])
    if highest == lowest or radius < 1e-28:  # by Pinsker's inequality, under 1e-14 of mass could move
        return 0.0

    scaled = np.empty(n)  # the costs, mapped to [-1, 0]
    mass = top_mass = other_mass = 0.0
    lead = 1.0  # of the highest cost over the next one
    for j in range(n):
        scaled[j] = (costs[j] - highest) / (highest - lowest) if nominal[j] > 0.0 else -1.0
        mass += nominal[j]
        if scaled[j] == 0.0:
            top_mass += nominal[j]
        else:
            other_mass += nominal[j]
            lead = min(lead, -scaled[j])
    if radius >= (math.log1p(other_mass / top_mass) if top_mass > 0.5 else -math.log(top_mass)):
        for j in range(n):
            weights[j] = nominal[j] / top_mass if scaled[j] == 0.0 else 0.0
        return 0.0

    # Hoeffding's lemma gives one end of the bracket. At the other, all but the top have underflowed.
    low = 0.5 * math.log(8.0 * radius)
    high = min(math.log(1500.0) - math.log(lead), 700.0)
    log_rate = low
    divergence = 0.0
    last_step = earlier_step = math.inf
    for _ in range(200):
        rate = math.exp(log_rate)
        total = mean = 0.0
        for j in range(n):
            exponent = rate * scaled[j]
            weights[j] = nominal[j] * math.exp(exponent)
            total += weights[j]
            mean += weights[j] * exponent
        mean /= total
        log_total = math.log(total / mass)

        # Summed as f0 * (x e^x - e^x + 1) for x = log(f / f0): no term is negative, so none cancels.
        divergence = variance = 0.0
        for j in range(n):
            weights[j] /= total
            variance += weights[j] * (rate * scaled[j] - mean) * (rate * scaled[j] - mean)
            x = rate * scaled[j] - log_total
            if abs(x) < 0.1:
                series = 1 / 144 + x * (1 / 840 + x * (1 / 5760 + x * (1 / 45360 + x / 403200)))
                divergence += (
                    nominal[j] * x * x * (1 / 2 + x * (1 / 3 + x * (1 / 8 + x * (1 / 30 + x * series))))
                )
            else:
                divergence += weights[j] * mass * (x - 1.0) + nominal[j]

        if divergence < radius:
            low = log_rate
        else:
            high = log_rate
        resolution = 4e-16 * max(1.0, abs(log_rate))
        if abs(divergence - radius) <= 2e-13 * radius or high - low <= resolution:
            break
        step = math.inf
        if variance > 0.0 and divergence > 0.0:
            step = math.log(radius / divergence) * divergence / variance
        if not low < log_rate + step < high or abs(step) > 0.5 * earlier_step:
            step = 0.5 * (low + high) - log_rate
        earlier_step, last_step = last_step, abs(step)
        log_rate += step

    if divergence > radius:  # the divergence is convex, so this mixture is inside the set
        for j in range(n):
            weights[j] += (1.0 - radius / divergence) * (nominal[j] - weights[j])
    return 0.0
