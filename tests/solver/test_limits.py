"""What ends a run, and where its effort goes."""

import numpy as np
import pyomo.environ as pyo
import pytest

import pyomo_drmsp as dr
from models import cascade
from pyomo_drmsp.sddp import limits
from tests.support import oracle
from tests.support.checks import assert_brackets, ending, seeds, solve
from tests.support.random_models import build, random_spec

pytestmark = pytest.mark.filterwarnings("ignore:The uncertain Param")


def store(first=0, level=10.0, demand=30, weeks=6):
    """With demand to spare, the policy never goes near a full store."""
    m = pyo.ConcreteModel()

    @m.Block(range(first, weeks))
    def week(b, t):
        b.inflow = pyo.Param(mutable=True, initialize=10)
        b.volume, b.cheap = pyo.Var(bounds=(0, 200)), pyo.Var(bounds=(0, 10))
        b.dear = pyo.Var(bounds=(0, None))
        before = m.week[t - 1].volume if t > first else level
        b.water = pyo.Constraint(expr=b.volume <= before + b.inflow + b.cheap + b.dear - demand)
        b.cost = pyo.Objective(expr=(5 + t) * b.cheap + 40 * b.dear)
        if t > first:
            b.noise = dr.Uncertainty(b.inflow, [5, 12, 21], ambiguity=dr.LInf(0.1))

    m.stages = dr.Stages(m.week)
    return m


def test_a_time_limit_lifts_the_default_iteration_limit(monkeypatch):
    monkeypatch.setattr(limits, "DEFAULT_ITERATIONS", 4)
    assert solve(store(), upper_bound="none").statistics.iterations == 4
    results = solve(store(), upper_bound="none", time_limit=600, callback=lambda row: row.iteration == 9)
    assert results.statistics.iterations == 9


def test_without_a_limit_the_work_is_fixed_and_the_run_repeats(monkeypatch):
    monkeypatch.setattr(limits, "DEFAULT_WORK", 0.2)
    one, other = (solve(cascade.build(3, 6, 8), lp_solver="kernel") for _ in range(2))
    assert ending(one) == "maxIterations"
    assert "set time_limit or iteration_limit" in one.solver.message
    assert one.log.drop(columns="seconds").equals(other.log.drop(columns="seconds"))


@pytest.mark.parametrize("limit", [{"iteration_limit": 1}, {"time_limit": 0}])
def test_an_ending_on_a_limit_names_the_option(limit):
    assert f"Raise {next(iter(limit))}" in solve(store(), upper_bound="none", **limit).solver.message


def test_a_deterministic_model_is_proved_soon_after_it_is_solved():
    results = solve(cascade.build(5, 20, 1), lp_solver="kernel")
    found = (results.log.lower_bound >= results.problem.lower_bound * (1 - 1e-4)).argmax() + 1
    assert ending(results) == "optimal"
    assert results.statistics.iterations <= 8 + 2 * found


def test_exploring_gives_water_values_where_the_policy_never_goes():
    """The value of a level after week 1 is the optimum of a model that must end its first week there."""
    levels = [60.0, 120.0, 180.0]
    exact = []
    for level in levels:
        rest = store(1, level)
        rest.week[1].water.set_value(rest.week[1].volume == level)
        exact.append(solve(rest, rel_gap=1e-9, abs_gap=1e-7).problem.lower_bound)
    plain, explored = (solve(store(), explore=share, lp_solver="kernel") for share in (0, 0.2))
    assert ending(plain) == ending(explored) == "optimal"

    def values(results):
        cuts = results.policy.cuts(1)
        return (cuts.intercept.to_numpy()[:, None] + np.outer(cuts.volume, levels)).max(axis=0)

    assert values(explored) == pytest.approx(exact, abs=2)
    assert values(plain) != pytest.approx(exact, abs=20)


@pytest.mark.parametrize("seed", seeds(8, 300))
def test_exploring_and_a_foreign_guide_keep_the_bounds_true(seed):
    kinds = {"complete": seed % 3 > 0, "markov": seed % 2, "integers": "binary" if seed % 8 == 7 else None}
    spec = random_spec(seed, free_states=False, **kinds)
    guide = solve(build(spec, quantity=1 if kinds["integers"] else 1.7), iteration_limit=2).policy
    options = {"explore": 0.5, "cuts": "paper" if seed % 5 == 4 else "single", "lp_solver": "kernel"}
    results, optimum = solve(build(spec), guide=guide, iteration_limit=12, **options), oracle.optimum(spec)
    if isinstance(optimum, float):
        assert_brackets(results, optimum)
    else:
        assert ending(results) in ("infeasible", "maxIterations")


def test_a_guide_from_last_week_saves_iterations():
    options = {"rel_gap": 0.01, "lp_solver": "kernel"}
    guide = solve(store(level=90, weeks=9), **options).policy
    cold, guided = (solve(store(1, 80, 29, weeks=10), guide=given, **options) for given in (None, guide))
    assert ending(guided) == "optimal"
    assert guided.problem.lower_bound <= cold.problem.upper_bound
    assert cold.problem.lower_bound <= guided.problem.upper_bound
    assert 3 * guided.statistics.iterations <= cold.statistics.iterations
