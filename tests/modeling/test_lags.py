"""`ar.uncertainty` against the same model with its lags and shocks written by hand."""

import pickle

import numpy as np
import pandas as pd
import pyomo.environ as pyo
import pytest
from pyomo.gdp import Disjunction
from pytest import approx

import pyomo_drmsp as dr
from tests.evaluation.reservoir import autoregressive, reservoir, years
from tests.support.checks import seeds

RIVERS, KNOWN, STAGES = ["north", "south"], {"north": 5.0, "south": 1.0}, [0, 1, 2, 3]
SET = dr.LInf(0.1)


def history(seed=0, count=30):
    """South has negative values, so its shocks are added, and those of north multiply."""
    noise = np.random.default_rng(seed).normal(size=(3 * count, 2))
    for t in range(2, len(noise)):
        noise[t] += 0.5 * noise[t - 1] + 0.3 * noise[t - 2]
    values = np.column_stack([4 * np.exp(0.3 * noise[:, 0]), 1 + noise[:, 1]])
    return pd.DataFrame(values.reshape(count, 6), columns=pd.MultiIndex.from_product([STAGES[1:], RIVERS]))


def fitted(order=2, seed=0):
    return dr.estimate_ar(history(seed), order, bins=3)


def solve(m, **options):
    return pyo.SolverFactory("drsddp").solve(m, **{"rel_gap": 1e-8, **options})


def in_blocks(ar, by_hand=False, first_is_known=True, **horizon):
    """Stage t is of season t − 1. The Params are in another order than the history's series."""
    m = pyo.ConcreteModel()

    @m.Block(STAGES)
    def month(b, t):
        is_known = t == 0 and first_is_known
        b.volume, b.bought = pyo.Var(bounds=(0, 9)), pyo.Var(within=pyo.NonNegativeReals)
        if by_hand:
            write_lags(m, b, t, ar, is_known)
        else:
            b.inflow = pyo.Param(RIVERS[::-1], mutable=True, initialize=KNOWN)
            b.noise = None if is_known else ar.uncertainty(t - 1, b.inflow, ambiguity=SET)
        before = m.month[t - 1].volume if t else 2
        b.supply = pyo.Expression(expr=b.inflow["north"] + 2 * b.inflow["south"])
        b.water = pyo.Constraint(expr=b.volume <= before + b.supply + b.bought - 8)
        b.cost = pyo.Objective(expr=(1 + t) * b.bought + 0.1 * b.inflow["north"] - 0.01 * b.volume)

    m.stages = dr.Stages(m.month, **horizon)
    return m


def write_lags(m, b, t, ar, is_known):
    b.inflow, b.earlier = pyo.Var(RIVERS), pyo.Var(RIVERS)
    b.shock, b.process = pyo.Param(RIVERS, mutable=True, initialize=0), pyo.ConstraintList()
    for k, r in enumerate(RIVERS):
        lags = [m.month[t - 1].inflow[r], m.month[t - 1].earlier[r]] if t else ar.means[[1, 0], k].tolist()
        forecast = ar.intercepts[t % 3 - 1, k] + sum(
            a * x for a, x in zip(ar.coefficients[t % 3 - 1, :, k], lags, strict=False)
        )
        value = forecast * b.shock[r] if ar.multiplicative[k] else forecast + b.shock[r]
        b.process.add(b.inflow[r] == (KNOWN[r] if is_known else value))
        b.process.add(b.earlier[r] == lags[0])
    if not is_known:
        b.noise = dr.Uncertainty(b.shock, ar.shocks[t % 3 - 1], ar.probabilities[t % 3 - 1], SET)


