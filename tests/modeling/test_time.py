"""Models that are indexed by time: what is found in them, and what it is called."""

import numpy as np
import pyomo.environ as pyo
import pytest
from pyomo.common.collections import ComponentMap

import pyomo_drmsp as dr
from pyomo_drmsp.modeling.cvar import compiled
from tests.modeling import store, wild
from tests.modeling.store_by_time import restage, stock
from tests.support.checks import assert_brackets, assert_proves, solve, tree_optimum

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
SPREAD = np.array([0.5, 1.5])


def states(m):
    return [stage.names.states for stage in compiled(m)[1].stages]


def extensive_optimum(m):
    """In place, since an oemof model cannot be cloned."""
    pyo.TransformationFactory("drmsp.extensive_form").apply_to(m)
    return plain_optimum(m)


def plain_optimum(m):
    for name in ("dual", "rc"):  # oemof sets these to None, which older versions of Pyomo trip over
        vars(m).pop(name, None)
    pyo.SolverFactory("highs").solve(m, options={"mip_rel_gap": 0})
    return pyo.value(next(m.component_data_objects(pyo.Objective, active=True)))


@pytest.mark.parametrize("name", wild.MODELS)
def test_models_from_the_wild(name):
    if name == "oemof":
        pytest.importorskip("oemof.solph")
    build, make_robust, expected = wild.MODELS[name]
    make_robust(certain := build(), np.ones(2))
    assert extensive_optimum(certain) == pytest.approx(plain_optimum(build()))
    make_robust(m := build(), SPREAD)
    assert expected in (None, states(m)[1])
    results = solve(m, rel_gap=1e-3, iteration_limit=30)
    assert results.policy.simulate(5).feasible.all()
    assert_brackets(results, extensive_optimum(m))
    assert results.gap <= 1e-3


@pytest.mark.parametrize("form", ["end", "start"])
def test_a_policy_speaks_the_users_names(form, tmp_path):
    m, values = stock(form), store.Values()
    m.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    results = solve(m, rel_gap=1e-7)
    assert_proves(results, values.optimum)
    kept = m.stock[1 + (form == "start")]
    assert m.buy[1].value == pytest.approx(store.DEMAND - store.START + kept.value)
    assert m.buy[2].value is None
    assert abs(m.dual[m.balance[1]]) == pytest.approx(store.PRICES[0])
    results.policy.save(tmp_path / "policy")
    table = results.policy.simulate(20, record=["stock", m.buy, "paid", "balance"])
    assert table.paid.tolist() == pytest.approx(table.cost.tolist())
    assert (table.balance.abs() == np.tile(store.PRICES, 20))[table.buy > 1e-9].all()
    for policy in dr.Policy.load(tmp_path / "policy"), dr.Policy.load(tmp_path / "policy", m):
        assert policy.simulate(table, record="buy").buy.tolist() == pytest.approx(table.buy.tolist())
        for state in {"stock": 2}, ComponentMap([(m.stock[kept.index() + 2], 2)]):
            assert policy.cost_to_go(3, state).value == pytest.approx(values.after(3, 2, 0))
        assert policy.start(stage=4, state={"stock": 1}).step({"inflow": 0})["buy"] == pytest.approx(2)


def test_periods_of_a_stage_are_named_by_position():
    m = stock("start", uncertainty=None)
    restage(
        m,
        stage_of=lambda t: (t + 1) // 2,
        uncertainty=lambda s: dr.Uncertainty([m.inflow[2 * s - 1], m.inflow[2 * s]], [[0, 1], [2, 0]]),
    )
    policy = solve(m).policy
    table = policy.simulate(4, record=["stock", "balance", "paid"])
    assert {f"{name}[{k}]" for name in ("inflow", "stock", "balance", "paid") for k in (0, 1)} <= set(table)
    assert policy.simulate(table).cost.tolist() == pytest.approx(table.cost.tolist())
    assert policy.start(stage=2, state={"stock": 4}).step([0, 2])["buy[0]"] == pytest.approx(0)


