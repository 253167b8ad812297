"""What a Pyomo solver's answers are used for, and what happens when it cannot give them."""

import pyomo.environ as pyo
import pytest

import pyomo_drmsp as dr
from tests.lp import knapsacks
from tests.modeling import store
from tests.support.checks import FOREIGN, assert_brackets, assert_proves, require, solve

GAPS = {"appsi_highs": "mip_rel_gap", "gurobi_persistent": "mipgap", "glpk": "mipgap"}


def run(name, options):
    require(name)
    return solve(knapsacks.build(), lp_solver=name, lp_options=options, iteration_limit=2, upper_bound="none")


def assert_is_used(results, gap):
    """A second solve by HiGHS would show as a fallback, and a bound from the incumbent as a false one."""
    assert results.statistics.fallbacks == 0
    assert_brackets(results, knapsacks.optimum())
    assert results.problem.lower_bound >= (1 + gap) * knapsacks.optimum()


@pytest.mark.parametrize("name", FOREIGN)
def test_a_mip_answer_at_the_users_gap_is_used_with_its_dual_bound(name):
    results = run(name, {GAPS[name]: 0.2})
    assert_is_used(results, 0.25)
    assert results.problem.lower_bound < run(name, {}).problem.lower_bound - 0.01  # it did stop early


def test_a_mip_answer_at_a_limit_is_used():
    assert_is_used(run("gurobi_persistent", {"NodeLimit": 1, "Cuts": 0}), 0.25)


@pytest.mark.parametrize("name", FOREIGN)
def test_without_a_gap_of_the_users_mips_are_exact(name):
    require(name)
    m = knapsacks.build()
    m.stage[2].large = pyo.Var(within=pyo.Integers, bounds=(1, 2))  # the usual 1e-4 of this hides the rest
    m.stage[2].cost.set_value(m.stage[2].cost.expr + 1e6 * m.stage[2].large)
    results = solve(m, lp_solver=name, rel_gap=1e-9, iteration_limit=10)
    assert results.statistics.fallbacks == 0
    assert results.problem.lower_bound - 1e6 == pytest.approx(knapsacks.optimum(), abs=0.01)


def test_many_fallbacks_are_told_once_with_their_cause(caplog):
    results = solve(knapsacks.build(), lp_solver="appsi_highs", lp_options={"time_limit": 0.0})
    assert_proves(results, knapsacks.optimum())
    assert (
        caplog.text.count("MIPs again, mostly because lp_solver 'appsi_highs' ended with 'maxTimeLimit'") == 1
    )


def test_infeasible_stages_are_no_fault_of_the_solver(caplog):
    m = store.build()
    for t in (2, 3, 4):
        m.week[t].buy.setub(1.7)
    assert solve(m, lp_solver="appsi_highs").statistics.fallbacks >= 5
    assert "again" not in caplog.text


@pytest.fixture
def flawed():
    """Registers HiGHS under another name, with a change to each of its results."""
    names = []

    def register(flaw):
        class Flawed:
            def __init__(self):
                self._solver = pyo.SolverFactory("appsi_highs")
                self.options, self.available = {}, self._solver.available

            def solve(self, model, **arguments):
                results = self._solver.solve(model, options=self.options, **arguments)
                flaw(model, results)
                return results

        names.append(flaw.__name__)
        pyo.SolverFactory.register(flaw.__name__, "")(Flawed)
        return flaw.__name__

    yield register
    for name in names:
        pyo.SolverFactory.unregister(name)


def omits_duals(model, results):
    for solution in results.solution:
        solution.constraint.clear()


def raises_for_duals(model, results):
    if hasattr(model, "dual"):
        raise NotImplementedError("get_duals")


def omits_bounds(model, results):
    results.problem.lower_bound = None


@pytest.mark.parametrize("flaw", [omits_duals, raises_for_duals])
def test_a_solver_without_duals_is_refused_for_lps_and_used_for_mips(flaw, flawed):
    name = flawed(flaw)
    with pytest.raises(dr.ModelError, match=f"'{name}' gives no duals"):
        solve(store.build(), lp_solver=name, callback=lambda _: pytest.fail("it trained"))
    m = knapsacks.build()
    results = solve(m, lp_solver=name, lp_options={"mip_rel_gap": 0})
    assert_proves(results, knapsacks.optimum())
    assert (results.statistics.fallbacks, results.statistics.backends) == (0, {name: 2})
    m.stage[1].extra.domain = pyo.Reals
    assert solve(m, lp_solver=name, iteration_limit=1).statistics.backends == {"highs": 1, name: 1}


def test_a_mip_answer_without_a_bound_is_not_used(flawed, caplog):
    results = solve(knapsacks.build(), lp_solver=flawed(omits_bounds), lp_options={"mip_rel_gap": 0.2})
    assert_proves(results, knapsacks.optimum())
    assert "and no dual bound" in caplog.text


def test_options_that_a_solver_rejects_are_reported_before_training():
    require("gurobi_persistent")
    with pytest.raises(
        dr.ModelError, match=r"'gurobi_persistent' fails on a tiny LP with lp_options=.*NoSuch"
    ):
        solve(store.build(), lp_solver="gurobi", lp_options={"NoSuch": 1})


def test_a_solver_of_other_problems_is_refused():
    with pytest.raises(dr.ModelError, match=r"'scipy\.root' fails on a tiny MIP"):
        solve(knapsacks.build(), lp_solver="scipy.root")
