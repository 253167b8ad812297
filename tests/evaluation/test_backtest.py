"""Backtests and perfect foresight, against an LP written by hand and against the water balance."""

from functools import partial

import numpy as np
import pandas as pd
import pyomo.environ as pyo
import pytest
from pytest import approx

import pyomo_drmsp as dr
from tests.evaluation.newsvendor import cost_of, neutral_order, newsvendor
from tests.evaluation.reservoir import (
    DISCOUNT,
    LOAD,
    QUICK,
    START,
    autoregressive,
    best_cost,
    candidate,
    reservoir,
    sampled,
    years,
)
from tests.support.checks import seeds

WEIGHTS = DISCOUNT ** np.arange(3)
NOISES = {"neutral": sampled(), "robust": sampled(0.3), "lags": autoregressive}


def run(history, names=NOISES, train=4, refit=2, shape=(), **options):
    candidates = {name: candidate(NOISES[name], **dict(shape)) for name in names}
    return dr.backtest(candidates, history, train=train, refit=refit, record="all", **QUICK | options)


@pytest.fixture(scope="module")
def result():
    return run(years())


@pytest.mark.parametrize("expanding", [False, True])
def test_each_year_is_decided_by_the_years_before_it(expanding):
    demands = pd.DataFrame(np.random.default_rng(0).uniform(10, 90, (9, 1)), range(2000, 2009))
    shuffled = demands.sample(frac=1, random_state=0)
    found = dr.backtest(newsvendor, shuffled, train=4, refit=3, expanding=expanding, lp_solver="highs")
    second = 2000 if expanding else 2003
    orders = [neutral_order(demands.loc[:2003])] * 3 + [neutral_order(demands.loc[second:2006])] * 2
    assert found.costs["newsvendor"].to_dict() == approx(
        cost_of(np.array(orders), demands[0].loc[2004:]).to_dict()
    )
    spans = found.fits[["trained_from", "trained_to", "tested_from", "tested_to"]].to_numpy().tolist()
    assert spans == [[2000, 2003, 2004, 2006], [second, 2006, 2007, 2008]]


def test_no_decision_depends_on_what_comes_after_it(result):
    changed = years()
    changed.loc[2005, 3] *= 3
    changed.loc[2006] /= 2
    for name, table in run(changed).simulations.items():
        pd.testing.assert_frame_equal(table[:5], result.simulations[name][:5])
        assert table["cost"][6:].sum() != result.simulations[name]["cost"][6:].sum()


def test_all_meet_the_real_values_and_keep_their_water_across_years_and_refits(result):
    for table in result.simulations.values():
        assert table["inflow"].tolist() == years().loc[2004:].to_numpy().ravel().tolist()
        balance = table["volume"].shift(fill_value=START) + table["inflow"] + table["bought"] - LOAD
        assert table["volume"].to_numpy() == approx(np.minimum(balance, 20), abs=1e-6)
        assert table["volume"][5] not in (0, START)


def test_the_last_year_is_credited_with_what_is_left_as_the_first_candidate_values_it(result):
    cuts = result.fits["policy"][3].cuts(3)
    for name, table in result.simulations.items():
        start, end = (max(cuts["intercept"] + cuts["volume"] * v) for v in (START, table["volume"].iloc[-1]))
        credit = DISCOUNT**2 * (start - end)
        assert result.table.loc[name, "credit"] == approx(credit) != 0
        own = table.groupby("path")["discounted_cost"].sum()
        assert result.costs[name].to_numpy() == approx(own.to_numpy() - [0, 0, credit])


@pytest.mark.parametrize("seed", seeds(1, 20))
def test_no_policy_beats_perfect_foresight(seed):
    sign, history = (-1) ** seed, years(seed=seed)
    names = list(NOISES)[::-sign]
    found = run(history, names, refit=3, shape={"sign": sign})
    least = sign * found.foresight.sum()
    assert (sign * found.costs.sum() >= least - 1e-6).all()
    # Ending where it began is one plan, and it needs no credit.
    assert least <= best_cost(history.loc[2004:].to_numpy().ravel(), np.tile(WEIGHTS, 3), end=START) + 1e-6


