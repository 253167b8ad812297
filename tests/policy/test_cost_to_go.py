import numpy as np
import pyomo.environ as pyo
import pytest

from models import inventory
from tests.modeling import store
from tests.support.checks import solve


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize("outcome", [0, 2])
def test_before_the_last_stage_the_value_is_the_worst_shortfall(sign, outcome):
    m = store.build(sign=sign, discount=0.9, markov=True)
    policy = solve(m).policy
    found = policy.cost_to_go(3, {"stock": 0.5}, outcome=outcome)
    shortfall = np.maximum(store.DEMAND - 0.5 - np.array(store.INFLOWS), 0)
    worst = np.add(store.TRANSITION[outcome], [store.RADIUS, 0, -store.RADIUS])
    price = sign * 0.9 * store.PRICES[3]
    assert found.worst_case.to_numpy() == pytest.approx(worst)
    assert found.value == pytest.approx(price * worst @ shortfall)
    assert found.slopes["stock"] == pytest.approx(-price * worst @ (shortfall > 0))
    with pytest.raises(ValueError, match="outcome="):
        policy.cost_to_go(3, {"stock": 0.5})


@pytest.mark.parametrize(
    ("stock", "shift", "rate"), [(0, 1, -inventory.BACKLOG), (90, -1, inventory.HOLDING)]
)
def test_the_inventorys_worst_case_turns_with_the_stock(stock, shift, rate):
    found = solve(inventory.build(2, radius=0.1)).policy.cost_to_go(1, {"stock": stock, "order": 0})
    worst = inventory.CHANCES + shift * 0.1 * np.array([-1, -1, 0, 1, 1])
    assert found.worst_case.to_numpy() == pytest.approx(worst)
    assert found.value == pytest.approx(rate * (stock - worst @ inventory.DEMANDS))
    assert found.slopes.to_dict() == pytest.approx({"stock": rate, "order": rate})


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize("iterations", [1, 2, 50])
def test_the_truth_lies_between_the_cuts_and_the_hulls(sign, iterations):
    policy = solve(store.build(sign=sign, discount=0.9), iteration_limit=iterations).policy
    values = store.Values(discount=0.9)
    for stage, stock in np.ndindex(3, store.CAPACITY + 1):
        found, true = policy.cost_to_go(stage + 1, {"stock": stock}), values.after(stage + 1, stock, 0)
        assert sign * found.value - 1e-9 <= true <= sign * found.hull_value + 1e-9
        assert stage < 2 or found.hull_value == pytest.approx(sign * true)


def test_without_a_proof_the_hull_says_nothing():
    policy = solve(store.build(sign=-1), upper_bound="none", iteration_limit=2).policy
    assert policy.cost_to_go(1, {"stock": 1}).hull_value == -np.inf


@pytest.mark.parametrize("sign", [1, -1])
def test_the_table_of_cuts_stays_below_the_truth_and_touches_it(sign):
    results = solve(store.build(sign=sign, discount=0.9, markov=True), rel_gap=1e-9)
    policy, values = results.policy, store.Values(discount=0.9, markov=True)
    first, stock = policy.cuts(1), policy.start().step()["stock"]
    assert list(first) == ["intercept", "stock"] and policy.cuts(4).empty
    assert (sign * first @ [1, stock]).max() == pytest.approx(values.after(1, round(stock), 0))
    cuts = policy.cuts(2)
    assert policy.cuts(2, outcome=1).equals(cuts[cuts.outcome == 1].iloc[:, 1:].reset_index(drop=True))
    for stock in range(store.CAPACITY + 1):
        true = [values.after(2, stock, outcome) for outcome in cuts.outcome]
        assert (sign * (cuts.intercept + cuts.stock * stock) <= np.add(true, 1e-9)).all()


@pytest.mark.parametrize("cuts", ["single", "paper"])
@pytest.mark.parametrize("sign", [1, -1])
def test_another_model_takes_over_the_cost_to_go(sign, cuts):
    policy = solve(store.build(sign=sign, discount=0.9), cuts=cuts, rel_gap=1e-9).policy
    m = pyo.ConcreteModel()
    m.litres = pyo.Var(bounds=(0, 1000 * store.CAPACITY))
    bought = m.litres / 1000 + store.DEMAND - store.START
    future = policy.add_cost_to_go(m, 1, {"stock": m.litres / 1000})
    m.total = pyo.Objective(expr=sign * store.PRICES[0] * bought + future, sense=sign)
    pyo.SolverFactory("highs").solve(m)
    assert pyo.value(m.total) == pytest.approx(sign * store.Values(discount=0.9).optimum)
    with pytest.raises(ValueError, match="lacks a Var, expression or number for stock"):
        policy.add_cost_to_go(m, 1, {})
    assert len(list(m.component_objects(pyo.Block))) == 1


def test_feasibility_cuts_go_along():
    m = store.build()
    m.week[4].buy.setub(1)  # so the third week must leave 2
    policy, other = solve(m).policy, pyo.ConcreteModel()
    limits = policy.cuts(3, feasibility=True)
    assert (-limits.intercept / limits.stock).max() == pytest.approx(2)
    other.level = pyo.Var()
    other.total = pyo.Objective(
        expr=100 * other.level + policy.add_cost_to_go(other, 3, {"stock": other.level})
    )
    pyo.SolverFactory("highs").solve(other)
    assert other.level.value == pytest.approx(2)


def test_a_steps_decisions_are_a_state(policy):
    decisions = policy.start().step()
    total = store.PRICES[0] * decisions["buy"] + policy.cost_to_go(1, decisions).value
    assert total == pytest.approx(store.Values().optimum)
    assert policy.cost_to_go(store.STAGES, {"stock": 1}).value == 0


@pytest.mark.parametrize(
    ("stage", "state", "words"),
    [(9, {}, "no stage 9"), (2, {}, "stock"), (2, {"stok": 1}, "'stock'"), (4, {"stok": 1}, "'stock'")],
)
def test_a_bad_question_is_explained(policy, stage, state, words):
    with pytest.raises(ValueError, match=words):
        policy.cost_to_go(stage, state)
