"""Wet and dry regimes that share their values, against the decisions worked out on paper.

Week 2 buys at 1 for week 3, where the price is 3. Week 3 needs 10 after a dry week 2, and nothing after a wet
one. So week 2 pays its fee, and 10 more if it is dry.
"""

import io

import numpy as np
import pandas as pd
import pyomo.environ as pyo
import pytest

import pyomo_drmsp as dr
from pyomo_drmsp.cli.tables import read_table, write_table
from tests.support.checks import solve

pytestmark = pytest.mark.filterwarnings("error::UserWarning")


def regimes(fees=(1, 2, 1, 2), dry=(2, 3), chances=(0.3, 0.1, 0.2, 0.4), param="fee", var="buy"):
    m = pyo.ConcreteModel()
    m.week = pyo.Block([1, 2, 3])
    _, b, last = m.week.values()
    fee, buy = pyo.Param(mutable=True, initialize=0), pyo.Var(bounds=(0, 10))
    b.add_component(param, fee)
    b.add_component(var, buy)
    b.cost = pyo.Objective(expr=fee + buy)
    b.noise = dr.Uncertainty(fee, fees, chances)
    last.need, last.late = pyo.Param(mutable=True, initialize=0), pyo.Var(bounds=(0, 10))
    last.cover = pyo.Constraint(expr=buy + last.late >= last.need)
    last.cost = pyo.Objective(expr=3 * last.late)
    last.noise = dr.Uncertainty(
        last.need, [0, 10], transition=[[k not in dry, k in dry] for k in range(len(fees))]
    )
    m.stages = dr.Stages(m.week)
    return solve(m, rel_gap=1e-9).policy


@pytest.fixture(scope="module")
def shared():
    return regimes()


@pytest.fixture(scope="module")
def distinct():
    return regimes(fees=(1, 2), dry=(1,), chances=(0.5, 0.5))


def paths(fees, outcomes=None):
    second = pd.DataFrame({"path": range(len(fees)), "stage": 2, "fee": fees})
    second = second if outcomes is None else second.assign(outcome=outcomes)
    return pd.concat([second, pd.DataFrame({"path": range(len(fees)), "stage": 3, "need": 0})])


def bought(table):
    return pytest.approx(table.query("stage == 2").eval("cost - fee").tolist())


@pytest.mark.parametrize("distribution", ["nominal", "worst_case"])
def test_a_replay_is_the_simulation(shared, distribution, tmp_path):
    drawn = shared.simulate(40, distribution=distribution)
    assert (10 * (drawn.query("stage == 2").outcome >= 2)).tolist() == bought(drawn)
    assert set(drawn.outcome) == {0, 1, 2, 3}
    pd.testing.assert_frame_equal(shared.simulate(drawn), drawn)
    text = io.StringIO()
    write_table(drawn, text, False)
    (tmp_path / "paths.csv").write_text(text.getvalue())
    for same in (read_table(str(tmp_path / "paths.csv")), drawn[["path", "stage", "outcome"]]):
        assert shared.simulate(same).cost.tolist() == pytest.approx(drawn.cost.tolist())


def test_a_tie_goes_to_the_likeliest_with_one_warning(shared):
    with pytest.warns(UserWarning, match=r"outcomes 0, 2 of 'week\[2\]'.*column 'outcome'") as caught:
        assert bought(shared.simulate(paths([0.9, 2.2]))) == [0, 10]
    assert [each.filename for each in caught] == [__file__]


@pytest.mark.parametrize(
    "features",
    [{"fees": (1, 1, 2, 2)}, {"chances": (0.5, 0, 0, 0.5)}],
    ids=["one regime", "cannot happen"],
)
def test_twins_that_leave_no_doubt_are_no_tie(features):
    assert bought(regimes(**features).simulate(paths([1, 2]))) == [0, 10]


