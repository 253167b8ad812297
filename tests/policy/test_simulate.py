import numpy as np
import pandas as pd
import pyomo.environ as pyo
import pytest

import pyomo_drmsp as dr
from tests.modeling import store
from tests.modeling.store import DEMAND, PRICES, START, Values
from tests.support.checks import solve


def own_paths(**inflows):
    rows = [(name, t, value) for name, values in inflows.items() for t, value in enumerate(values, 2)]
    return pd.DataFrame(rows, columns=["path", "stage", "inflow"])


def assert_mean_near(table, expected):
    totals = table.groupby("path").discounted_cost.sum()
    assert abs(totals.mean() - expected) < 4 * totals.sem() < 0.04 * abs(expected)


@pytest.mark.parametrize("markov", [False, True])
@pytest.mark.parametrize(
    ("radius", "distribution", "sign"), [(0, "nominal", 1), (0.15, "worst_case", 1), (0.15, "worst_case", -1)]
)
def test_the_mean_agrees_with_the_optimum(radius, distribution, sign, markov):
    features = {"radius": radius, "markov": markov, "discount": 0.9}
    policy = solve(store.build(sign=sign, **features), rel_gap=1e-8).policy
    assert_mean_near(policy.simulate(8000, distribution=distribution), sign * Values(**features).optimum)


def test_an_infinite_horizon_needs_a_horizon_and_loops():
    policy = solve(store.build(discount=0.6, repeat_from=2), lp_solver="highs").policy
    with pytest.raises(ValueError, match="horizon"):
        policy.simulate(3)
    table = policy.simulate(3000, horizon=19, distribution="worst_case")
    assert table.stage[:8].tolist() == [1, 2, 3, 4, 2, 3, 4, 2]
    assert_mean_near(table, Values(discount=0.6, repeats=True).optimum)
    pd.testing.assert_frame_equal(policy.simulate(table[:38]), table[:38])


def test_own_values_enter_the_balance_as_they_are(policy):
    paths = own_paths(dry=[0.25, 0.5, -1.125], damp=[1.75, 1.5, 0.375])
    table = policy.simulate(paths[::-1], record=["stock", "buy"])
    for name, rows in table.groupby("path"):
        inflow = np.append(0, paths.inflow[paths.path == name])
        before = np.append(START, rows.stock[:-1])
        assert rows.buy.to_numpy() == pytest.approx(np.maximum(rows.stock - before - inflow + DEMAND, 0))
        assert rows.cost.to_numpy() == pytest.approx(rows.buy * PRICES)


def test_an_infeasible_path_is_marked_and_the_others_go_on():
    m = store.build()
    m.week[3].buy.setub(5)
    policy = solve(m).policy
    table = policy.simulate(own_paths(bad=[0, -50, 0], good=[0, 0, 0]), record="buy")
    assert table.feasible.tolist() == [True, True, False, False] + [True] * 4
    assert table.buy.isna().equals(~table.feasible) and table.cost.isna().equals(~table.feasible)
    run = policy.start()
    run.step(), run.step(0)
    with pytest.raises(dr.InfeasibleError, match=r"week\[3\]\.balance"):
        run.step(-50)
    assert run.step(0).name == 3


def test_workers_do_not_change_the_table(policy):
    one, two = (policy.simulate(6000, seed=3, record="all", workers=count) for count in (1, 2))
    pd.testing.assert_frame_equal(one, two, check_exact=True)
    assert not one.inflow.equals(policy.simulate(6000, seed=4).inflow)


def test_names_of_the_tables_own_columns_get_an_underscore():
    m = pyo.ConcreteModel()
    m.week = pyo.Block([1])
    b = m.week[1]
    b.stage, b.cost, b.cost_ = pyo.Param(mutable=True), pyo.Var(), pyo.Var(bounds=(7, 7))
    b.least = pyo.Constraint(expr=b.cost >= b.stage)
    b.total = pyo.Objective(expr=2 * b.cost)
    b.noise = dr.Uncertainty(b.stage, [3])
    m.stages = dr.Stages(m.week)
    row = solve(m).policy.simulate(1, record="all").iloc[0]
    assert row[["stage", "stage_", "cost", "cost_", "cost__"]].tolist() == [1, 3, 6, 3, 7]


@pytest.mark.parametrize(
    ("paths", "arguments", "words"),
    [
        (0, {}, "at least 1"),
        (5, {"record": ["stok"]}, "'stock'"),
        (5, {"distribution": "worst"}, "'worst_case'"),
        (5, {"horizon": 9}, "beyond"),
        (own_paths(a=[1, 2]), {}, r"'a' has no usable values for stage 'week\[4\]'"),
        (own_paths(a=[1, "wet", 2]), {}, r"week\[3\]"),
        (own_paths(a=[1, 2, 3, 4]), {}, "no stage 5"),
        (own_paths(a=[1, 2, 3]).rename(columns={"inflow": "rain"}), {}, "column 'inflow'"),
        (own_paths(a=[1, 2, 3]), {"distribution": "worst_case"}, "distribution="),
        (pd.concat([own_paths(a=[1, 2, 3])] * 2), {}, "two rows"),
    ],
)
def test_bad_arguments_are_explained(policy, paths, arguments, words):
    with pytest.raises(ValueError, match=words):
        policy.simulate(paths, **arguments)


def test_stepping_follows_the_simulation(policy):
    table = policy.simulate(own_paths(a=[0.5, 1.5, 0.25]), record=["buy"])
    run = policy.start()
    steps = [run.step(), run.step([0.5]), run.step({"inflow": 1.5})]
    for wrong in (None, [1, 2], {"inflw": 1}, np.nan):
        with pytest.raises(ValueError, match=r"week\[4\]"):
            run.step(wrong)
    steps.append(run.step(pd.Series([0.25])))
    assert [step["buy"] for step in steps] == pytest.approx(table.buy.tolist())
    assert run.cost == pytest.approx(table.cost.sum()) and run.stage is None
    with pytest.raises(ValueError, match="last stage"):
        run.step(1)


@pytest.mark.parametrize("paths", [np.ones((4, 7)), [[1, 2], [1]], {"dry": [1, 2]}, "paths.csv"])
def test_paths_in_another_form_are_told_the_one_that_is_wanted(policy, paths):
    with pytest.raises(ValueError, match="DataFrame with the columns 'path', 'stage'"):
        policy.simulate(paths)
