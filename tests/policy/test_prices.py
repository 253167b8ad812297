"""Duals against finite differences of the whole tree's optimum, and against Pyomo's own."""

from copy import deepcopy

import numpy as np
import pyomo.environ as pyo
import pytest

import pyomo_drmsp as dr
from tests.modeling import store
from tests.support import oracle
from tests.support.checks import seeds, solve
from tests.support.random_models import build, random_spec

pytestmark = pytest.mark.filterwarnings("ignore:The uncertain Param")
STEP = 1e-3


def plain(value):
    return (value, 0.0, 0)


def settle(stage, outcome, decisions=None):
    """The stage has come true; with `decisions`, it is past and costs nothing."""
    stage.outcomes, stage.nominals, stage.ambiguity = stage.outcomes[[outcome]], np.ones((1, 1)), None
    if decisions is not None:
        stage.bounds = [(plain(decisions.get(f"x[{k}]", 0)),) * 2 for k in range(len(stage.bounds))]
        stage.rows, stage.cost = [], {None: plain(0)}


def with_side_moved(spec, t, row, by):
    moved = deepcopy(spec)
    lower, terms, upper = moved.stages[t].rows[row]
    moved.stages[t].rows[row] = ((lower[0] + by, *lower[1:]), terms, (upper[0] + by, *upper[1:]))
    return moved


@pytest.mark.parametrize("seed", seeds(3, 150))
def test_a_dual_lies_between_the_finite_differences(seed):
    spec, rng = random_spec(seed, free_states=False), np.random.default_rng(seed)
    spec.top_level, (quantity, money) = False, 10.0 ** rng.integers(-3, 5, 2)
    policy, sign = solve(build(spec, quantity, money), rel_gap=1e-9).policy, -1 if spec.maximize else 1
    run = policy.start()
    for t, stage in enumerate(spec.stages):
        is_certain = t == 0 and len(stage.outcomes) == 1
        outcome = int(stage.nominals[0].argmax())
        decisions = run.step(outcome=outcome) if len(stage.outcomes) > 1 else run.step()
        settle(stage, outcome)
        weight, base = spec.discount**t / money, oracle.optimum(spec)
        cuts = policy.cuts(t)
        future = sign * (sign * cuts @ [1, *run.state]).max() if len(cuts) else 0.0
        # A stage to which the adversary gives no weight need not be trained.
        is_trained = weight * (run.stage_cost + future) / quantity == pytest.approx(base)
        assert is_trained or not is_certain
        for row in range(len(stage.rows) * is_trained):
            ends = [(oracle.optimum(with_side_moved(spec, t, row, h)) - base) / h for h in (-STEP, STEP)]
            dual = run.duals[f"rows[{row + 1}]"] * weight
            assert min(ends) - 1e-4 <= dual <= max(ends) + 1e-4
        settle(stage, 0, decisions / quantity)


def dispatch(sense, is_staged=True):
    """Each way to write a constraint, binding and without degeneracy."""
    m = pyo.ConcreteModel()
    m.dual, m.rc = pyo.Suffix(direction=pyo.Suffix.IMPORT), pyo.Suffix(direction=pyo.Suffix.IMPORT)
    m.day = pyo.Block([1, 2])
    now, then = m.day.values()
    now.need = pyo.Param(mutable=True, initialize=9000)
    now.x, then.buy = pyo.Var(range(7), bounds=(0, 8000)), pyo.Var(bounds=(0, None))
    x = now.x
    now.load = pyo.Constraint(expr=now.need == sum(x.values()) - 2 * x[6])
    now.most, now.least = pyo.Constraint(expr=x[0] / 1000 <= 2), pyo.Constraint(expr=x[1] >= x[0] / 4)
    now.band, now.tied = pyo.Constraint(expr=(100, x[2], 700)), pyo.Constraint(expr=x[3] + 50 == x[2] / 2)
    then.load = pyo.Constraint(expr=then.buy + x[6] >= 1e4)
    total = sum(price * x[k] for k, price in enumerate([1, 9, 2, 3, 5, 8, 1.5])) + 4 * then.buy
    m.total = pyo.Objective(expr=sense * total, sense=sense)
    if is_staged:
        m.stages = dr.Stages(m.day)
    return m


