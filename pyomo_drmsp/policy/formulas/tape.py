"""A tape is a list of steps, each an operation on the results of earlier ones.

Policy files hold tapes, so the name and the meaning of an operation must not change.
"""

from __future__ import annotations

import math
import operator
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import cache, reduce
from itertools import product
from typing import Any

import numpy as np

from pyomo_drmsp.arrays import Floats

#: `("number", text)`, `("param", k)`, `("column", k)`, or an operation's name and its arguments' steps.
Step = tuple[Any, ...]

_UNARY = "log log10 sin cos tan sinh cosh tanh asin acos atan asinh acosh atanh exp sqrt ceil floor"
# Each with its number of arguments; None is any.
_ON_ARRAYS: dict[str, tuple[int | None, Callable[..., Any]]] = {
    "sum": (None, lambda *terms: reduce(operator.add, terms)),
    "times": (2, operator.mul),
    "if": (3, lambda condition, then, otherwise: np.where(condition != 0, then, otherwise)),
}
# As Pyomo computes them: NumPy's own differ in the last digit, and where they are undefined.
_ON_NUMBERS: dict[str, tuple[int | None, Callable[..., Any]]] = {
    **{name: (1, getattr(math, name)) for name in _UNARY.split()},
    "abs": (1, abs),
    "over": (2, operator.truediv),
    "power": (2, operator.pow),
    "<": (2, operator.lt),
    "<=": (2, operator.le),
    "==": (2, operator.eq),
    "!=": (2, operator.ne),
    "< <": (3, lambda a, b, c: a < b < c),
    "< <=": (3, lambda a, b, c: a < b <= c),
    "<= <": (3, lambda a, b, c: a <= b < c),
    "<= <=": (3, lambda a, b, c: a <= b <= c),
    "max": (None, lambda *numbers: max(numbers)),
    "min": (None, lambda *numbers: min(numbers)),
}
_INPUTS = ("param", "column")
_PROBES = (-2.5, -0.3, 0.0, 0.7, 1.0, 3.25)


@dataclass
class Tape:
    steps: list[Step] = field(default_factory=list)
    _places: dict[Step, int] = field(default_factory=dict, repr=False)

    def add(self, *step: Any) -> int:
        """The place of the step, which is written only once."""
        place = self._places.setdefault(step, len(self.steps))
        if place == len(self.steps):
            self.steps.append(step)
        return place

    def number(self, value: float) -> int:
        return self.add("number", repr(float(value)))  # as text, since JSON has no infinity

    def run(self, wanted: Sequence[int], params: Floats, columns: Floats | None = None) -> Floats:
        """One column for each wanted step, and one row for each row of the inputs."""
        results: dict[int, Any] = {}
        with np.errstate(all="ignore"):
            for place in self._needed(wanted):
                name, *arguments = self.steps[place]
                if name == "number":
                    results[place] = float(arguments[0])
                elif name in _INPUTS:
                    inputs = params if name == "param" or columns is None else columns
                    results[place] = inputs[:, arguments[0]]
                else:
                    results[place] = _operation(name)(*(results[each] for each in arguments))
        table = np.empty((len(params), len(wanted)))
        for k, place in enumerate(wanted):
            table[:, k] = results[place]
        return table

    def _needed(self, wanted: Sequence[int]) -> list[int]:
        needed, pending = set[int](), list(wanted)
        while pending:
            if (place := pending.pop()) not in needed:
                needed.add(place)
                name, *arguments = self.steps[place]
                pending += [] if name == "number" or name in _INPUTS else arguments
        return sorted(needed)

    @classmethod
    def checked(cls, steps: list[list[Any]], params: int, columns: int) -> Tape:
        """From a file. Raises a ValueError or a LookupError unless every step can be run."""
        for place, (name, *arguments) in enumerate(steps):
            if name == "number":
                (text,) = arguments
                float(text)
                continue
            count = 1 if name in _INPUTS else (_ON_ARRAYS.get(name) or _ON_NUMBERS[name])[0]
            end = {"param": params, "column": columns}.get(name, place)
            if len(arguments) != (count or len(arguments) or 1):
                raise ValueError(name)
            if not all(type(each) is int and 0 <= each < end for each in arguments):
                raise ValueError(name)
        return cls([tuple(step) for step in steps])


@cache
def _operation(name: str) -> Callable[..., Any]:
    if name in _ON_ARRAYS:
        return _ON_ARRAYS[name][1]
    return np.vectorize(lambda *numbers: _or_nan(_ON_NUMBERS[name][1], numbers), otypes=[float])


def _or_nan(function: Callable[..., Any], numbers: Sequence[float]) -> float:
    try:
        return float(function(*map(float, numbers)))
    except (ArithmeticError, TypeError, ValueError):
        return np.nan


def name_of(function: Callable[..., Any], count: int) -> str | None:
    """The operation that a function of so many numbers is, as told by its values; None for any other."""
    return _names_by_values(count).get(_values(function, count))


@cache
def _names_by_values(count: int) -> dict[str, str]:
    fitting = {name: each for name, (takes, each) in _ON_NUMBERS.items() if takes in (None, count)}
    return {_values(function, count): name for name, function in fitting.items()}


def _values(function: Callable[..., Any], count: int) -> str:
    points = product(_PROBES, repeat=count) if count <= 3 else np.vstack([np.eye(count), -np.eye(count)])
    return repr([_or_nan(function, list(point)) for point in points])
