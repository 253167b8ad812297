"""The paper's model against exact dynamic programming, and the Brazilian system against its whole tree."""

import numpy as np
import pytest

import pyomo_drmsp as dr
from models import brazil, cascade, hydrothermal, inventory
from tests.paths import DATA, needs_data
from tests.support.checks import assert_brackets, assert_proves, ending, seeds, solve, tree_optimum
from tests.support.hydrothermal_dp import CASES


def paper_model(instance):
    """From raw samples: each within its bin, and none on a midpoint."""

    def uncertainty(inflow, week):
        samples = np.repeat(CASES["inflows"], instance["counts_weeks_2_to_52"][week - 2]).astype(float)
        samples += np.random.default_rng(week).uniform(-4999, 4999, len(samples))
        return dr.Uncertainty.from_samples(
            inflow, samples, support=CASES["inflows"], ambiguity=dr.LInf(confidence=0.95)
        )

    return hydrothermal.build(uncertainty)


@pytest.mark.parametrize(
    "instance",
    [CASES["instances"][5 * k % 12] for k in seeds(4, 12)],
    ids=lambda each: f"{each['distribution']}-{each['samples']}",
)
def test_the_papers_instances(instance):
    model, optimum = paper_model(instance), instance["robust_optimum"]
    trained = solve(model, iteration_limit=300, forward_paths=6, upper_bound="none")
    assert optimum * 0.999 <= trained.problem.lower_bound <= optimum
    proved = solve(model, rel_gap=1e-3)
    assert_brackets(proved, optimum, slack=0)
    assert ending(proved) == "optimal"
    assert proved.gap <= 1e-3


@pytest.mark.parametrize("law", CASES["true_distribution"])
def test_the_true_laws_without_ambiguity(law):
    truth = CASES["true_distribution"][law]
    model = hydrothermal.build(
        lambda inflow, _: dr.Uncertainty(inflow, CASES["inflows"], truth["probabilities"])
    )
    results = solve(model, rel_gap=1e-3, iteration_limit=5000)
    assert_brackets(results, truth["risk_neutral_optimum"], slack=0)
    assert ending(results) == "optimal"


def test_the_sampled_stop_is_an_estimate_and_no_bound():
    instance = CASES["instances"][2]
    results = solve(paper_model(instance), upper_bound="sampled", forward_paths=6, rel_gap=0.05)
    last = results.log.iloc[-1]
    assert ending(results) == "feasible"
    assert results.problem.upper_bound == np.inf
    assert last.estimate + last.estimate_margin <= 1.05 * last.lower_bound
    assert abs(last.estimate - instance["robust_optimum"]) < 3 * last.estimate_margin


@needs_data
@pytest.mark.parametrize("lp_solver", ["auto", "kernel"])
@pytest.mark.parametrize(
    ("stages", "years", "ambiguity", "optimum"),
    [
        (2, 82, None, 488_205.142),
        (2, 82, dr.LInf(0.5 / 82), 488_373.778),
        (3, 10, None, 802_630.831),
        (3, 10, dr.LInf(0.05), 851_622.941),
    ],
)
def test_small_brazilian_systems(stages, years, ambiguity, optimum, lp_solver):
    model = brazil.build(DATA / "brazil", stages, years, ambiguity)
    assert_proves(solve(model, rel_gap=1e-7, lp_solver=lp_solver), optimum)


@needs_data
def test_a_brazilian_year_overlaps_the_known_bracket():
    results = solve(brazil.build(DATA / "brazil", 12), rel_gap=0.03)
    assert ending(results) == "optimal"
    assert results.problem.lower_bound < 29.291e6
    assert results.problem.upper_bound > 29.005e6


def test_the_inventory_matches_its_tree():
    model = inventory.build(weeks=4)
    assert_proves(solve(model, rel_gap=1e-7), tree_optimum(model))


@pytest.mark.parametrize("reservoirs", [1, 2, 6, 12][: len(seeds(3, 4))])
@pytest.mark.parametrize("lp_solver", ["kernel", "highs"])
def test_cascades_match_their_trees(reservoirs, lp_solver):
    """From six reservoirs on, there are too many states for corners."""
    model = cascade.build(reservoirs, months=3, outcomes=3)
    assert_proves(solve(model, rel_gap=1e-7, lp_solver=lp_solver), tree_optimum(model))


def test_many_states_still_get_a_finite_bound():
    results = solve(cascade.build(5, months=8, outcomes=10), iteration_limit=100)
    assert 0 < results.gap < np.inf