def test_clones_files_and_abstract_models_keep_their_stages(tmp_path):
    optimum = store.Values().optimum
    assert tree_optimum(stock().clone()) == pytest.approx(optimum)
    with pytest.warns(Warning, match="ambiguity"):
        dr.write_model(stock("start"), tmp_path / "stock.sof.json")
    assert tree_optimum(dr.read_model(tmp_path / "stock.sof.json")) == pytest.approx(store.Values(0).optimum)
    m = pyo.AbstractModel()
    m.T, m.x = pyo.RangeSet(2), pyo.Var([1, 2])
    m.d = pyo.Param(m.T, mutable=True, default=0)
    m.met, m.cost = (
        pyo.Constraint(m.T, rule=lambda m, t: m.x[t] >= m.d[t]),
        pyo.Objective(rule=lambda m: m.x[1] + m.x[2]),
    )
    m.stages = dr.Stages(time=m.T, uncertainty=lambda m, t: dr.Uncertainty(m.d[t], [t, 3 * t]))
    assert tree_optimum(m.create_instance()) == pytest.approx(6)


def test_a_stock_that_follows_through_another_var_ends_its_period():
    m = stock("start")
    m.balance.deactivate()
    m.held = pyo.Var(m.T)
    m.arrival = pyo.Constraint(m.T, rule=lambda m, t: m.held[t] == m.stock[t] + m.inflow[t] + m.buy[t])
    m.left = pyo.Constraint(m.T, rule=lambda m, t: m.stock[t + 1] <= m.held[t] - store.DEMAND)
    assert states(restage(m, time=[m.T, m.P])) == [["stock"]] * 3 + [[]]
    assert tree_optimum(m) == pytest.approx(store.Values().optimum)


def test_a_limit_on_ramping_leaves_the_output_free_to_follow_the_demand():
    m = wild.unit_commitment()
    m.ramp = pyo.Constraint(
        m.G, m.T - {4}, rule=lambda m, g, t: m.p[g, t + 1] - m.p[g, t] <= 8 - 4 * m.on[g, t]
    )
    wild.robust_demand(m, SPREAD)
    homes = compiled(m)[0].home
    assert [homes[id(m.p[1, t])][0] for t in m.T] == [0, 1, 2, 3]


def test_a_loop_by_time():
    results = solve(stock("start", discount=0.5, repeat_from=2), rel_gap=1e-7)
    assert_proves(results, store.Values(discount=0.5, repeats=True).optimum)


def test_commitments_in_a_loop_see_no_outcome():
    m = stock(periods=2, discount=0.5, repeat_from=2, decide_before="buy")
    m.stock[1].setub(0), m.stock[2].setub(0)
    assert_proves(solve(m, rel_gap=1e-7), 2 * 1 + 3 * 4 * (0.5 / (1 - 0.5)))
    assert m.buy[2].value == pytest.approx(3)


def test_sums_over_time_take_one_state_each():
    m = wild.production_plan(30)
    m.cap = pyo.Constraint(expr=sum(m.overtime.values()) <= 200)
    wild.robust_demand(m, SPREAD)
    assert states(m)[1:-1] == [["sum.served", "sum.cap"]] * 28


def test_a_later_stage_may_use_an_uncertain_param():
    m = stock()
    m.again = pyo.Var(m.T, bounds=lambda m, t: (m.inflow[t - 2] if t > 2 else 0, None))
    m.cost.expr += m.again[4]
    m.stock.setub(0)
    assert "known.inflow" in states(m)[1]
    short = np.dot([0.4, 0.4, 0.2], [3, 1, 0])
    second = dr.LInf(0.1).worst_case([12, 4 + 2, 5], store.CHANCES) @ [12, 4 + 2, 5]
    assert tree_optimum(m) == pytest.approx(2 + second + (2 + 7) * short)


def test_a_total_without_time_is_no_decision():
    m = stock(discount=0.9)
    m.total, m.running = pyo.Var(), pyo.Var(within=pyo.NonNegativeReals)
    m.sums = pyo.Constraint([1, 2], rule={1: m.total == m.running + 1, 2: m.running == m.cost.expr})
    m.cost.expr = m.total
    with pytest.warns(UserWarning, match="'running', 'total' has no time"):
        assert tree_optimum(m) == pytest.approx(store.Values(discount=0.9).optimum + 1)
    restage(m, placement={"total": 4, "running": 4})
    assert_proves(solve(m, rel_gap=1e-7), store.Values().optimum + 1)


