import pytest

import pyomo_drmsp as dr
from pyomo_drmsp.formats import ModelFileError, validation_paths
from tests.formats.documents import graph, node, optimum, read, shop, solve, two_days
from tests.formats.reference import document_optimum


def visit(name, demand=None):
    return {"node": name} if demand is None else {"node": name, "support": {"demand": demand}}


def regimes(calm, busy):
    """The first node tells how much to buy for the second."""
    nodes = {
        "calm": node("shop", {"low": 1}, demand=calm),
        "busy": node("shop", {"high": 1}, demand=busy),
        "low": node("shop", demand=[2]),
        "high": node("shop", demand=[9]),
    }
    return graph({"calm": 0.5, "busy": 0.5}, nodes, {"shop": shop()}, {"stock": 0})


def test_a_file_without_scenarios_gives_an_empty_table(tmp_path):
    assert validation_paths(read(two_days(), tmp_path)).empty


def test_scenarios_over_the_outcomes_average_to_the_optimum(tmp_path):
    document = two_days()
    document["validation_scenarios"] = [[visit("today"), visit("tomorrow", demand)] for demand in (2, 6)]
    model = read(document, tmp_path).clone()
    table = solve(model).policy.simulate(validation_paths(model))
    assert table.groupby("path").cost.sum().mean() == pytest.approx(document_optimum(document))


@pytest.mark.filterwarnings("error::UserWarning")
@pytest.mark.parametrize(("calm", "busy"), [([0, 1], [5, 6]), ([1], [1])])
def test_the_node_chooses_the_cuts_however_far_off_the_values_are(calm, busy, tmp_path):
    document = regimes(calm, busy)
    document["validation_scenarios"] = [[visit("calm", 500), visit("low")], [visit("busy", 0), visit("high")]]
    model = read(document, tmp_path)
    table = solve(model).policy.simulate(validation_paths(model), record=["stock", "short"])
    assert table[table.stage == 1].stock.tolist() == pytest.approx([2, 9])
    assert table.short[0] == pytest.approx(500)


def test_scenarios_leave_a_wasserstein_ball_as_it_is(tmp_path):
    document = regimes([0, 1], [3, 4])
    document["nodes"]["start"] = node("shop", document["root"]["successors"], demand=[0])
    document["root"]["successors"] = {"start": 1}
    without = optimum(read(document, tmp_path, dr.Wasserstein(0.5)))
    document["validation_scenarios"] = [[visit("start"), visit("calm", 1), visit("low")]]
    assert optimum(read(document, tmp_path, dr.Wasserstein(0.5))) == pytest.approx(without, rel=1e-6)


def test_scenarios_of_a_cycle_may_differ_in_length(tmp_path):
    nodes = {"a": node("shop", {"b": 1}, demand=[1]), "b": node("shop", {"a": 0.3}, demand=[2])}
    document = graph({"a": 1}, nodes, {"shop": shop()}, {"stock": 0})
    scenarios = [[visit("ab"[step % 2], step / 2) for step in range(length)] for length in (7, 2)]
    model = read({**document, "validation_scenarios": scenarios}, tmp_path)
    paths = validation_paths(model)
    table = solve(model, 1e-3).policy.simulate(paths)[paths.node.notna()]
    assert table.demand.tolist() == [step["support"]["demand"] for each in scenarios for step in each]


@pytest.mark.parametrize("steps", [["tomorrow"], ["today", "tomorrow", "tomorrow"]])
def test_a_scenario_off_the_edges_is_named_but_does_not_stop_reading(steps, tmp_path):
    model = read({**two_days(), "validation_scenarios": [[visit(name, 1) for name in steps]]}, tmp_path)
    with pytest.raises(ModelFileError, match=f"scenario 1 is in node 'tomorrow' at step {len(steps)}"):
        validation_paths(model)
