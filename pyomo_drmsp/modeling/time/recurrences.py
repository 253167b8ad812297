"""Finds the stocks that are indexed by the start of a period, as in `s[t+1] = s[t] + in[t] - out[t]`.

There, `s[t+1]` is the outcome of period t and belongs to its stage. The sign is a row whose latest Vars all
stand beside their own predecessors, or have one point more than its flows, which are of the period before.
"""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Callable
from typing import Any

from pyomo_drmsp.modeling.time.indexing import Moment
from pyomo_drmsp.modeling.time.usage import Usage, Use


class Recurrences:
    """`moments` and `param_periods` are by id. `stage_at` gives a stage also to the points past the end."""

    def __init__(
        self,
        usage: Usage,
        moments: dict[int, Moment],
        param_periods: dict[int, int],
        stage_at: Callable[[int], int],
    ) -> None:
        self._usage, self._moments, self._param_periods = usage, moments, param_periods
        #: The series that are indexed so, and the ids of those elements that belong to the stage before.
        self.shifted: set[Any] = set()
        self.moved: set[int] = set()
        #: By series, a Var that could as well belong to the stage before.
        self.doubts: dict[Any, Any] = {}
        self._ends: dict[Any, int] = {}
        for series, period in moments.values():
            self._ends[series] = max(period, self._ends.get(series, period))
        votes: dict[int, tuple[Any, int]] = {}
        for use in usage.rows:
            timed = [(var, moments[id(var)]) for var in use.variables if id(var) in moments]
            latest = max((moment.period for var, moment in timed if not var.fixed), default=0)
            if latest > 0 and stage_at(latest) != stage_at(latest - 1):
                for var, vote in self._votes(use, timed, latest):
                    votes[id(var)] = var, max(vote, votes.get(id(var), (var, -1))[1])
        tally = Counter[Any]()
        for key, (_, vote) in votes.items():
            tally[moments[key].series] += vote
        self.shifted = {series for series, count in tally.items() if count > 0}
        self.moved = {k for k, (_, vote) in votes.items() if vote >= 0 and moments[k].series in self.shifted}
        self.doubts = {series: var for series, var in self.doubts.items() if id(var) not in self.moved}

    def _votes(self, use: Use, timed: list[tuple[Any, Moment]], latest: int) -> list[tuple[Any, int]]:
        """For each stock of the row: 1 for the stage before, -1 for its own, and 0 for either."""
        earlier = {moment.series for _, moment in timed if moment.period == latest - 1}
        newest = [(var, moment) for var, moment in timed if moment.period == latest and not var.fixed]
        stocks = [var for var, moment in newest if moment.series in earlier]
        series = {self._moments[id(var)].series for var in stocks}
        noise = max((self._param_periods[id(param)] for param in use.params), default=-1)
        flows = [var for var, moment in timed if moment.period == latest - 1 and moment.series not in series]
        flows_end = max((self._ends[self._moments[id(var)].series] for var in flows), default=math.inf)
        if noise < latest and all(self._ends[each.series] == flows_end + 1 for _, each in newest):
            return [(var, 1) for var, _ in newest]
        if not stocks and latest == 1 and noise < latest and flows:  # it may start from a plain number
            return [(var, 0) for var, _ in newest]
        if not stocks or noise >= latest or len(stocks) < len(newest):
            if noise == latest - 1 and flows:
                self._doubt(stocks)
            return [(var, -1) for var in stocks if use.is_equation]
        if use.is_equation:
            return [(var, int(bool(flows) or noise == latest - 1)) for var in stocks]
        # An inequality may be a balance with a free spill, or else a limit on ramping.
        if noise != latest - 1 and not any(var.is_continuous() and not var.fixed for var in flows):
            return []
        if all(self._is_only_a_stock(var, noise == latest - 1) for var in stocks):
            return [(var, 1) for var in stocks]
        self._doubt(stocks)
        return []

    def _is_only_a_stock(self, var: Any, is_likely: bool) -> bool:
        """Whether no other row could make it react to its own period, as a demand does to an output."""
        moment = self._moments[id(var)]
        for use in self._usage.rows_of[id(var)]:
            others = [self._moments.get(id(each)) for each in use.free if each is not var]
            if any(each and each.series == moment.series for each in others):
                continue
            if any(self._param_periods[id(param)] == moment.period for param in use.params):
                return False
            if not is_likely and any(each and each.period == moment.period for each in others):
                return False
        return True

    def _doubt(self, stocks: list[Any]) -> None:
        for var in stocks:
            self.doubts.setdefault(self._moments[id(var)].series, var)
