"""Models that repeat for ever, against value iteration on the grid that holds their optima."""

import numpy as np
import pyomo.environ as pyo
import pytest

import pyomo_drmsp as dr
from pyomo_drmsp.sddp import scheduler
from pyomo_drmsp.sddp.mean_value import problem as mean_value
from tests.support.checks import assert_brackets, assert_proves, ending, solve

SIZE, DEMAND, INFLOWS, DISCOUNT = 6, 3, [0, 2, 5], 0.8
CHAIN = np.array([[0.6, 0.4, 0.0], [0.25, 0.5, 0.25], [0.0, 0.3, 0.7]])


def reservoir(prices, nominals, ambiguity, sense=1, size=SIZE, whole=False):
    """A first stage with an inflow of 2, and then one stage for each price, for ever."""
    m = pyo.ConcreteModel()

    @m.Block(range(len(prices) + 1))
    def stage(b, t):
        b.inflow = pyo.Param(mutable=True, initialize=2)
        b.volume = pyo.Var(bounds=(0, size), within=pyo.Integers if whole else pyo.Reals)
        b.hydro = pyo.Var(bounds=(0, DEMAND))
        b.water = pyo.Constraint(expr=b.volume + b.hydro <= (m.stage[t - 1].volume if t else 1) + b.inflow)
        b.cost = pyo.Objective(expr=sense * (prices[t - 1] * (DEMAND - b.hydro) - 4), sense=sense)
        law = {"transition": nominals} if np.ndim(nominals) == 2 and t else {"probabilities": [0, 1, 0]}
        if t or np.ndim(nominals) == 2:
            law = law if np.ndim(nominals) == 2 else {"probabilities": nominals}
            b.noise = dr.Uncertainty(b.inflow, INFLOWS, ambiguity=ambiguity if t else None, **law)

    m.stages = dr.Stages(m.stage, discount=DISCOUNT, repeat_from=1)
    return m


