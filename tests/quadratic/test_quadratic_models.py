"""Quadratic costs as users write them, and what their policies can do."""

import pickle

import numpy as np
import pandas as pd
import pyomo.environ as pyo
import pytest

import pyomo_drmsp as dr
from tests.support.checks import assert_brackets, ending, solve

DEMANDS = [10.0, 30.0]


def tracking(cost=lambda m, t: (m.x[t] - m.d[t]) ** 2, ramp=1.0, sign=1, **stages):
    """By time: follow a demand at a price for ramping. The first demand is 0."""
    m = pyo.ConcreteModel()
    m.T = pyo.RangeSet(1, 2)
    m.x = pyo.Var(m.T)
    m.d = pyo.Param(m.T, mutable=True, initialize=0)
    m.cap = pyo.Constraint(m.T, rule=lambda m, t: m.x[t] <= 18)
    total = sum(cost(m, t) for t in m.T) + ramp * (m.x[2] - m.x[1]) ** 2
    m.cost = pyo.Objective(expr=sign * total, sense=sign)
    m.stages = dr.Stages(time=m.T, uncertainty={2: dr.Uncertainty(m.d[2], DEMANDS)}, **stages)
    return m


# By hand, with a = x[1]: after 10, x[2] = (a + 10) / 2; after 30 the cap of 18 binds, as a > 6.
# The slope of  a² + (a − 10)²/4 + (144 + (18 − a)²)/2  is 0 at a = 46/7.
FIRST = 46 / 7
OPTIMUM = FIRST**2 + (FIRST - 10) ** 2 / 4 + (144 + (18 - FIRST) ** 2) / 2


@pytest.fixture(scope="module")
def policy():
    return solve(tracking(), rel_gap=1e-7).policy


@pytest.mark.parametrize("sign", [1, -1])
def test_a_model_by_time_has_the_optimum_found_by_hand(sign):
    m = tracking(sign=sign)
    m.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    results = solve(m, rel_gap=1e-7)
    assert ending(results) == "optimal"
    assert_brackets(results, sign * OPTIMUM)
    assert m.x[1].value == pytest.approx(FIRST, abs=5e-3)
    assert m.dual[m.cap[1]] == pytest.approx(0, abs=1e-9)


def test_costs_are_the_true_ones_and_prices_their_slopes(policy):
    run = policy.start()
    first = run.step()["x"]
    assert run.stage_cost == pytest.approx(first**2, rel=1e-12)
    decision = run.step([41.5])
    assert decision.to_dict() == {"x": pytest.approx(18)}
    assert run.stage_cost == pytest.approx(23.5**2 + (18 - first) ** 2, rel=1e-12)
    assert run.duals.to_dict() == {"cap": pytest.approx(-47 + 2 * (18 - first), rel=1e-3)}


def test_a_policy_survives_a_file_and_a_pickle(policy, tmp_path):
    policy.save(path := tmp_path / "plan.policy")
    expected = policy.simulate(6, seed=1, record="all")
    for copy in (dr.Policy.load(path), dr.Policy.load(path, tracking()), pickle.loads(pickle.dumps(policy))):
        assert copy.simulate(6, seed=1, record="all").equals(expected)
    again = solve(tracking(), warm_start=path)
    assert (ending(again), len(again.log)) == ("optimal", 1)
    with pytest.raises(ValueError, match="differs"):
        dr.Policy.load(path, tracking(ramp=2.0))


def test_perfect_foresight_pays_for_the_squares():
    paths = pd.DataFrame({"path": [0, 1], "stage": 2, "d": [12.0, 30.0]})
    # After 12, a third of the way each time; after 30 the cap binds, and the first step goes halfway to it.
    assert dr.perfect_foresight(tracking(), paths).tolist() == pytest.approx([3 * 4**2, 2 * 9**2 + 12**2])


