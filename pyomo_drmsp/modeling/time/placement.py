"""Gives each Var of a time-indexed model its stage.

Stages are numbered as in `Periods`. EARLY is before all of them, and so before any outcome.
"""

from __future__ import annotations

from collections.abc import Iterator
from functools import cached_property
from typing import Any

import pyomo.environ as pyo
from pyomo.gdp import Disjunct, Disjunction

from pyomo_drmsp.cautions import listed
from pyomo_drmsp.modeling.time.indexing import Indexing, Moment
from pyomo_drmsp.modeling.time.inference import infer_from_rows, infer_from_stages
from pyomo_drmsp.modeling.time.periods import Periods
from pyomo_drmsp.modeling.time.recurrences import Recurrences
from pyomo_drmsp.modeling.time.usage import Usage, Use

EARLY = -1


class Placement:
    """`params` pairs each uncertain Param with its stage, and `given` has the user's stages by a Var's id."""

    def __init__(
        self,
        model: Any,
        periods: Periods,
        indexing: Indexing,
        params: list[tuple[Any, int]],
        given: dict[int, int],
    ) -> None:
        self._periods, self._indexing, self._given = periods, indexing, given
        self.faults: list[str] = []
        self.doubts: list[str] = []
        self.usage = Usage(model, {id(param) for param, _ in params})
        self._param_stages = {id(param): stage for param, stage in params}
        in_disjuncts = dict(self._in_disjuncts(model))
        self.usage.helpers.update(in_disjuncts)
        self._param_periods = self._find_time(params)
        own = (var for var in self.usage.variables if id(var) not in self.usage.helpers)
        self.moments = {id(var): moment for var in own if (moment := indexing.moment(var))}
        recurrences = Recurrences(self.usage, self.moments, self._param_periods, self._stage_at)
        self.shifted = recurrences.shifted
        #: By id.
        self.stages = dict.fromkeys(map(id, self.usage.variables), EARLY)
        for key, moment in self.moments.items():
            period = moment.period - (key in recurrences.moved)
            self.stages[key] = min(self._stage_at(period), len(periods.labels) - 1)
        self.stages.update({id(var): EARLY for var in self.usage.variables if self._is_initial_value(var)})
        self.stages.update(in_disjuncts | given)
        self._place_helpers(in_disjuncts.keys() | given.keys())
        #: By the id of a Var without time, the equation that makes it a total of later things.
        self.totals: dict[int, Any] = {}
        self._place_totals()
        #: By the id of a first period's balance, the last period's stocks that it starts from.
        self.wraps = {id(use.constraint): found for use in self.usage.rows if (found := self._wrapped(use))}
        self._doubt_stocks([var for var in recurrences.doubts.values() if id(var) not in given])
        self._doubt_untimed()

    def _stage_at(self, period: int) -> int:
        stages = self._periods.stages
        return EARLY if period < 0 else stages[period] if period < len(stages) else stages[-1] + 1

    def _find_time(self, params: list[tuple[Any, int]]) -> dict[int, int]:
        """Complete the indexing, and return each Param's period: within its stage, whatever its index."""
        indexing, periods, usage = self._indexing, self._periods, self.usage
        infer_from_stages(indexing, periods, params)
        firsts = {stage: period for period, stage in reversed(list(enumerate(periods.stages)))}
        variables = [var for var in usage.variables if id(var) not in usage.helpers]
        known = {id(var): moment.period for var in variables if (moment := indexing.moment(var))}
        for param, stage in params:
            if (moment := indexing.moment(param)) and self._stage_at(moment.period) == stage:
                known[id(param)] = moment.period
        unplaced = [var for var in variables if id(var) not in known and id(var) not in self._given]
        twice = {family: var for var in unplaced if (family := indexing.address(var)[0]) in indexing.twice}
        unclear = infer_from_rows(indexing, periods, usage, unplaced, known)
        infer_from_rows(indexing, periods, usage, [var for var in variables if id(var) in self._given], known)
        for var in [*twice.values(), *unclear]:
            whole = var.parent_component().name
            self.faults.append(
                f"The stage of Var '{whole}' is in doubt, since more than one of its indices could be the "
                f"time. Say when it is decided, as in placement={{m.{whole}: lambda *index: index[0]}}."
            )
        return {id(param): known.get(id(param), firsts[stage]) for param, stage in params}

    def latest(self, use: Use, but: Any = None) -> int:
        stages = [self.stages.get(id(var), EARLY) for var in use.free if var is not but]
        return max([EARLY, *stages, *(self._param_stages[id(param)] for param in use.params)])

    def _periods_in(self, use: Use, but: Any) -> Iterator[int]:
        yield from (self.moments[id(x)].period for x in use.free if x is not but and id(x) in self.moments)
        yield from (self._param_periods[id(param)] for param in use.params)

    def _only_feeds_later(self, var: Any) -> bool:
        """Whether nothing of its own period bears on the Var, as on the `s[0]` of `s[t] = s[t-1] + ...`."""
        period = self.moments[id(var)].period
        return all(max(self._periods_in(use, var), default=period + 1) > period for use in self._rows(var))

    def _rows(self, var: Any) -> list[Use]:
        return self.usage.rows_of[id(var)]

    def _is_initial_value(self, var: Any) -> bool:
        moment = self.moments.get(id(var))
        if moment is None or moment.period != 0:
            return False
        equations = [use for use in self._rows(var) if use.is_equation]
        successor = Moment(moment.series, 1)
        balances = [use for use in equations if successor in (self.moments.get(id(x)) for x in use.variables)]
        if moment.series in self.shifted:  # unless the first outcome sets it
            others = (use for use in equations if all(use is not each for each in balances))
            return not any(use.params and self.latest(use) == 0 for use in others)
        # The sign of one point more than there are periods: its flows begin only at the next.
        is_alone = self._used_spans.get(moment.series) == (0, 0) and self._starts_idle  # as in a running sum
        rows = self._rows(var) if is_alone else balances
        flows = [self.moments[id(x)] for use in rows for x in use.variables if id(x) in self.moments]
        begins_later = any(self._used_spans[flow.series][0] == 1 for flow in flows)
        return begins_later and self._only_feeds_later(var)

    @cached_property
    def _starts_idle(self) -> bool:
        first = (
            var
            for var in self.usage.variables
            if id(var) in self.moments and not self.moments[id(var)].period
        )
        return 0 not in self._param_periods.values() and all(map(self._only_feeds_later, first))

    def _in_disjuncts(self, model: Any) -> Iterator[tuple[int, int]]:
        """The Disjuncts that a Disjunction's rule makes are merely numbered, and have its time."""
        for choice in model.component_data_objects(Disjunction, descend_into=(pyo.Block, Disjunct)):
            if moment := self._indexing.moment(choice):
                stage = min(self._stage_at(moment.period), len(self._periods.labels) - 1)
                for disjunct in (each for each in choice.disjuncts if not self._indexing.moment(each)):
                    yield from ((id(var), stage) for var in disjunct.component_data_objects(pyo.Var))

    def _place_helpers(self, placed: set[int]) -> None:
        """A transformation's own Vars only restate their rows, so they go with those."""
        helpers = self.usage.helpers - placed
        pending = [var for var in self.usage.variables if id(var) in helpers]
        while pending:
            found = {id(var): max(map(self.latest, self._rows(var)), default=EARLY) for var in pending}
            self.stages.update(found)
            left = [var for var in pending if found[id(var)] == EARLY]
            pending = left if len(left) < len(pending) else []

    def _place_totals(self) -> None:
        """`total == sum(x[t])` decides nothing: it names a sum, which is known once its last term is."""
        untimed = [var for var in self.usage.variables if self._is_untimed(var)]
        guessed = []
        while found := self._next_totals([var for var in untimed if id(var) not in self.totals]):
            for var, use in found:
                self.totals[id(var)] = use.constraint
                if id(var) not in self._given:
                    self.stages[id(var)] = self.latest(use)
                    guessed.append(var)
        if guessed:
            self.doubts.append(
                f"Var {listed(guessed)} has no time, and an equation makes it a total of later Vars. So it "
                f"is not decided first, but with the last of them. {self._advice(guessed[0])}"
            )

    def _is_untimed(self, var: Any) -> bool:
        return id(var) not in self.moments and id(var) not in self.usage.helpers and self.usage.is_open(var)

    def _next_totals(self, untimed: list[Any]) -> list[tuple[Any, Use]]:
        by_row: dict[int, list[tuple[Any, Use]]] = {}
        for var in untimed:
            late = [use for use in self._rows(var) if self.latest(use, var) > 0]
            equations = [use for use in self._rows(var) if use.is_equation]
            if len(late) == 1 and late[0].is_equation and self._given.get(id(var), 1) > 0:
                # Another equation may define it already, unless that holds a Var that nothing else does.
                others = [use for use in equations if use is not late[0]]
                if all(any(len(self._rows(x)) == 1 for x in use.free) or self._sums(use) for use in others):
                    by_row.setdefault(id(late[0]), []).append((var, late[0]))
        return [found[0] for found in by_row.values() if len(found) == 1]

    def _sums(self, use: Use) -> bool:
        """Whether a row has Vars without time alone, and more than one can follow from the others."""
        return len(use.free) > 1 and all(
            self._is_untimed(x) and sum(self.latest(row, x) > 0 for row in self._rows(x)) <= 1
            for x in use.free
        )

    def _wrapped(self, use: Use) -> list[Any]:
        """As in `s[1] = s[T] + in[1] - out[1]`, where `s[T]` stands for the level before the first period."""
        if not use.is_equation or len(self._periods.labels) == 1:
            return []
        timed = [(var, self.moments[id(var)]) for var in use.free if id(var) in self.moments]
        first = min((moment.period for _, moment in timed), default=0)
        opening = {moment.series for _, moment in timed if moment.period == first} - self.shifted
        late = [(var, moment) for var, moment in timed if moment.period > first]
        if not late or first > 1 or any(self._param_periods[id(param)] > first for param in use.params):
            return []
        end = max(
            len(self._periods) - 2, first + 2
        )  # a point that only the stocks have may lie at either end
        is_wrap = all(moment.period >= end and moment.series in opening for _, moment in late)
        is_wrap = is_wrap and all(self._used_spans[m.series] == (first, m.period) for _, m in late)
        has_flows = bool(use.params) or len(timed) > 2 * len(late)
        is_stock = all(sum(row.is_equation for row in self._rows(var)) > 1 for var, _ in late)
        return [var for var, _ in late] if is_wrap and has_flows and is_stock else []

    @cached_property
    def _used_spans(self) -> dict[Any, tuple[int, int]]:
        """For each series, the first and the last period in which some row has it."""
        spans: dict[Any, tuple[int, int]] = {}
        for key, (series, period) in self.moments.items():
            if self.usage.rows_of.get(key):
                first, last = spans.get(series, (period, period))
                spans[series] = min(first, period), max(last, period)
        return spans

    def _advice(self, var: Any) -> str:
        """It shows the latest stage that uses the Var."""
        latest = max([0, *map(self.latest, self._rows(var))])
        whole, stage = var.parent_component(), self._periods.labels[latest]
        key = f"m.{whole.name}" if whole.is_indexed() else repr(whole.name)
        rule = "lambda *index: <its stage>" if whole.is_indexed() else repr(stage)
        return f"To say when it is decided, write placement={{{key}: {rule}}}."

    def _doubt_stocks(self, variables: list[Any]) -> None:
        if variables:
            self.doubts.append(
                f"The stage of Var {listed(variables)} is in doubt: it follows from the period before, as a "
                "stock at the start of a period does. It is decided in its own period, after that period's "
                f"outcome. {self._advice(variables[0])}"
            )

    def _doubt_untimed(self) -> None:
        """A capacity bears on many stages. A Var that only one later stage uses may be that stage's own."""
        users = []
        for var in filter(self._is_untimed, self.usage.variables):
            stages = {self.latest(use) for use in self._rows(var)} - {EARLY}
            if self.stages[id(var)] == EARLY and id(var) not in self._given and len(stages) == 1:
                users.append((var, stages.pop()))
        # Of two stages, the second is the usual one to use a capacity.
        in_first = {id(var.parent_component()) for var, stage in users if not stage}
        is_long = len(self._periods.labels) > 2
        found = [var for var, stage in users if stage and (is_long or id(var.parent_component()) in in_first)]
        if found:
            self.doubts.append(
                f"The stage of Var {listed(found)} is in doubt: it has no time, so it is decided first, but "
                f"only one later stage uses it. {self._advice(found[0])}"
            )
