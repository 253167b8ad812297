"""On badly scaled models, both bounds, the ending and the policy are as true as on clean ones."""

import numpy as np
import pyomo.environ as pyo
import pytest

import pyomo_drmsp as dr
from tests.support.checks import assert_brackets, assert_proves, ending, seeds, solve
from tests.support.oracle import exact_optimum, policy_value
from tests.support.random_models import build
from tests.support.ugly_models import traits_of, ugly_spec

# A random model need not use each of its uncertain Params.
pytestmark = pytest.mark.filterwarnings("ignore:The uncertain Param")

REL_GAP, BACK_ENDS = 1e-6, ["kernel", "highs"]


def disguised(seed):
    """A model and its optimum. Stand-ins for infinity are no disguise where they would bind."""
    clean, spec = ugly_spec(seed)
    expected = exact_optimum(clean)
    return (ugly_spec(seed, without=["far_bounds"])[1] if expected == "unbounded" else spec), expected


def bounded_only_far_out(seed):
    _, spec = ugly_spec(seed)
    for stage in spec.stages:  # from 1e20 on, a bound is none
        stage.bounds = [
            tuple(end if abs(end[0]) < 1e20 else (end[0] * np.inf, 0.0, 0) for end in ends)
            for ends in stage.bounds
        ]
    return spec, exact_optimum(spec)


def comes_to_an_end(spec, expected, lp_solver, iteration_limit=300):
    """Fails on any false answer. False after a limit or a NumericalError."""
    model = build(spec)
    try:
        results = solve(model, lp_solver=lp_solver, rel_gap=REL_GAP, iteration_limit=iteration_limit)
    except dr.NumericalError:
        return False
    if isinstance(expected, str):
        limits = ["maxIterations" if expected == "infeasible" else "", "infeasibleOrUnbounded"]
        assert ending(results) in [expected, *limits]
        return ending(results) == expected
    assert ending(results) in ("optimal", "maxIterations")
    assert_brackets(results, expected)
    bound = -results.problem.lower_bound if spec.maximize else results.problem.upper_bound
    if bound < np.inf:
        assert policy_value(spec, results.policy) <= bound + REL_GAP * abs(bound) + 1e-6
    if ending(results) == "optimal":
        assert results.problem.upper_bound - results.problem.lower_bound <= REL_GAP * abs(bound) + 1e-6
    return ending(results) == "optimal"


@pytest.mark.parametrize("block", seeds(1, 10))
def test_no_answer_is_false_and_few_are_missing(block):
    size = len(seeds(40, 500))
    cases = range(block * size, (block + 1) * size)
    unfinished = [seed for seed in cases if not comes_to_an_end(*disguised(seed), BACK_ENDS[seed % 2])]
    assert len(unfinished) <= size // 500


@pytest.mark.parametrize("seed", seeds(8, 400))
def test_the_policy_keeps_the_bound_of_a_run_that_is_cut_short(seed):
    comes_to_an_end(*disguised(seed), BACK_ENDS[seed % 2], iteration_limit=1 + seed % 3)


@pytest.mark.parametrize("block", seeds(1, 20))
def test_far_bounds_that_bind_give_no_false_answer(block):
    cases = [seed for seed in range(60 * block, 60 * block + 60) if "far_bounds" in traits_of(seed)]
    for seed in cases:
        if exact_optimum(ugly_spec(seed)[0]) == "unbounded":
            comes_to_an_end(*bounded_only_far_out(seed), BACK_ENDS[seed % 2], iteration_limit=40)


@pytest.mark.parametrize("lp_solver", BACK_ENDS)
def test_endless_gain_in_an_outcome_that_the_worst_case_ignores(lp_solver):
    def model(ambiguity):
        m = pyo.ConcreteModel()
        m.stage = pyo.Block([1, 2])
        first, second = m.stage.values()
        first.stock = pyo.Var(bounds=(0, 5))
        first.cost = pyo.Objective(expr=first.stock)
        second.price = pyo.Param(mutable=True, initialize=0)
        second.buy = pyo.Var(within=pyo.NonNegativeReals)
        second.demand = pyo.Constraint(expr=first.stock + second.buy >= 8)
        second.cost = pyo.Objective(expr=second.price * second.buy)
        second.noise = dr.Uncertainty(second.price, [-1, 2, 3], ambiguity=ambiguity)
        m.stages = dr.Stages(m.stage)
        return m

    assert_proves(solve(model(dr.WorstCase()), lp_solver=lp_solver), 5 + 3 * 3)
    assert ending(solve(model(dr.LInf(0.2)), lp_solver=lp_solver)) == "unbounded"
