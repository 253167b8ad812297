"""The optima in hydrothermal.json, which other tests take as exact, follow from its inputs."""

import pytest

from tests.support.hydrothermal_dp import CASES, neutral_optimum, robust_optimum


@pytest.mark.parametrize(
    "instance", CASES["instances"], ids=lambda each: f"{each['distribution']}-{each['samples']}"
)
def test_the_robust_optima(instance):
    found = robust_optimum(instance["counts_weeks_2_to_52"])
    assert found == pytest.approx(instance["robust_optimum"], rel=1e-12)


@pytest.mark.parametrize("law", CASES["true_distribution"])
def test_the_risk_neutral_optima(law):
    truth = CASES["true_distribution"][law]
    assert neutral_optimum(truth["probabilities"]) == pytest.approx(truth["risk_neutral_optimum"], rel=1e-12)


def test_data_off_the_grid_are_refused():
    with pytest.raises(ValueError, match="multiples of 5000"):
        neutral_optimum([1 / 12] * 12, {**CASES, "demand": 101_000})
