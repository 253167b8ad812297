"""Ordinary models with a huge penalty or a stand-in for infinity, against values worked out apart."""

from functools import cache

import numpy as np
import pyomo.environ as pyo
import pytest

import pyomo_drmsp as dr
from pyomo_drmsp.solver import first_stage
from tests.modeling import store
from tests.support.checks import assert_proves, ending, solve

pytestmark = pytest.mark.parametrize("lp_solver", ["kernel", "highs"])


def shop(prices, demands, most, holding, start, penalty=None, big=None):
    """With `big`, the demand is a bound and no row has a right-hand side."""
    m = pyo.ConcreteModel()

    @m.Block(range(len(prices)))
    def week(b, t):
        b.demand = pyo.Param(mutable=True, initialize=demands[t][0])
        b.stock, b.buy = pyo.Var(bounds=(0, big or 20)), pyo.Var(bounds=(0, big or most))
        b.short = pyo.Var(bounds=(0, None if penalty else 0))
        b.sent = pyo.Var(bounds=(b.demand, big)) if big else pyo.Expression(expr=b.demand)
        b.flow = pyo.Constraint(
            expr=b.stock == (m.week[t - 1].stock if t else start) + b.buy + b.short - b.sent
        )
        b.cost = pyo.Objective(expr=prices[t] * b.buy + holding * b.stock + (penalty or 0) * b.short)
        if t:
            b.noise = dr.Uncertainty(b.demand, demands[t])

    m.stages = dr.Stages(m.week)
    return m


def shop_optimum(prices, demands, most, holding, start):
    """By dynamic programming on whole numbers, without any shortage."""

    @cache
    def value(t, stock):
        def best(demand):
            left = {buy: stock + buy - demand for buy in range(most + 1) if 0 <= stock + buy - demand <= 20}
            costs = [prices[t] * buy + holding * s + value(t + 1, s) for buy, s in left.items()]
            return min(costs, default=np.inf)

        return np.mean([best(demand) for demand in demands[t]]) if t < len(prices) else 0.0

    return value(0, start)


@pytest.mark.parametrize(
    ("data", "optimum"),
    [
        (([0.5, 0.5, 0.7, 0.8], [[0], [8, 9], [2, 3], [4, 8]], 5, 0.1, 8), 7.15),
        (([0.4, 0.7, 0.4, 0.6], [[4], [0, 3], [2, 6], [6, 9]], 4, 0.1, 8), 6.375),
    ],
)
def test_a_penalty_that_is_never_paid(lp_solver, data, optimum):
    assert shop_optimum(*data) == pytest.approx(optimum)
    assert_proves(solve(shop(*data, penalty=1e9), lp_solver=lp_solver, rel_gap=1e-7), optimum)


@pytest.mark.parametrize("big", [1e6, 1e9, 1e10, 1e19, 1e20])
def test_all_data_in_bounds_and_stand_ins_for_infinity(lp_solver, big):
    data = [1, 3, 5], [[2], [1, 3], [1, 3]], 20, 0.5, 0
    m = shop(*data, big=big)
    # Buy 6 and hold 4, for 8. Then 3 are left, for 1.5; or 1, for 0.5, and half the time 2 more cost 10.
    assert_proves(solve(m, lp_solver=lp_solver, rel_gap=1e-7), 11.5)
    assert m.week[0].stock.value == pytest.approx(m.week[0].buy.value - 2)


def with_weekly_penalties(penalty):
    m = store.build()
    for t, b in m.week.items():
        b.short = pyo.Var(within=pyo.NonNegativeReals)
        b.balance.set_value(b.balance.body - b.short <= b.balance.upper)
        b.cost.expr += penalty * (1 + 0.1 * t) * b.short
    return m


@pytest.mark.parametrize("penalty", [1e6, 1e7, 1e9, 1e12])
def test_a_penalty_for_each_week_sets_no_tolerance(lp_solver, penalty):
    results = solve(with_weekly_penalties(penalty), lp_solver=lp_solver, rel_gap=1e-7)
    assert_proves(results, store.Values().optimum)
    early = results.log[results.log.upper_bound - results.log.lower_bound > 1e-3]
    assert (early.gap > 1e-5).all()


def test_a_small_endless_profit_beside_huge_penalties(lp_solver):
    m = with_weekly_penalties(1e9)
    week = m.week[3]
    week.sold = pyo.Var(within=pyo.NonNegativeReals)
    week.balance.set_value(week.balance.body + week.sold <= week.balance.upper)
    week.cost.expr -= 1.1 * week.sold
    m.week[3].stock.setub(None)
    week.cost.expr -= week.buy  # bought at 1
    assert ending(solve(m, lp_solver=lp_solver)) == "unbounded"
    assert ending(solve(m, lp_solver=lp_solver, time_limit=1e-9)) == "infeasibleOrUnbounded"


def test_coefficients_from_a_millionth_to_a_billion(lp_solver):
    m = pyo.ConcreteModel()

    @m.Block([1, 2])
    def stage(b, t):
        b.x = pyo.Var(bounds=(-1e7, None))
        b.least = pyo.Constraint(expr=1e9 * b.x >= 1e-6 * (m.stage[1].x if t > 1 else 1e-5) + 1e-8)
        b.cost = pyo.Objective(expr=1e9 * b.x)

    m.stages = dr.Stages(m.stage)
    assert_proves(solve(m, lp_solver=lp_solver), (1e-11 + 1e-8) + 1e-8, unit=1e-8)


def test_a_first_decision_that_breaks_a_constraint_is_not_called_optimal(lp_solver, monkeypatch):
    advance = first_stage.advance

    def buy_too_little(*arguments):
        solved = advance(*arguments)
        solved.columns[0, 1] *= 0.999
        return solved

    monkeypatch.setattr(first_stage, "advance", buy_too_little)
    with pytest.raises(dr.NumericalError, match=r"misses Constraint 'week\[1\].balance'") as caught:
        solve(store.build(), lp_solver=lp_solver)
    assert caught.value.policy.cut_count > 0
