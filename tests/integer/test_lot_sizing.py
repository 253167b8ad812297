"""What the user gets from lifted cuts, on the lot-sizing model."""

import pickle

import numpy as np
import pyomo.environ as pyo
import pytest

import pyomo_drmsp as dr
from models import lot_sizing
from pyomo_drmsp.policy import storage
from tests.support.checks import assert_brackets, ending, solve, tree_optimum

MONTHS = 3


@pytest.fixture(scope="module")
def solved():
    return solve(lot_sizing.build(MONTHS), rel_gap=1e-6, lp_solver="kernel")


def optimum_from(stock):
    """Of all months after the first."""
    m = lot_sizing.build(MONTHS)
    m.month[1].balance.set_value(m.month[1].stock == stock)
    return tree_optimum(m) - lot_sizing.HOLDING * stock


def test_the_proved_optimum_is_that_of_the_whole_tree(solved):
    assert_brackets(solved, tree_optimum(lot_sizing.build(MONTHS)))
    assert ending(solved) == "optimal"


@pytest.mark.parametrize("stock", [0, 47.3, 140])
def test_the_cost_to_go_is_bracketed_where_the_policy_never_goes(solved, stock):
    found, expected = solved.policy.cost_to_go(1, {"stock": stock}), optimum_from(stock)
    assert found.value - 1e-6 <= expected <= found.hull_value + 1e-6


def test_a_slope_is_that_of_the_value_nearby(solved):
    here, there = (solved.policy.cost_to_go(2, {"stock": stock}) for stock in (20.0, 20.01))
    assert here.slopes["stock"] == pytest.approx((there.value - here.value) / 0.01, rel=1e-6)


def test_another_model_can_take_the_lifted_cuts(solved):
    m = lot_sizing.build(1)
    m.del_component(m.stages)
    m.month[1].cost.expr += solved.policy.add_cost_to_go(m, 1, {"stock": m.month[1].stock})
    pyo.SolverFactory("highs").solve(m, options={"mip_rel_gap": 0})
    assert pyo.value(m.month[1].cost) == pytest.approx(solved.problem.lower_bound, rel=1e-6)


def test_a_price_is_that_of_the_decision_in_its_cell(solved):
    """While the machine runs below its capacity, one more unit in the balance saves making one."""
    table = solved.policy.simulate(20, stage=2, state={"stock": 5}, record=["made", "balance"])
    running = table[table.made.between(1, lot_sizing.CAPACITY - 1)]
    assert len(running) > 0
    assert running.balance.to_numpy() == pytest.approx(-lot_sizing.UNIT_COST)


def test_copies_decide_alike_without_a_proof(tmp_path):
    """Only the lifted cuts decide then."""
    policy = solve(lot_sizing.build(MONTHS), upper_bound="none", iteration_limit=6, lp_solver="kernel").policy
    policy.save(tmp_path / "plan")
    expected = policy.simulate(30, seed=1).cost.to_numpy()
    for other in (
        dr.Policy.load(tmp_path / "plan", lot_sizing.build(MONTHS)),
        pickle.loads(pickle.dumps(policy)),
    ):
        assert other.cut_count == policy.cut_count
        assert other.simulate(30, seed=1).cost.to_numpy() == pytest.approx(expected)


@pytest.mark.parametrize("table", ["cells", "lifted"])
def test_damaged_cells_are_refused(solved, tmp_path, table):
    stored = solved.policy._plan.stored()
    stored.arrays[table] = -stored.arrays[table]
    storage.write(tmp_path / "plan", stored)
    with pytest.raises(dr.PolicyFileError, match="damaged"):
        dr.Policy.load(tmp_path / "plan")


def test_a_limit_on_the_risk_leaves_the_gap_open_and_says_so(caplog):
    m = pyo.TransformationFactory("drmsp.cvar").create_using(lot_sizing.build(MONTHS))
    m.month[1].drmsp.limit = pyo.Constraint(expr=m.month[1].drmsp.risk <= 1e4)
    results = solve(m, iteration_limit=3, lp_solver="kernel")
    assert results.problem.lower_bound <= tree_optimum(lot_sizing.build(MONTHS)) + 1e-6
    assert results.problem.upper_bound == np.inf
    assert caplog.text.count("The gap stays open") == 1
