"""What the plots draw is read back from the axes, and compared with values derived by hand."""

import io
import subprocess
import sys

import numpy as np
import pandas as pd
import pyomo.environ as pyo
import pytest
from matplotlib import pyplot, rc_context
from matplotlib.figure import Figure

import pyomo_drmsp as dr
from tests.evaluation.newsvendor import SELL, cost_of, neutral_order, newsvendor, policy_of
from tests.modeling import store
from tests.support.checks import solve

DEMANDS = np.array([20.0, 40.0, 60.0, 80.0])


@pytest.fixture
def ax():
    return Figure().subplots()


def table_of(values, name="level", stages=(1, 2, 3)):
    rows = pd.MultiIndex.from_product([range(len(values)), stages], names=["path", "stage"])
    columns = {name: values.ravel(), "discounted_cost": values.ravel(), "feasible": ~np.isnan(values.ravel())}
    return pd.DataFrame(columns, rows).reset_index()


def drawn_text(ax):
    """A formula would be drawn in pieces, so that its source is not found here."""
    with rc_context({"svg.fonttype": "none"}):
        ax.figure.savefig(file := io.StringIO(), format="svg")
    return file.getvalue()


def test_importing_the_package_loads_neither_matplotlib_nor_numba():
    code = "import sys, pyomo_drmsp as dr; dr.plots.fan; print({'matplotlib', 'numba'} & set(sys.modules))"
    assert subprocess.run([sys.executable, "-c", code], capture_output=True, text=True).stdout == "set()\n"


def test_bounds_end_at_the_optimum_on_a_new_figure():
    results = pyo.SolverFactory("drsddp").solve(newsvendor(DEMANDS), rel_gap=1e-9)
    optimum = cost_of(neutral_order(DEMANDS), DEMANDS).mean()
    for source in (results, results.log, results.policy):
        ax = dr.plots.bounds(source)
        assert [line.get_ydata()[-1] for line in ax.lines] == pytest.approx([optimum, optimum])
        pyplot.close(ax.figure)


def test_the_first_bounds_do_not_flatten_the_last_and_the_gap_has_its_panel():
    gaps = 1e4 / np.arange(1, 201) ** 3
    log = pd.DataFrame({"iteration": range(200), "lower_bound": 100.0, "upper_bound": 100 * (1 + gaps)})
    log.loc[150, ["statistical_bound", "statistical_gap"]] = 100.05, 5e-4
    ax, gap_ax = dr.plots.bounds(log).figure.axes
    pyplot.close(ax.figure)
    assert 90 < ax.get_ylim()[0] < 100 < 100 * (1 + gaps[-1]) < ax.get_ylim()[1] < 200
    assert gap_ax.get_yscale() == "log" and gap_ax.lines[0].get_ydata() == pytest.approx(gaps)
    marks = {line.get_label(): line.get_xydata().tolist() for line in (ax.lines[-1], gap_ax.lines[-1])}
    assert marks == {"statistical bound": [[150, 100.05]], "statistical gap": [[150, 5e-4]]}


def test_a_far_hull_does_not_flatten_a_statistical_bound(ax):
    log = pd.DataFrame({"iteration": [1, 2], "lower_bound": [99, 100], "upper_bound": 1e4})
    bottom, top = dr.plots.bounds(log.assign(statistical_bound=[np.nan, 101]), ax=ax).get_ylim()
    assert 90 < bottom < 99 and 101 < top < 110


def test_periods_follow_each_other_and_single_paths_lie_over_the_fan(ax):
    hours = np.random.default_rng(0).normal(size=(5, 3, 11))
    hours[:, 2, 4:] = np.nan  # a short last stage
    table = table_of(hours[..., 0]).assign(**{f"x[a,{k}]": hours[..., k].ravel() for k in range(10, -1, -1)})
    median, single = dr.plots.fan(table.assign(**{"x[b,0]": 9}), "x[a, :]", paths=[3], ax=ax).lines
    assert median.get_ydata() == pytest.approx(np.median(hours, axis=0).ravel()[:26])
    assert single.get_ydata() == pytest.approx(hours[3].ravel()[:26])
    assert list(ax.get_xticks()) == [0, 11, 22]
    with pytest.raises(ValueError, match=r"'x\[a,:\]'"):
        dr.plots.fan(table, "x", ax=ax)
    with pytest.raises(ValueError, match="no path 7"):
        dr.plots.fan(table, "level", paths=[7], ax=ax)


@pytest.mark.parametrize(("sense", "worst"), [("minimize", [10, 9, 8]), ("maximize", [1, 2, 3])])
def test_the_tail_holds_the_worst_paths_and_their_mean(ax, sense, worst):
    table = table_of(np.arange(1.0, 11)[:, None], stages=[1])
    table.attrs["sense"] = sense
    curve, mark = dr.plots.cost_distributions({"policy": table}, tail=0.3, ax=ax).lines
    assert curve.get_xydata() == pytest.approx(np.column_stack([worst, [0.1, 0.2, 0.3]]))
    assert mark.get_xdata()[0] == pytest.approx(worst[1])


