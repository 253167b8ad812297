"""What a sample says of the policy, and how the user is told."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True)
class Assessment:
    """In scaled units. The `bound` is NaN where the sample cannot be trusted, and `doubt` then says why."""

    objective_scale: float
    confidence: float
    bound: float = np.nan
    gap: float = np.nan
    estimate: float = np.nan
    margin: float = np.nan
    #: 0 where the whole tree was taken.
    paths: int = 0
    doubt: str = ""

    def columns(self) -> dict[str, float]:
        return {
            "statistical_bound": self.bound * self.objective_scale,
            "statistical_gap": self.gap,
            "statistical_estimate": self.estimate * self.objective_scale,
        }

    def describe(self) -> str:
        scale = self.objective_scale
        subject, side = ("cost", "most") if scale > 0 else ("gain", "least")
        subject = f"the policy's worst-case {subject}"
        gap = f", a statistical gap of {100 * self.gap:.3g}%" if np.isfinite(self.gap) else ""
        if self.bound == np.inf:
            return "On some paths the policy still runs into an infeasible stage."
        if np.isnan(self.estimate):
            return f"There is no statistical bound, as {self.doubt}."
        if np.isnan(self.bound):
            return (
                f"No statistical bound can be trusted, as {self.doubt}. An estimate of {subject} is "
                f"{self.estimate * scale:.7g} +- {self.margin * abs(scale):.2g}, which is no bound."
            )
        if not self.paths:
            return f"Over the whole scenario tree, {subject} is {self.bound * scale:.7g}{gap}."
        return (
            f"With {100 * self.confidence:g}% confidence, from {self.paths} paths, {subject} is at {side} "
            f"{self.bound * scale:.7g}{gap}. That is not a proof. "
            f"Its estimate is {self.estimate * scale:.7g}."
        )
