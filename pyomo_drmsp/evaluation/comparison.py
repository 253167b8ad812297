"""The table that ranks several candidates by their costs on the same paths."""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from pyomo_drmsp.arrays import Floats
from pyomo_drmsp.evaluation.costs import cost_sign, cvar, cvar_terms, serial_error, spread, standard_error

_CRITERIA = ("mean", "cvar")
_DIGITS = "{:.6g}".format
_TIE = 1e-9  # equal decisions give totals that differ by rounding


@dataclass(frozen=True, repr=False, eq=False)
class Comparison:
    """How several radii or policies fared on the same paths. In a maximising model, costs are profits."""

    #: One row a candidate: `mean`, `mean_error`, `std`, `cvar`, the count of `infeasible` paths, the paired
    #: `difference` from the first row with its `difference_error`, and `best`. Errors are standard errors.
    #: For paths in time order they respect serial dependence, and `cvar_error` is added.
    table: pd.DataFrame
    #: Each path's discounted total, one column a candidate; NaN where the path turned infeasible.
    costs: pd.DataFrame
    sense: str
    #: The share of the worst paths that `cvar` averages.
    tail: float

    @property
    def best(self) -> Hashable:
        """The radius, or the policy's name, that the table marks."""
        return self.table.index[self.table["best"]].tolist()[0]

    def __repr__(self) -> str:
        return str(self.table.to_string(float_format=_DIGITS))

    def _repr_html_(self) -> str:
        return str(self.table.to_html(float_format=_DIGITS))


@dataclass(frozen=True)
class Scoring:
    """What counts as best. It is checked when made, which is before the long work."""

    criterion: str = "mean"
    tail: float = 0.1
    infeasible_cost: float | None = None
    in_time_order: bool = False

    def __post_init__(self) -> None:
        if self.criterion not in _CRITERIA:
            raise ValueError(f"criterion must be 'mean' or 'cvar', not {self.criterion!r}.")
        if not _is_finite(self.tail) or not 0 < self.tail <= 1:
            raise ValueError(f"tail must be a share above 0 and at most 1, not {self.tail!r}.")
        if self.infeasible_cost is not None and not _is_finite(self.infeasible_cost):
            raise ValueError(f"infeasible_cost must be a finite number, not {self.infeasible_cost!r}.")

    def compare(self, costs: pd.DataFrame, sense: str) -> Comparison:
        sign, totals = cost_sign(sense), costs.to_numpy(float).T
        penalty = np.inf if self.infeasible_cost is None else sign * self.infeasible_cost
        losses = np.where(np.isnan(totals), penalty, sign * totals)
        error = serial_error if self.in_time_order else standard_error
        with np.errstate(invalid="ignore"):  # two infinite costs have no difference
            differences = losses - losses[0]
            table = {
                "mean": sign * losses.mean(axis=1),
                "mean_error": [error(row) for row in losses],
                "std": [spread(row) for row in losses],
                "cvar": [sign * cvar(row, self.tail) for row in losses],
                "infeasible": np.isnan(totals).sum(axis=1),
                "difference": sign * differences.mean(axis=1) + 0.0,
                "difference_error": [error(row) for row in differences],
                "best": np.arange(len(losses)) == self._best(losses),
            }
            frame = pd.DataFrame(table, costs.columns)
            if self.in_time_order:
                errors = [error(cvar_terms(row, self.tail)) for row in losses]
                # A tail of less than one path says nothing of its own error.
                frame.insert(4, "cvar_error", errors if self.tail * len(costs) >= 1 else np.nan)
        return Comparison(frame, costs, sense, self.tail)

    def _best(self, losses: Floats) -> int:
        """Of those that fail least often, the first that scores best on the paths that none of them fails."""
        failures = np.isinf(losses).sum(axis=1)
        contenders = np.flatnonzero(failures == failures.min())
        shared = losses[contenders][:, np.isfinite(losses[contenders]).all(axis=0)]
        if not shared.size:
            return int(contenders[0])
        scores = np.array([cvar(row, self.tail if self.criterion == "cvar" else 1.0) for row in shared])
        return int(contenders[np.argmax(scores <= scores.min() + _TIE * abs(scores.min()))])


def _is_finite(value: Any) -> bool:
    return isinstance(value, Real) and bool(np.isfinite(float(value)))