def test_named_outcomes_bind_and_still_do_in_the_replay(distinct):
    table = distinct.simulate(paths([1, 2, 1.9], [1, 0, None]))
    assert bought(table) == [10, 0, 10]
    pd.testing.assert_frame_equal(distinct.simulate(table), table)


def test_changed_values_keep_their_regime_unless_they_tell_another(shared, distinct):
    drawn = shared.simulate(20)
    assert (10 * (drawn.query("stage == 2").outcome >= 2)).tolist() == bought(
        shared.simulate(drawn.assign(fee=7))
    )
    with pytest.warns(UserWarning, match=r"'week\[2\]' do not fit"):
        assert bought(distinct.simulate(distinct.simulate(20).assign(fee=7))) == [10] * 20


def test_another_models_outcomes_are_not_taken_for_its_own(shared, distinct):
    drawn = shared.simulate(30)
    second = drawn.query("stage == 2")
    assert (10 * (second.fee == 2)).tolist() == bought(distinct.simulate(drawn))
    is_dry, seems_dry = (second.outcome >= 2).to_numpy(), (second.fee == 2).to_numpy()
    costs = np.column_stack([10 * is_dry, 10 * is_dry, np.where(seems_dry, 10, 30 * is_dry)])
    policies = [shared, regimes(var="outcome"), distinct]
    for given in (30, drawn[["path", "stage", "fee", "need", "outcome"]]):
        found = dr.compare_policies(policies, given).costs.to_numpy()
        assert found == pytest.approx(costs + second[["fee"]].to_numpy())


@pytest.mark.parametrize(("role", "values"), [("param", {1, 2}), ("var", {0, 10})])
def test_a_users_own_outcome_keeps_its_column(role, values):
    policy = regimes(**{role: "outcome"})
    drawn = policy.simulate(30, record="all")
    assert set(drawn.outcome.dropna().round(6)) == values
    assert set(drawn.outcome_) == {0, 1, 2, 3}
    pd.testing.assert_frame_equal(policy.simulate(drawn, record="all"), drawn)


def test_without_markov_there_is_no_such_column(policy):
    drawn = policy.simulate(3)
    assert "outcome" not in drawn
    pd.testing.assert_frame_equal(policy.simulate(drawn.assign(outcome=99)), drawn)


@pytest.mark.parametrize("wrong", [4, -1, 0.5, "dry"])
def test_an_outcome_that_does_not_exist_is_refused(shared, wrong):
    with pytest.raises(ValueError, match=rf"'week\[2\]' cannot .*{wrong}.* path 1 says.*0, 1, 2, 3"):
        shared.simulate(paths([1, 1], [0, wrong]))
    run = shared.start()
    run.step()
    with pytest.raises(ValueError, match=rf"cannot have the outcome '?{wrong}"):
        run.step([1], outcome=wrong)
    assert run.stage == 2


def test_an_outcome_hides_no_misspelt_param(shared):
    with pytest.raises(ValueError, match="column 'fee'"):
        shared.simulate(paths([1], [0]).rename(columns={"fee": "Fee"}))


def test_a_column_of_remarks_is_ignored_with_a_warning(distinct):
    with pytest.warns(UserWarning, match="holds no numbers"):
        assert bought(distinct.simulate(paths([1, 2], ["good", "bad"]))) == [0, 10]


def test_a_step_takes_the_outcome(shared):
    def second_step(*values, **outcome):
        run = shared.start()
        run.step()
        run.step(*values, **outcome)
        return pytest.approx(run.cost)

    assert second_step([1.25], outcome=3) == 11.25
    assert second_step({"fee": 2, "outcome": 1}) == 2
    assert second_step(outcome=2) == 11
    for _, row in shared.simulate(12).query("stage == 2").iterrows():
        assert second_step(row) == row.fee + 10 * (row.outcome >= 2)
    with pytest.warns(UserWarning, match=r"tie.*outcome="):
        assert second_step([1]) == 1