def test_foresight_over_refits_is_the_best_plan_with_the_same_credit(result):
    from scipy.optimize import minimize_scalar

    cuts, inflows = result.fits["policy"][3].cuts(3), years().loc[2004:].to_numpy().ravel()

    def total(end):
        later, start = (max(cuts["intercept"] + cuts["volume"] * v) for v in (end, START))
        return best_cost(inflows, np.tile(WEIGHTS, 3), end) + DISCOUNT**2 * (later - start)

    best = minimize_scalar(total, bounds=(0, 20), options={"xatol": 1e-6})
    assert result.foresight.sum() == approx(best.fun, abs=1e-4)


def test_a_finite_horizon_starts_afresh_and_loses_to_foresight_on_every_path():
    shape = {"stages": range(1, 4), "repeats": False}
    found, history = run(years(), refit=3, shape=shape), years().loc[2004:]
    expected = [best_cost([7, *row[1:]], WEIGHTS) for row in history.to_numpy()]
    assert found.foresight.to_numpy() == approx(expected)
    assert dr.perfect_foresight(reservoir(autoregressive(years()), **shape), history).to_numpy() == approx(
        expected
    )
    assert found.costs.ge(found.foresight - 1e-7, axis=0).all(axis=None)
    assert found.costs["lags"].tolist() == approx(
        found.fits["policy"][2].simulate(history).groupby("path")["discounted_cost"].sum().tolist()
    )


def test_foresight_keeps_whole_numbers_and_marks_infeasible_paths():
    m = newsvendor([10, 20], sense=pyo.maximize, must_serve=True)
    m.day[1].order.domain = pyo.Integers
    found = dr.perfect_foresight(m, [[10.5], [300]])
    assert found[0] == approx(3 * 10.5 - 11) and np.isnan(found[1])


@pytest.mark.parametrize("stages", [range(1, 5), range(2, 6), range(3, 7)])
def test_the_loop_may_begin_in_any_season(stages):
    table = run(years(6), ["neutral"], shape={"stages": stages}).simulations["neutral"]
    assert ((table["stage"] - 1) % 3).tolist() == [0, 1, 2] * 2
    assert table["inflow"][1:].tolist() == years(6).loc[2004:].to_numpy().ravel()[1:].tolist()


def test_what_is_spent_before_the_first_path_is_not_free():
    def build(past, least):
        m = reservoir(sampled()(past), stages=range(2, 6))
        m.season[2].bought.setlb(least)
        return m

    found = dr.backtest({k: partial(build, least=k) for k in (0, 40)}, years(5), train=4, **QUICK)
    assert found.best == 0 and found.table["difference"][40] > 40
    assert found.foresight.sum() <= found.costs.sum().min() + 1e-7


def test_arrays_and_long_tables_give_the_same_run(result):
    build, history = candidate(sampled()), years()
    long = history.rename_axis(index="path", columns="stage").stack().rename("inflow").reset_index()
    for paths, widen in (
        (history.to_numpy(), lambda past: pd.DataFrame(past, columns=[1, 2, 3])),
        (long, lambda past: past.pivot(index="path", columns="stage", values="inflow")),
    ):
        found = dr.backtest(lambda past, f=widen: build(f(past)), paths, train=4, refit=2, **QUICK)
        assert found.costs.iloc[:, 0].tolist() == approx(result.costs["neutral"].tolist())


def test_a_year_with_a_gap_is_passed_over_and_an_infeasible_one_loses_no_other():
    history = years(8) + 4
    history.loc[2004, 2], history.loc[2006] = np.nan, 0.0
    with pytest.warns(UserWarning, match="1 of 4 test paths have missing values"):
        found = run(history, ["neutral"], refit=4, shape={"most_bought": 3})
    assert found.costs["neutral"].isna().to_dict() == {2005: False, 2006: True, 2007: False}
    assert found.table["infeasible"].tolist() == [1]


