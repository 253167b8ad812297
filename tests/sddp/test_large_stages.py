"""Presolve, the revised simplex, the mean-value start, shared duals and batches, on small random models."""

from dataclasses import replace

import numpy as np
import pyomo.environ as pyo
import pytest

import pyomo_drmsp as dr
from models import cascade
from pyomo_drmsp.lp.backend import FALLBACKS
from pyomo_drmsp.lp.certificate import certify
from pyomo_drmsp.lp.kernel import backend
from pyomo_drmsp.sddp import division, scheduler
from pyomo_drmsp.sddp.mean_value import cuts as mean_value_cuts
from pyomo_drmsp.sddp.mean_value import problem as mean_value
from pyomo_drmsp.sddp.shared_duals import layout
from tests.lp.test_backends import check, random_case
from tests.modeling import store
from tests.sddp.test_ugly_models import comes_to_an_end
from tests.support.checks import assert_brackets, assert_proves, seeds, solve, tree_optimum
from tests.support.oracle import exact_optimum, optimum
from tests.support.random_models import build, random_spec
from tests.support.ugly_models import ugly_spec

pytestmark = pytest.mark.filterwarnings("ignore:The uncertain Param")


@pytest.fixture(autouse=True)
def every_stage_counts_as_large(monkeypatch):
    monkeypatch.setattr(backend, "SPARSE_FROM", 0)
    monkeypatch.setattr(backend, "_LARGE_FROM", 0)
    monkeypatch.setattr(backend, "_LEAST_SHARE", 0)
    monkeypatch.setattr(mean_value, "_WORTH_IT", 0)
    monkeypatch.setattr(layout, "_WORTH_IT", 0)
    monkeypatch.setattr(division, "_WORK_A_BATCH", 0)
    monkeypatch.setattr(division, "_BATCHES", {3: (2, 1, 1), 2: (1, 1), 0: (1,)})


def with_certain_coefficients(spec, and_costs):
    for stage in spec.stages:
        for _, terms, _ in stage.rows:
            terms.update({key: (a[0], 0.0, 0) for key, a in terms.items()})
        stage.cost.update({key: (a[0], 0.0, 0) for key, a in stage.cost.items() if key and and_costs})
    return spec


@pytest.mark.parametrize("seed", seeds(12, 300))
def test_the_revised_simplex_solves_lps_itself(seed):
    assert check("kernel", *random_case(seed, solves=12, rhs_only=seed % 2))[FALLBACKS] == 0


@pytest.mark.parametrize("block", seeds(1, 4))
def test_ugly_models_get_no_false_answer(block):
    size, unfinished = len(seeds(20, 500)), []
    for seed in range(block * size, (block + 1) * size):
        clean, spec = (with_certain_coefficients(each, seed % 4 > 0) for each in ugly_spec(seed))
        if (expected := exact_optimum(clean)) != "unbounded" and not comes_to_an_end(
            spec, expected, "kernel"
        ):
            unfinished.append(seed)
    assert len(unfinished) <= size // 250


@pytest.mark.parametrize("seed", [404, 954])
def test_a_state_that_the_hull_accepts_within_its_tolerance_has_a_decision_and_no_penalty(seed):
    clean, spec = (with_certain_coefficients(each, seed % 4 > 0) for each in ugly_spec(seed))
    assert comes_to_an_end(spec, exact_optimum(clean), "kernel")


def test_the_start_s_inexact_states_do_not_keep_the_gap_open():
    clean, spec = ugly_spec(795)
    assert comes_to_an_end(spec, exact_optimum(clean), "kernel", iteration_limit=20)


@pytest.mark.parametrize("seed", seeds(12, 300))
def test_the_start_is_valid_for_other_risk_measures_and_integers(seed):
    sets, integers = [(dr.Entropic, None), (dr.KL, None), ("boxes", "general"), ("boxes", "binary")][seed % 4]
    spec = random_spec(seed, seed % 3 > 0, sets=sets, integers=integers, free_states=False)
    if not isinstance(expected := optimum(with_certain_coefficients(spec, and_costs=True)), str):
        assert_brackets(solve(build(spec), iteration_limit=5, lp_solver="kernel"), expected, slack=1e-6)


