"""One run of Cobre, in a process of its own."""

import json
import subprocess
import sys
import tempfile
from collections.abc import Sequence
from pathlib import Path

import pandas as pd

from benchmarks.speed.cobre_peer.case import case_files
from benchmarks.speed.cobre_peer.environment import cobre_python, isolated
from benchmarks.speed.measure import ONE_THREAD


def measure_cobre(folder: str | Path, months: int, years: Sequence[int], iterations: int) -> pd.Series:
    """Raises `Unavailable` where Cobre cannot be installed."""
    files = case_files(folder, months, years, iterations)
    with tempfile.TemporaryDirectory() as scratch:
        case, result = Path(scratch, "case.json"), Path(scratch, "result.json")
        case.write_text(json.dumps(files))
        command = [cobre_python(), Path(__file__).with_name("train.py"), case, result]
        subprocess.run(command, stdout=sys.stderr, check=True, env={**isolated(), **ONE_THREAD})
        return pd.Series(json.loads(result.read_text()))
