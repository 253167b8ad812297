"""Branch and bound, the Lagrangian dual, whole states and loops, each against another method."""

import itertools

import numpy as np
import pyomo.environ as pyo
import pytest
from scipy.optimize import linprog

import pyomo_drmsp as dr
from pyomo_drmsp.lp.choice import BackendChoice
from pyomo_drmsp.modeling.cvar import transformed
from pyomo_drmsp.problem.wholeness import whole_states
from pyomo_drmsp.sddp.cut_model import CutModel
from pyomo_drmsp.sddp.integer import search
from pyomo_drmsp.sddp.integer.lagrangian import Trials, solve_duals
from pyomo_drmsp.sddp.stage_solvers import StageSolvers
from tests.support.checks import assert_brackets, assert_proves, ending, seeds, solve

GRID = np.array(list(itertools.product(range(5), repeat=2)), dtype=float)


def knapsack(seed, items):
    """The first stage takes room from two knapsacks, which the second fills. Also its cost on the GRID."""
    rng = np.random.default_rng(seed)
    sizes, values = rng.integers(1, 7, (2, items)), rng.integers(5, 30, items)
    room = sizes.sum(axis=1) // 2 + 4
    m = pyo.ConcreteModel()
    m.stage = pyo.Block([0, 1])
    first, second = m.stage.values()
    first.x, second.pick = (
        pyo.Var([0, 1], within=pyo.Integers, bounds=(0, 4)),
        pyo.Var(range(items), within=pyo.Binary),
    )
    second.fits = pyo.Constraint(
        [0, 1], rule=lambda b, k: sizes[k] @ list(b.pick.values()) + first.x[k] <= room[k]
    )
    first.cost = pyo.Objective(expr=-2 * sum(first.x.values()))
    second.cost = pyo.Objective(expr=-values @ list(second.pick.values()))
    m.stages = dr.Stages(m.stage)
    picks = np.array(list(itertools.product((0, 1), repeat=items)))
    return m, np.array([-(picks @ values)[(picks @ sizes.T + x <= room).all(axis=1)].max() for x in GRID])


def solvers_of(model, name="kernel"):
    with transformed(model) as problem:
        return StageSolvers(CutModel(problem), BackendChoice(name))


@pytest.mark.parametrize("seed", seeds(1, 12))
@pytest.mark.parametrize("most_nodes", [400, 3])
def test_the_search_finds_what_enumeration_does(seed, most_nodes, monkeypatch):
    """With few nodes allowed, HiGHS takes over half-way."""
    monkeypatch.setattr(search, "_MOST_NODES", most_nodes)
    model, costs = knapsack(seed, 9)
    solvers = solvers_of(model)
    found = solvers.solve(1, GRID, np.zeros(len(GRID), dtype=np.int64))
    for bound in (found.dual_bound, found.primal_bound):
        assert bound * solvers.model.problem.objective_scale == pytest.approx(costs, abs=1e-7)


@pytest.mark.parametrize("seed", seeds(2, 30))
def test_the_dual_reaches_the_convex_envelope(seed):
    model, costs = knapsack(seed, 5)
    solvers, count = solvers_of(model), len(GRID)
    costs = costs / solvers.model.problem.objective_scale
    boxes, flat = np.tile([[0.0, 0.0], [4.0, 4.0]], (count, 1, 1)), np.full(count, costs.min())
    trials = Trials.of(GRID, np.zeros(count, dtype=np.int64), boxes, costs, flat, np.zeros((count, 2)))
    solve_duals(solvers, 1, trials, 0.0)
    for x, value, slopes, cost in zip(GRID, trials.values, trials.slopes, costs, strict=True):
        envelope = linprog(costs, A_eq=np.vstack([GRID.T, np.ones(count)]), b_eq=[*x, 1]).fun
        assert value >= envelope - 0.06 * (cost - envelope) - 1e-7
        assert (value + (GRID - x) @ slopes <= costs + 1e-9).all()


def stock_model(demands, order, factor=1):
    m = pyo.ConcreteModel()

    @m.Block(range(3))
    def stage(b, t):
        b.demand = pyo.Param(mutable=True, initialize=0)
        b.order, b.open, b.stock = pyo.Var(within=order), pyo.Var(within=pyo.Binary), pyo.Var(bounds=(0, 9))
        before = m.stage[t - 1].stock if t else 2
        b.balance = pyo.Constraint(expr=1e3 * b.stock == 1e3 * (before + factor * b.order - b.demand))
        b.limit = pyo.Constraint(expr=b.order <= 1e7 * b.open)
        b.cost = pyo.Objective(expr=5 * b.open + b.stock)
        if t:
            b.noise = dr.Uncertainty(b.demand, demands)

    m.stages = dr.Stages(m.stage)
    return m