def in_time(ar, first_is_known=True, **horizon):
    m = pyo.ConcreteModel()
    m.T = pyo.Set(initialize=STAGES)
    m.inflow = pyo.Param(RIVERS, m.T, mutable=True, initialize=lambda _, r, t: KNOWN[r])
    m.volume, m.bought = pyo.Var(m.T, bounds=(0, 9)), pyo.Var(m.T, within=pyo.NonNegativeReals)

    @m.Constraint(m.T)
    def water(m, t):
        supply = m.inflow["north", t] + 2 * m.inflow["south", t]
        return m.volume[t] <= (m.volume[t - 1] if t else 2) + supply + m.bought[t] - 8

    m.cost = pyo.Objective(
        expr=sum((1 + t) * m.bought[t] + 0.1 * m.inflow["north", t] - 0.01 * m.volume[t] for t in m.T)
    )
    m.stages = dr.Stages(
        time=m.T,
        uncertainty=lambda t: ar.uncertainty(t - 1, m.inflow[:, t], SET) if t or not first_is_known else None,
        **horizon,
    )
    return m


def tree_optimum(m):
    pyo.TransformationFactory("drmsp.extensive_form").apply_to(m)
    pyo.SolverFactory("highs").solve(m)
    return pyo.value(m.drmsp_tree.objective)


@pytest.fixture(scope="module")
def results():
    return solve(in_blocks(fitted()))


@pytest.fixture(scope="module")
def policy(results):
    return results.policy


def test_the_bounds_meet_at_the_optimum_of_lags_written_by_hand(results):
    expected = tree_optimum(in_blocks(fitted(), by_hand=True))
    assert [results.problem.lower_bound, results.problem.upper_bound] == approx([expected] * 2)


@pytest.mark.parametrize("seed", seeds(2, 24))
def test_the_optimum_is_that_of_lags_written_by_hand(seed):
    ar, shape = fitted((1 + seed) % 3, seed), {"first_is_known": seed % 2 == 1}
    expected = tree_optimum(in_blocks(ar, by_hand=True, **shape))
    assert tree_optimum(in_blocks(ar, **shape).clone()) == approx(expected)
    assert tree_optimum(in_time(ar, **shape)) == approx(expected)


def test_the_policy_is_that_of_lags_written_by_hand_and_shows_real_values(policy):
    record = ["inflow", "volume", "supply", "water"]
    theirs = solve(in_blocks(fitted(), by_hand=True)).policy.simulate(30, record=record)
    ours = policy.simulate(30, record=record)
    names = ["cost", "inflow[north]", "inflow[south]", "volume", "supply"]
    assert ours[names].to_numpy() == approx(theirs[names].to_numpy(), abs=1e-6)
    replayed = policy.simulate(theirs[["path", "stage", *names[1:3]]], record=record)
    assert replayed[[*names, "water"]].to_numpy() == approx(ours[[*names, "water"]].to_numpy(), abs=1e-6)


def test_a_loop_hands_its_lags_round():
    ar, loop = fitted(), {"repeat_from": 1, "discount": 0.5}
    options = {"iteration_limit": 3, "upper_bound": "none", "cost_to_go_bound": -10}
    for m in (in_blocks(ar, **loop), in_time(ar, **loop)):
        table = solve(m, **options).policy.simulate(1, horizon=9, record="inflow")
        values = table[["inflow[north]", "inflow[south]"]].to_numpy()
        for t in range(2, 9):
            shock = ar.shock(t - 1, values[[t - 1, t - 2]], values[t])
            assert np.isclose(ar.shocks[(t - 1) % 3], shock).all(axis=1).any()


def test_a_loop_is_proved_and_takes_a_negative_value(tmp_path):
    m = reservoir(autoregressive(years()))
    m.stages.discount = 0.3
    results = solve(m, rel_gap=0.2)
    results.policy.save(tmp_path / "loop.policy")
    table = dr.Policy.load(tmp_path / "loop.policy").simulate([[9, -0.5, 4]], record="all")
    assert results.gap <= 0.2 and table["feasible"].all()
    assert table["volume"][2] == approx(table["volume"][1] - 0.5 + table["bought"][2] - 10)


