"""The statistical bound, against the nested cost of the policy's own decisions over the whole tree."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import pyomo_drmsp as dr
from models import cascade
from pyomo_drmsp.sddp.statistical import assessor
from pyomo_drmsp.sddp.statistical.forks import FUTURES, Forest
from pyomo_drmsp.sddp.statistical.majorants import majorant
from tests.sddp import test_infinite_horizon as loop
from tests.support import oracle
from tests.support.checks import ending, seeds, solve
from tests.support.random_models import build, random_spec

pytestmark = pytest.mark.filterwarnings("ignore:The uncertain Param")
KERNEL = {"lp_solver": "kernel"}
SETS = [
    "boxes",
    dr.L1,
    dr.L2,
    dr.KL,
    dr.Wasserstein,
    lambda radius: dr.Entropic(radius + 0.01),
]


@pytest.fixture
def always_sampling(monkeypatch):
    monkeypatch.setattr(assessor, "tree_size", lambda _: np.inf)


def barely_trained(seed):
    """The statistical bound and the policy's exact value, both as costs."""
    integers = "general" if seed % 10 == 9 else None
    spec = random_spec(seed, sets=SETS[seed % 6], markov=seed % 5 < 2, integers=integers, free_states=False)
    method = "auto" if seed % 7 == 0 else "statistical"
    results = solve(
        build(spec), iteration_limit=1 + seed % 2, upper_bound=method, lp_solver="kernel", seed=seed
    )
    sign = -1 if spec.maximize else 1
    return sign * results.statistical_bound, oracle.policy_value(spec, results.policy)


def test_a_small_tree_gives_the_policys_exact_value():
    bounds, values = np.transpose([barely_trained(seed) for seed in seeds(12, 1000)])
    is_given = ~np.isnan(bounds)
    assert is_given.mean() > 0.7
    assert bounds[is_given] == pytest.approx(values[is_given], rel=1e-5, abs=1e-5)


def test_a_sample_holds_the_policys_value_as_often_as_it_says(always_sampling):
    bounds, values = np.transpose([barely_trained(seed) for seed in seeds(18, 1200)])
    is_given = ~np.isnan(bounds)
    holds = bounds[is_given] >= values[is_given] - 1e-6 * (1 + np.abs(values[is_given]))
    print(f"{holds.sum()} of {is_given.sum()} hold; {(~is_given).sum()} have no bound")
    assert is_given.mean() > 0.7
    assert (~holds).sum() <= max(0.05 * len(holds), 1)


@settings(max_examples=40, derandomize=True, deadline=None)
@given(st.integers(0, 10**6), st.sampled_from([dr.LInf, dr.L1, dr.L2, dr.KL, dr.Entropic]))
def test_a_majorant_is_tight_where_it_was_made_and_true_elsewhere(seed, kind):
    rng = np.random.default_rng(seed)
    region = kind(rng.uniform(0.02, 0.4))._regions(rng.dirichlet(np.ones(5))[None], None, None)[0]
    here, elsewhere = rng.normal(size=(2, 1, 5)) * [[[1]], [[10]]]
    here -= here.max()

    def risk(costs):
        weights, offset = region.weigh(costs[0])
        return weights @ costs[0] + offset

    level, phi = majorant(region, here, region.weigh(here[0])[0][None])
    assert level.item() + phi(elsewhere).sum() >= risk(elsewhere) - 1e-9
    if kind is not dr.L1:  # its multipliers leave room between the two worst outcomes
        assert level.item() + phi(here).sum() == pytest.approx(risk(here), abs=1e-6)


def test_forking_where_a_future_is_large_never_undercuts_forking_everywhere():
    futures = np.random.default_rng(0).exponential(size=(2000, FUTURES)) ** 3
    forest = Forest(np.empty(0), 0, is_large=futures.reshape(-1, 1) > 4)

    def f(excess):
        return np.maximum(excess - 3, 0)

    total, places = np.zeros(len(futures)), np.arange(futures.size).reshape(futures.shape)
    for first in range(FUTURES):
        terms, forks = f(futures[:, first]), futures[:, first] > 4
        terms[forks] = forest.pooled(0, places[forks], f(futures.ravel()), f(futures[forks].mean(axis=1)))
        total += terms
    assert (total / FUTURES >= f(futures.mean(axis=1)) - 1e-9).all()
    assert total.mean() / FUTURES < 0.9 * f(futures).mean()


def test_many_states_stop_on_the_statistical_gap_and_call_it_no_proof(capsys):
    results = solve(cascade.build(5, 6, 8), upper_bound="statistical", rel_gap=0.01, tee=True, **KERNEL)
    assert ending(results) == "feasible"
    assert results.statistical_gap <= 0.01
    assert results.problem.upper_bound == results.gap == np.inf
    assert results.log.statistical_bound.iloc[-1] == results.statistical_bound
    assert "not a proof" in results.solver.message
    assert "statistical, not a proof" in capsys.readouterr().out


def test_workers_give_the_same_bound():
    one, two = (solve(cascade.build(5, 6, 8), iteration_limit=20, workers=n, **KERNEL) for n in (1, 2))
    assert one.statistical_bound == two.statistical_bound < one.problem.upper_bound


def test_a_useless_hull_does_not_steer_the_policy():
    guarded, free = (
        solve(cascade.build(5, 12, 8), iteration_limit=30, upper_bound=method) for method in ("auto", "none")
    )
    assert guarded.gap > 1
    costs = [each.policy.simulate(100, seed=1).discounted_cost.sum() for each in (guarded, free)]
    assert costs[0] <= 1.02 * costs[1]


@pytest.mark.parametrize("sense", [1, -1])
def test_an_infinite_horizon(sense):
    optimum = sense * loop.value_iteration([1, 4], loop.CHAIN, 0.1)
    model = loop.reservoir([1, 4], loop.CHAIN, dr.LInf(0.1), sense)
    results = solve(model, upper_bound="statistical", rel_gap=0.02, lp_solver="kernel")
    assert ending(results) == "feasible"
    assert -1e-6 <= sense * (results.statistical_bound - optimum) <= 0.02 * abs(optimum)


def test_it_is_nan_where_it_was_not_computed():
    for options in ({}, {"upper_bound": "none", "iteration_limit": 2}):
        results = solve(cascade.build(1, 3, 2), **options)
        assert np.isnan([results.statistical_bound, results.statistical_gap]).all()
        assert "statistical_gap" not in results.log


def test_a_sample_that_one_path_decides_gives_the_estimate_alone(monkeypatch):
    def with_an_outlier(*arguments):
        estimates, bounds = honest(*arguments)
        bounds[:, 0] *= 1e4
        return estimates, bounds

    honest = assessor.path_values
    monkeypatch.setattr(assessor, "path_values", with_an_outlier)
    results = solve(cascade.build(5, 6, 8), iteration_limit=20, **KERNEL)
    assert np.isnan(results.statistical_bound)
    assert results.problem.lower_bound < results.statistical_estimate
    assert "No statistical bound can be trusted" in results.solver.message
