"""Compiled steps against the same functions as Python runs them."""

from __future__ import annotations

import itertools
import math

import numba
import numpy as np
import pytest

from pyomo_drmsp.lp.kernel.compiling import step
from pyomo_drmsp.lp.kernel.pointers import viewer
from pyomo_drmsp.lp.memory import Struct


class Notes(Struct):
    count: int
    numbers: Floats  # noqa: F821


as_notes = viewer(Notes)


@step
def note(notes, number) -> bool:
    notes.numbers[notes.count] += number
    notes.count += 1
    return number > 0


@step
def ordered(a, b) -> tuple[float, int]:
    if a < b:
        return a, True
    return b, -1


@step
def exercise(notes, a, b, x) -> float:
    for number in (a + x, a * b - 1, a // b, a % b, a / b, -x, ~a, a >> 1, 1 << abs(b), a & b | 8 ^ a):
        note(notes, number)
    for number in (min(a, x), max(x, b), a and x, a or b, not x, x != x, (a > 0) + (b > 0), x if a else b):
        note(notes, number)
    note(notes, (note(notes, a) and note(notes, b)) or note(notes, x))
    note(notes, a < b <= x < note(notes, 7))
    low, side = ordered(x, a)
    a, b = b, a
    total = other = 0.0
    for k in range(a, 3 * b, 1 if side > 0 else -2):
        for j in range(abs(k)):
            if j == 1:
                continue
            if j > 3:
                break
            other, total = total, other + j * k
        k += 100
        note(notes, k)
    for k in range(b, a):
        for turn in (0, 1, 2):
            if turn == k:
                break
            total -= 0.5
    while True:
        a += 1
        if a > 4:
            return total + low
        elif a == 0:
            total *= 2


def test_a_step_means_what_it_does_in_python():
    compiled = numba.njit(lambda address, a, b, x: exercise(as_notes(address), a, b, x))
    for case in itertools.product((-3, 0, 2, 5), (-2, 1, 4), (-1.5, 0.0, 4.0, math.nan)):
        ours, pythons = (Notes(count=0, numbers=np.ones(60)) for _ in range(2))
        np.testing.assert_equal(compiled(ours.address, *case), exercise(pythons, *case))
        np.testing.assert_equal(ours.numbers, pythons.numbers)


@step
def narrowing(x) -> float:
    total = 0
    total += x
    return total


@step
def allocating(x) -> float:
    return [x][0]


@pytest.mark.parametrize(("function", "fault"), [(narrowing, "does not fit"), (allocating, "cannot have")])
def test_what_a_step_cannot_mean_is_refused(function, fault):
    with pytest.raises(Exception, match=fault):
        numba.njit(lambda x: function(x))(0.5)
