"""The sets as values, and what they say about bad input."""

import copy
import math

import numpy as np
import pytest

from pyomo_drmsp import ambiguity as sets
from pyomo_drmsp.ambiguity import (
    KL,
    L1,
    L2,
    Box,
    Entropic,
    Intervals,
    LInf,
    MeanCVaR,
    Ratio,
    Wasserstein,
    bind,
)


@pytest.mark.parametrize(
    "text",
    [
        "LInf(radius=0.1)",
        "LInf(confidence=0.95)",
        "Ratio(lower=0.5, upper=2.0)",
        "Box(lower=(0.1, 0.2), upper=1.0)",
        "Intervals(confidence=0.95)",
        "MeanCVaR(weight=0.5, tail=0.1)",
        "WorstCase()",
        "L1(radius=0.1)",
        "L2(radius=0.1)",
        "KL(radius=0.1)",
        "Wasserstein(radius=0.1, norm=1)",
    ],
)
def test_sets_are_immutable_values_that_print_as_written(text):
    ambiguity = eval(text, dict(vars(sets)))
    assert repr(ambiguity) == text
    assert len({ambiguity, copy.deepcopy(ambiguity)}) == 1
    with pytest.raises(AttributeError):
        ambiguity.radius = 1


def test_a_box_keeps_its_own_copy_of_the_bounds():
    upper = np.array([0.6, 0.7])
    box = Box(0, upper)
    upper[:] = 1
    assert box == Box(0, [0.6, 0.7])


@pytest.mark.parametrize("ball", [LInf, L1, L2, KL, Wasserstein])
@pytest.mark.parametrize("radius", [-0.1, math.nan, "0.1", [0.1], np.array([0.1]), True])
def test_a_radius_is_one_number_of_at_least_zero(ball, radius):
    with pytest.raises(ValueError, match=f"{ball.__name__}'s radius must be a number of at least 0"):
        ball(radius)


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: LInf(), "either a radius or a confidence"),
        (lambda: LInf(0.1, confidence=0.95), "either a radius or a confidence"),
        (lambda: LInf(confidence=95), "between 0 and 1, such as 0.95, not 95"),
        (lambda: Intervals(1), "between 0 and 1"),
        (lambda: Ratio(2, 0.5), "lower exceeds upper"),
        (lambda: Box([0, 0], [1, 1, 1]), "2 lower bounds but 3 upper"),
        (lambda: Box([[0, 0]], 1), "one number for each outcome"),
        (lambda: Box(0, math.nan), "must each be a number"),
        (lambda: Box("low", 1), "lower must be numeric"),
        (lambda: MeanCVaR(1.5, 0.1), "weight must be a number from 0 to 1"),
        (lambda: MeanCVaR(0.5, -0.1), "tail must be a number from 0 to 1"),
        (lambda: Entropic(-1), "gamma must be a number of at least 0"),
        (lambda: Entropic(float("inf")), "use WorstCase"),
        (lambda: Wasserstein(1, norm=0.5), "norm must be a number of at least 1"),
        (lambda: Wasserstein(1).worst_case([1, 2], [0.5, 0.5]), "needs outcomes"),
        (lambda: Wasserstein(1).worst_case([1, 2], [0.5, 0.5], [1, 2, 3]), "must be 2 rows"),
        (lambda: L1(1).worst_case([1, 2, 3], [0.5, 0.5]), "must be 2 finite numbers"),
        (lambda: L1(1).worst_case([1, math.inf], [0.5, 0.5]), "must be 2 finite numbers"),
        (lambda: L1(1).worst_case([1, 2], [0.5, 0.6]), "sum to 1"),
        (lambda: L1(1).worst_case([1, 2], [1.5, -0.5]), "at least 0"),
        (lambda: L1(1).worst_case([], []), "one probability for each outcome"),
    ],
)
def test_bad_arguments(build, message):
    with pytest.raises(ValueError, match=message):
        build()


@pytest.mark.parametrize(
    ("ambiguity", "sample_size", "message"),
    [
        (Box(0.4, 1), None, "empty: the lowest probabilities sum to 1.2"),
        (Box(0, 0.3), None, "empty: the highest probabilities sum to 0.9"),
        (Box(-1, [1, 1, -0.5]), None, "empty: an upper bound is negative"),
        (Ratio(1.1, 2), None, "empty.*lower <= 1 <= upper"),
        (Ratio(0, 0.9), None, "empty.*lower <= 1 <= upper"),
        (Box(0, [1, 1]), None, "2 bounds for 3 outcomes"),
        (LInf(confidence=0.95), None, "Pass sample_size="),
        (Intervals(), None, "Pass sample_size="),
        (Intervals(), 0, "sample_size must be a positive number"),
        (sets.WorstCase, None, r"Pass an instance: WorstCase\(...\)"),
        (0.05, None, "0.05 is not an ambiguity set"),
    ],
)
def test_sets_that_do_not_fit_the_stage(ambiguity, sample_size, message):
    with pytest.raises(ValueError, match=message):
        bind(ambiguity, np.array([[0.2, 0.3, 0.5]]), np.zeros((3, 1)), [sample_size])


def test_rounded_probabilities_are_corrected():
    assert LInf(0).worst_case([1, 2, 3], [0.3333333] * 3).sum() == pytest.approx(1, abs=1e-15)
