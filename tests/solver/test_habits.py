"""The keywords and commands that Pyomo's users bring from other solvers."""

import io
import json
import logging
import os
import pickle
import re
import subprocess
import sys
import tomllib

import pyomo.environ as pyo
import pytest
from pyomo.common.tempfiles import TempfileManager

import pyomo_drmsp as dr
from tests.modeling import store
from tests.modeling.store_by_time import stock
from tests.paths import ROOT
from tests.support.checks import assert_brackets, ending, solve

BRIEF = {"upper_bound": "none", "iteration_limit": 1}


@pytest.mark.parametrize(
    ("held", "given", "condition"),
    [
        ({}, {"timelimit": 1e-9}, "maxTimeLimit"),
        ({"timelimit": 1e-9}, {}, "maxTimeLimit"),
        ({"time_limit": 1e-9}, {"timelimit": None}, "maxTimeLimit"),
        ({"time_limit": 1e-9}, {"timelimit": 600}, "maxIterations"),
        ({"timelimit": 1e-9}, {"time_limit": 600}, "maxIterations"),
        ({}, {"timelimit": 0}, "maxIterations"),
        ({}, {"options": {"time_limit": 600}, "options_string": "timelimit=1e-9 seed=2"}, "maxTimeLimit"),
        ({}, {"options_string": "time_limit=1e-9", "timelimit": 600}, "maxIterations"),
    ],
)
def test_the_nearest_time_limit_counts_in_either_spelling(held, given, condition):
    solver = pyo.SolverFactory("drsddp", solver_io="lp", **BRIEF)
    solver.options.update(held)
    assert ending(solver.solve(stock(), symbolic_solver_labels=True, **given)) == condition


def test_text_holds_paths_and_dicts(tmp_path):
    solver, path = pyo.SolverFactory("drsddp", **BRIEF), tmp_path / "plan #1.policy"
    solver.set_options(f"""checkpoint='{path}' lp_options="{{'presolve': 'off'}}" """)
    assert solver.options.lp_options == {"presolve": "off"}
    solver.solve(stock())
    assert dr.Policy.load(path).simulate(2).feasible.all()


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"options_string": "rel_gap 0.1"}, "such as 'rel_gap=0.01"),
        ({"options_string": "relgap=0.1"}, "'rel_gap'"),
        ({"timelimit": -1}, "at least 0"),
        ({"warmstart": "plan.policy"}, "warm_start="),
        ({"suffixes": ["duals"]}, "'dual', 'rc'"),
        ({"suffixes": ["rc"]}, "'rc' is no import Suffix"),
        ({"tee": io.BytesIO()}, "text streams"),
        ({"logfile": "absent/run.log"}, "cannot be written"),
        ({"logfile": "."}, "is a folder"),
        ({"logfile": "kept", "guide": "./kept"}, "is also the guide"),
        ({"logfile": "kept", "seed": -1}, "seed"),
    ],
)
def test_a_bad_habit_is_named_and_costs_no_file(options, words, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "kept").write_text("mine")
    m = stock()
    m.rc = pyo.Param(initialize=1)
    with pytest.raises(dr.ModelError, match=words):
        solve(m, **options)
    assert (tmp_path / "kept").read_text() == "mine"


def test_streams_loggers_and_the_logfile_get_the_same_text(tmp_path, capfd, caplog):
    stream, log = io.StringIO(), tmp_path / "run.log"
    log.write_text("an older run")
    with caplog.at_level(logging.INFO, "mine"):
        solve(stock(), tee=[stream, logging.getLogger("mine")], logfile=log, **BRIEF)
    assert stream.getvalue() == log.read_text() == "".join(f"{line}\n" for line in caplog.messages)
    assert re.match(r"4 stages.*lower bound.*maxIterations", stream.getvalue(), re.DOTALL)
    assert capfd.readouterr().out == ""


@pytest.mark.skipif(not os.path.exists("/dev/full"), reason="needs a device that is full")
def test_a_full_disk_costs_only_the_log(caplog):
    assert solve(stock(), logfile="/dev/full", **BRIEF).policy is not None
    assert sum("logfile cannot be written" in line for line in caplog.messages) == 1


