"""Models without complete recourse, without solutions, or with awkward numbers."""

import highspy
import numpy as np
import pyomo.environ as pyo
import pytest

import pyomo_drmsp as dr
from models import hydrothermal
from pyomo_drmsp.lp.backend import FAILED
from pyomo_drmsp.lp.highs_model import HighsModel
from tests.support.checks import assert_brackets, assert_proves, ending, solve, tree_optimum

both_back_ends = pytest.mark.parametrize("lp_solver", ["kernel", "highs"])


def reservoir(weeks=4, final=0, ambiguity=None, probabilities=(0.3, 0.4, 0.3), huge=None, penalty=50):
    m = pyo.ConcreteModel()

    @m.Block(range(1, weeks + 1))
    def week(b, t):
        b.inflow = pyo.Param(mutable=True, initialize=4)
        b.volume, b.thermal = pyo.Var(bounds=(0, 20)), pyo.Var(bounds=(0, 3))
        b.hydro, b.spill, b.short = (pyo.Var(bounds=(0, huge)) for _ in range(3))
        before = m.week[t - 1].volume if t > 1 else 5
        b.water = pyo.Constraint(expr=b.volume + b.hydro + b.spill == before + b.inflow)
        b.load = pyo.Constraint(expr=b.hydro + b.thermal + b.short == 6)
        b.cost = pyo.Objective(expr=(1 + t % 3) * b.thermal + penalty * b.short)
        if t > 1:
            b.noise = dr.Uncertainty(b.inflow, [1, 4, 9], probabilities, ambiguity)

    m.week[weeks].end = pyo.Constraint(expr=m.week[weeks].volume >= final)
    m.stages = dr.Stages(m.week)
    return m


@both_back_ends
def test_a_reservoir_that_must_end_half_full(lp_solver):
    model = reservoir(final=10, ambiguity=dr.LInf(0.1))
    assert_proves(solve(model, rel_gap=1e-7, lp_solver=lp_solver), tree_optimum(model))


def test_a_year_that_must_end_half_full():
    model = hydrothermal.build(
        hydrothermal.from_history(hydrothermal.made_up_history(), hydrothermal.SUPPORT)
    )
    free = solve(model, rel_gap=1e-2)
    model.end = pyo.Constraint(expr=model.week[52].volume["lake"] >= 5.5e5)
    results = solve(model, rel_gap=1e-3)
    assert ending(results) == "optimal"
    assert results.problem.lower_bound > free.problem.upper_bound
    paths = results.policy.simulate(200, record="volume", distribution="worst_case")
    assert paths.feasible.all()
    assert paths[paths.stage == 52]["volume[lake]"].min() >= 5.5e5 - 1e-3


def test_an_infeasible_model_is_explained_in_its_own_names():
    results = solve(reservoir(final=13))
    assert ending(results) == "infeasible"
    assert results.problem.lower_bound == np.inf
    # At best, 5 + 4 + 1 + 1 is in store when the last dry week comes.
    for words in ("'week[4]'", "inflow = 1", "week[3].volume = 11", "'week[4].water'", "'week[4].end'"):
        assert words in results.solver.message
    assert "week[4].load" not in results.solver.message


def test_feasibility_is_needed_only_where_the_set_can_put_mass():
    never_dry = (0, 0.5, 0.5)
    assert (
        ending(solve(reservoir(final=13, probabilities=never_dry, ambiguity=dr.Ratio(0.5, 2)))) == "optimal"
    )
    assert (
        ending(solve(reservoir(final=13, probabilities=never_dry, ambiguity=dr.LInf(0.01)))) == "infeasible"
    )


def trader(limit):
    m = pyo.ConcreteModel()
    m.day = pyo.Block(range(3))
    m.day[0].bought = pyo.Var(within=pyo.NonNegativeReals)
    m.day[2].sold = pyo.Var(bounds=(0, limit))
    m.day[2].price = pyo.Param(mutable=True, initialize=0)
    m.day[2].noise = dr.Uncertainty(m.day[2].price, [1, 3], ambiguity=dr.LInf(0.1))
    m.stock = pyo.Constraint(expr=m.day[2].sold <= m.day[0].bought)
    m.cost = pyo.Objective(expr=m.day[0].bought - m.day[2].price * m.day[2].sold)
    m.stages = dr.Stages(m.day)
    return m


@pytest.mark.parametrize("limit", [10, 1e12])
def test_no_constant_is_guessed(limit):
    assert_proves(solve(trader(limit), rel_gap=1e-7), limit * (1 - (0.6 * 1 + 0.4 * 3)))


def test_an_unbounded_model_names_what_runs_away():
    results = solve(trader(None))
    assert ending(results) == "unbounded"
    assert "'day[0]'" in results.solver.message
    assert "'bought' rises" in results.solver.message


@both_back_ends
@pytest.mark.parametrize("changes", [{"huge": 1e9}, {"huge": 1e15}, {"huge": 1e30}, {"penalty": 1e7}])
def test_stand_ins_for_infinity(changes, lp_solver):
    expected = tree_optimum(reservoir(ambiguity=dr.LInf(0.1), penalty=changes.get("penalty", 50)))
    assert_proves(
        solve(reservoir(ambiguity=dr.LInf(0.1), **changes), rel_gap=1e-7, lp_solver=lp_solver), expected
    )


