import pickle

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import pyomo_drmsp as dr
from tests.paths import DATA, needs_data

INTERCEPTS = np.array([[30, 5], [60, 2], [10, 8.0]])
SLOPES = np.array([[[0.5, 0.7], [0.2, 0]], [[0.8, 0.3], [0, 0.3]], [[0.3, 0.6], [0.1, 0.2]]])


def generated(years, intercepts, slopes, noise):
    """The recursion written out. `noise(forecast, z)` gets normal draws with a correlation of 0.6."""
    rng, values = np.random.default_rng(0), [intercepts[0]] * 2
    draws = rng.multivariate_normal([0, 0], [[1, 0.6], [0.6, 1]], (years + 20) * 3)
    for t, z in enumerate(draws):
        s = t % 3
        values.append(noise(intercepts[s] + slopes[s, 0] * values[-1] + slopes[s, 1] * values[-2], z))
    return np.reshape(values[-years * 3 :], (years, 3, 2))


def lognormal(forecast, z):
    return forecast * np.exp(0.3 * z - 0.045)


def moments(values):
    """Each season's means, spreads, correlations with the season before, and between the series."""
    mean, spread = np.nanmean(values, axis=0), np.nanstd(values, axis=0)
    z = (values - mean) / spread
    before = np.roll(z.reshape(-1, z.shape[2]), 1, axis=0).reshape(z.shape)
    one, other = np.triu_indices(z.shape[2], 1)
    return mean, spread, np.nanmean(z * before, axis=0), np.nanmean(z[..., one] * z[..., other], axis=0)


def mean_misses(history, ar, years):
    simulated = ar.simulate(years).to_numpy().reshape(years, *history.shape[1:])
    assert simulated.min() >= 0
    wanted, found = moments(history), moments(simulated)
    units = [wanted[0], wanted[1], 1, 1]
    return np.array([np.abs((a - b) / unit).mean() for a, b, unit in zip(found, wanted, units, strict=True)])


def test_known_coefficients_and_moments_are_recovered():
    history = generated(4000, INTERCEPTS, SLOPES, lognormal)
    ar = dr.estimate_ar(history, order=2)
    assert ar.multiplicative.all()
    np.testing.assert_allclose(ar.coefficients, SLOPES, atol=0.1)  # standard errors reach 0.037
    np.testing.assert_allclose(ar.intercepts, INTERCEPTS, rtol=0.25)
    assert (mean_misses(history, ar, 4000) < [0.02, 0.03, 0.03, 0.03]).all()


@pytest.mark.parametrize("level", [0, 300])
def test_negative_coefficients_are_recovered_where_no_value_can_turn_negative_or_may(level):
    slopes = np.tile([[0.6], [-0.3]], (3, 1, 2))
    ar = dr.estimate_ar(generated(2000, INTERCEPTS * 0 + level, slopes, lambda f, z: f + 10 * z), order=2)
    assert not ar.multiplicative.any()
    np.testing.assert_allclose(ar.coefficients, slopes, atol=0.06)
    assert np.corrcoef(ar.shocks[1].T)[0, 1] == pytest.approx(0.6, abs=0.05)


def test_a_negative_coefficient_near_zero_is_held_with_a_warning():
    slopes = np.tile([[-0.5], [0]], (3, 1, 2))
    history = generated(300, INTERCEPTS * 0 + 15, slopes, lambda f, z: np.maximum(f + 5 * z, 0))
    with pytest.warns(UserWarning, match="Series 0, 1 would fit better"):
        assert (dr.estimate_ar(history).coefficients == 0).all()
    assert (dr.estimate_ar(history, errors="additive").coefficients < -0.3).all()


def test_a_fit_on_paper():
    ar = dr.estimate_ar([[2, 3], [4, 3], [2, 5], [4, 9.0]], errors="additive")
    assert (ar.intercepts[1, 0], ar.coefficients[1, 0, 0]) == pytest.approx((2, 1))
    assert ar.residuals[:, 1, 0] == pytest.approx([-1, -3, 1, 3])
    assert np.isnan(ar.residuals[0, 0, 0])
    assert ar.value(1, [10], ar.shocks[1]).ravel() == pytest.approx([9, 11, 13, 15])
    assert ar.sample_size == (3, 4)


