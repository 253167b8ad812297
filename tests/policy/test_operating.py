"""Starting in mid-horizon, measured states, and warm starts from another horizon or a smaller set."""

import numpy as np
import pandas as pd
import pyomo.environ as pyo
import pytest

import pyomo_drmsp as dr
from tests.modeling import store
from tests.support import oracle
from tests.support.checks import assert_proves, seeds, solve
from tests.support.random_models import build, random_spec

pytestmark = pytest.mark.filterwarnings("ignore:The uncertain Param")


@pytest.mark.parametrize("sign", [1, -1])
def test_a_late_start_is_discounted_to_its_own_stage(sign):
    policy = solve(store.build(sign=sign, discount=0.5, markov=True)).policy
    table = policy.simulate(400, stage=3, state={"stock": 1}, outcome=2, record="all")
    third, fourth = (table[table.stage == t].reset_index() for t in (3, 4))
    assert len(table) == 800 and third.discounted_cost.equals(third.cost)
    assert fourth.discounted_cost.equals(fourth.cost / 2)
    assert third.buy.to_numpy() == pytest.approx(np.maximum(third.stock + store.DEMAND - 1 - third.inflow, 0))
    assert (third.outcome == 2).mean() == pytest.approx(store.TRANSITION[2][2], abs=0.07)
    replay = policy.simulate(table[:40], stage=3, state={"stock": 1}, record="all")
    pd.testing.assert_frame_equal(replay.drop(columns="stock"), table[:40].drop(columns="stock"))
    run = policy.start(stage=3, state={"week[2].stock": 1})
    for _, row in table[:2].iterrows():
        assert run.step(row)["buy"] == pytest.approx(row.buy) and run.stage_cost == pytest.approx(row.cost)
    assert run.cost == pytest.approx(table.discounted_cost[:2].sum())
    with pytest.raises(ValueError, match="outcome="):
        policy.simulate(5, stage=3, state={"stock": 1})


def test_a_late_start_in_a_loop_comes_round():
    policy = solve(store.build(discount=0.5, repeat_from=2), iteration_limit=5).policy
    table = policy.simulate(3, stage=4, state={"stock": 0}, horizon=5, record="all")
    assert table.stage[:5].tolist() == [4, 2, 3, 4, 2]
    assert policy.simulate(table, stage=4, state={"stock": 0}, record="all").equals(table)


def test_a_measured_state_replaces_the_computed_one(policy):
    run = policy.start()
    for values in (None, [0], [0]):
        run.step(values)
    computed = run.state
    with pytest.raises(ValueError, match="no value for inflow"):
        run.step({"rain": 1}, state={"stock": 0.25})
    assert run.state.equals(computed) and computed["stock"] > 1
    assert run.step([2], state={"stock": 0.25})["buy"] == pytest.approx(0.75)
    assert (run.stage_cost, run.duals["balance"]) == pytest.approx((0.75 * store.PRICES[3], -store.PRICES[3]))


@pytest.mark.parametrize(
    ("start", "words"),
    [
        ({"stage": 2}, "lacks a finite value for stock"),
        ({"stage": 2, "state": {"stock": "full"}}, "lacks a finite value for stock"),
        ({"stage": 2, "state": {"buy": 1}}, "Did you mean 'stock'"),
        ({"stage": 2, "state": [1]}, "by name"),
        ({"state": pd.Series({"stock": 1})}, "No state enters the first stage"),
        ({"stage": 7, "state": {"stock": 1}}, "no stage 7"),
    ],
)
def test_a_bad_start_is_explained(policy, start, words):
    with pytest.raises(ValueError, match=words):
        policy.start(**start)


def test_a_state_needs_no_period_in_its_name():
    m = pyo.ConcreteModel()

    @m.Block([1, 2])
    def day(b, t):
        b.level = pyo.Var(["a", "b"], [0, 1], bounds=(0, 9))
        b.cost = pyo.Objective(
            expr=b.level["a", 0] + (m.day[1].level["a", 1] + 2 * m.day[1].level["b", 1]) * (t - 1)
        )

    m.stages = dr.Stages(m.day)
    policy = solve(m).policy
    for state in ({"level[a]": 1, "level[b,1]": 3}, {"level": {"a": 1, "b": 3}}):
        assert policy.start(2, state).state.to_dict() == {"level[a,1]": 1, "level[b,1]": 3}
    with pytest.raises(ValueError, match="no state 'level'"):
        policy.start(2, {"level": 1})


def weeks(labels):
    """The first of them begins with a stock of 2, and no inflow."""
    m = pyo.ConcreteModel()
    m.week = pyo.Block(labels)
    store.declare(first := m.week[labels[0]])
    first.balance = pyo.Constraint(expr=store.balance(first, 2))
    first.cost = pyo.Objective(expr=store.PRICES[labels[0] - 1] * first.buy)
    for t in labels[1:]:
        store.fill(m.week[t], t, m.week[t - 1])
    m.stages = dr.Stages(m.week)
    return m


def test_a_warm_start_takes_the_end_of_the_horizon_but_not_its_beginning(policy):
    results = solve(weeks([2, 3, 4]), warm_start=policy, rel_gap=1e-9)
    assert_proves(results, store.Values().stage(2, 2, 0))
    kept = results.policy.cuts(3).merge(policy.cuts(3))
    assert len(kept) >= len(policy.cuts(3)) - 1 > 0
    with pytest.raises(dr.PolicyFileError, match="guide="):
        solve(weeks([1, 2, 3]), warm_start=policy)


SETS = {
    "LInf": dr.LInf,
    "Ratio": lambda r: dr.Ratio(1 - r, 1 + r),
    "CVaR": lambda r: dr.MeanCVaR(r, 0.3),
    "L1": dr.L1,
    "KL": dr.KL,
    "Wasserstein": dr.Wasserstein,
    "Entropic": dr.Entropic,
}


@pytest.mark.parametrize("seed", seeds(2, 140))
def test_cuts_carry_over_to_a_larger_set(seed):
    make = list(SETS.values())[seed % len(SETS)]
    small, large = (random_spec(seed, sets=lambda _, r=r: make(r), free_states=False) for r in (0.1, 0.3))
    old = solve(build(small), iteration_limit=10).policy
    results, optimum = solve(build(large), warm_start=old, rel_gap=1e-7), solve(build(large), rel_gap=1e-7)
    assert results.problem.lower_bound <= optimum.problem.upper_bound + 1e-9
    assert results.problem.upper_bound >= optimum.problem.lower_bound - 1e-9
    if seed % len(SETS) < 3:
        assert_proves(results, oracle.optimum(large))


@pytest.mark.parametrize("name", SETS)
def test_a_larger_set_is_taken_and_a_smaller_one_refused(name):
    def model(radius):
        m = store.build()
        m.week[3].del_component("noise")
        m.week[3].noise = dr.Uncertainty(m.week[3].inflow, store.INFLOWS, ambiguity=SETS[name](radius))
        return m

    old = solve(model(0.11), iteration_limit=1, upper_bound="none").policy
    assert (
        solve(model(0.12), warm_start=old, iteration_limit=1, upper_bound="none").policy.cut_count
        > old.cut_count
    )
    with pytest.raises(dr.PolicyFileError, match=r"week\[3\].*ambiguity"):
        solve(model(0.1), warm_start=old)