@pytest.mark.parametrize("seed", seeds(12, 800))
def test_the_start_is_valid_with_markov_chains_and_uncertain_prices(seed):
    sets = dr.Entropic if seed % 7 == 0 else "boxes"
    spec = random_spec(seed, seed % 3 > 0, markov=seed % 5 > 1, sets=sets, length=3 + seed % 2)
    if not isinstance(
        expected := optimum(with_certain_coefficients(spec, seed % 4 > 1) if seed % 4 else spec), str
    ):
        assert_brackets(solve(build(spec), iteration_limit=5, lp_solver="kernel"), expected, slack=1e-6)


def test_the_start_alone_solves_a_markov_chain_whose_costs_are_linear(monkeypatch):
    m = pyo.ConcreteModel()

    @m.Block(range(4))
    def stage(b, t):
        b.demand = pyo.Param(mutable=True, initialize=2.0)
        b.bought = pyo.Var(bounds=(0, 100))
        b.met = pyo.Constraint(expr=b.bought >= b.demand + (m.stage[t - 1].bought / 2 if t else 0))
        b.cost = pyo.Objective(expr=b.bought)
        chain = [[0.7, 0.3, 0.0], [0.2, 0.5, 0.3], [0.0, 0.1, 0.9]] if t > 1 else None
        if t:
            b.noise = dr.Uncertainty(b.demand, [4, 1, 9], transition=chain, ambiguity=dr.MeanCVaR(0.5, 0.4))

    m.stages = dr.Stages(m.stage, discount=0.9)
    monkeypatch.setattr(mean_value, "_CLOSE", 1e-7)
    monkeypatch.setattr(scheduler.Scheduler, "backward", lambda *_: None)
    results = solve(m, iteration_limit=1, upper_bound="none")
    assert results.problem.lower_bound == pytest.approx(tree_optimum(m), rel=1e-5)


@pytest.mark.parametrize("lp_solver", ["kernel", "highs"])
@pytest.mark.parametrize("way", ["interior point", "simplex", "duals that prove nothing"])
def test_the_start_alone_solves_the_model_at_its_worst_mean(lp_solver, way, monkeypatch):
    monkeypatch.setattr(mean_value, "_CLOSE", 1e-6)
    if way == "simplex":
        monkeypatch.setattr(mean_value, "is_suitable", lambda _: False)
    elif way != "interior point":
        monkeypatch.setattr(
            mean_value_cuts, "certify", lambda *given: replace(certify(*given), dual_bound=-np.inf)
        )
    at_the_mean = store.build(discount=0.9)
    for t in range(2, store.STAGES + 1):
        at_the_mean.week[t].del_component("noise")
        at_the_mean.week[t].inflow = np.dot([0.4, 0.4, 0.2], store.INFLOWS)
    results = solve(store.build(discount=0.9), lp_solver=lp_solver, iteration_limit=1, upper_bound="none")
    cuts = results.policy._model.cuts(1, 0) * results.policy._model.unit_factors(1)
    first = pyo.ConcreteModel()
    first.stock, first.future = pyo.Var(bounds=(0, store.CAPACITY)), pyo.Var()
    first.cuts = pyo.Constraint(range(2), rule=lambda m, k: m.future >= cuts[k, 0] * m.stock + cuts[k, -1])
    first.cost = pyo.Objective(expr=first.stock + 2 + 0.9 * first.future)
    pyo.SolverFactory("highs").solve(first)
    assert pyo.value(first.cost) == pytest.approx(tree_optimum(at_the_mean), rel=1e-5)


def test_a_discount_that_vanishes_does_without_the_start():
    model = store.build(discount=1e-200)
    assert_proves(solve(model), tree_optimum(store.build(discount=1e-20)))


def test_the_start_takes_stages_without_rows():
    m = pyo.ConcreteModel()

    @m.Block([1, 2, 3])
    def stage(b, t):
        b.x = pyo.Var(bounds=(1, 2))
        b.cost = pyo.Objective(expr=b.x)

    m.stages = dr.Stages(m.stage)
    assert_proves(solve(m), 3)


def test_a_cascade_matches_its_tree_and_any_number_of_workers():
    expected = tree_optimum(cascade.build(5, 3, 4))
    results = solve(cascade.build(5, 3, 4), lp_solver="kernel", rel_gap=1e-7)
    assert_proves(results, expected)
    assert results.statistics.fallbacks <= results.statistics.lp_solves / 100
    options = {"iteration_limit": 4, "upper_bound": "none", "forward_paths": 2}
    alone, shared = (solve(cascade.build(5), workers=workers, **options).log for workers in (1, 2))
    assert alone.lower_bound.equals(shared.lower_bound)