def test_doubts_are_told_and_placement_ends_them():
    m = stock("start")
    m.spill = pyo.Var(m.P, bounds=(0, 1))  # so that the stock has no more points than its flows
    for t in m.T:
        m.balance[t] = m.balance[t].body + m.spill[t] <= 0
    m.use = pyo.Constraint(m.T, rule=lambda m, t: m.stock[t] >= m.inflow[t] - 9)
    with pytest.warns(UserWarning, match=r"'stock\[.\]' is in doubt.*placement=\{m.stock:"):
        compiled(m)
    assert states(restage(m, placement={m.stock: lambda t: t - 1}))[1] == ["stock"]
    m.ship = pyo.Var(m.T, m.T)
    with pytest.raises(dr.ModelError, match="'ship' is in doubt"):
        compiled(m)


def test_a_var_by_week_among_hours_is_in_doubt():
    m = stock()
    m.limit = pyo.Var(["a", "b"])
    m.within = pyo.Constraint(m.T, rule=lambda m, t: m.buy[t] <= m.limit["ab"[t > 2]])
    with pytest.warns(UserWarning, match=r"'limit\[b\]' is in doubt"):
        compiled(restage(m, stage_of=lambda t: int(t > 2), uncertainty=None))


def test_days_and_hours_make_one_time():
    m = pyo.ConcreteModel()
    m.D, m.H = pyo.RangeSet(3), pyo.RangeSet(2)
    m.d = pyo.Param(m.D, m.H, mutable=True, initialize=1)
    m.x, m.daily, m.shape = pyo.Var(m.D, ["a"], m.H), pyo.Var(m.D), pyo.Var(m.H, bounds=(0, 0))
    m.met = pyo.Constraint(m.D, m.H, rule=lambda m, d, h: m.x[d, "a", h] + m.shape[h] >= m.d[d, h])
    m.peak = pyo.Constraint(m.D, m.H, rule=lambda m, d, h: m.daily[d] >= m.x[d, "a", h])
    m.cost = pyo.Objective(expr=sum(m.daily.values()))
    m.stages = dr.Stages(
        time=m.D * m.H,
        stage_of=lambda d, h: d,
        uncertainty=lambda d: dr.Uncertainty(m.d[d, :], [[1, 2], [4, 3]]),
    )
    assert tree_optimum(m) == pytest.approx(9)


@pytest.mark.parametrize("method", ["gdp.bigm", "gdp.hull"])
def test_disjunctions_by_time(method):
    from pyomo.gdp import Disjunction

    m, binary = stock(), stock()
    m.buy.setub(8)
    m.lot = Disjunction(m.T, rule=lambda m, t: [[m.buy[t] <= 0], [m.buy[t] >= 4]])
    pyo.TransformationFactory(method).apply_to(m)
    binary.on = pyo.Var(binary.T, within=pyo.Binary)
    binary.lot = pyo.Constraint(binary.T, [4, -8], rule=lambda m, t, a: np.sign(a) * m.buy[t] >= a * m.on[t])
    assert tree_optimum(m) == pytest.approx(tree_optimum(binary))


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(("form", "cuts"), [("end", "single"), ("start", "paper")])
def test_a_longer_plans_cost_to_go_is_an_end_value(form, cuts):
    longer = pyo.SolverFactory("drsddp").solve(stock(form), cuts=cuts, rel_gap=1e-7).policy
    m = stock(form, periods=3)
    m.cost.expr += longer.add_cost_to_go(m, 3, {"stock": m.stock[m.P.last()]})
    assert tree_optimum(m.clone()) == pytest.approx(store.Values().optimum)


def test_an_end_value_without_time_is_shown_its_stage():
    m = stock()
    m.worth = pyo.Var()
    m.valued = pyo.Constraint(expr=m.worth <= m.stock[4])
    with pytest.warns(UserWarning, match=r"placement=\{'worth': 4\}"):
        compiled(m)


def test_a_step_takes_a_list_for_the_periods_of_its_stage():
    m = stock()
    noise = {1: dr.Uncertainty([m.inflow[4], m.inflow[3]], [[0, 0], [2, 2]])}
    restage(m, stage_of=lambda t: int(t > 2), uncertainty=noise)
    run = pyo.SolverFactory("drsddp").solve(m).policy.start(stage=1, state={"stock": 0})
    with pytest.raises(ValueError, match="inflow has 2 elements, but 3 values"):
        run.step({"inflow": [6, 0, 0]})
    run.step({"inflow": [6, 0]})  # the first period's inflow covers both
    assert run.stage_cost == pytest.approx(0, abs=1e-9)
