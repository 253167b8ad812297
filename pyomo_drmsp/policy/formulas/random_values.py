"""A stage's `evaluate` as a tape, found by running it on placeholders.

A placeholder is a float that stands for a step of the tape. NumPy copies it like any number, and hands all
arithmetic on it to `_Traced`. The tape is then compared with `evaluate`, so a slip here cannot go unseen.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from pyomo_drmsp.arrays import Floats, Ints
from pyomo_drmsp.cautions import listed
from pyomo_drmsp.lp.stage_lp import LOWER, ROW_UPPER
from pyomo_drmsp.policy.formulas.tape import Tape, name_of
from pyomo_drmsp.problem import Stage

#: In place of a step: the value is known at the outcomes alone.
TABULATED = -1

_UNIT = 2.0**-900  # step k has the placeholder (k + 1) times this, which is far below any datum
_INFINITE = 1e20  # as solvers read a bound
_UFUNCS = {np.add: "sum", np.multiply: "times", np.divide: "over", np.equal: "==", np.not_equal: "!="}
_TRIALS = 8


@dataclass(frozen=True, eq=False)
class RandomValues:
    """Turns rows of Param values into rows of an LP's random values, as `Stage.evaluate` does."""

    tape: Tape
    #: For each random value, its step and its part of the LP.
    steps: Ints
    parts: Ints
    outcomes: Floats
    #: One row an outcome, and one column for each value that is TABULATED.
    table: Floats
    #: The stage, and its Params, for messages.
    block: str
    params: list[str]

    def __call__(self, params: Floats) -> Floats:
        values, is_taped = np.empty((len(params), len(self.steps))), self.steps != TABULATED
        values[:, is_taped] = self.tape.run(self.steps[is_taped].tolist(), params)
        if not is_taped.all():
            values[:, ~is_taped] = self.table[self._rows_of(params)]
        return _with_infinities(values, self.parts)

    def _rows_of(self, params: Floats) -> list[int]:
        rows = {outcome.tobytes(): row for row, outcome in enumerate(self.outcomes + 0.0)}
        try:
            return [rows[each.tobytes()] for each in params + 0.0]
        except KeyError:
            raise ValueError(
                f"Stage '{self.block}' puts {listed(self.params)} through a function that a policy cannot "
                "hold, such as an ExternalFunction, so it can take only its outcomes. For other values, "
                "pass the model: Policy.load(path, model)."
            ) from None

    @classmethod
    def of(cls, stage: Stage) -> RandomValues:
        """Of a stage in the user's units."""
        if isinstance(stage.evaluate, RandomValues):
            return stage.evaluate
        tape, parts, names = Tape(), stage.lp.random_part, stage.names
        try:
            steps = _checked_steps(stage, tape) if len(parts) else parts
        except Exception:  # a user's function may raise anything away from the outcomes
            steps = np.full(len(parts), TABULATED)
        table = stage.values[:, steps == TABULATED]
        return cls(tape, steps, parts, stage.outcomes, table, names.block, names.params)


def _with_infinities(values: Floats, parts: Ints) -> Floats:
    is_far = (parts >= LOWER) & (parts <= ROW_UPPER) & (np.abs(values) >= _INFINITE)
    return np.where(is_far, np.copysign(np.inf, values), values)


def _trials(outcomes: Floats) -> Floats:
    """The outcomes, and points around them."""
    shifts = np.random.default_rng(0).normal(size=(_TRIALS, outcomes.shape[1]))
    return np.vstack([outcomes, outcomes.mean(axis=0) + shifts * (1 + np.abs(outcomes).max(axis=0))])


def _checked_steps(stage: Stage, tape: Tape) -> Ints:
    inputs = np.array([[tape.add("param", k) for k in range(stage.outcomes.shape[1])]], dtype=float)
    placeholders = np.asarray(stage.evaluate(_Traced.of(tape, inputs)))[0]
    steps = np.array([_step_of(tape, each) for each in placeholders.tolist()], dtype=np.int64)
    trials, taped = _trials(stage.outcomes), np.flatnonzero(steps != TABULATED)
    found = _with_infinities(tape.run(steps[taped].tolist(), trials), stage.lp.random_part[taped])
    is_same = np.isclose(found, stage.evaluate(trials)[:, taped], rtol=1e-14, atol=0, equal_nan=True)
    steps[taped[~is_same.all(axis=0)]] = TABULATED
    return steps


def _step_of(tape: Tape, value: float) -> int:
    if np.isnan(value):  # what an unknown function leaves
        return TABULATED
    return int(value / _UNIT) - 1 if _UNIT <= value <= _UNIT * len(tape.steps) else tape.number(value)


class _Traced(np.ndarray):
    """An array of placeholders."""

    tape: Tape

    @classmethod
    def of(cls, tape: Tape, steps: Floats) -> _Traced:
        traced = np.where(steps == TABULATED, np.nan, (steps + 1) * _UNIT).view(cls)
        traced.tape = tape
        return traced

    def __array_finalize__(self, source: Any) -> None:
        self.tape = getattr(source, "tape", None)  # type: ignore[assignment]

    def __array_ufunc__(self, ufunc: Any, method: str, *inputs: Any, **options: Any) -> Any:
        if method != "__call__":
            return NotImplemented
        return self._record(_UFUNCS.get(ufunc) or name_of(ufunc, len(inputs)), inputs)

    def __array_function__(self, function: Any, types: Any, arguments: Any, options: Any) -> Any:
        if function is np.where:
            return self._record("if", arguments)
        return super().__array_function__(function, types, arguments, options)

    def _record(self, name: str | None, inputs: Any) -> _Traced:
        arguments = np.broadcast(*(np.asarray(each, dtype=float) for each in inputs))
        found = [[_step_of(self.tape, float(value)) for value in values] for values in arguments]
        steps = [
            TABULATED if name is None or TABULATED in each else self.tape.add(name, *each) for each in found
        ]
        return _Traced.of(self.tape, np.reshape(steps, arguments.shape))
