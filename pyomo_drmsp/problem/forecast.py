"""Uncertain Params that follow their own past, and so are no outcomes themselves.

    forecast = intercepts + lags · slopes,    value = forecast · outcome / typical  if multiplicative,
                                              value = forecast + outcome − typical  otherwise.

So an outcome is the value that would come after typical lags. All is in the user's units.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from pyomo_drmsp.arrays import Flags, Floats, Ints


class Forecast(NamedTuple):
    #: For each series: its place among the stage's Params, its column in the LP, and the row that sets it.
    params: Ints
    columns: Ints
    rows: Ints
    #: The incoming states that are earlier values.
    lags: Ints
    #: (lag × series)
    slopes: Floats
    intercepts: Floats
    typical: Floats
    multiplicative: Flags

    def values(self, outcomes: Floats, states: Floats) -> Floats:
        """One row for each row of outcomes and of incoming states."""
        values, own, forecast = outcomes.copy(), outcomes[:, self.params], self._after(states)
        factors = np.divide(own, self.typical, out=np.ones_like(own), where=self.multiplicative)
        values[:, self.params] = forecast * factors + np.where(self.multiplicative, 0.0, own - self.typical)
        return values

    def outcomes(self, values: Floats, states: Floats) -> Floats:
        """The inverse. Only a negative lag can bring a multiplicative forecast to 0, which has none."""
        outcomes, own, forecast = values.copy(), values[:, self.params], self._after(states)
        if (self.multiplicative & (forecast == 0) & (own != 0)).any():
            raise ValueError(
                "A negative lag leaves a series that was never negative without a forecast. Correct that "
                "value, or estimate with errors='additive'."
            )
        factors = np.divide(own, forecast, out=np.ones_like(own), where=forecast != 0)
        outcomes[:, self.params] = np.where(
            self.multiplicative, self.typical * factors, self.typical + own - forecast
        )
        return outcomes

    def _after(self, states: Floats) -> Floats:
        return self.intercepts + states[:, self.lags] @ self.slopes
