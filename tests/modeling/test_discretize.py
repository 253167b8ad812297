import tracemalloc

import numpy as np
import pyomo.environ as pyo
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

import pyomo_drmsp as dr
from pyomo_drmsp.modeling.discretize import discretize, nearest

pytestmark = pytest.mark.filterwarnings("ignore:.*in the worst direction")

SHAPES = st.tuples(st.integers(1, 40), st.integers(1, 3))
SAMPLES = arrays(np.float64, SHAPES, elements=st.floats(-1e6, 1e6))


@settings(derandomize=True, deadline=None, database=None, max_examples=80)
@given(SAMPLES, st.integers(1, 8))
def test_every_outcome_is_the_mean_of_its_members(samples, bins):
    outcomes, labels = discretize(samples, bins)
    assert len(outcomes) <= bins
    assert set(labels) == set(range(len(outcomes)))
    for index, outcome in enumerate(outcomes):
        np.testing.assert_allclose(outcome, samples[labels == index].mean(axis=0), atol=1e-8)


def test_few_distinct_samples_are_their_own_outcomes():
    samples = np.array([[0.1], [900.0], [0.2], [0.1]])
    outcomes, labels = discretize(samples, bins=3)
    assert outcomes.tolist() == [[0.1], [0.2], [900.0]]
    np.testing.assert_array_equal(outcomes[labels], samples)


def test_one_series_matches_a_histogram_without_its_empty_bins():
    samples = np.random.default_rng(0).lognormal(sigma=1.5, size=(300, 1))
    counts, _ = np.histogram(samples, bins=12)
    assert 0 in counts
    np.testing.assert_array_equal(np.bincount(discretize(samples, 12)[1]), counts[counts > 0])


def test_clustering_finds_groups_whatever_the_units_and_beside_a_constant():
    rng = np.random.default_rng(1)
    groups = rng.integers(4, size=200)
    corners = np.array([[0, 0], [0, 1], [1, 0], [1, 1]])
    series = (corners[groups] + rng.normal(0, 0.03, (200, 2))) * [1e6, 1e-3]
    outcomes, labels = discretize(np.column_stack([series, np.full(200, 0.1)]), bins=4)
    assert len(set(zip(groups, labels, strict=True))) == len(outcomes) == 4
    assert (outcomes[:, 2] == 0.1).all()


def test_repeated_samples_do_not_cost_clusters():
    samples = np.vstack([np.zeros((500, 2)), np.random.default_rng(2).normal(size=(20, 2))])
    assert len(discretize(samples, bins=10)[0]) == 10


def test_clustering_depends_on_its_seed_alone():
    samples = np.random.default_rng(3).normal(size=(300, 3))
    global_state = np.random.get_state()[1:3]
    first, again, other = (discretize(samples, seed=seed)[0] for seed in (5, 5, 6))
    np.testing.assert_array_equal(first, again)
    assert not np.array_equal(first, other)
    np.testing.assert_equal(np.random.get_state()[1:3], global_state)


def test_support_keeps_its_order_and_its_unvisited_outcomes():
    support = np.array([[30.0], [10.0], [99.0], [20.0]])
    outcomes, labels = discretize(np.array([[-5.0], [14.0], [16.0], [40.0]]), support=support)
    np.testing.assert_array_equal(outcomes, support)
    assert labels.tolist() == [1, 1, 3, 0]


def test_nearest_matches_a_plain_search_and_ignores_constant_columns():
    rng = np.random.default_rng(4)
    outcomes, points = (rng.normal(size=(rows, 3)) * [1e5, 1e-2, 1e9] for rows in (7, 100))
    outcomes[:, 2] = 0.1
    spread = outcomes[:, :2].std(axis=0)
    expected = [np.linalg.norm((outcomes - point)[:, :2] / spread, axis=1).argmin() for point in points]
    assert nearest(points, outcomes).tolist() == expected


def test_nearest_never_holds_all_distances():
    rng = np.random.default_rng(5)
    outcomes, labels = rng.normal(size=(200, 2)), rng.integers(200, size=200_000)
    nearest(outcomes, outcomes)  # loads SciPy before memory is traced
    tracemalloc.start()
    found = nearest(outcomes[labels], outcomes)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    np.testing.assert_array_equal(found, labels)
    assert peak < 8 * len(labels) * len(outcomes) / 5


@pytest.mark.parametrize("bins", [0, -1, 2.5, True, "12", [0, 1, 2]])
def test_bad_bins_are_refused(bins):
    with pytest.raises(ValueError, match="bins must be a whole number"):
        discretize(np.ones((3, 1)), bins)


@pytest.mark.parametrize(
    ("support", "message"),
    [([[1.0, 2.0]], "1 column"), ([[np.nan]], "support must be finite"), ([], "at least one row")],
)
def test_bad_support_is_refused(support, message):
    with pytest.raises(ValueError, match=message):
        discretize(np.ones((3, 1)), support=support)


def correlated(count, series, correlation, seed=0):
    rng = np.random.default_rng(seed)
    common, own = rng.normal(size=(count, 1)), rng.normal(size=(count, series))
    return correlation**0.5 * common + (1 - correlation) ** 0.5 * own


