"""Random models with quadratic costs, against the whole tree."""

import pyomo.environ as pyo
import pytest

import pyomo_drmsp as dr
from tests.support.checks import assert_brackets, ending, require, seeds, solve
from tests.support.oracle import policy_value
from tests.support.quadratic_models import build_quadratic, min_max_optimum, qp_optimum, quadratic_spec

pytestmark = pytest.mark.filterwarnings("ignore:The uncertain Param")

FAMILIES = {
    "plain": {},
    "open": {"free_states": True, "complete": False},
    "markov": {"markov": True},
    "balls": {"sets": lambda radius: dr.L1(radius)},
    "binary": {"integers": "binary"},
    "general": {"integers": "general"},
}


def assert_solves(spec, optimum, style, **options):
    results = solve(build_quadratic(spec, style), **options)
    if isinstance(optimum, str):
        assert ending(results) == optimum
        return
    assert ending(results) == "optimal"
    assert_brackets(results, optimum)
    promised = -results.problem.lower_bound if spec.maximize else results.problem.upper_bound
    assert policy_value(spec, results.policy) <= promised + 1e-4 * abs(promised) + 1e-8


@pytest.mark.parametrize("family", FAMILIES)
@pytest.mark.parametrize("seed", seeds(1, 20))
def test_the_bounds_and_the_policy_agree_with_the_min_max(seed, family):
    spec = quadratic_spec(seed, **FAMILIES[family])
    assert_solves(spec, min_max_optimum(spec), seed)


@pytest.mark.parametrize("seed", seeds(3, 25))
def test_a_neutral_model_and_its_extensive_form_agree_with_the_qp(seed):
    spec = quadratic_spec(seed + 50, sets=lambda _: None, free_states=False)
    optimum = qp_optimum(spec)
    assert_solves(spec, optimum, seed, lp_solver="kernel")
    tree = pyo.TransformationFactory("drmsp.extensive_form").create_using(build_quadratic(spec, seed))
    pyo.SolverFactory("highs").solve(tree)
    assert pyo.value(tree.drmsp_tree.objective) == pytest.approx(optimum, rel=1e-5)


@pytest.mark.parametrize(
    "options", [{"cuts": "paper"}, {"cuts": "multi"}, {"upper_bound": "inner"}, {"lp_solver": "appsi_highs"}]
)
@pytest.mark.parametrize("seed", seeds(1, 6))
def test_other_methods(seed, options):
    require(options.get("lp_solver"))
    spec = quadratic_spec(seed + 1)
    assert_solves(spec, min_max_optimum(spec), seed, **options)


@pytest.mark.parametrize(("quantity", "money"), [(1e6, 1e-3), (1e-4, 1e7)])
@pytest.mark.parametrize("seed", seeds(1, 10))
def test_units_do_not_matter(seed, quantity, money):
    spec = quadratic_spec(seed + 2, free_states=False)
    results = solve(build_quadratic(spec, seed, quantity, money))
    assert ending(results) == "optimal"
    assert_brackets(results, min_max_optimum(spec) * quantity * money, quantity * money)


def test_the_hull_has_width_where_a_state_is_carried_and_no_ray_exists():
    spec = quadratic_spec(148, **FAMILIES["open"])
    assert_solves(spec, min_max_optimum(spec), 148, lp_solver="kernel")
