"""What a backtest returns."""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from pyomo_drmsp.evaluation.candidate import Leg
from pyomo_drmsp.evaluation.comparison import Comparison
from pyomo_drmsp.evaluation.costs import cost_sign
from pyomo_drmsp.evaluation.foresight import Known, known, least_costs


@dataclass(frozen=True, repr=False, eq=False)
class Backtest(Comparison):
    """A `Comparison` of paths in calendar order. Its table also has `credit` and the widest `gap`.

    If a gap is not proved, it has `statistical_gap` too.
    """

    #: One row for each candidate and fit: `trained_from`, `trained_to`, `tested_from`, `tested_to`, `bound`,
    #: the solver's gaps and estimate, `termination`, `iterations`, `seconds` and the `policy`.
    fits: pd.DataFrame
    #: By candidate, its run as `Policy.simulate` would show it.
    simulations: dict[Hashable, pd.DataFrame]
    _legs: list[Leg]
    _lead_in_cost: float
    _end: Known | None

    @cached_property
    def foresight(self) -> pd.Series:
        """Each path's total, had the whole test been known. No candidate has a better mean.

        Where the state is carried over it is one LP, solved when first asked for, and may lose single paths.
        """
        legs = [_known_stages(leg) for leg in self._legs]
        if self._legs[0].policy._plan.problem.is_cyclic:
            lead_in = len(legs) - len(self.costs)
            legs[-1] += [] if self._end is None else [self._end]
            costs = least_costs([stage for leg in legs for stage in leg])
            totals = [part.sum() for part in np.split(costs, np.cumsum(list(map(len, legs)))[:-1])]
            totals[: lead_in + 1] = [sum(totals[: lead_in + 1]) - cost_sign(self.sense) * self._lead_in_cost]
        else:
            totals = [least_costs(leg).sum() for leg in legs]
        return pd.Series(cost_sign(self.sense) * np.array(totals), self.costs.index, name="foresight")


def _known_stages(leg: Leg) -> list[Known]:
    problem = leg.policy._plan.problem
    discounts = np.cumprod([1.0, *(problem.edges[step.edge].discount for step in leg.steps[1:])])
    return [
        known(problem, step.edge, step.params[0], d) for step, d in zip(leg.steps, discounts, strict=True)
    ]
