"""A policy is feasible on every path, and costs no more than the upper bound, over the whole tree."""

import copy
from pathlib import Path

import numpy as np
import pyomo.environ as pyo
import pytest

import pyomo_drmsp as dr
from tests.modeling import store
from tests.sddp import test_infinite_horizon as loop
from tests.support.checks import ending, seeds, solve
from tests.support.oracle import policy_value
from tests.support.random_models import build, random_spec

#: `tempted(dr.LInf(0.1), 0.1)`, solved and saved with version 2 of the format. Never write it anew.
VERSION_2 = Path(__file__).with_name("tempted-version-2.policy")


def tempted(ambiguity, chance, penalty=0, least=5):
    """Buy 5 at 20; now and then a buyer offers 10; then deliver 3. Selling more than 2 is a trap."""
    m = pyo.ConcreteModel()
    m.week = pyo.Block([1, 2, 3])
    first, second, third = m.week.values()
    first.stock = pyo.Var(bounds=(least, 8))
    first.cost = pyo.Objective(expr=20 * first.stock)
    second.offer = pyo.Param(mutable=True, initialize=-1)
    second.sold, second.stock = pyo.Var(bounds=(0, 8)), pyo.Var(bounds=(0, 8))
    second.flow = pyo.Constraint(expr=second.stock + second.sold == first.stock)
    second.cost = pyo.Objective(expr=-second.offer * second.sold)
    second.noise = dr.Uncertainty(second.offer, [-1, 10], [1 - chance, chance], ambiguity=ambiguity)
    third.short = pyo.Var(bounds=(0, None if penalty else 0))
    third.deliver = pyo.Constraint(expr=second.stock + third.short >= 3)
    third.cost = pyo.Objective(expr=penalty * third.short)
    m.stages = dr.Stages(m.week)
    return m


def cost_at(policy, offer):
    run = policy.start()
    run.step(), run.step([offer]), run.step()
    return run.cost


@pytest.mark.parametrize(
    ("ambiguity", "chance", "penalty"), [(dr.LInf(0.1), 0.1, 0), (dr.LInf(0.1), 0.1, 1000), (None, 1e-4, 0)]
)
def test_an_outcome_that_training_never_met(ambiguity, chance, penalty, tmp_path):
    results = solve(tempted(ambiguity, chance, penalty))
    assert ending(results) == "optimal"
    results.policy.save(tmp_path / "plan")
    for policy in (results.policy, dr.Policy.load(tmp_path / "plan", tempted(ambiguity, chance, penalty))):
        assert max(cost_at(policy, -1), cost_at(policy, 10)) == pytest.approx(100)
        assert policy.simulate(200).feasible.all()


def test_a_version_2_file_keeps_its_guarantee():
    assert cost_at(dr.Policy.load(VERSION_2, tempted(dr.LInf(0.1), 0.1)), 10) <= 100 + 1e-9


def test_with_another_first_stage_the_cuts_decide_alone():
    policy = dr.Policy.load(VERSION_2, tempted(dr.LInf(0.1), 0.1, least=6))
    assert policy.start().step()["stock"] == 6
    with pytest.raises(dr.InfeasibleError):
        cost_at(policy, 10)


def assert_keeps_bound(spec, policy, results):
    bound = -results.problem.lower_bound if spec.maximize else results.problem.upper_bound
    if bound < np.inf:
        assert policy_value(spec, policy) <= bound + 1e-4 * abs(bound) + 1e-6


@pytest.mark.parametrize("seed", seeds(12, 600))
@pytest.mark.filterwarnings("ignore:The uncertain Param")  # a random model need not use each
def test_barely_trained_and_saved_policies(seed, tmp_path):
    integers = [None, None, None, "binary", None, "general"][seed % 6]
    spec = random_spec(seed, complete=seed % 4 > 0, markov=seed % 5 == 0, integers=integers)
    cuts = "paper" if seed % 6 == 1 else "multi" if seed % 6 == 2 else "single"
    results = solve(build(spec), iteration_limit=1 + seed % 3, cuts=cuts)
    if results.policy is not None:
        results.policy.save(tmp_path / "plan")
        assert_keeps_bound(spec, results.policy, results)
        assert_keeps_bound(spec, dr.Policy.load(tmp_path / "plan", build(spec)), results)


@pytest.mark.parametrize("iterations", [1, 3])
def test_an_infinite_horizon(iterations):
    chances, depth = np.array([0.3, 0.4, 0.3]), 5
    results = solve(loop.reservoir([1, 6], chances, dr.LInf(0.1)), iteration_limit=iterations)
    floor = -4 / (1 - loop.DISCOUNT)  # of all that follows the last step

    def worst_case(run, steps):
        if steps == 0:
            return run.cost + loop.DISCOUNT ** (depth + 1) * floor
        costs = []
        for inflow in loop.INFLOWS:
            onward = copy.copy(run)
            onward.step([inflow])
            costs.append(worst_case(onward, steps - 1))
        return dr.LInf(0.1).worst_case(costs, chances) @ costs

    run = results.policy.start()
    run.step()
    assert worst_case(run, depth) <= results.problem.upper_bound + 1e-3


def test_the_costs_that_a_simulation_reports_are_those_of_its_decisions():
    m = store.build()
    for week in m.week.values():
        week.stock.setub(None)  # so that the hulls need rays, whose costs are not the stage's
    table = solve(m, iteration_limit=1).policy.simulate(300, record=["buy"])
    assert table.cost.to_numpy() == pytest.approx(np.array(store.PRICES)[table.stage - 1] * table.buy)
