"""The stages as linear terms in the user's Vars."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from pyomo_drmsp.modeling.coefficients import Coefficient
from pyomo_drmsp.modeling.terms import Row, Term

FREE = (-np.inf, np.inf)


@dataclass
class StageAlgebra:
    variables: list[Any] = field(default_factory=list)
    bounds: list[tuple[Coefficient, Coefficient]] = field(default_factory=list)
    integer: list[bool] = field(default_factory=list)
    rows: list[Row] = field(default_factory=list)
    cost: list[Term] = field(default_factory=list)
    #: The added Vars whose squares the stage pays for, also where the user maximises.
    squared: list[Any] = field(default_factory=list)
    #: The earlier stages' Vars that it mentions, by id.
    reads: dict[int, Any] = field(default_factory=dict)
    #: u, `recourse` and `1 − P`, if the first two are among the variables and stand for the future.
    risk: tuple[Any, Any, float] | None = None

    def add(self, var: Any, bounds: tuple[Coefficient, Coefficient] = FREE, integer: bool = False) -> int:
        """Returns its position."""
        self.variables.append(var)
        self.bounds.append(bounds)
        self.integer.append(integer)
        return len(self.variables) - 1


def equation(constraint: Any, var: Any, terms: list[Term]) -> Row:
    """`var` equals the sum of the terms."""
    return Row(constraint, 0.0, [(var, -1.0, -1), *terms], 0.0)
