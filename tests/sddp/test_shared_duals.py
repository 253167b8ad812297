"""A dual of one outcome must bound every other, and the combined cuts must leave all bounds true."""

import numpy as np
import pyomo.environ as pyo
import pytest
from scipy.optimize import LinearConstraint, milp
from scipy.sparse import coo_array

import pyomo_drmsp as dr
from models import cascade
from pyomo_drmsp.sddp import selection
from pyomo_drmsp.sddp.mean_value import problem as mean_value
from pyomo_drmsp.sddp.shared_duals import layout, sharing
from tests.sddp.test_large_stages import with_certain_coefficients
from tests.support.checks import assert_proves, ending, seeds, solve, tree_optimum
from tests.support.oracle import optimum
from tests.support.random_models import build, random_spec

pytestmark = pytest.mark.filterwarnings("ignore:The uncertain Param")


@pytest.fixture(autouse=True)
def runs(monkeypatch):
    """Every stage shares its duals. Gives the `SharedDuals` of each run."""
    found, begin = [], sharing.SharedDuals.__init__
    monkeypatch.setattr(layout, "_WORTH_IT", 0)
    monkeypatch.setattr(
        sharing.SharedDuals, "__init__", lambda *given: found.append(given[0]) or begin(*given)
    )
    return found


def bounds_by_outcome(pool, state):
    rows = pool.rows[pool.last_use > 0]
    intercepts = rows[:, pool.first_intercept :][:, : pool.outcomes]
    return (intercepts + (rows[:, : pool.states] @ state)[:, None]).max(axis=0, initial=-np.inf)


def values_by_outcome(last_stage, state):
    values = []
    for outcome in last_stage.values:
        lp = last_stage.lp.realized(outcome, state)
        matrix = coo_array((lp.entry_value, (lp.entry_row, lp.entry_column)), (lp.rows, lp.columns))
        rows = LinearConstraint(matrix.toarray(), lp.row_lower, lp.row_upper)
        found = milp(lp.cost, constraints=rows, bounds=(lp.lower, lp.upper))
        values.append(found.fun + lp.constant[0] if found.success else np.inf)
    return np.array(values)


def depot(seed):
    """Uncertain bounds, both sides of a row and a constant; by seed, one of two prices or yields too."""
    rng, m = np.random.default_rng(seed), pyo.ConcreteModel()
    noise = rng.uniform(0, 1, (9, 6))
    noise[:, 5] = noise[:, 5].round()

    @m.Block([1, 2])
    def stage(b, t):
        b.stock = pyo.Var(range(2), bounds=(0, 4))
        if t == 1:
            b.cost = pyo.Objective(expr=sum(b.stock.values()))
            return
        b.p = pyo.Param(range(6), mutable=True, initialize=0.5)
        b.noise = dr.Uncertainty(b.p, noise, ambiguity=dr.LInf(0.05))
        b.buy, b.short = pyo.Var(bounds=(b.p[0], 1 + 2 * b.p[1])), pyo.Var(range(2), bounds=(0, 1e9))
        held, (price, gain) = m.stage[1].stock, [(2, 1), (2 + b.p[5], 1), (2, 1 + b.p[5])][seed % 3]
        b.band = pyo.Constraint(expr=(3 * b.p[2], held[0] + b.buy + b.short[0] - b.stock[0], 3 + b.p[3]))
        b.demand = pyo.Constraint(expr=held[1] + gain * b.buy + b.short[1] - b.stock[1] == 5 * b.p[3])
        b.cost = pyo.Objective(
            expr=price * b.buy + 7 * sum(b.short.values()) + sum(b.stock.values()) + 9 * b.p[4]
        )

    m.stages = dr.Stages(m.stage)
    return m


@pytest.mark.parametrize("seed", seeds(6, 100))
def test_the_duals_of_a_last_stage_bound_every_outcome_and_often_exactly(seed, runs):
    options = {"lp_solver": "kernel", "upper_bound": "none", "iteration_limit": 6, "explore": 1.0}
    first, stage = solve(depot(seed), **options).policy._model.problem.stages
    states = np.random.default_rng(seed).uniform(0, 4, (6, 2)) / first.state_scale
    shortfalls = np.array(
        [values_by_outcome(stage, x) - bounds_by_outcome(runs[-1].pools[1], x) for x in states]
    )
    assert shortfalls.min() > -1e-9
    assert (shortfalls < 1e-9).mean() > (0.25 if seed % 3 else 0.5)


@pytest.mark.parametrize("seed", seeds(24, 1000))
def test_random_models_prove_their_optimum(seed):
    sets = [dr.Entropic, dr.KL, "boxes", "boxes", "boxes"][seed % 5]
    free_states = None if sets == "boxes" else False  # the oracle's first tangents may leave those unbounded
    spec = random_spec(seed, seed % 3 > 0, seed % 4 == 0, sets=sets, free_states=free_states, length=4)
    expected = optimum(with_certain_coefficients(spec, seed % 2) if seed % 7 else spec)
    results = solve(build(spec), lp_solver="kernel", rel_gap=1e-7, forward_paths=1 + seed % 2)
    if isinstance(expected, str):
        assert ending(results) == expected
    else:
        assert_proves(results, expected)


def test_a_full_pool_and_cut_selection_leave_the_optimum_to_be_proved(runs, monkeypatch):
    monkeypatch.setattr(layout, "_NUMBERS", 80)
    monkeypatch.setattr(layout, "_FEWEST_STEPS", 1)
    monkeypatch.setattr(selection, "_FIRST_SELECTION", 4)
    monkeypatch.setattr(selection, "_FEWEST_CUTS", 2)
    results = solve(cascade.build(3, 4, 4), lp_solver="kernel", rel_gap=1e-7)
    assert_proves(results, tree_optimum(cascade.build(3, 4, 4)))
    assert any(pool.last_use.all() for pool in runs[-1].pools.values())


def test_half_the_iterations_give_a_higher_bound_in_twenty_states(monkeypatch):
    monkeypatch.setattr(mean_value, "_WORTH_IT", np.inf)
    shared = solve(cascade.build(10, 6), upper_bound="none", iteration_limit=15)
    monkeypatch.setattr(layout, "_WORTH_IT", np.inf)
    plain = solve(cascade.build(10, 6), upper_bound="none", iteration_limit=30)
    assert shared.problem.lower_bound > plain.problem.lower_bound