def value_iteration(prices, nominals, radius, size=SIZE):
    nominals = np.broadcast_to(nominals, (3, 3))

    def best(price, water, future):
        options = range(min(water, size) + 1)
        return min(
            price * (DEMAND - min(water - kept, DEMAND)) - 4 + DISCOUNT * future[kept] for kept in options
        )

    def worst(costs, nominal):
        weights = np.maximum(nominal - radius, 0)
        for j in np.argsort(costs)[::-1]:
            weights[j] += min(nominal[j] + radius - weights[j], 1 - weights.sum())
        return weights @ costs

    future = np.zeros((3, size + 1))
    for _ in range(120 // len(prices)):
        for price in reversed(prices):
            costs = [[best(price, v + INFLOWS[j], future[j]) for j in range(3)] for v in range(size + 1)]
            future = np.array([[worst(row, nominal) for row in costs] for nominal in nominals])
    return best(prices[-1], 3, future[1])


@pytest.mark.parametrize("lp_solver", ["kernel", "auto"])
@pytest.mark.parametrize("sense", [1, -1])
@pytest.mark.parametrize(
    ("prices", "nominals"), [([3], [0.3, 0.4, 0.3]), ([1, 5, 2], [0.3, 0.4, 0.3]), ([1, 4], CHAIN)]
)
def test_it_matches_value_iteration(prices, nominals, sense, lp_solver):
    expected = sense * value_iteration(prices, nominals, 0.1)
    results = solve(reservoir(prices, nominals, dr.LInf(0.1), sense), rel_gap=1e-5, lp_solver=lp_solver)
    assert_brackets(results, expected)
    assert ending(results) == "optimal"


@pytest.mark.parametrize(("prices", "nominals"), [([3], [0.3, 0.4, 0.3]), ([1, 4], CHAIN)])
def test_the_mean_value_start_is_valid_and_well_above_the_floor(prices, nominals, monkeypatch):
    monkeypatch.setattr(mean_value, "_WORTH_IT", 0)
    model, expected = reservoir(prices, nominals, dr.LInf(0.1)), value_iteration(prices, nominals, 0.1)
    assert_proves(solve(model, rel_gap=1e-7, lp_solver="kernel"), expected)
    monkeypatch.setattr(scheduler.Scheduler, "backward", lambda *_: None)
    start = solve(model, iteration_limit=1, upper_bound="none").problem.lower_bound
    floor = -4 / (1 - DISCOUNT)
    assert floor + 0.4 * (expected - floor) < start <= expected


@pytest.mark.parametrize("cuts", ["paper", "multi"])
def test_other_cuts(cuts):
    results = solve(reservoir([1, 4], CHAIN, dr.LInf(0.1)), rel_gap=1e-3, cuts=cuts, lp_solver="kernel")
    assert_brackets(results, value_iteration([1, 4], CHAIN, 0.1))
    assert ending(results) == "optimal"


def test_a_state_without_bounds():
    """Water is scarce, so a large reservoir is as good as an endless one."""
    nominals = [0.5, 0.4, 0.1]
    results = solve(reservoir([1, 4], nominals, dr.LInf(0.1), size=None), rel_gap=1e-4, lp_solver="kernel")
    assert_brackets(results, value_iteration([1, 4], nominals, 0.1, size=30), slack=1e-6)
    assert ending(results) == "optimal"


@pytest.mark.parametrize("size", [1, 4])
def test_whole_states(size):
    nominals = [0.3, 0.4, 0.3]
    model = reservoir([1, 4], nominals, dr.LInf(0.1), size=size, whole=True)
    results = solve(model, rel_gap=1e-2, lp_solver="kernel")
    assert_brackets(results, value_iteration([1, 4], nominals, 0.1, size=size))
    assert ending(results) == "optimal"


def test_long_lags_are_carried_around_the_loop():
    """Each order arrives two stages later, and one unit is needed in every stage from the third on."""
    m = pyo.ConcreteModel()

    @m.Block(range(3))
    def stage(b, t):
        b.order = pyo.Var(bounds=(0, 5))
        b.cost = pyo.Objective(expr=b.order)
        if t == 2:
            b.need = pyo.Constraint(expr=m.stage[0].order >= 1)

    m.stages = dr.Stages(m.stage, discount=0.5, repeat_from=2)
    results = solve(m, rel_gap=1e-6)
    assert_brackets(results, 1 / (1 - 0.5))
    assert ending(results) == "optimal"


def growing_wealth(growth):
    """Consuming all at once is best if 0.5 * growth < 1; but no stage's gain has a bound of its own."""
    m = pyo.ConcreteModel()

    @m.Block(range(2))
    def stage(b, t):
        b.wealth, b.spent = pyo.Var(bounds=(0, None)), pyo.Var(bounds=(0, None))
        b.budget = pyo.Constraint(expr=b.wealth + b.spent == (growth * m.stage[0].wealth if t else 2))
        b.joy = pyo.Objective(expr=b.spent, sense=pyo.maximize)

    m.stages = dr.Stages(m.stage, discount=0.5, repeat_from=1)
    return m


def test_gains_that_grow_with_an_unbounded_state():
    assert_proves(solve(growing_wealth(1.5), rel_gap=1e-7), 2)
    results = solve(growing_wealth(1.5), cost_to_go_bound=100, iteration_limit=20)
    assert results.problem.lower_bound <= 2 <= results.problem.upper_bound < 2.01


@pytest.mark.parametrize("may_borrow", [False, True])
def test_a_state_that_outgrows_the_discount_gets_no_bound(may_borrow):
    """With a debt that is never repaid, the slope 2 passes the test of one stage, and is still no bound."""
    m = growing_wealth(2 if may_borrow else 3)
    for b in m.stage.values():
        b.wealth.setlb(None if may_borrow else 0)
    with pytest.raises(dr.ModelError, match=r"stage\[1\].*cost_to_go_bound"):
        solve(m)


def test_a_debt_that_falls_due_turns_later_is_no_endless_gain():
    m = pyo.ConcreteModel()

    @m.Block(range(2))
    def stage(b, t):
        b.debt = pyo.Var(range(4), bounds=(0, None))
        before = [m.stage[0].debt[k] if t else 0 for k in range(4)]
        b.ages = pyo.Constraint(range(1, 4), rule=lambda b, k: b.debt[k] == before[k - 1])
        b.cost = pyo.Objective(expr=100 * before[3] + 1 if t else -b.debt[0])

    m.stages = dr.Stages(m.stage, discount=0.5, repeat_from=1)
    assert_proves(solve(m, rel_gap=1e-7), 1)


def test_a_real_interest_rate_takes_few_iterations():
    """The first stage uses up all water and no more comes, so the value is a geometric series."""
    m = reservoir([3], [1, 0, 0], None)
    m.stages.discount = 0.999
    results = solve(m, lp_solver="kernel", iteration_limit=60)
    assert_brackets(results, -4 + 5 * 0.999 / 0.001)
    assert ending(results) == "optimal"