@settings(derandomize=True, deadline=None, database=None, max_examples=20)
@given(st.integers(0, 999), st.integers(0, 3), st.integers(1, 4), st.sampled_from([None, 3]))
@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.filterwarnings("error::RuntimeWarning")
def test_ugly_rivers_stay_non_negative_and_keep_their_water(seed, order, seasons, bins):
    rng = np.random.default_rng(seed)
    flows = np.maximum(rng.lognormal(0, 1.5, (14, seasons, 2)).cumsum(axis=1) - rng.uniform(0, 2), 0)
    history = np.dstack([flows * [1e-4, 1e7], flows[..., :1] * 3, np.full_like(flows[..., :1], 0.1)])
    history[:, rng.integers(seasons), 0] = 0
    history[3, 0, 1] = np.nan
    ar = dr.estimate_ar(history, order, errors="multiplicative", bins=bins)
    for season in range(seasons):
        probabilities, constants, slopes = ar.outcomes(season)
        assert min(constants.min(), slopes.min(initial=0)) >= 0
        expected = probabilities @ (constants + (slopes * ar.mean_lags(season)).sum(axis=1))
        np.testing.assert_allclose(expected, np.nanmean(history[:, season], axis=0), rtol=1e-8)
        for lags in (np.zeros((order, 4)), rng.uniform(0, 9, (order, 4))):
            values = constants + (slopes * lags).sum(axis=1)
            np.testing.assert_allclose(ar.shock(season, lags, values), ar.shocks[season])
            np.testing.assert_allclose(ar.value(season, lags, ar.shock(season, lags, [5] * 4)), 5)


def test_shapes_and_orders_of_rows_give_one_fit():
    values = generated(12, INTERCEPTS, SLOPES, lognormal)
    tables = {
        name: pd.DataFrame(values[..., k], range(1990, 2002), list("xyz")) for k, name in enumerate("SN")
    }
    frame = pd.concat(tables, axis=1).swaplevel(axis=1)
    for paths in (tables, frame, frame[::-1]):
        ar = pickle.loads(pickle.dumps(dr.estimate_ar(paths)))
        np.testing.assert_allclose(ar.coefficients, dr.estimate_ar(values).coefficients, atol=1e-12)
        assert ar.series == ("S", "N")
        assert set(ar.simulate(2).columns) == set(frame.columns)
    assert dr.estimate_ar(frame.drop(1995)).sample_size == (9, 11, 11)


def test_a_simulation_starts_from_the_given_lags():
    ar = dr.estimate_ar(generated(30, INTERCEPTS, SLOPES, lognormal), 2, errors="additive")
    lags = [[500, 0], [0, 70]]
    first = ar.simulate(1, lags=lags).to_numpy()[0, :2]
    assert np.abs(ar.value(0, lags, ar.shocks[0]) - first).sum(axis=1).min() < 1e-9


WINDOWS = np.lib.stride_tricks.sliding_window_view(np.random.default_rng(0).random(40), 8)[::4]


@pytest.mark.parametrize(
    ("paths", "options", "message"),
    [
        (np.ones((3, 2)), {}, "at least 3 paths.*column '0' has 2"),
        (np.ones((9, 2)), {"order": 1.5}, "order must"),
        (np.ones((9, 2)), {"errors": "log"}, "errors must"),
        (-np.ones((9, 2)), {"errors": "multiplicative"}, "series 0 has negative"),
        (pd.Series(1.0, pd.date_range("2020", periods=9)), {}, "to_paths"),
        (WINDOWS, {}, "overlap"),
    ],
)
def test_bad_input(paths, options, message):
    with pytest.raises(ValueError, match=message):
        dr.estimate_ar(paths, **options)


@needs_data
def test_brazil_keeps_its_moments():
    history = np.dstack([dr.read_history(DATA / "brazil" / f"hist_{k}.csv") for k in range(4)])
    with pytest.warns(UserWarning, match="1 of 83 paths have missing values"):
        ar = dr.estimate_ar(history)
    assert (mean_misses(history, ar, 2000) < [0.015, 0.04, 0.04, 0.05]).all()


@needs_data
def test_new_zealand_keeps_its_moments():
    lakes = ["lake_pukaki", "lake_tekapo", "lake_taupo", "lake_hawea"]
    paths = dr.to_paths(dr.read_history(DATA / "new_zealand" / "inflows.csv", columns=lakes), "week")
    history = paths.to_numpy().reshape(-1, 52, 4)
    assert (mean_misses(history, dr.estimate_ar(paths), 600) < [0.03, 0.06, 0.05, 0.05]).all()
