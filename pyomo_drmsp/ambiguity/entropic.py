"""The entropic risk measure: the adversary may choose any distribution, but pays for its divergence."""

import math
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from pyomo_drmsp.ambiguity import checks
from pyomo_drmsp.ambiguity.base import BuiltInSet, SampleSizes
from pyomo_drmsp.ambiguity.box_region import nominal_regions
from pyomo_drmsp.ambiguity.region import Description, Region, padded
from pyomo_drmsp.arrays import Floats


@dataclass(frozen=True)
class Entropic(BuiltInSet):
    """`log(E exp(gamma * Z)) / gamma`, with Z in the model's money: a cost, or minus a profit.

    A `gamma` of 0 is the mean, and a large one approaches the worst outcome.
    """

    gamma: float

    def __post_init__(self) -> None:
        self._store(gamma=checks.number(self.gamma, "Entropic's gamma"))
        if self.gamma == math.inf:
            raise ValueError("Entropic's gamma must be finite. For the worst outcome, use WorstCase().")

    def _regions(self, nominals: Floats, outcomes: ArrayLike | None, sizes: SampleSizes) -> list[Region]:
        if self.gamma == 0.0:
            return nominal_regions(nominals)
        gamma = np.array([self.gamma])
        return [EntropicRegion(nominal, nominal > 0.0, entropic_worst_case, gamma) for nominal in nominals]


class EntropicRegion(Region):
    def weigh_far_out(self, slopes: Floats) -> tuple[Floats, float]:
        weights = self.nominal * (slopes == slopes[self.support].max())
        return weights / weights.sum(), math.log(weights.sum()) / self.parameters[0]

    def in_units(self, scale: float) -> Region:
        return replace(self, parameters=self.parameters * scale)

    def definition(self) -> Description:
        """The risk goes with the logarithm of a probability, which counts to 7 places."""
        logs = np.log(self.nominal[self.support]) + 2.0**16
        return "entropic", [padded(self.nominal), logs, self.parameters]


def entropic_worst_case(costs: Floats, nominal: Floats, parameters: Floats, weights: Floats) -> float:
    """The weights are proportional to `nominal * exp(gamma * costs)`. Costs count from the highest."""
    n, gamma, highest = len(costs), parameters[0], -math.inf
    for j in range(n):
        if nominal[j] > 0.0:
            highest = max(highest, costs[j])
    total = total_less_one = mean = 0.0
    for j in range(n):
        exponent = gamma * (costs[j] - highest) if nominal[j] > 0.0 else 0.0
        weights[j] = nominal[j] * math.exp(exponent)
        total += weights[j]
        total_less_one += nominal[j] * math.expm1(exponent)  # keeps its digits for a small gamma
    for j in range(n):
        weights[j] /= total
        mean += weights[j] * (costs[j] - highest) if weights[j] > 0.0 else 0.0
    return float((math.log1p(total_less_one) if total > 0.5 else math.log(total)) / gamma - mean)
