"""Gives a model the lags of its autoregressions, without changing it.

Wherever such a Param stands, the stage has a Var of its name, which one added row ties to the forecast.
That Var is a state, and so are `lag1.inflow`, `lag2.inflow`, ..., which hold its earlier values.
"""

from __future__ import annotations

from collections import Counter
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import pyomo.environ as pyo

from pyomo_drmsp.columns import as_rows
from pyomo_drmsp.modeling.added import Added, StandIn
from pyomo_drmsp.modeling.algebra import FREE, StageAlgebra, equation
from pyomo_drmsp.modeling.coefficients import Coefficient, Formula, times, total
from pyomo_drmsp.modeling.joint import Noise
from pyomo_drmsp.modeling.lagged import LaggedUncertainty, Law
from pyomo_drmsp.modeling.layout import Layout
from pyomo_drmsp.modeling.params import flatten_params, param_aliases
from pyomo_drmsp.modeling.terms import Row, Term
from pyomo_drmsp.modeling.variables import Variables
from pyomo_drmsp.problem.forecast import Forecast


class _Series(NamedTuple):
    """One Param of one stage, and its own column of the law."""

    var: StandIn
    place: int
    law: Law
    source: str


class _Tie(NamedTuple):
    """The row that sets a series' Var, with its forecast: the intercept, and each lag with its slope."""

    series: _Series
    row: Added
    intercept: float
    lags: list[tuple[Any, float]]