def test_kept_files_and_timing_are_printed(tmp_path, capfd, request):
    # Pyomo's manager is a proxy, from which monkeypatch would delete the attribute afterwards.
    request.addfinalizer(lambda: setattr(TempfileManager, "tempdir", None))
    TempfileManager.tempdir = str(tmp_path)
    results = solve(stock(), keepfiles=True, report_timing=True, **BRIEF)
    text = capfd.readouterr().out
    log, policy = (tmp_path / name for name in re.findall("file: '(.*)'", text))
    assert log.parent.parent == tmp_path and "lower bound" in log.read_text() and "lower bound" not in text
    assert dr.Policy.load(policy).cuts(1).equals(results.policy.cuts(1))
    assert f"{results.statistics.seconds.total:6.2f} seconds required for the solver" in text


def test_warmstart_keeps_only_cuts_that_hold():
    solver = pyo.SolverFactory("drsddp")
    solver.solve(store.build(), warmstart=True)
    optimum, copied = store.Values().optimum, pickle.loads(pickle.dumps(solver))
    assert copied.solve(store.build(), warmstart=True, **BRIEF).problem.lower_bound < optimum * (1 - 1e-4)
    assert solver.solve(store.build(), warmstart=True, **BRIEF).problem.lower_bound > optimum * (1 - 1e-4)
    assert_brackets(solver.solve(store.build(radius=0), warmstart=True), store.Values(radius=0).optimum)
    assert solver.solve(store.build(), **BRIEF).problem.lower_bound < optimum * (1 - 1e-4)


def test_suffixes_are_declared_and_filled():
    m, later = stock(), stock()
    m.most = pyo.Constraint(expr=m.buy[1] <= 50)
    solve(m, suffixes=[".*"])
    assert (m.dual[m.balance[1]], m.rc[m.buy[1]]) == pytest.approx((-store.PRICES[0], 0))
    assert m.slack[m.most] == pytest.approx(50 - m.buy[1].value) and m.balance[2] not in m.dual
    results = solve(later, suffixes=["dual"], load_solutions=False)
    assert later.component("dual") is None
    assert results.solution(0).constraint["balance[1]"] == {"Dual": pytest.approx(-store.PRICES[0])}


def test_results_show_true_counts_and_tell_a_sample_from_a_proof():
    m = stock()
    m.buy[1].domain = pyo.NonNegativeIntegers
    proved, sampled = solve(m), solve(stock(), upper_bound="statistical", confidence=0.9)
    lines = ["variables: 9", "integer variables: 1", "constraints: 4", "stages: 4", f"Gap: {proved.gap}"]
    for line in [*lines, f"Iterations: {len(proved.log)}", f"Lp solves: {proved.statistics.lp_solves}"]:
        assert f"{line}\n" in str(proved)
    assert "Statistical bound" not in str(proved) + proved._repr_html_()
    assert f"Statistical bound: {sampled.statistical_bound}\n" in str(sampled)
    shown = re.sub("<.*?>", "|", sampled._repr_html_())
    assert "Proved gap||none" in shown and "with 90% confidence" in shown


def test_the_pyomo_command_finds_the_solver(tmp_path):
    """The entry points are those of pyproject.toml, laid out as an installation would."""
    groups = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["entry-points"]
    (record := tmp_path / "plugin-1.dist-info").mkdir()
    (record / "METADATA").write_text("Name: plugin\nVersion: 1\n")
    entries = "".join(f"{name} = {target}\n" for name, target in groups["pyomo.command"].items())
    (record / "entry_points.txt").write_text(f"[pyomo.command]\n{entries}")
    (tmp_path / "shop.py").write_text("from tests.modeling.store_by_time import stock\nmodel = stock()\n")
    flags = ["--solver-options=rel_gap=1e-6 checkpoint=shop.policy", "--solver-suffix=dual", "--summary"]
    command = ["solve", "shop.py", "--solver=drsddp", "--results-format=json", *flags]
    subprocess.run(
        [sys.executable, "-m", "pyomo.scripting.pyomo_main", *command],
        cwd=tmp_path,
        env=os.environ | {"PYTHONPATH": str(ROOT)},
        check=True,
    )
    written = json.loads((tmp_path / "results.json").read_text())
    assert written["Problem"][0]["Upper bound"] == pytest.approx(store.Values().optimum)
    first = dr.Policy.load(tmp_path / "shop.policy").start().step()
    assert written["Solution"][1]["Variable"]["buy[1]"]["Value"] == pytest.approx(first["buy"])
    assert written["Solution"][1]["Constraint"]["balance[1]"]["Dual"] == pytest.approx(-store.PRICES[0])
