import signal
import subprocess
import sys
from argparse import ArgumentTypeError
from pathlib import Path
from unittest.mock import Mock

import numpy as np
import pytest

import pyomo_drmsp as dr
from pyomo_drmsp.cli.values import ambiguity_set
from pyomo_drmsp.solver import DRSDDP
from pyomo_drmsp.solver.options import CONFIG, HABITS
from tests.paths import DATA, needs_data


def optimum(chances):
    demands = np.array([20, 40, 60])
    return min(order - 3 * np.minimum(order, demands) @ chances for order in demands)


def append(text):
    Path("news.py").write_text(Path("news.py").read_text() + text)


def test_a_function_is_solved_and_its_policy_saved(drsddp):
    outcome = drsddp("solve", "news.py", "--json")
    facts = outcome.facts
    assert (outcome.code, facts["termination"], facts["policy"]) == (0, "optimal", "news.policy")
    assert facts["lower_bound"] == pytest.approx(optimum([0.4, 0.4, 0.2]))
    assert facts["first_stage"] == {"order": pytest.approx(40)}
    assert Path("news.policy").is_file()
    assert "a model file may print" in outcome.err


def test_a_finished_model_wins_unless_arguments_are_set(drsddp):
    append("m = build(dr.WorstCase())\nif __name__ == '__main__':\n    raise SystemExit\n")
    assert drsddp("--json", "solve", "news.py").facts["upper_bound"] == pytest.approx(optimum([1, 0, 0]))
    facts = drsddp("solve", "news.py", "--set", "ambiguity=LInf(0.1)", "--json").facts
    assert facts["upper_bound"] == pytest.approx(optimum([0.5, 0.4, 0.1]))


def test_a_written_model_solves_with_the_flags_set(drsddp):
    append("dr.write_model(build(), 'news.sof.json')\n")
    drsddp("solve", "news.py")
    facts = drsddp("solve", "news.sof.json", "--ambiguity", "LInf(0.1)", "--json").facts
    assert facts["lower_bound"] == pytest.approx(optimum([0.5, 0.4, 0.1]))


@needs_data
def test_lattices_and_validation_scenarios(drsddp):
    problem, lattice = (
        DATA / "formats" / name for name in ("electric.problem.json", "electric-tree.lattice.json")
    )
    facts = drsddp("solve", problem, "--lattice", lattice, "--ambiguity", "LInf(0.1)", "--json").facts
    assert facts["lower_bound"] == pytest.approx(407.4, rel=1e-4)
    # It buys 10 at 1 and sells at 1.5; the three scenarios' demands are 10, 14 and 9.
    facts = drsddp("solve", DATA / "formats" / "news_vendor.sof.json", "--json").facts
    assert facts["validation"]["mean"] == pytest.approx(np.mean(1.5 * np.minimum([10, 14, 9], 10) - 10))


@pytest.mark.parametrize(
    ("addition", "flags", "code", "ending"),
    [
        ("", ["--iteration-limit", "0"], 3, "maxIterations"),
        ("", ["--upper-bound", "none", "--iteration-limit", "1e1"], 0, "maxIterations"),
        ("m = build(must_serve=True); m.day[1].order.setub(30)", [], 4, "infeasible"),
        ("m = build(); m.day[1].order.setub(None); m.day[1].cost.expr *= -1", [], 5, "unbounded"),
    ],
)
def test_each_ending_has_its_exit_code_and_valid_json(drsddp, addition, flags, code, ending):
    append(addition)
    outcome = drsddp("solve", "news.py", "--json", *flags)
    assert (outcome.code, outcome.facts["termination"], outcome.facts["upper_bound"]) == (code, ending, None)
    assert Path("news.policy").exists() == (code < 4)


@pytest.mark.parametrize(
    ("mishap", "code", "file"),
    [
        (lambda: signal.raise_signal(signal.SIGINT), 130, "news.policy"),
        (Mock(side_effect=dr.NumericalError("The LP failed.")), 6, "news.policy.partial"),
    ],
)
def test_a_broken_off_run_keeps_its_training(drsddp, monkeypatch, mishap, code, file):
    solve = DRSDDP.solve
    monkeypatch.setattr(DRSDDP, "solve", lambda *a, **k: solve(*a, callback=lambda _: mishap(), **k))
    outcome = drsddp("solve", "news.py", "--upper-bound", "none", "--json")
    assert (outcome.code, outcome.facts["policy"]) == (code, file)
    assert drsddp("simulate", "news.py", file, "--paths", 2).code == 0