@both_back_ends
@pytest.mark.parametrize("slope", [1e-13, 1e-10, 1e10, 1e16])
def test_coefficients_that_a_solver_would_drop_or_reject(slope, lp_solver):
    """y must cover 3 or 5, less `slope * x`, of which one unit is to be had at half the price."""
    m = pyo.ConcreteModel()
    m.s = pyo.Block(range(2))
    m.s[0].x, m.s[1].y = pyo.Var(bounds=(0, 1 / slope)), pyo.Var(bounds=(0, None))
    m.s[1].need = pyo.Param(mutable=True, initialize=0)
    m.s[1].noise = dr.Uncertainty(m.s[1].need, [3, 5])
    m.cover = pyo.Constraint(expr=m.s[1].y + slope * m.s[0].x >= m.s[1].need)
    m.cost = pyo.Objective(expr=0.5 * slope * m.s[0].x + m.s[1].y)
    m.stages = dr.Stages(m.s)
    assert_proves(solve(m, rel_gap=1e-7, lp_solver=lp_solver), 3.5)


def test_an_optimum_of_zero_is_proved():
    model = reservoir()
    model.week[1].cost.expr -= tree_optimum(model)
    results = solve(model)
    assert_proves(results, 0.0)
    assert results.gap == 0


def test_the_first_decision_is_the_one_that_was_proved():
    """Any x costs nothing at first, and the first cut is flat. Only 4 to 6 is optimal."""
    m = pyo.ConcreteModel()
    m.s = pyo.Block(range(2))
    m.s[0].x, m.s[1].miss = pyo.Var(bounds=(0, 10)), pyo.Var(bounds=(1, None))
    m.low = pyo.Constraint(expr=m.s[1].miss >= 5 - m.s[0].x)
    m.high = pyo.Constraint(expr=m.s[1].miss >= m.s[0].x - 5)
    m.cost = pyo.Objective(expr=m.s[1].miss)
    m.stages = dr.Stages(m.s)
    assert_proves(solve(m), 1.0)
    assert 4 - 1e-6 <= m.s[0].x.value <= 6 + 1e-6


def fail_from_run(monkeypatch, should_fail):
    run, calls = HighsModel.run, [0]

    def flaky(self):
        calls[0] += 1
        return highspy.HighsModelStatus.kSolveError if should_fail(calls[0]) else run(self)

    monkeypatch.setattr(HighsModel, "run", flaky)


def test_failed_solves_are_tried_again(monkeypatch):
    model = reservoir(ambiguity=dr.LInf(0.1))
    expected = tree_optimum(model)
    fail_from_run(monkeypatch, lambda call: call % 7 == 0)
    results = solve(model, rel_gap=1e-7, lp_solver="highs")
    assert_proves(results, expected)
    assert results.statistics.retries > 0


def test_an_unsolvable_stage_loses_nothing(monkeypatch, tmp_path):
    with (
        monkeypatch.context() as patched,
        pytest.raises(dr.NumericalError, match=r"stage 'week\[\d\]'") as caught,
    ):
        fail_from_run(patched, lambda call: call > 40)
        patched.setattr("pyomo_drmsp.lp.highs.solve_precisely", lambda *_: (FAILED, None))
        solve(reservoir(), lp_solver="highs", upper_bound="none")
    assert caught.value.policy.cut_count > 3
    assert caught.value.policy.simulate(5).feasible.all()
    caught.value.write_lp(tmp_path / "stage.lp")
    text = (tmp_path / "stage.lp").read_text()
    assert all(name in text for name in ("water", "volume", "thermal"))
    highs = highspy.Highs()
    highs.setOptionValue("output_flag", False)
    highs.readModel(str(tmp_path / "stage.lp"))
    assert 6.0 in list(highs.getLp().row_lower_)  # the load, in the user's units


def test_a_false_worst_case_is_not_passed_off_as_a_proof():
    class Moody:
        pick = np.argmax

        def worst_case(self, costs, nominal, outcomes):
            return np.eye(3)[Moody.pick(costs)]

    def turn(record):
        Moody.pick = np.argmin

    with pytest.raises(dr.NumericalError, match="crossed"):
        solve(reservoir(weeks=7, ambiguity=Moody()), rel_gap=0, abs_gap=0, callback=turn)


def test_a_run_that_ends_on_a_limit_still_has_a_bracket():
    model = reservoir(weeks=7, ambiguity=dr.LInf(0.1))
    results = solve(model, iteration_limit=2, rel_gap=0)
    assert ending(results) == "maxIterations"
    assert results.gap < np.inf
    assert_brackets(results, tree_optimum(model))


@both_back_ends
def test_many_huge_penalties_do_not_drown_the_real_costs(lp_solver):
    model, expected = reservoir(ambiguity=dr.LInf(0.1)), tree_optimum(reservoir(ambiguity=dr.LInf(0.1)))
    for week in model.week.values():
        week.cheat = pyo.Var(range(5), within=pyo.NonNegativeReals)
        week.load.set_value(week.hydro + week.thermal + week.short + sum(week.cheat.values()) == 6)
        week.cost.expr += 1e9 * sum(week.cheat.values())
    assert_proves(solve(model, rel_gap=1e-7, lp_solver=lp_solver), expected)


@pytest.mark.parametrize("sparse_from", [0, np.inf], ids=["revised", "tableau"])
def test_a_free_variable_split_in_two_stays_on_the_kernel(sparse_from, monkeypatch):
    monkeypatch.setattr("pyomo_drmsp.lp.kernel.backend.SPARSE_FROM", sparse_from)
    model = reservoir()
    for week in model.week.values():
        week.long, week.owed = pyo.Var(within=pyo.NonNegativeReals), pyo.Var(within=pyo.NonNegativeReals)
        week.position = pyo.Constraint(expr=week.long - week.owed == week.volume - 3)
        week.cost.expr += 0.1 * (week.long - week.owed)
    results = solve(model, rel_gap=1e-7, lp_solver="kernel")
    assert_proves(results, tree_optimum(model))
    assert results.statistics.fallbacks <= results.statistics.lp_solves / 20