@pytest.mark.parametrize("is_loaded", [True, False])
@pytest.mark.parametrize("sense", [1, -1])
def test_the_suffixes_get_what_pyomo_gives_the_whole_lp(sense, is_loaded):
    ours, whole = dispatch(sense), dispatch(sense, is_staged=False)
    results = solve(ours, load_solutions=is_loaded)
    if not is_loaded:
        assert not ours.dual
        ours.solutions.load_from(results)
    pyo.SolverFactory("appsi_highs").solve(whole)
    for name in ("dual", "rc"):
        found, true = ({c.name: value for c, value in m.component(name).items()} for m in (ours, whole))
        assert found == pytest.approx({key: value for key, value in true.items() if key.startswith("day[1]")})
    assert all(ours.dual.values()) and ours.rc[ours.day[1].x[6]] == pytest.approx(sense * (1.5 + 5 - 4))


@pytest.mark.parametrize("lp_solver", ["kernel", "highs"])
def test_recorded_prices_and_expressions_change_no_decision(lp_solver):
    m = store.build(discount=0.5)
    for t, b in m.week.items():
        b.smoke = pyo.Expression(expr=pyo.sqrt(1 + b.buy) * b.inflow + m.week[max(t - 1, 1)].stock)
    m.bought = pyo.Expression(m.week.index_set(), rule=lambda m, t: 2 * m.week[t].buy)
    policy = solve(m, lp_solver=lp_solver).policy
    plain = policy.simulate(60, record="all")
    table = policy.simulate(60, record=["all", "smoke", m.bought, "balance"])
    assert table[list(plain)].equals(plain)
    before = table.stock.shift().where(table.stage > 1, table.stock)
    assert table.smoke.to_numpy() == pytest.approx(np.sqrt(1 + table.buy) * table.inflow.fillna(0) + before)
    assert table.bought.equals(2 * table.buy)
    buying = table[table.buy > 0]  # then one more unit of water saves the day's price
    assert buying.balance.to_numpy() == pytest.approx(-np.take(store.PRICES, buying.stage - 1))


def test_an_expression_beyond_its_stage_is_refused_by_name():
    m = store.build()
    m.week[3].late = pyo.Expression(expr=m.week[1].buy)
    with pytest.raises(ValueError, match=r"'late' of 'week\[3\]' uses 'week\[1\].buy'"):
        solve(m).policy.simulate(1, record="late")


def test_integers_are_fixed_for_their_stages_prices():
    m = store.build()
    for b in m.week.values():
        b.on = pyo.Var(within=pyo.Binary)
        b.link = pyo.Constraint(expr=b.buy <= 20 * b.on)
        b.cost.expr += 0.5 * b.on
    table = solve(m, iteration_limit=5).policy.simulate(20, record=["buy", "balance", "link"])
    buying = table[table.buy > 1e-9]  # the relaxation would add 0.5 / 20
    assert buying.balance.to_numpy() == pytest.approx(-np.take(store.PRICES, buying.stage - 1))
    assert len(buying) and (buying.link == 0).all()


@pytest.mark.parametrize("hours", [1, 2])
def test_a_model_indexed_by_time_shows_each_period_in_its_stage(hours, tmp_path):
    m = pyo.ConcreteModel()
    m.T = pyo.RangeSet(10, 13)
    m.need, m.buy = pyo.Param(m.T, mutable=True, initialize=1), pyo.Var(m.T)
    m.serve = pyo.Constraint(m.T, rule=lambda m, t: m.buy[t] >= m.need[t])
    m.tariff = pyo.Expression(m.T, rule=lambda m, t: t)  # only its index tells its stage
    m.total = pyo.Objective(expr=sum(t * m.buy[t] for t in m.T))
    noise = {12 // hours: dr.Uncertainty(m.need[12], [1, 2])}
    m.stages = dr.Stages(time=m.T, stage_of=lambda t: t // hours, uncertainty=noise)
    (policy := solve(m).policy).save(tmp_path / "a")
    table = dr.Policy.load(tmp_path / "a").simulate(1, record=["serve", "tariff"])
    for name in ("serve", "tariff"):
        assert table.filter(like=name).to_numpy().ravel() == pytest.approx(list(m.T))
    chosen = policy.simulate(1, record=[m.buy[13], m.serve[13], m.tariff[13]]).iloc[-1, -4:-1]
    assert chosen.tolist() == pytest.approx([1, 13, 13])
