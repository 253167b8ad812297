"""Seeded random models with integer and continuous states, against a min-max over their whole trees."""

import numpy as np
import pytest

import pyomo_drmsp as dr
from tests.support.checks import assert_brackets, ending, seeds, solve, tree_optimum
from tests.support.oracle import optimum, policy_value
from tests.support.random_models import build, random_spec

pytestmark = pytest.mark.filterwarnings("ignore:The uncertain Param")

SETS = ["boxes", dr.L1, dr.L2, "boxes", dr.KL, dr.Wasserstein, lambda radius: dr.Entropic(radius + 0.1)]


@pytest.mark.parametrize("seed", seeds(8, 350))
def test_the_gap_closes_on_the_optimum_and_the_saved_policy_attains_it(seed, tmp_path, caplog):
    spec = random_spec(seed, complete=seed % 3 > 0, markov=seed % 2, integers="general", sets=SETS[seed % 7])
    cuts = "paper" if seed % 14 == 7 else "multi" if seed % 5 == 0 else "single"
    options = {"rel_gap": 1e-6, "cuts": cuts, "lp_solver": "kernel" if seed % 13 else "highs"}
    expected, results = optimum(spec), solve(build(spec), iteration_limit=60, **options)
    if expected == "infeasible":
        assert ending(results) == expected
        return
    assert_brackets(results, expected, slack=1e-6)
    assert ending(results) == "optimal"
    assert "gap" not in caplog.text
    results.policy.save(tmp_path / "plan")
    cost = -expected if spec.maximize else expected
    assert policy_value(spec, dr.Policy.load(tmp_path / "plan")) == pytest.approx(cost, rel=1e-5, abs=1e-5)
    again = solve(build(spec), warm_start=tmp_path / "plan", iteration_limit=0, **options).problem
    from_cuts = again.upper_bound if spec.maximize else again.lower_bound
    assert from_cuts == pytest.approx(expected, rel=1e-5, abs=1e-5)


@pytest.mark.parametrize("seed", seeds(2, 100))
def test_the_extensive_form_is_the_min_max(seed):
    spec = random_spec(seed, integers="general")
    expected, found = optimum(spec), tree_optimum(build(spec))
    assert found == (None if expected == "infeasible" else pytest.approx(expected, abs=1e-5))


@pytest.mark.parametrize("seed", seeds(1, 80))
def test_longer_horizons(seed):
    """Here the pieces and the cells of one stage are built on those of the next, many times over."""
    spec = random_spec(seed, complete=seed % 4 > 0, markov=seed % 2, integers="general", length=4)
    expected, results = optimum(spec), solve(build(spec), iteration_limit=4 + seed % 9, lp_solver="kernel")
    if expected == "infeasible":
        assert ending(results) != "optimal"
        return
    assert_brackets(results, expected, slack=1e-6)
    bound = -results.problem.lower_bound if spec.maximize else results.problem.upper_bound
    if np.isfinite(bound):
        assert policy_value(spec, results.policy) <= bound + 1e-4 * abs(bound) + 1e-6
