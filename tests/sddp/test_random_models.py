"""Seeded random small models against a direct min-max over their whole trees."""

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import pyomo_drmsp as dr
from tests.support.checks import (
    FOREIGN,
    assert_proves,
    ending,
    require,
    seeds,
    solve,
    tree_optimum,
)
from tests.support.oracle import optimum
from tests.support.random_models import build, random_spec

# A random model need not use each of its uncertain Params.
pytestmark = pytest.mark.filterwarnings("ignore:The uncertain Param")


def check(spec, quantity=1.0, money=1.0, **options):
    expected = optimum(spec)
    results = solve(build(spec, quantity, money), rel_gap=1e-7, **options)
    if isinstance(expected, str):
        assert ending(results) == expected
        assert results.policy is None
    else:
        assert_proves(results, expected * quantity * money, quantity * money)


@pytest.mark.parametrize("seed", seeds(15, 300))
def test_the_extensive_form_is_the_min_max(seed):
    spec = random_spec(seed, complete=seed % 3 > 0, markov=seed % 2)
    expected, found = optimum(spec), tree_optimum(build(spec))
    assert found == (None if isinstance(expected, str) else pytest.approx(expected, rel=1e-7, abs=1e-7))


@pytest.mark.parametrize("seed", seeds(6, 200))
@pytest.mark.parametrize("cuts", ["single", "paper", "multi"])
@pytest.mark.parametrize("lp_solver", ["kernel", "highs"])
def test_own_back_ends_prove_the_optimum(lp_solver, cuts, seed):
    sampling = ["worst_case", "nominal"][seed % 2]
    check(random_spec(seed), lp_solver=lp_solver, cuts=cuts, sampling=sampling, forward_paths=1 + seed % 3)


@pytest.mark.parametrize("seed", seeds(2, 200))
@pytest.mark.parametrize("cuts", ["single", "paper"])
@pytest.mark.parametrize("lp_solver", FOREIGN)
def test_pyomo_solvers_prove_the_optimum(lp_solver, cuts, seed):
    require(lp_solver)
    check(random_spec(seed, markov=seed % 2), lp_solver=lp_solver, cuts=cuts)


@pytest.mark.parametrize("seed", seeds(40, 1000))
def test_without_complete_recourse(seed):
    spec = random_spec(seed, complete=False, markov=seed % 3 == 0)
    check(spec, lp_solver=["kernel", "highs"][seed % 2], upper_bound=["auto", "inner"][seed % 5 == 0])


@pytest.mark.parametrize("seed", seeds(4, 100))
def test_cuts_alone_reach_the_optimum(seed):
    spec = random_spec(seed, free_states=False)
    results = solve(build(spec), upper_bound="none", iteration_limit=150, forward_paths=8, lp_solver="kernel")
    from_cuts = results.problem.upper_bound if spec.maximize else results.problem.lower_bound
    assert from_cuts == pytest.approx(optimum(spec), rel=1e-6, abs=1e-6)
    assert ending(results) == "maxIterations"
    assert results.gap == float("inf")


@settings(max_examples=len(seeds(15, 300)), derandomize=True, deadline=None)
@given(st.integers(0, 10**6), st.floats(-3, 7), st.floats(-6, 3), st.sampled_from(["kernel", "highs"]))
def test_units_do_not_matter(seed, quantity, money, lp_solver):
    check(random_spec(seed, complete=seed % 2), 10**quantity, 10**money, lp_solver=lp_solver)


class Mixture:
    """A user's own set: the nominal distribution, contaminated by any other."""

    def __init__(self, share):
        self.share = min(share, 1.0)

    def worst_case(self, costs, nominal, outcomes):
        weights = (1 - self.share) * nominal
        weights[costs.argmax()] += self.share
        return weights


@pytest.mark.parametrize("seed", seeds(3, 60))
@pytest.mark.parametrize("kind", [dr.L1, dr.L2, dr.KL, dr.Wasserstein, Mixture])
def test_sets_that_are_no_boxes(kind, seed):
    spec = random_spec(seed, sets=kind, markov=seed % 2, free_states=False)
    check(spec, lp_solver=["kernel", "highs"][seed % 3 == 0], cuts=["single", "multi"][seed % 4 == 0])
    if kind in (dr.L1, dr.Wasserstein):
        assert tree_optimum(build(spec)) == pytest.approx(optimum(spec), rel=1e-6, abs=1e-6)


@pytest.mark.parametrize("seed", seeds(4, 200))
def test_binary_states_close_the_gap(seed):
    check(random_spec(seed, complete=seed % 4 > 0, integers="binary", markov=seed % 2))


@pytest.mark.parametrize("lp_solver", FOREIGN)
@pytest.mark.parametrize("integers", ["binary", "general"])
def test_pyomo_solvers_solve_integer_stages(lp_solver, integers):
    require(lp_solver)
    check(random_spec(1, integers=integers), lp_solver=lp_solver)