def test_help_has_every_solver_option_that_text_can_hold(drsddp, capfd):
    with pytest.raises(SystemExit):
        drsddp("solve", "--help")
    text = capfd.readouterr().out
    absent = {name for name in CONFIG if f"--{name.replace('_', '-')} " not in text}
    assert absent == {"comm", "callback", "tee", "load_solutions", *HABITS}


@pytest.mark.parametrize(
    ("source", "expected"),
    [
        ("x = 1\ny = (\n", "bad.py, line 2: SyntaxError"),
        ("def build():\n    return {}['week']\n", "bad.py, line 2: KeyError"),
        ("import pandas\npandas.read_csv('absent.csv')\n", "bad.py, line 2: FileNotFoundError"),
        ("import sys\nsys.exit(0)\n", "bad.py, line 2: the file exits"),
        ("from news import build as b\nm = b(name=None)\n", "news.py, line 11: "),
        ("x = 1\n", "no Pyomo model"),
        ("def build():\n    pass\n", "returned NoneType"),
        ("def build(folder):\n    pass\n", "--set NAME=VALUE"),
        ("import pyomo.environ as pyo\nm = pyo.ConcreteModel()\n", "declares no stages"),
    ],
)
def test_a_mistake_in_the_model_file_is_placed(drsddp, monkeypatch, source, expected):
    monkeypatch.delitem(sys.modules, "news", raising=False)
    Path("bad.py").write_text(source)
    outcome = drsddp("solve", "bad.py", "--json")
    assert outcome.code == 2
    assert expected in outcome.facts["error"]
    assert expected in outcome.err


@pytest.mark.parametrize(
    ("words", "expected"),
    [
        (["absent.py"], "'absent.py': No such file"),
        (["news.py", "--rel-gap", "tiny"], "rel_gap='tiny'"),
        (["news.py", "--relgap", "1"], "unrecognized"),
        (["news.py", "--name", "biuld"], "Did you mean 'build'"),
        (["news.py", "--ambiguity", "LInf(0.1)"], "for JSON models"),
        (["news.py", "-o", "absent/news.policy"], "cannot be written"),
        (["news.py", "-o", "./news.py"], "is an input"),
        (["news.py", "--checkpoint", "news.py"], "is an input"),
        (["news.py", "-o", "history.csv"], "holds something else"),
    ],
)
def test_a_mistake_in_the_command_harms_no_file(drsddp, words, expected):
    Path("history.csv").write_text("year,inflow\n")
    before = {path: path.read_bytes() for path in Path().iterdir()}
    outcome = drsddp("solve", *words, "--json")
    assert outcome.code == 2
    assert expected in outcome.facts["error"]
    assert {path: path.read_bytes() for path in Path().iterdir()} == before


def test_ambiguity_sets_are_parsed_and_never_run(tmp_path):
    assert ambiguity_set("meancvar(0.5, tail=0.1)") == dr.MeanCVaR(0.5, 0.1)
    assert ambiguity_set("WorstCase") == dr.WorstCase()
    trace = tmp_path / "ran"
    for text in (f"LInf(open('{trace}', 'w'))", "LInf(0.1).radius", "LInf(0.1)(2)", "LInf(-1)", "bind(1)"):
        with pytest.raises(ArgumentTypeError):
            ambiguity_set(text)
    assert not trace.exists()


def test_the_module_runs_as_the_command(drsddp):
    append("import os\nos.write(1, b'as compiled code prints')\n")
    command = [sys.executable, "-m", "pyomo_drmsp", "solve", "news.py", "--json", "--iteration-limit", "0"]
    finished = subprocess.run(command, capture_output=True, text=True)
    assert (finished.returncode, finished.stdout[0]) == (3, "{")
    assert "as compiled code prints" in finished.stderr
