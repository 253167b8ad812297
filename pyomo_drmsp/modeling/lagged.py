"""What `Autoregression.uncertainty` returns."""

from __future__ import annotations

from typing import Any, NamedTuple

from pyomo_drmsp.arrays import Flags, Floats
from pyomo_drmsp.modeling.components import Uncertainty


class Law(NamedTuple):
    """One season of an autoregression, as in `problem/forecast.py`. The last axis is the series."""

    season: int
    seasons: int
    intercepts: Floats
    #: One row a lag, the latest first.
    coefficients: Floats
    typical: Floats
    multiplicative: Flags
    #: The lags, as far as the model does not have them.
    defaults: Floats


class LaggedUncertainty(Uncertainty):
    """Its Params follow their own earlier values. The outcomes are what they would be after typical ones."""

    def __init__(self, law: Law, *arguments: Any, **options: Any) -> None:
        super().__init__(*arguments, **options)
        self.law = law
