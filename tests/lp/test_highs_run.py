import os
import subprocess
import sys

import highspy
import pyomo.environ as pyo
import pytest

from tests.lp import knapsacks
from tests.modeling import store
from tests.paths import ROOT
from tests.support.checks import assert_brackets, ending, solve

FORKING = """
import os, signal
from tests.lp import knapsacks
from tests.support.checks import solve

def report():
    print(solve(knapsacks.build(), lp_options={"threads": 2}).problem.upper_bound, flush=True)

report()
if os.fork() == 0:
    signal.alarm(120)  # so that a child that hangs does not outlive the test
    report()
    os._exit(0)
os.wait()
report()
"""


@pytest.mark.skipif(not hasattr(os, "fork"), reason="needs fork")
def test_a_forked_child_solves_mips_and_so_does_its_parent():
    done = subprocess.run(
        [sys.executable, "-c", FORKING], cwd=ROOT, capture_output=True, text=True, check=True
    )
    assert [float(line) for line in done.stdout.split()] == pytest.approx([knapsacks.optimum()] * 3)


@pytest.mark.parametrize("workers", [1, 2])
def test_the_number_of_threads_may_change_between_solves(workers):
    for threads in (1, 3):
        results = solve(store.build(), lp_solver="highs", lp_options={"threads": threads}, workers=workers)
        assert ending(results) == "optimal"
        assert_brackets(results, store.Values().optimum)


def test_threads_may_differ_from_those_of_the_users_own_highs():
    highspy.Highs.resetGlobalScheduler(True)
    own = highspy.Highs()
    own.setOptionValue("output_flag", False)
    own.setOptionValue("threads", 2)
    own.minimize(own.addVariable(1, 2))
    assert own.getObjectiveValue() == 1
    results = solve(knapsacks.build(), lp_options={"threads": 1})
    assert results.problem.upper_bound == pytest.approx(knapsacks.optimum())


def test_lps_finish_whatever_the_time_limit():
    results = solve(knapsacks.build(pyo.Reals), lp_solver="highs", lp_options={"time_limit": 0.0})
    assert ending(results) == "optimal"
    assert_brackets(results, solve(knapsacks.build(pyo.Reals)).problem.upper_bound)


@pytest.mark.parametrize("limit", [{"time_limit": 0.0}, {"mip_max_nodes": 0}, {"mip_max_improving_sols": 1}])
def test_a_mip_that_stops_at_a_limit_still_gives_true_bounds(limit):
    results = solve(knapsacks.build(), lp_options=limit, iteration_limit=3)
    assert_brackets(results, knapsacks.optimum())
    assert results.problem.upper_bound - results.problem.lower_bound < 200
    assert results.policy.simulate(3).feasible.all()
