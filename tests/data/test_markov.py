import numpy as np
import pandas as pd
import pyomo.environ as pyo
import pytest

from pyomo_drmsp.data import estimate_chain

PATHS = [[1, 10, 5], [1, 10, 5], [1, 30, 5], [2, 20, 5]]


def test_a_small_chain_counted_on_paper():
    chain = estimate_chain(PATHS)
    assert [outcomes.ravel().tolist() for outcomes in chain.outcomes] == [[1, 2], [10, 20, 30], [5]]
    assert chain.probabilities[0].tolist() == [3 / 4, 1 / 4]
    assert chain.transition[0] is None
    assert chain.transition[1].tolist() == [[2 / 3, 0, 1 / 3], [0, 1, 0]]
    np.testing.assert_equal(chain.sample_size, (4, [3, 1], [2, 1, 1]))


def test_the_true_transitions_are_recovered():
    rng = np.random.default_rng(0)
    true = np.array([[0.9, 0.1], [0.4, 0.6]])
    first = rng.integers(2, size=20_000)
    second = rng.random(len(first)) < true[first, 1]
    paths = np.column_stack([first, second]) * 100 + rng.random((len(first), 2))
    np.testing.assert_allclose(estimate_chain(paths, bins=2).transition[1], true, atol=0.02)


def test_running_the_chain_keeps_every_stage_mean():
    paths = np.random.default_rng(1).normal(size=(80, 4, 2)).cumsum(axis=1)
    chain = estimate_chain(paths, bins=4)
    law = chain.probabilities[0]
    for stage in range(1, len(chain)):
        law = law @ chain.transition[stage]
        np.testing.assert_allclose(law, chain.probabilities[stage])
        np.testing.assert_allclose(law @ chain.outcomes[stage], paths[:, stage].mean(axis=0))


def test_a_frame_of_several_series_is_matched_by_its_column_levels():
    paths = np.random.default_rng(2).normal(size=(30, 3, 2))
    tables = {
        name: pd.DataFrame(paths[:, :, k], columns=["Jan", "Feb", "Mar"]) for k, name in enumerate("SN")
    }
    frame = pd.concat(tables, axis=1).swaplevel(axis=1)
    np.testing.assert_equal(estimate_chain(frame).outcomes, estimate_chain(paths).outcomes)


def test_incomplete_paths_are_counted_and_left_out():
    frame = pd.DataFrame([*PATHS, [7, None, None], [None, 1, 1]], dtype="Float64")
    with pytest.warns(UserWarning, match="2 of 6 paths"):
        np.testing.assert_equal(estimate_chain(frame).transition, estimate_chain(PATHS).transition)


@pytest.mark.parametrize(
    ("paths", "message"),
    [
        ([1, 2], "shape"),
        ([[]], "shape"),
        ([[1, 2], [3]], "equally long"),
        ([[np.inf]], "infinite"),
        ([[np.nan]], "all 1"),
    ],
)
def test_bad_paths(paths, message):
    with pytest.raises(ValueError, match=message):
        estimate_chain(paths)


def test_the_chain_declares_each_stage_uncertainty():
    model = pyo.ConcreteModel()
    model.inflow = pyo.Param(range(3), mutable=True, initialize=0)
    chain = estimate_chain(PATHS)
    first, second = (chain.uncertainty(stage, model.inflow[stage]) for stage in range(2))
    np.testing.assert_array_equal(first.probabilities, chain.probabilities[0])
    np.testing.assert_array_equal(second.transition, chain.transition[1])
    with pytest.raises(IndexError, match="0 to 2"):
        chain.uncertainty(3, model.inflow[2])


DAYS = pd.date_range("2020-01-01", periods=48)
FLOWS = np.arange(48.0)


@pytest.mark.parametrize(
    "series",
    [
        pd.Series(FLOWS, DAYS),
        pd.DataFrame({"flow": FLOWS}, DAYS),
        pd.DataFrame({"flow": FLOWS}, DAYS.date),
        pd.DataFrame({"flow": FLOWS}, pd.period_range("2020-01", periods=48, freq="M")),
        pd.DataFrame({"flow": FLOWS}, pd.MultiIndex.from_product([range(2020, 2024), range(1, 13)])),
        pd.DataFrame({"Year": DAYS.year, "Month": DAYS.month, "flow": FLOWS}),
        pd.DataFrame({"path": FLOWS // 12, "stage": FLOWS % 12, "flow": FLOWS}),
    ],
)
def test_an_unpivoted_series_is_refused(series):
    with pytest.raises(ValueError, match="ivot it into one row a path"):
        estimate_chain(series)


@pytest.mark.parametrize("table", [FLOWS[:, None], pd.DataFrame({"Po": FLOWS, "Inn": FLOWS}, DAYS)])
def test_what_may_be_a_series_is_warned_of(table):
    with pytest.warns(UserWarning, match="48 .*pivot it"):
        estimate_chain(table)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(("every", "columns"), [("D", ["0h", "12h"]), ("7D", "MTWtFSs"), ("YS", "ab")])
def test_dated_paths_pass(every, columns):
    table = pd.DataFrame(1.0, pd.date_range("2020", periods=5, freq=every), list(columns))
    assert len(estimate_chain(table)) == len(columns)


YEARS = pd.DataFrame([[1, 10], [1, 20], [2, 10], [1, 20], [2, 30]], index=range(2000, 2005))


def test_a_wrapped_chain_counts_the_moves_into_the_next_year():
    chain = estimate_chain(YEARS, wrap=True)
    # Nothing follows the last year's 30, so it leads on as an unknown year would.
    assert chain.transition[0].tolist() == [[1, 0], [0, 1], [3 / 5, 2 / 5]]
    assert chain.sample_size[0].tolist() == [2, 2, 1]
    np.testing.assert_equal(estimate_chain(YEARS[::-1], wrap=True).transition, chain.transition)
    assert estimate_chain(YEARS.drop(2002), wrap=True).sample_size[0].tolist() == [1, 1, 1]
    with pytest.raises(ValueError, match="one follows the other"):
        estimate_chain(YEARS[::2], wrap=True)


def two_years(chain, position):
    m = pyo.ConcreteModel()

    @m.Block(range(4))
    def stage(b, t):
        b.inflow = pyo.Param(mutable=True, initialize=0)
        b.noise = chain.uncertainty(position(t), b.inflow)

    return m


@pytest.mark.filterwarnings("error")
def test_positions_count_on_into_the_next_year():
    chain = estimate_chain(YEARS, wrap=True)
    first, _, third, fourth = (b.noise for b in two_years(chain, lambda t: t).stage.values())
    assert (first.transition, first.sample_size) == (None, 5)
    np.testing.assert_equal([third.transition, fourth.transition], list(chain.transition))
    with pytest.warns(UserWarning, match="forgets the chain's last one"):
        two_years(estimate_chain(YEARS), lambda t: t % 2)


def test_a_chain_of_several_series_tells_what_it_loses():
    with pytest.warns(UserWarning, match="lose up to 100%"):
        estimate_chain(np.random.default_rng(0).normal(size=(30, 2, 4)), bins=3)