def test_uncertain_cross_terms_follow_values_that_are_no_outcome(tmp_path):
    m = pyo.ConcreteModel()
    m.stage = pyo.Block([1])
    b = m.stage[1]
    b.x, b.y, b.rho = pyo.Var(), pyo.Var(), pyo.Param(mutable=True, initialize=0)
    b.cost = pyo.Objective(expr=b.x**2 + b.y**2 + b.rho * b.x * b.y - b.x - b.y)
    b.noise = dr.Uncertainty(b.rho, [0.0, 2.0])
    m.stages = dr.Stages(m.stage)
    solve(m).policy.save(path := tmp_path / "plan.policy")
    run = dr.Policy.load(path).start()
    with pytest.raises(ValueError, match="undefined"):
        run.step([3.0])  # where the cost is not convex
    run.step([-1.0])
    assert run.cost == pytest.approx(-1 / (2 - 1.0))


@pytest.mark.parametrize(
    ("cost", "value"),
    [
        (lambda x, before: x**2 + (x - before) ** 2, (np.sqrt(17) - 3) / 2),  # p = (1 + p/2) / (2 + p/2)
        (lambda x, before: before**2 - x / 2, 1 - 1 / 8 / (1 - 0.5)),  # x²/2 − x/2 is least at x = 1/2
    ],
)
def test_an_infinite_horizon_has_the_value_found_by_hand(cost, value):
    m = pyo.ConcreteModel()
    m.stage = pyo.Block([0, 1])
    for b in m.stage.values():
        b.x = pyo.Var(bounds=(-2, 2))
    m.stage[0].x.fix(1)
    b = m.stage[1]
    b.cost = pyo.Objective(expr=cost(b.x, m.stage[0].x))
    m.stages = dr.Stages(m.stage, discount=0.5, repeat_from=1)
    results = solve(m, rel_gap=1e-3, lp_solver="kernel")
    assert ending(results) == "optimal"
    assert_brackets(results, 0.5 * value)


@pytest.mark.parametrize(
    ("cost", "sign", "fault"),
    [
        (lambda m, t: -2 * m.x[t] ** 2, 1, r"'cost' has quadratic terms in 'x\[1\]' that are not convex"),
        (lambda m, t: -2 * m.x[t] ** 2, -1, "not concave"),
        (lambda m, t: 5 * m.x[1] * m.x[t], 1, r"in 'x\[.\]'.* not convex"),
        (lambda m, t: (20 - m.d[t]) * m.x[t] ** 2, 1, "not convex in outcome 1 of"),
        (lambda m, t: np.nan * m.x[t] ** 2, 1, "NaN"),
        (lambda m, t: m.x[t] ** 3, 1, "'cost' has the nonlinear term"),
        (lambda m, t: m.x[t] * m.x[t] ** 2, 1, "'cost' has the nonlinear term"),
    ],
)
def test_a_cost_that_is_not_convex_is_refused_by_name(cost, sign, fault):
    with pytest.raises(dr.ModelError, match=fault):
        solve(tracking(cost, sign=sign))


def test_a_quadratic_row_and_a_model_file_are_refused(tmp_path):
    m = tracking()
    with pytest.raises(dr.ModelError, match="has a quadratic cost"):
        dr.write_model(m, tmp_path / "m.sof.json")
    m.disc = pyo.Constraint(expr=m.x[1] ** 2 <= 4)
    with pytest.raises(dr.ModelError, match=r"Constraint 'disc' has the nonlinear term x\[1\]\*\*2"):
        solve(m)


def test_a_square_bounds_what_it_reaches_and_nothing_else():
    def with_gain(is_checked):
        m = tracking()
        m.y = pyo.Var(m.T, within=pyo.NonNegativeReals)
        m.cost.expr += -1e5 * m.y[1] + (m.y[2] + is_checked * m.y[1]) ** 2
        return m

    assert_brackets(results := solve(with_gain(1)), OPTIMUM - 0.25e10)
    assert ending(results) == "optimal"
    assert ending(solve(with_gain(0))) == "unbounded"
