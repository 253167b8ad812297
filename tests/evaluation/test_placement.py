"""Each value of a history reaches its own month, or the user hears of it."""

from itertools import permutations

import numpy as np
import pandas as pd
import pyomo.environ as pyo
import pytest

import pyomo_drmsp as dr
from tests.evaluation.newsvendor import policy_of

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
HISTORY = np.random.default_rng(0).uniform(1, 9, (4, 10))


def months(first=0, has_opening=True, repeats=True, labels=None):
    """Three months that pay 1, 2 and 3 times their use, perhaps after an opening stage."""
    m = pyo.ConcreteModel()
    m.month = pyo.Block(labels or range(first, first + 3 + has_opening))
    blocks = list(m.month.values())[-3:]
    for price, b in enumerate(blocks, 1):
        b.use, b.paid = pyo.Param(mutable=True, initialize=0), pyo.Var(bounds=(0, 99))
        b.bill = pyo.Constraint(expr=b.paid >= price * b.use)
        b.cost = pyo.Objective(expr=b.paid)
        b.noise = dr.Uncertainty(b.use, [1, 9])
    m.stages = dr.Stages(m.month, 0.5, blocks[0] if repeats else None)
    return m


def totals(uses, has_opening=True):
    steps = np.arange(uses.shape[1])
    return pytest.approx(uses @ ((steps % 3 + 1) * 0.5 ** (steps + has_opening)))


def scored(model, history):
    return dr.compare_policies([policy_of(model)], history).costs[0].to_numpy()


@pytest.mark.parametrize("first", [0, 1])
@pytest.mark.parametrize(("columns", "skipped"), [(3, 0), (4, 1), (9, 0), (10, 1)])
def test_an_array_runs_through_all_its_turns(first, columns, skipped):
    assert scored(months(first), HISTORY[:, :columns]) == totals(HISTORY[:, skipped:columns])


@pytest.mark.parametrize("first", [0, 1])
@pytest.mark.parametrize("label", [int, str])
def test_named_columns_count_on(first, label):
    history = pd.DataFrame(HISTORY[:, :8], columns=[label(first + 1 + k) for k in range(8)])
    assert scored(months(first), history.iloc[:, ::-1]) == totals(HISTORY[:, :8])


def test_part_of_a_turn_needs_names_only_after_an_opening():
    assert scored(months(has_opening=False), HISTORY[:, :8]) == totals(HISTORY[:, :8], has_opening=False)
    with pytest.raises(ValueError, match=r"values for 8 stages.*counting on"):
        scored(months(), HISTORY[:, :8])


def test_cross_validation_scores_every_turn():
    found = dr.cross_validate(lambda *_: months(), HISTORY[:, :9], [0], folds=2)
    assert found.costs[0].to_numpy() == totals(HISTORY[:, :9])


@pytest.mark.parametrize("repeats", [False, True])
def test_columns_that_are_left_out_are_named(repeats):
    history = pd.DataFrame(HISTORY[:, :5], columns=[1, 2, 3, 7, "total"])
    with pytest.warns(UserWarning, match="columns 7, 'total' name no stage"):
        assert scored(months(repeats=repeats), history) == totals(HISTORY[:, :3])


def test_shuffled_rows_follow_their_steps():
    policy = policy_of(months())
    drawn = policy.simulate(5, horizon=10)
    replayed = policy.simulate(drawn.sample(frac=1, random_state=0))
    pd.testing.assert_frame_equal(replayed.sort_values(["path", "step"], ignore_index=True), drawn)


def test_dated_series_are_not_taken_for_stages_in_silence():
    rivers = pd.DataFrame(HISTORY[:, :3], pd.date_range("2020", periods=4), ["Po", "Inn", "Aare"])
    with pytest.warns(UserWarning, match="'Po', 'Inn', 'Aare' as stages"):
        scored(months(), rivers)


@pytest.mark.parametrize(
    ("stages", "names"),
    [
        ([0, 1, 2, 3], ["Jan", "Feb", "Mar"]),
        ([0, 1, 2, 3], ["nov", "dez", "jan"]),
        ([0, 1, 2, 3], ["week 8", "week 9", "week 10"]),
        ([11, 12, 1, 2], ["Dec", "Jan", "Feb"]),
        (["start", "May", "March", "June"], ["MAY", "MAR", "JUN"]),
        (["start", "wet", "dry", "cold"], ["Wet", "Dry", "Cold"]),
    ],
)
def test_months_and_stages_are_matched_by_name_and_totals_left_out(stages, names):
    policy = policy_of(months(repeats=False, labels=stages))
    history = pd.DataFrame(HISTORY[:, :4], columns=[*names, "Total"])
    for order in permutations(range(3)):
        with pytest.warns(UserWarning, match="'Total'"):
            table = policy.simulate(history.iloc[:, [*order, 3]])
        assert table["use"].dropna().tolist() == HISTORY[:, :3].ravel().tolist()


@pytest.mark.parametrize(
    "year", ["Oct Nov Dec Jan Feb Mar Apr May Jun Jul Aug Sep", "w52 w1 w2", "Q4 Q1 Q2 Q3"]
)
def test_a_water_year_keeps_its_order(year):
    history = pd.DataFrame([range(len(year.split()))], columns=year.split())
    assert np.ravel(dr.estimate_chain(history).outcomes).tolist() == history.loc[0].tolist()


def test_simulate_takes_every_shape_of_history():
    policy, values = policy_of(months(repeats=False)), HISTORY[:, :3]
    wide = pd.DataFrame(values, columns=[1, 2, 3])
    long = wide.stack().rename_axis(["Path", "Stage"]).to_frame("Use")
    for shape in (values, values.tolist(), values[..., None], wide, {"use": wide}, long, long.reset_index()):
        assert policy.simulate(shape).groupby("path")["discounted_cost"].sum().to_numpy() == totals(values)
