"""The solver solves the transformed model: what a user does to the block `drmsp` counts, or is refused."""

import numpy as np
import pyomo.environ as pyo
import pytest

import pyomo_drmsp as dr
from pyomo_drmsp.modeling import added_block
from tests.modeling import store
from tests.support.checks import assert_proves, ending, seeds, solve, tree_optimum
from tests.support.oracle import optimum, policy_value
from tests.support.random_models import build_transformed, random_spec

pytestmark = pytest.mark.filterwarnings("ignore:The uncertain Param")

CVAR, OPTIMUM = pyo.TransformationFactory("drmsp.cvar"), store.Values().optimum


def transformed(**features):
    return CVAR.create_using(store.build(**features))


@pytest.mark.parametrize("markov", [False, True])
@pytest.mark.parametrize("place", ["own row", "among the cuts", "own Var"])
def test_a_row_in_the_block_is_a_row_of_the_stage(place, markov):
    plain, m = store.build(markov=markov), transformed(markov=markov)
    plain.week[2].limit = pyo.Constraint(expr=plain.week[2].stock <= 1)
    week = m.week[2]
    if place == "own row":
        week.drmsp.limit = pyo.Constraint(expr=week.stock <= 1)
    elif place == "among the cuts":
        week.drmsp.cuts.add(week.stock <= 1)
    else:
        week.drmsp.room = pyo.Var(bounds=(0, 1))
        week.drmsp.limit = pyo.Constraint(expr=week.stock == week.drmsp.room)
    expected = tree_optimum(plain)
    assert expected > store.Values(markov=markov).optimum + 0.1
    for _ in range(2):
        assert_proves(solve(m, rel_gap=1e-9), expected)
    assert tree_optimum(m) == pytest.approx(expected)


def test_a_wrong_term_in_the_transformation_changes_the_answer(monkeypatch):
    write = added_block._write_boxes

    def with_a_wrong_p(added, *arguments):
        write(added, *arguments)
        added.P = added.P.value - 0.05

    monkeypatch.setattr(added_block, "_write_boxes", with_a_wrong_p)
    assert solve(store.build()).problem.lower_bound > OPTIMUM + 0.1


def test_changes_to_the_objective_count_and_outlast_new_data():
    m = transformed()
    first = m.week[1].drmsp
    first.objective.expr = first.cost + 0.5 * first.risk + 3
    m.week[2].drmsp.cost.expr += 2
    solve(m)
    m.week[4].noise.ambiguity = dr.LInf(0.2)
    plain = store.build(discount=lambda t: 0.5 if t == 1 else 1.0)
    plain.week[4].noise.ambiguity = dr.LInf(0.2)
    assert_proves(solve(m, rel_gap=1e-9), tree_optimum(plain) + 3 + 0.5 * 2)


def test_the_solvers_own_cuts_do_not_outlast_the_data():
    m = transformed()
    own = m.week[1].drmsp.cuts.add(m.week[1].drmsp.risk >= 0)
    solve(m)
    for t in range(2, store.STAGES + 1):
        m.week[t].noise.ambiguity = None
    assert_proves(solve(m, rel_gap=1e-9), store.Values(radius=0).optimum)
    assert own in m.week[1].drmsp.cuts.values() and len(m.week[1].drmsp.cuts) > 1


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize("cuts", ["single", "paper", "multi"])
def test_a_cap_on_the_risk(cuts, sign, tmp_path):
    def capped(most):
        m = transformed(sign=sign)
        m.week[1].buy.setlb(0), m.week[1].cost.set_value(sign * 5 * m.week[1].buy)
        m.week[1].cap = pyo.Constraint(expr=sign * m.week[1].drmsp.risk <= most)
        return m

    # Stock is too dear to keep, but the cap asks for 2.5 of it, halfway between two whole values.
    after = [store.Values().after(1, stock, 0) for stock in range(5)]
    most = (after[2] + after[3]) / 2
    results = solve(m := capped(most), rel_gap=1e-9, cuts=cuts)
    assert_proves(results, sign * (5 * (2 + 2.5) + most))
    assert (m.week[1].stock.value, sign * pyo.value(m.week[1].drmsp.risk)) == pytest.approx((2.5, most))
    results.policy.save(tmp_path / "plan")
    assert dr.Policy.load(tmp_path / "plan", capped(most)).start().step()["stock"] == pytest.approx(2.5)
    assert_proves(solve(store.build(sign=sign), warm_start=tmp_path / "plan", rel_gap=1e-9), sign * OPTIMUM)
    too_low = solve(capped(after[4] - 0.1))
    assert ending(too_low) == "infeasible" and "the risk" in too_low.solver.message