class Lags:
    def __init__(
        self,
        stages: Layout,
        noises: list[Noise],
        variables: Variables,
        algebra: list[StageAlgebra],
        faults: list[str],
    ) -> None:
        self._stages, self._noises, self._variables, self._algebra = stages, noises, variables, algebra
        self._faults = faults
        self._series: dict[int, _Series] = {}
        self._entering: dict[tuple[int, int], Any] = {}
        self._ties: list[list[_Tie]] = [[] for _ in noises]
        for stage, uncertainty, name in sorted(stages.uncertainties, key=lambda each: each[0]):
            if isinstance(uncertainty, LaggedUncertainty) and noises[stage].has_outcomes:
                self._stand_in(stage, uncertainty, name)
        keys = {(each.var.stage, stages.series_of(each.var.param)): each for each in self._series.values()}
        counts = Counter((each.var.stage, stages.series_of(each.var.param)) for each in self._series.values())
        self._in_time = {key: each.var.param for key, each in keys.items() if counts[key] == 1}

    def _stand_in(self, stage: int, uncertainty: LaggedUncertainty, name: str) -> None:
        block, noise, law = self._stages.blocks[stage], self._noises[stage], uncertainty.law
        own = flatten_params(uncertainty.params)
        numbers = pd.DataFrame([range(len(law.typical))], columns=uncertainty.outcomes.columns)
        columns = as_rows(numbers, param_aliases(own, block), "series")[0].astype(int)
        places, aliases = {id(p): k for k, p in enumerate(noise.params)}, param_aliases(noise.params, block)
        for param, column in zip(own, columns, strict=True):
            place = places[id(param)]
            var = StandIn(block, str(aliases[place][0]), param, stage)
            is_bounded = law.multiplicative[column] and self._stages.repeat_from is not None
            self._variables.add(
                var, stage, (_floor(self._variables.linear.outcome(param)), np.inf) if is_bounded else FREE
            )
            self._variables.linear.stand_ins[id(param)] = var
            arrays: list[Any] = [each[..., column] for each in law[2:]]
            own_law = Law(law.season, law.seasons, *arrays)
            self._series[id(param)] = _Series(var, place, own_law, name)

    def add_rows(self) -> None:
        for series in self._series.values():
            var, law = series.var, series.law
            if self._stages.repeat_from == 0 and len(law.coefficients):
                self._faults.append(
                    f"'{self._stages.name}' repeats from its first stage, which no lag of "
                    f"'{var.local_name}' can enter. Put a stage in front of the loop."
                )
                continue
            intercept, lags = float(law.intercepts), []
            for lag, slope in enumerate(law.coefficients.tolist()):
                before = self._before(var.stage, var.param, lag, float(law.defaults[lag]), series)
                if isinstance(before, float):
                    intercept += slope * before
                else:
                    lags.append((before, slope))
            name = Added(self._stages.blocks[var.stage], f"forecast.{var.local_name}")
            self._ties[var.stage].append(tie := _Tie(series, name, intercept, lags))
            self._add(var.stage, self._row(tie), [lag for lag, _ in lags])

    def _row(self, tie: _Tie) -> Row:
        var, law = tie.series.var, tie.series.law
        outcome, typical = self._variables.linear.outcome(var.param), float(law.typical)
        factor: Coefficient = times(1 / typical, outcome) if law.multiplicative else 1.0
        side = (
            times(tie.intercept, factor) if law.multiplicative else total([tie.intercept - typical, outcome])
        )
        terms: list[Term] = [(lag, times(-slope, factor), -1) for lag, slope in tie.lags if slope]
        return Row(tie.row, side, [(var, 1.0, -1), *terms], side)

    def _add(self, stage: int, row: Row, reads: list[Any]) -> None:
        self._algebra[stage].rows.append(row)
        self._algebra[stage].reads.update({id(var): var for var in reads})

    def _before(self, stage: int, param: Any, lag: int, default: float, reader: _Series) -> Any:
        """The state that holds the Param's value of `lag` + 1 stages ago; a number, before the first."""
        if (key := (id(param), lag)) not in self._entering:
            held = self._entering[key] = (
                self._held(stage - 1, stage, param, lag, default, reader) if stage else default
            )
            if stage == self._stages.repeat_from:
                self._variables.twins[id(held)] = self._held(
                    len(self._stages) - 1, stage, param, lag, default, reader
                )
        return self._entering[key]

    def _held(
        self, stage: int, following: int, later: Any, lag: int, default: float, reader: _Series
    ) -> Added:
        """The same, as a Var of the stage that hands it on. `later` is the Param of the `following` one."""
        param, block = self._namesake(later, following, stage), self._stages.blocks[stage]
        source: Any = default
        if param is None:
            if any(len(noise.outcomes) > 1 for noise in self._noises[: stage + 1]):
                self._faults.append(
                    f"'{later.name}' follows its own past, but '{block.name}' has no Param in its place. "
                    "Give it one."
                )
        elif lag:
            source = self._before(stage, param, lag - 1, default, reader)
        elif id(param) in self._series:
            self._check_order(self._series[id(param)], self._series.get(id(later)))
            return self._series[id(param)].var
        elif pyo.value(param, exception=False) is not None or any(
            p is param for p in self._noises[stage].params
        ):
            source = self._variables.linear.number(param)
        var = Added(block, f"lag{lag}." * (lag > 0) + reader.var.local_name)
        self._variables.add(var, stage)
        if isinstance(source, Added):
            self._add(stage, equation(var, var, [(source, 1.0, -1)]), [source])
        else:
            self._add(stage, Row(var, source, [(var, 1.0, -1)], source), [])
        return var

    def _namesake(self, param: Any, stage: int, other: int) -> Any:
        if stage == other:
            return param
        found = self._in_time.get((other, self._stages.series_of(param)))  # quicker than the layout's search
        found = self._stages.namesake(param, stage, other) if found is None else found
        return found if hasattr(found, "is_constant") and found is not param else None

    def _check_order(self, earlier: _Series, later: _Series | None) -> None:
        if later is not None and (later.law.season - earlier.law.season - 1) % later.law.seasons:
            self._faults.append(
                f"Uncertainty '{later.source}' is of season {later.law.season}, but follows "
                f"'{earlier.source}' of season {earlier.law.season}. Each stage must be the next of the "
                f"{later.law.seasons} seasons."
            )

    def forecast(self, stage: int, column_of: dict[int, int]) -> Forecast | None:
        """`column_of` gives the place in the stage's LP by the id of a Var."""
        if not (ties := self._ties[stage]):
            return None
        row_of = {id(row.constraint): k for k, row in enumerate(self._algebra[stage].rows)}
        lags = [(column_of[id(var)], k, slope) for k, tie in enumerate(ties) for var, slope in tie.lags]
        slopes = np.zeros((len(lags), len(ties)))
        for row, (_, k, slope) in enumerate(lags):
            slopes[row, k] = slope
        return Forecast(
            params=np.array([tie.series.place for tie in ties]),
            columns=np.array([column_of[id(tie.series.var)] for tie in ties]),
            rows=np.array([row_of[id(tie.row)] for tie in ties]),
            lags=np.array([column for column, _, _ in lags], dtype=np.int64),
            slopes=slopes,
            intercepts=np.array([tie.intercept for tie in ties]),
            typical=np.array([tie.series.law.typical for tie in ties]),
            multiplicative=np.array([tie.series.law.multiplicative for tie in ties]),
        )


def _floor(outcome: Formula) -> Formula:
    """0, which the upper bound of a loop needs as a corner. A real value that is negative may pass it."""
    return Formula(
        lambda table: np.where(outcome.evaluate(table) < 0, -np.inf, 0.0), lambda: 0.0, outcome.params
    )
