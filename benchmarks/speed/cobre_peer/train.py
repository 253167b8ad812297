"""Trains a case on one thread, and writes what it measured as JSON. It runs in Cobre's own environment.

python train.py CASE.json RESULT.json
"""

import json
import sys
import tempfile
import time
from pathlib import Path
from typing import Any

import cobre
import pyarrow
from pyarrow import parquet


def unpack(files: dict[str, Any], folder: Path) -> None:
    for name, content in files.items():
        path = folder / name
        path.parent.mkdir(parents=True, exist_ok=True)
        if path.suffix == ".json":
            path.write_text(json.dumps(content))
        else:
            columns = {column: pyarrow.array(values, kind) for column, (kind, values) in content.items()}
            parquet.write_table(pyarrow.table(columns), path, compression="none")


def train(folder: Path) -> dict[str, Any]:
    began, ends = time.perf_counter(), []
    study = cobre.Study(folder, threads=1)
    loading = time.perf_counter() - began
    policy = study.train(lambda row: ends.append(row["wall_time_ms"] / 1000))
    solves = parquet.read_table(Path(study.output_dir, "training", "solver", "iterations.parquet"))
    return {
        "version": cobre.__version__,
        "seconds": loading + max(ends),  # without the writing of its policy and reports
        "lower_bound": policy.final_lower_bound,
        "lp_solves": sum(solves["lp_solves"].to_pylist()),
        "pivots": sum(solves["simplex_iterations"].to_pylist()),
    }


if __name__ == "__main__":
    case, result = map(Path, sys.argv[1:])
    with tempfile.TemporaryDirectory() as scratch:
        unpack(json.loads(case.read_text()), Path(scratch))
        result.write_text(json.dumps(train(Path(scratch))))