def test_a_fixed_u():
    m, values = transformed(), store.Values()
    m.week[1].stock.fix(2), m.week[1].drmsp.u.fix(0)
    costs = np.array([values.stage(2, 2, outcome) for outcome in range(3)])
    # With u = 0 and costs above it, each outcome has its upper probability.
    assert_proves(solve(m, rel_gap=1e-9), 4 + (np.array(store.CHANCES) + store.RADIUS) @ costs)


def test_the_last_stages_recourse_can_be_an_end_value():
    plain, m = store.build(), transformed()
    plain.week[4].cost.expr -= 0.5 * plain.week[4].stock
    m.week[4].drmsp.recourse.unfix()
    m.week[4].drmsp.cuts.add(m.week[4].drmsp.recourse >= -0.5 * m.week[4].stock)
    assert_proves(solve(m, rel_gap=1e-9), tree_optimum(plain))


@pytest.mark.parametrize("seed", seeds(15, 1000))
def test_random_bounds_on_u_and_on_the_risk(seed):
    spec, rng = random_spec(seed, complete=seed % 4 > 0), np.random.default_rng(seed)
    for stage in spec.stages[:-1]:
        ends = np.sort(rng.uniform(-15, 30, (2, 2)).round(1))
        stage.u_bounds, stage.risk_bounds = map(
            tuple, np.where(rng.random((2, 2)) < 0.4, ends, [-np.inf, np.inf])
        )
    expected, m = optimum(spec), build_transformed(spec)
    options = {"lp_solver": ["kernel", "highs"][seed % 2], "cuts": ["single", "paper", "multi"][seed % 3]}
    try:
        results = solve(m, rel_gap=1e-7, **options)
    except dr.ModelError as error:
        assert "may hide" in str(error)
        assert spec.stages[0].bounds[0][1][0] == np.inf  # only such models can gain without limit
        return
    if isinstance(expected, str):
        assert ending(results) in (expected, "infeasibleOrUnbounded")
        return
    assert_proves(results, expected)
    assert tree_optimum(m) == pytest.approx(expected, abs=1e-6)
    assert policy_value(spec, results.policy) <= expected * (-1) ** spec.maximize + 1e-5


def change(m, how):
    added = m.week[2].drmsp
    if how == "objective off":
        added.objective.deactivate()
    elif how == "other sense":
        added.objective.sense = pyo.maximize
    elif how == "no recourse":
        added.objective.expr = added.cost
    elif how == "fixed recourse":
        added.recourse.fix(3)
    elif how == "other box":
        added.del_component("lower")
        added.lower = pyo.Param(range(3), initialize=0)
    elif how == "read later":
        m.week[3].peek = pyo.Constraint(expr=m.week[3].stock <= added.u)
    else:
        added.cap = pyo.Constraint(expr=next(iter(added.risk.values())) <= 9)


@pytest.mark.parametrize(
    ("how", "features", "message"),
    [
        ("objective off", {}, r"'week\[2\].drmsp.objective' must stay active"),
        ("other sense", {}, "keep its sense"),
        ("no recourse", {}, r"must give 'week\[2\].drmsp.recourse' one positive"),
        ("fixed recourse", {}, "do not fix"),
        ("other box", {}, r"'week\[2\].drmsp.lower' is not what"),
        ("read later", {}, r"later stage uses 'week\[2\].drmsp.u'"),
        ("cap", {"markov": True}, r"'week\[2\].drmsp.cap'.* before a Markov stage"),
        ("cap", {"discount": 0.5, "repeat_from": 2}, r"'week\[2\].drmsp.cap'.* infinite horizon"),
    ],
)
def test_what_gives_no_true_bound_is_refused_by_name(how, features, message):
    change(m := transformed(**features), how)
    with pytest.raises(dr.ModelError, match=message):
        solve(m)


def test_a_model_file_cannot_hold_a_cap(tmp_path):
    change(m := transformed(), "cap")
    with pytest.raises(dr.ModelError, match=r"'week\[2\]' restricts"):
        dr.write_model(m, tmp_path / "store.sof.json")
