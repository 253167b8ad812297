import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from pytest import approx

from pyomo_drmsp.problem.forecast import Forecast


def numbers(shape, least=0.0):
    return arrays(np.float64, shape, elements=st.floats(least, 1e4, allow_subnormal=False))


@settings(max_examples=25, derandomize=True, deadline=None)
@given(numbers((2, 3), -1e4), numbers((2, 4)), numbers((2, 2)), numbers((2, 2), 0.01), arrays(bool, 2))
def test_any_real_value_has_an_outcome_that_gives_it_back(values, states, slopes, levels, multiplicative):
    places, lags = np.array([2, 0]), np.array([3, 1])
    forecast = Forecast(places, places, places, lags, slopes / 1e4, *levels, multiplicative)
    outcomes = forecast.outcomes(values, states)
    assert outcomes[:, 1].tolist() == values[:, 1].tolist()
    assert forecast.values(outcomes, states) == approx(values, abs=1e-9)