@pytest.mark.parametrize("sign", [1, -1])
def test_the_band_holds_the_true_water_value_of_a_barely_trained_policy(ax, sign):
    policy, values = solve(store.build(sign=sign), iteration_limit=1).policy, store.Values()
    levels = np.arange(0.1, 4, 0.2)
    dr.plots.water_values(policy, 1, "stock", levels, ax=ax)
    outline = pd.DataFrame(ax.collections[0].get_paths()[0].vertices).groupby(0)[1].agg(["min", "max"])
    true = [values.after(1, int(x), 0) - values.after(1, int(x) + 1, 0) for x in outline.index]
    true = np.clip(true, *ax.get_ylim())
    assert len(true) == len(levels) - 2
    assert (outline["min"] <= true + 1e-9).all() and (true <= outline["max"] + 1e-9).all()


def test_an_estimate_is_not_called_a_bound(ax):
    results = pyo.SolverFactory("drsddp").solve(
        newsvendor(DEMANDS), upper_bound="sampled", iteration_limit=12
    )
    assert dr.plots.bounds(results, ax=ax) is ax
    assert [line.get_label() for line in ax.lines] == ["lower bound", "sampled estimate (no bound)"]


def test_fan_draws_quantiles_in_the_stages_order(ax):
    values = np.random.default_rng(0).normal(size=(101, 3))
    dr.plots.fan(table_of(values, "level[lake]", ["May", "Jun", "Jul"]), "level", bands=[0.8], ax=ax)
    assert ax.lines[0].get_ydata() == pytest.approx(np.median(values, axis=0))
    outline = np.unique(ax.collections[0].get_paths()[0].vertices[:, 1])
    assert outline == pytest.approx(np.sort(np.quantile(values, [0.1, 0.9], axis=0).ravel()))
    assert [label.get_text() for label in ax.get_xticklabels()] == ["May", "Jun", "Jul"]


def test_infeasible_paths_show_in_the_distribution_and_the_fan(ax):
    values = np.random.default_rng(1).uniform(size=(4, 3))
    values[2, 1:] = np.nan
    dr.plots.cost_distributions({"risky": table_of(values), "never": table_of(values * np.nan)}, ax=ax)
    assert ax.lines[0].get_xdata()[1:] == pytest.approx(np.sort(values.sum(axis=1))[:3])
    assert (ax.lines[0].get_ydata()[-1], ax.lines[0].get_label()) == (3 / 4, "risky (1 infeasible)")
    assert "1 infeasible" in dr.plots.fan(table_of(values), "level", ax=ax).lines[-1].get_label()


@pytest.mark.parametrize("sense", [pyo.minimize, pyo.maximize])
def test_one_more_unit_is_worth_its_chance_of_being_sold(ax, sense):
    levels = [10, 30, 50, 70, 90]
    dr.plots.water_values(policy_of(newsvendor(DEMANDS, sense=sense)), 1, "order", levels, ax=ax)
    assert ax.lines[0].get_ydata() == pytest.approx([SELL * (level < DEMANDS).mean() for level in levels])


def test_the_worst_case_moves_mass_to_low_demand(ax):
    dr.plots.worst_case(policy_of(newsvendor(DEMANDS, 0.1)), 1, {"order": 100}, ax=ax)
    reference, worst = (np.array([bar.get_height() for bar in bars]) for bars in ax.containers)
    assert reference == pytest.approx(1 / len(DEMANDS))
    assert worst - reference == pytest.approx([0.1, 0.1, -0.1, -0.1])


def test_cost_against_radius_sorts_the_radii_and_marks_the_best(ax):
    found = dr.cross_validate(newsvendor, DEMANDS, [0.5, 0, 0.1], folds=2)
    lines = {line.get_label(): line for line in dr.plots.cost_against_radius(found, ax=ax).lines}
    assert list(ax.containers[0][0].get_ydata()) == pytest.approx(found.costs[[0, 0.1, 0.5]].mean().tolist())
    assert lines["best"].get_xdata()[0] == found.best


@pytest.mark.parametrize("name", ["cost in $ and k$", r"$\frac{$", r"a\$b$", "_hidden"])
def test_names_stay_text(ax, name):
    table = table_of(np.ones((2, 3)), f"{name}1", [f"{name}2", "b", "c"])
    text = drawn_text(dr.plots.fan(table, f"{name}1", label=f"{name}3", ax=ax))
    text += drawn_text(dr.plots.cost_distributions({f"{name}4": table}, ax=Figure().subplots()))
    assert [number for number in "1234" if f"{name}{number}</text>" not in text] == []


def test_mistakes_are_explained(ax):
    policy = policy_of(newsvendor(DEMANDS))
    with pytest.raises(ValueError, match="Record it"):
        dr.plots.fan(policy.simulate(3), "order", ax=ax)
    with pytest.raises(ValueError, match="Did you mean 'order'"):
        dr.plots.water_values(policy, 1, "ordr", [1, 2], ax=ax)
    with pytest.raises(ValueError, match="No uncertain stage follows"):
        dr.plots.worst_case(policy, 2, {}, ax=ax)
    with pytest.raises(ValueError, match="by name"):
        dr.plots.cost_distributions({"policy": policy}, ax=ax)
