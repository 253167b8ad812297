"""A user's own set, of which nothing is known but its `worst_case` method."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from pyomo_drmsp.ambiguity import checks
from pyomo_drmsp.ambiguity.region import Description, Region
from pyomo_drmsp.arrays import Floats

# Such a method often calls a general-purpose solver, whose answers are off by about this much.
SOLVER_NOISE = 1e-7
FINGERPRINT_PROBES = 4
_DEFINING_PROBES = 8
_PADDING = 2.0**15  # turns the relative error that policy files allow into an absolute one, near 1e-8


@dataclass(frozen=True, eq=False)
class CustomRegion(Region):
    """Calls the user's method, and checks that the answer is a distribution."""

    ambiguity: Any
    outcomes: Floats
    #: The worst expectations of some fixed costs, asked at once: the user may change the object later.
    probed: Floats

    def weigh(self, costs: Floats) -> tuple[Floats, float]:
        # Costs outside the support are placeholders, which must not upset the user's arithmetic.
        weights = self._ask(np.where(self.support, costs, costs[self.support].min()))
        stray = np.where(self.support, 0.0, weights)
        if stray.max() > SOLVER_NOISE:
            raise ValueError(
                f"{self._method} gave mass to outcome {stray.argmax()}, but none when that outcome alone "
                "had a cost. It must maximise the expected cost over one fixed set of distributions."
            )
        weights -= stray
        return weights / weights.sum(), 0.0

    def definition(self) -> Description:
        return f"own {type(self.ambiguity).__name__}", [self.probed + _PADDING]

    def working_numbers(self) -> Description:
        answers = [self.worst_case(costs).round(9) for costs in self._irregular_costs(FINGERPRINT_PROBES)]
        return type(self.ambiguity).__name__, [self.support.astype(float), *answers]

    def _irregular_costs(self, pairs: int) -> list[Floats]:
        ranks = np.arange(1.0, len(self.nominal) + 1.0)
        return [sign * np.sin(k * ranks**2) for k in range(1, pairs + 1) for sign in (1.0, -1.0)]

    @property
    def _method(self) -> str:
        return f"{type(self.ambiguity).__name__}.worst_case"

    def _ask(self, costs: Floats) -> Floats:
        answer = self.ambiguity.worst_case(costs, self.nominal.copy(), self.outcomes)
        weights = checks.floats(answer, f"The result of {self._method}")
        if weights.shape != self.nominal.shape:
            raise ValueError(
                f"{self._method} must return {len(self.nominal)} probabilities, one for each outcome, "
                f"but returned {answer!r:.80}."
            )
        if not np.isfinite(weights).all():
            raise ValueError(f"{self._method} returned a probability that is NaN or infinite.")
        if weights.min() < -SOLVER_NOISE:
            raise ValueError(f"{self._method} returned the negative probability {weights.min():g}.")
        if abs(weights.sum() - 1.0) > checks.SUM_TOLERANCE:
            raise ValueError(f"{self._method} returned probabilities that sum to {weights.sum():.9g}, not 1.")
        return np.maximum(weights, 0.0)

    def _probe(self) -> "CustomRegion":
        """With a cost on one outcome alone, the worst case gives it the most mass that it can have."""
        most = np.array([self._ask(unit)[j] for j, unit in enumerate(np.eye(len(self.nominal)))])
        support = most > np.where(self.nominal > 0.0, 0.0, checks.ROUNDING)
        if not support.any():
            raise ValueError(
                f"{self._method} avoids the costly outcomes. It must maximise the expected cost."
            )
        values = [self._ask(costs.copy()) @ costs for costs in self._irregular_costs(_DEFINING_PROBES)]
        return replace(self, support=support, probed=np.append(most, values))


def custom_regions(ambiguity: Any, nominals: Floats, outcomes: Floats) -> list[Region]:
    rows = checks.outcome_rows(outcomes, nominals.shape[1])
    rows.flags.writeable = False  # every call shares them
    unknown = np.ones(nominals.shape[1], dtype=bool)
    return [
        CustomRegion(nominal, unknown, None, np.empty(0), ambiguity, rows, np.empty(0))._probe()
        for nominal in nominals
    ]