def test_paths_that_overlap_the_test_are_not_trained_on():
    series = np.random.default_rng(0).uniform(2, 12, 9)
    windows = pd.DataFrame([series[k : k + 3] for k in range(7)], columns=[1, 2, 3])
    found = run(windows, ["neutral"], train=3, shape={"stages": range(1, 4), "repeats": False})
    assert found.fits[["trained_to", "tested_from"]].to_numpy().tolist() == [[2, 5]]
    with pytest.raises(ValueError, match="paths overlap"):
        run(windows, ["neutral"], train=3)


NEUTRAL = candidate(sampled())


@pytest.mark.parametrize(
    ("candidates", "options", "message"),
    [
        ({"a": NEUTRAL}, {"train": 7}, "leaves none of the 7 paths"),
        ({"a": NEUTRAL}, {"refit": 0}, "refit must be a whole number"),
        ({"a": pyo.ConcreteModel()}, {}, "'a' is ConcreteModel, which may have seen the test"),
        ({"a": lambda _: None}, {}, "'a': its function returned NoneType"),
        ({"a": candidate(sampled(), stages=range(3))}, {}, "3 columns, and the model's loop 2 stages"),
        ({"a": candidate(sampled(), most_bought=0)}, {}, "'a' is infeasible on the paths 2000 to 2003"),
        ({"a": NEUTRAL, "b": candidate(sampled(), sign=-1)}, {}, "'b' differs in its stages or its sense"),
        (
            {"a": NEUTRAL, "b": candidate(lambda past: lambda k, p: sampled()(past)(k, p) if k else None)},
            {},
            "'a' and 'b' do not meet the same values of 'inflow'",
        ),
    ],
)
def test_mistakes_are_named(candidates, options, message):
    with pytest.raises(ValueError, match=message):
        dr.backtest(candidates, years(), **{"train": 4, "refit": 3, **QUICK, **options})


def test_the_plot_shows_the_running_differences(result):
    from matplotlib.figure import Figure

    lines = {line.get_label(): line for line in dr.plots.backtest(result, ax=Figure().subplots()).lines}
    assert lines["robust"].get_xdata().tolist() == [2004, 2005, 2006]
    assert lines["robust"].get_ydata()[-1] == approx(3 * result.table.loc["robust", "difference"])


def by_radius(past, radius):
    return reservoir(sampled(radius)(past))


def test_cross_validation_credits_what_a_radius_leaves_beyond_the_first():
    options = {"folds": 2, "in_time_order": True, "share_cuts": False, **QUICK}
    plain, credited = (
        dr.cross_validate(by_radius, years(6), [0, 1], credit=c, **options) for c in (False, True)
    )
    policies = [pyo.SolverFactory("drsddp").solve(by_radius(years(6)[:4], r), **QUICK).policy for r in (0, 1)]
    cuts = policies[0].cuts(3)
    ends = [each.simulate(years(6)[4:], record="volume")["volume"].to_numpy()[3::4] for each in policies]
    values = [[max(cuts["intercept"] + cuts["volume"] * v) for v in end] for end in ends]
    assert credited.costs[0].equals(plain.costs[0]) and (ends[0] != ends[1]).any()
    assert (credited.costs[1] - plain.costs[1])[2:].to_numpy() == approx(
        DISCOUNT**3 * np.diff(values, axis=0)[0]
    )


@pytest.mark.parametrize("grows", [True, False])
def test_radii_share_cuts_only_where_those_hold(grows):
    def build(past, radius):
        return reservoir(sampled(radius if grows else 0.3 - radius)(past), repeats=False)

    alone, shared = (
        dr.cross_validate(
            build, years(6), [0.3, 0], folds=2, share_cuts=share, **QUICK | {"iteration_limit": 1}
        )
        for share in (False, True)
    )
    gains = shared.table["bound"] - alone.table["bound"]
    assert gains[0] == 0 and (gains[0.3] > 0 if grows else gains[0.3] == 0)