def test_the_default_outcomes_are_those_that_saved_policies_know():
    outcomes, labels = discretize(np.arange(60.0).reshape(20, 3) ** 2 % 17, 3)
    released = (
        [[1.2, 1.4, 3.6], [7.2, 12.3, 12.6], [13.8, 7.6, 3.4]],
        [0, 1, 1, 2, 1, 0, 0, 2, 1, 2, 2, 0, 1, 1, 1, 1, 2, 0, 1, 1],
    )
    assert (outcomes.tolist(), labels.tolist()) == released


def test_the_warning_gives_the_share_lost_in_the_worst_direction():
    # Two groups far apart along one axis: their means keep nothing of the other.
    samples = np.array([[-9, -1], [-9, 1], [9, -1], [9, 1.0]])
    with pytest.warns(UserWarning, match="2 outcomes for 2 series lose 100%"):
        discretize(samples, 2)
    samples = correlated(1000, 3, 0.5)
    with pytest.warns(UserWarning, match="keep='covariance'") as caught:
        outcomes, labels = discretize(samples, 12)
    directions = np.random.default_rng(0).normal(size=(3, 2000))
    kept = (outcomes[labels] @ directions).var(axis=0) / (samples @ directions).var(axis=0)
    assert f"lose {1 - kept.min():.0%}" in str(caught[0].message)


@pytest.mark.filterwarnings("error")
def test_series_that_lose_little_pass_in_silence():
    one = correlated(300, 1, 0)
    for samples in (one, one * [1, 2, 0], correlated(300, 2, 0.5)):
        assert len(discretize(samples, 12)[0]) <= 12


@pytest.mark.filterwarnings("error")
def test_no_bins_give_the_samples():
    samples = correlated(50, 4, 0.5)[[*range(50), 0]]
    outcomes, labels = discretize(samples, None)
    assert len(outcomes) == 50
    assert (outcomes[labels] == samples).all()


@settings(derandomize=True, deadline=None, database=None, max_examples=30)
@given(st.integers(0, 999), st.integers(1, 60), st.integers(1, 6), st.integers(1, 12))
def test_outcomes_keep_the_covariance_and_the_range(seed, count, series, bins):
    skewed = np.exp(correlated(count, series, 0.6, seed))
    dry = np.maximum(skewed[:, :1] - 1, 0)
    samples = np.hstack([skewed * 10.0 ** np.arange(series), dry, 3 * dry, np.full((count, 1), 0.1)])
    outcomes, labels = discretize(samples, bins, keep="covariance")
    unit = np.abs(samples).max(axis=0) + 1e-9
    given, kept = samples / unit, outcomes[labels] / unit
    np.testing.assert_allclose(kept.mean(axis=0), given.mean(axis=0), atol=1e-9)
    np.testing.assert_allclose(np.cov(kept.T, ddof=0), np.cov(given.T, ddof=0), atol=1e-9)
    assert ((samples.min(axis=0) <= outcomes) & (outcomes <= samples.max(axis=0))).all()


@pytest.mark.parametrize(("series", "count"), [(1, 12), (4, 12), (24, 25)])
def test_the_covariance_takes_one_outcome_more_than_there_are_series(series, count):
    assert len(discretize(correlated(400, series, 0.6), keep="covariance")[0]) in (count, count - 1)


@pytest.mark.parametrize("options", [{"keep": "all"}, {"keep": "covariance", "support": [[0.0]]}])
def test_what_cannot_be_kept_is_refused(options):
    with pytest.raises(ValueError, match="keep"):
        discretize(np.ones((3, 1)), **options)


def stages_from_samples(samples, **options):
    m = pyo.ConcreteModel()

    @m.Block(range(4))
    def week(b, t):
        b.inflow = pyo.Param(range(samples.shape[1]), mutable=True)
        b.noise = dr.Uncertainty.from_samples(b.inflow, samples[t:], **options)

    return m


def test_the_default_radius_is_said_once_for_each_model_and_stays_as_it_was():
    samples = np.repeat([[1.0], [2.0]], 50, axis=0)
    for _ in range(2):
        with pytest.warns(UserWarning, match=r"radius of 0.098 .*ambiguity=None") as caught:
            noise = stages_from_samples(samples).week[0].noise
        assert [each.filename for each in caught] == [__file__]
    assert noise.ambiguity.worst_case([0, 1], [0.5, 0.5], sample_size=100) == pytest.approx(
        [0.402, 0.598], abs=1e-4
    )


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("ambiguity", [None, dr.LInf(confidence=0.95)])
def test_a_chosen_set_draws_no_warning(ambiguity):
    assert (
        stages_from_samples(np.arange(9.0)[:, None], ambiguity=ambiguity).week[0].noise.ambiguity is ambiguity
    )


def test_lost_variance_is_said_once_for_a_model():
    with pytest.warns(UserWarning, match="lose") as caught:
        stages_from_samples(np.random.default_rng(0).normal(size=(40, 8)), bins=3, ambiguity=None)
    assert len(caught) == 1
