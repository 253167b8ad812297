"""Entropic risk, the worst outcome in MeanCVaR, and discounts by stage, against the whole tree."""

import json

import numpy as np
import pyomo.environ as pyo
import pytest

import pyomo_drmsp as dr
from tests.modeling import store
from tests.sddp import test_infinite_horizon as loop
from tests.support.checks import assert_brackets, assert_proves, ending, seeds, solve, tree_optimum
from tests.support.oracle import optimum, policy_value
from tests.support.random_models import build, random_spec

pytestmark = pytest.mark.filterwarnings("ignore:The uncertain Param")


def check(spec, seed, cuts=("single", "multi"), money=1.0, model=None):
    expected, options = (
        optimum(spec),
        {"lp_solver": ["kernel", "highs"][seed % 3 == 0], "cuts": cuts[seed % len(cuts)]},
    )
    results = solve(model or build(spec), rel_gap=1e-6, abs_gap=1e-6 * money, **options)
    if isinstance(expected, str):
        assert ending(results) == expected
        return
    assert ending(results) == "optimal"
    assert_brackets(results, expected * money, money)
    assert policy_value(spec, results.policy) == pytest.approx(
        expected * (-1) ** spec.maximize, rel=3e-6, abs=3e-6
    )


@pytest.mark.parametrize("seed", seeds(8, 400))
def test_entropic_risk_in_the_users_money(seed):
    def spec_for(money):
        return random_spec(
            seed,
            seed % 4 > 0,
            seed % 5 == 0,
            sets=lambda r: dr.Entropic((r + 0.01) / money),
            free_states=False,
        )

    money = 10.0 ** (seed % 7 - 3)
    check(spec_for(1.0), seed, money=money, model=build(spec_for(money), money=money))


@pytest.mark.parametrize("lp_solver", ["kernel", "highs"])
def test_entropic_risk_with_an_unbounded_state(lp_solver):
    # A bet x wins 2x or loses x. The mean grows for ever, but log E exp(loss) is least at exp(3x) = 2.
    m = pyo.ConcreteModel()
    m.stage = pyo.Block([1, 2])
    m.stage[1].bet, m.stage[2].odds = pyo.Var(), pyo.Param(mutable=True, initialize=0)
    m.stage[2].profit = pyo.Objective(expr=m.stage[2].odds * m.stage[1].bet, sense=pyo.maximize)
    m.stage[2].noise = dr.Uncertainty(m.stage[2].odds, [2, -1], ambiguity=dr.Entropic(1))
    m.stages = dr.Stages(m.stage)
    assert_proves(solve(m, lp_solver=lp_solver, rel_gap=1e-7), -np.log((2 ** (-2 / 3) + 2 ** (1 / 3)) / 2))
    assert m.stage[1].bet.value == pytest.approx(np.log(2) / 3, abs=1e-3)


def entropic_store(gamma):
    m = store.build()
    for t in range(2, store.STAGES + 1):
        m.week[t].noise.ambiguity = dr.Entropic(gamma)
    return m


def test_entropic_risk_runs_from_the_mean_to_the_worst_outcome():
    assert_proves(solve(entropic_store(1e-12), rel_gap=1e-8), store.Values(radius=0).optimum)
    worst = store.build()
    for t in range(2, store.STAGES + 1):
        worst.week[t].noise.ambiguity = dr.WorstCase()
    assert_proves(solve(entropic_store(1e9), rel_gap=1e-8), tree_optimum(worst))


def test_the_estimate_and_the_cost_to_go_count_the_offset(tmp_path):
    m = entropic_store(0.5)
    results = solve(m, rel_gap=1e-7)
    value = results.policy.cost_to_go(1, {"stock": m.week[1].stock.value}).value
    assert pyo.value(m.week[1].cost) + value == pytest.approx(results.problem.lower_bound)
    last = solve(m, upper_bound="sampled", forward_paths=400, iteration_limit=3, rel_gap=0).log.iloc[-1]
    assert abs(last.estimate - results.problem.lower_bound) < 2 * last.estimate_margin < 1
    results.policy.save(tmp_path / "plan")
    dr.Policy.load(tmp_path / "plan", entropic_store(0.5))
    with pytest.raises(dr.PolicyFileError, match="ambiguity set"):
        dr.Policy.load(tmp_path / "plan", entropic_store(0.25))


@pytest.mark.parametrize("seed", seeds(8, 200))
def test_a_tail_of_0_is_the_worst_outcome(seed):
    spec = random_spec(seed, sets=lambda r: dr.MeanCVaR(min(r, 1), 0), markov=seed % 2)
    check(spec, seed, cuts=("single", "paper"))


@pytest.mark.parametrize("seed", seeds(8, 400))
def test_a_discount_for_each_stage(seed):
    spec = random_spec(seed, complete=seed % 4 > 0, markov=seed % 3 == 0)
    spec.discount = np.random.default_rng(seed).uniform(0.2, 1.4, 4).round(2).tolist()
    check(spec, seed, cuts=("single", "paper", "multi", "single"))
    if not isinstance(expected := optimum(spec), str):
        assert tree_optimum(build(spec)) == pytest.approx(expected, abs=1e-7)


def by_param():
    m = pyo.ConcreteModel()
    m.factor = pyo.Param([1, 2, 3], initialize={1: 0.5, 2: 1.0, 3: 0.8})
    return m.factor


@pytest.mark.parametrize("discount", [lambda t: [0.5, 1.0, 0.8][t - 1], {1: 0.5, 2: 1.0, 3: 0.8}, by_param()])
def test_simulations_runs_and_model_files_use_the_stages_discounts(discount, tmp_path):
    m = store.build(discount=discount, radius=0)
    results = solve(m, rel_gap=1e-9)
    table = results.policy.simulate(1, record=["buy"])
    assert table.discounted_cost.to_numpy() == pytest.approx(table.cost * [1, 0.5, 0.5, 0.4])
    run = results.policy.start()
    for inflow in table.inflow:
        run.step(None if np.isnan(inflow) else [inflow])
    assert run.cost == pytest.approx(table.discounted_cost.sum())
    dr.write_model(m, file := tmp_path / "store.sof.json")
    assert json.loads(file.read_text())["nodes"]["week[3]"]["successors"] == {"week[4]": 0.8}
    assert_proves(solve(dr.read_model(file), rel_gap=1e-9), results.problem.lower_bound)


def test_a_loop_may_have_one_discount_a_turn():
    # Counting the second stage in the first one's money gives the same model.
    chances, factor = [0.3, 0.4, 0.3], loop.DISCOUNT
    even, uneven = (loop.reservoir([1, 6], chances, dr.LInf(0.1)) for _ in range(2))
    uneven.stages.discount = {0: factor, 1: 1.25, 2: factor**2 / 1.25}
    uneven.stage[2].cost.expr *= factor / 1.25
    results = solve(uneven, rel_gap=1e-6)
    assert_brackets(results, solve(even, rel_gap=1e-8).problem.lower_bound)
    assert ending(results) == "optimal"


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"discount": lambda t: 1 - t / 2}, r"discount=0.0 after stage 2"),
        ({"discount": {1: 0.5}}, "no value for stage 2"),
        ({"discount": lambda t: 0.1 if t == 1 else 1, "repeat_from": 2}, "below 1 over each turn"),
    ],
)
def test_a_wrong_discount_is_named(options, message):
    with pytest.raises(dr.ModelError, match=message):
        solve(store.build(**options))