@pytest.mark.parametrize(
    ("demands", "order", "factor", "expected"),
    [
        ([1, 3], pyo.NonNegativeIntegers, 1, [True, True]),
        ([1, 2.5], pyo.NonNegativeIntegers, 1, [True, False]),
        ([1, 3], pyo.NonNegativeIntegers, 0.5, [False, False]),
        ([1, 3], pyo.NonNegativeReals, 1, [False, False]),
    ],
)
def test_a_balance_of_whole_numbers_is_whole(demands, order, factor, expected):
    problem = solvers_of(stock_model(demands, order, factor)).model.problem
    assert [bool(flags[0]) for flags in whole_states(problem)[1:]] == expected


def test_a_big_m_lets_nothing_leak_and_a_whole_stock_takes_any_demand():
    """By hand: 2 for the first stock. A demand of 1 then costs 1 + 5 / 2, and one of 3 costs 5 more."""
    results = solve(stock_model([1, 3], pyo.NonNegativeIntegers), rel_gap=1e-7, lp_solver="kernel")
    assert_proves(results, 2 + (1 + 5 / 2) / 2 + (5 + 1 + 5 / 2) / 2)
    run = results.policy.start()
    run.step()
    assert run.step([0.5])["stock"] == pytest.approx(1.5)


@pytest.mark.parametrize("seed", seeds(1, 12))
def test_whole_states_in_a_loop_with_set_ups(seed):
    """Against value iteration. Demand follows a Markov chain, and the adversary may move 0.1 of its mass."""
    rng = np.random.default_rng(seed)
    demands, set_up, chance = rng.choice(4, 2, replace=False), rng.uniform(2, 9), rng.uniform(0.2, 0.8, 2)
    m = pyo.ConcreteModel()

    @m.Block([0, 1])
    def stage(b, t):
        b.demand, b.open = pyo.Param(mutable=True, initialize=0), pyo.Var(within=pyo.Binary)
        b.order, b.stock = pyo.Var(within=pyo.NonNegativeIntegers), pyo.Var(bounds=(0, 6))
        b.balance = pyo.Constraint(expr=b.stock == (m.stage[0].stock if t else 0) + b.order - b.demand)
        b.limit = pyo.Constraint(expr=b.order <= 9 * b.open)
        b.cost = pyo.Objective(expr=set_up * b.open + b.stock)
        law = {"transition": np.column_stack([chance, 1 - chance])} if t else {"probabilities": [0.5, 0.5]}
        b.noise = dr.Uncertainty(b.demand, demands, ambiguity=dr.LInf(0.1), **law)

    m.stages = dr.Stages(m.stage, discount=0.9, repeat_from=1)
    stocks, future = np.arange(7), np.zeros((2, 7))
    orders = stocks - stocks[:, None] + demands[:, None, None]
    costs = np.where(orders < 0, np.inf, set_up * (orders > 0) + stocks)
    for _ in range(300):
        values = (costs + 0.9 * future[:, None]).min(axis=2)
        future = np.outer(chance, values[0]) + np.outer(1 - chance, values[1]) + 0.1 * np.ptp(values, axis=0)
    expected = values[:, 0].mean() + 0.1 * np.ptp(values[:, 0])
    results = solve(m, rel_gap=1e-3, iteration_limit=200, lp_solver="kernel")
    assert_brackets(results, expected)
    assert ending(results) == "optimal"


def test_a_gap_that_cannot_close_ends_the_run_with_one_warning(caplog):
    """HiGHS may stop at its first solution here, so the bounds stay apart."""
    model, costs = knapsack(3, 14)
    options = {"mip_rel_gap": 0.9, "presolve": "off"}
    results = solve(model, lp_solver="highs", lp_options=options, rel_gap=1e-7, iteration_limit=300)
    assert_brackets(results, (costs - 2 * GRID.sum(axis=1)).min())
    assert ending(results) == "feasible"
    assert caplog.text.count("The gap stays open") == 1
