import copy
import json
import pickle
import subprocess
import sys

import numpy as np
import pandas as pd
import pyomo.environ as pyo
import pytest

import pyomo_drmsp as dr
from tests.modeling import store
from tests.paths import ROOT
from tests.support.checks import assert_brackets, ending, solve

ENDLESS = {"upper_bound": "none"}  # without a proof, only a limit ends the run


def by_attribute(m):
    with pyo.SolverFactory("drsddp") as solver:
        solver.options.iteration_limit, solver.options["upper_bound"] = 2, "none"
        return solver.solve(m)


@pytest.mark.parametrize(
    "way",
    [
        lambda m: solve(m, iteration_limit=2, **ENDLESS),
        lambda m: solve(m, options={"iteration_limit": 2, **ENDLESS}),
        lambda m: pyo.SolverFactory("drsddp", iteration_limit=2, **ENDLESS).solve(m),
        lambda m: pyo.SolverFactory("drsddp", options={"iteration_limit": 2, **ENDLESS}).solve(m),
        lambda m: pyo.SolverFactory("drsddp", iteration_limit=5, **ENDLESS).solve(m, iteration_limit=2),
        by_attribute,
    ],
)
def test_every_way_to_pass_an_option(way):
    results = way(store.build())
    assert (ending(results), len(results.log)) == ("maxIterations", 2)
    assert results.problem.upper_bound == results.gap == np.inf


def test_options_of_one_solve_do_not_stay():
    solver = pyo.SolverFactory("drsddp")
    solver.solve(store.build(), options={"iteration_limit": 1}, **ENDLESS)
    assert ending(solver.solve(store.build())) == "optimal"


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"iterations_limit": 3}, "'iteration_limit'"),
        ({"iteration_limit": 2.5}, "iteration_limit=2.5"),
        ({"rel_gap": float("nan")}, "rel_gap=nan"),
        ({"cuts": "double"}, "'paper'"),
        ({"tee": "perhaps"}, "tee="),
        ({"lp_solver": "kernal"}, "'kernel'"),
        ({"lp_options": {"no_such": 1}}, "no_such"),
        ({"options": "rel_gap=0.1"}, "must be a dict"),
    ],
)
def test_a_bad_option_is_named(options, words):
    with pytest.raises(dr.ModelError, match=words):
        pyo.SolverFactory("drsddp", **options).solve(store.build())


def test_only_tee_prints(capfd):
    solve(store.build())
    assert capfd.readouterr() == ("", "")
    results = solve(store.build(), tee=True)
    *_, last_row, verdict = capfd.readouterr().out.splitlines()
    assert float(last_row.split()[1]) == pytest.approx(results.problem.lower_bound)
    assert verdict.startswith("optimal")


def test_the_callback_sees_the_log_and_can_stop():
    seen = []
    results = solve(store.build(), callback=lambda r: seen.append(r) or r.iteration == 3, **ENDLESS)
    assert ending(results) == "userInterrupt"
    pd.testing.assert_frame_equal(results.log, pd.DataFrame(seen))
    assert results.log.seconds.is_monotonic_increasing and (results.log.lp_solves.diff()[1:] > 0).all()


def test_a_failing_callback_leaves_the_model_as_it_was():
    m = store.build()
    before = store.printed(m)
    with pytest.raises(ZeroDivisionError):
        solve(m, callback=lambda _: 1 / 0)
    assert store.printed(m) == before


def test_results_print_as_pyomos_do(tmp_path):
    m = store.build()
    results = solve(m)
    assert pyo.check_optimal_termination(results) and "Termination condition: optimal" in str(results)
    results.write(filename=str(tmp_path / "results.json"), format="json")
    written = json.loads((tmp_path / "results.json").read_text())
    assert written["Problem"][0]["Lower bound"] == pytest.approx(store.Values().optimum, rel=1e-4)
    statistics = json.loads(json.dumps(results.statistics))
    assert statistics["lp_solves"] >= results.log.lp_solves.iloc[-1] > 0
    assert {"pivots", "fallbacks", "retries"} <= statistics.keys()
    assert sum(statistics["seconds"].values()) <= 2 * statistics["seconds"]["total"]


def test_values_can_be_loaded_later():
    m, loaded = store.build(), store.build()
    results = solve(m, load_solutions=False)
    assert m.week[1].buy.value is None
    m.solutions.load_from(results)
    solve(loaded)
    assert m.week[1].buy.value == loaded.week[1].buy.value > 0


def test_results_copy_and_pickle():
    results = solve(store.build())
    assert copy.deepcopy(results).policy is results.policy
    again = pickle.loads(pickle.dumps(results))
    assert again.log.equals(results.log) and again.statistics == results.statistics
    assert (again.problem.upper_bound, again.gap) == (results.problem.upper_bound, results.gap)
    assert again.policy.simulate(20, record="all").equals(results.policy.simulate(20, record="all"))


@pytest.mark.parametrize(
    ("limit", "condition"), [("iteration_limit", "maxIterations"), ("time_limit", "maxTimeLimit")]
)
@pytest.mark.parametrize("sign", [1, -1])
def test_a_limit_of_zero_still_gives_a_bracket_and_a_policy(limit, condition, sign, tmp_path):
    m = store.build(sign=sign)
    results = solve(m, tee=True, **{limit: 0})
    assert ending(results) == condition
    assert_brackets(results, sign * store.Values().optimum)
    assert m.week[1].buy.value >= store.DEMAND - store.START
    results.policy.save(tmp_path / "policy")
    assert dr.Policy.load(tmp_path / "policy", m).simulate(3).feasible.all()


def test_the_seed_decides_the_run():
    from models import inventory

    def bounds(seed):
        return solve(inventory.build(5), seed=seed, iteration_limit=6, **ENDLESS).log.lower_bound.tolist()

    assert bounds(1) == bounds(1) != bounds(2)


def test_a_toy_loads_neither_numba_nor_matplotlib():
    program = (
        "import sys; from models.inventory import build, pyo;"
        "pyo.SolverFactory('drsddp').solve(build(3)).policy.simulate(10);"
        "print({'numba', 'matplotlib'} & set(sys.modules))"
    )
    done = subprocess.run(
        [sys.executable, "-c", program], cwd=ROOT, capture_output=True, text=True, check=True
    )
    assert done.stdout.strip() == "set()"