def test_real_values_come_back_also_without_the_model(policy, tmp_path):
    policy.save(tmp_path / "lags.policy")
    paths, copies = (
        history(5, 4),
        [dr.Policy.load(tmp_path / "lags.policy"), pickle.loads(pickle.dumps(policy))],
    )
    paths.iloc[0, 0] = 0.0
    expected = policy.simulate(paths, record="all")
    supply = expected["inflow[north]"] + 2 * expected["inflow[south]"]
    balance = expected["volume"].shift() + supply + expected["bought"] - 8
    is_later = expected["stage"] > 0
    assert (
        expected.loc[is_later, ["inflow[north]", "inflow[south]"]].to_numpy().ravel().tolist()
        == paths.to_numpy().ravel().tolist()
    )
    assert (expected["volume"] <= balance + 1e-7)[is_later].all()
    assert expected["volume"][is_later & (expected["bought"] > 0)].to_numpy() == approx(
        balance[is_later & (expected["bought"] > 0)].to_numpy(), abs=1e-7
    )
    for each in copies:
        pd.testing.assert_frame_equal(each.simulate(paths, record="all"), expected)
        run = each.start()
        run.step()
        assert run.step(paths.loc[0, 1])["inflow[south]"] == approx(paths.loc[0, (1, "south")])
        assert run.state["lag1.inflow[north]"] == KNOWN["north"]


def test_the_next_outcomes_follow_the_state(policy):
    ar, lags = fitted(), [[9.0, -1.0], [3.0, 2.0]]
    state = {
        "volume": 4,
        "inflow": dict(zip(RIVERS, lags[0], strict=True)),
        "lag1.inflow": dict(zip(RIVERS, lags[1], strict=True)),
    }
    shown = policy.cost_to_go(1, state).outcomes[["inflow[north]", "inflow[south]"]]
    assert shown.to_numpy() == approx(ar.value(1, lags, ar.shocks[1]))


def test_a_saved_policy_takes_a_new_first_inflow(policy, tmp_path):
    policy.save(tmp_path / "lags.policy")
    m = in_blocks(fitted())
    m.month[0].inflow["north"] = 2.5
    assert dr.Policy.load(tmp_path / "lags.policy", m).start().step()["inflow[north]"] == 2.5


def test_a_bound_a_side_and_a_top_level_cost_may_hold_the_param():
    def build(by_hand):
        m = in_blocks(fitted(1), by_hand)
        for b in m.month.values():
            b.sold = pyo.Var(bounds=(0, None if by_hand else b.inflow["north"] / 2))
            b.limit = pyo.Constraint(expr=b.sold <= b.inflow["north"] / 2) if by_hand else None
            b.floor = pyo.Constraint(expr=b.bought >= 1 - b.inflow["south"])
            b.cost.deactivate()
        m.cost = pyo.Objective(expr=sum(b.cost.expr - b.sold for b in m.month.values()))
        return m

    assert solve(build(False), iteration_limit=0).problem.lower_bound <= tree_optimum(build(True)) + 1e-7
    assert tree_optimum(build(False)) == approx(tree_optimum(build(True)))


def as_price(m):
    m.month[2].cost.expr += m.month[2].inflow["north"] * m.month[2].bought


def in_disjunct(m):
    b = m.month[2]
    b.either = Disjunction(expr=[[b.volume <= b.inflow["north"]], [b.volume >= 8]])
    pyo.TransformationFactory("gdp.bigm").apply_to(m)


def out_of_season(m):
    m.month[2].del_component("noise")
    m.month[2].noise = fitted().uncertainty(0, m.month[2].inflow)


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (as_price, r"needs 'month\[2\].inflow\[north\]' as a number.*estimate_chain"),
        (in_disjunct, r"needs 'month\[2\].inflow\[north\]' as a number"),
        (out_of_season, r"'month\[2\].noise' is of season 0, but follows 'month\[1\].noise' of season 0"),
    ],
)
def test_mistakes_are_named(spoil, message):
    spoil(m := in_blocks(fitted()))
    with pytest.raises(dr.ModelError, match=message):
        solve(m)
