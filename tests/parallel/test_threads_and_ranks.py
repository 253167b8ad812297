"""The same bounds, bit for bit, from any number of threads or real MPI processes on this machine."""

import importlib.util
import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from models import cascade
from tests.parallel.job import bounds
from tests.paths import ROOT
from tests.support.checks import seeds, solve

MPIEXEC = shutil.which(
    "mpiexec", path=os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
)
needs_mpi = pytest.mark.skipif(
    not (MPIEXEC and importlib.util.find_spec("mpi4py")), reason="MPI is not installed"
)


@pytest.fixture(scope="module")
def alone():
    return bounds()


def launch(ranks, task, folder):
    command = [MPIEXEC, "-n", str(ranks), sys.executable, "-m", "tests.parallel.job", task, str(folder)]
    return subprocess.run(command, cwd=ROOT, capture_output=True, text=True, timeout=240)


@pytest.mark.parametrize("workers", [5 - 3 * k for k in seeds(1, 2)])
def test_threads(workers, alone):
    assert bounds(workers=workers) == alone


def test_an_error_in_a_thread_reaches_the_user():
    class Broken:
        calls = 0

        def worst_case(self, costs, nominal, outcomes):
            Broken.calls += 1
            if Broken.calls > 1500:
                raise ZeroDivisionError("the user's own")
            return nominal

    model = cascade.build(2, months=36)
    for month in list(model.month.values())[1:]:
        month.noise.ambiguity = Broken()
    with pytest.raises(ZeroDivisionError, match="the user's own"):
        solve(model, workers=3, upper_bound="none")


@needs_mpi
@pytest.mark.parametrize("ranks", [3 - k for k in seeds(1, 2)])
def test_ranks(ranks, alone, tmp_path):
    job = launch(ranks, "bounds", tmp_path)
    assert job.returncode == 0, job.stderr
    for rank in range(ranks):
        assert json.loads((tmp_path / f"{rank}.json").read_text()) == alone


@needs_mpi
def test_ranks_stop_together_and_only_the_first_reports(tmp_path):
    job = launch(2, "limit", tmp_path)
    assert job.returncode == 0, job.stderr
    first, second = (json.loads((tmp_path / f"{rank}.json").read_text()) for rank in range(2))
    assert first == second
    assert first[0] == "maxTimeLimit"
    assert job.stdout.count("maxTimeLimit") == 1
    assert [path.name for path in tmp_path.glob("*.policy")] == ["0.policy"]


@needs_mpi
@pytest.mark.parametrize(("task", "words"), [("crash", "ZeroDivisionError"), ("differ", "different models")])
def test_a_failing_rank_ends_the_job(task, words, tmp_path):
    job = launch(2, task, tmp_path)
    assert job.returncode != 0
    assert words in job.stderr
