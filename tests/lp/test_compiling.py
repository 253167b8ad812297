"""Compiled code is cached somewhere, whichever folders cannot be written."""

import os
import subprocess
import sys

import pytest

from tests.paths import ROOT

PROGRAM = """
from pyomo_drmsp.lp.kernel.compiling import entry_point

def double(number):
    return 2 * number

print(entry_point(double, "int64(int64)")(21))
"""


@pytest.mark.skipif(sys.platform != "linux", reason="the user's cache folder is Linux's")
@pytest.mark.parametrize("cache_folder", ["home", "temporary"])
def test_the_second_run_compiles_nothing(cache_folder, tmp_path):
    (tmp_path / "program.py").write_text(PROGRAM)
    (tmp_path / "temporary").mkdir()
    # Root ignores permissions, but nobody can make a folder where a file is.
    (tmp_path / "__pycache__").touch()
    if cache_folder == "temporary":
        (tmp_path / "home").touch()
    environment = {
        **os.environ,
        "PYTHONPATH": str(ROOT),
        "XDG_CACHE_HOME": str(tmp_path / "home"),
        "TMPDIR": str(tmp_path / "temporary"),
        "NUMBA_CACHE_DIR": "",
    }
    first, second = (
        subprocess.run(
            [sys.executable, "program.py"], cwd=tmp_path, env=environment, capture_output=True, text=True
        )
        for _ in range(2)
    )
    assert first.stdout == second.stdout == "42\n"
    assert "compiling the LP kernel" in first.stderr
    assert "compiling" not in second.stderr
    assert list((tmp_path / cache_folder).rglob("*.nbi"))


INTERRUPTED = """
import signal

from pyomo_drmsp.lp.kernel import compiling, solve

compiling._PATIENCE = 0.0
signal.signal(signal.SIGINT, lambda *_: print("heard"))  # like a run's, which waits for a safe place
start = compiling._Attendant.on_start


def press(self, event):
    compiling._Attendant.on_start = start
    signal.raise_signal(signal.SIGINT)


compiling._Attendant.on_start = press
try:
    solve.solver_callback()
except KeyboardInterrupt:
    print("stopped")
"""


def test_ctrl_c_ends_a_compilation(tmp_path):
    environment = {**os.environ, "PYTHONPATH": str(ROOT), "NUMBA_CACHE_DIR": str(tmp_path)}
    run = subprocess.run([sys.executable, "-c", INTERRUPTED], env=environment, capture_output=True, text=True)
    assert run.stdout == "heard\nstopped\n", run.stderr
