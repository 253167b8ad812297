"""The zip of `header.json`, `model.json` and arrays: writing it, and reading it without trusting it."""

from __future__ import annotations

import io
import json
import tokenize
import zipfile
import zlib
from os import PathLike
from typing import IO, Any
from weakref import WeakKeyDictionary

import numpy as np
import pandas as pd

from pyomo_drmsp.atomic import replacing
from pyomo_drmsp.errors import PolicyFileError
from pyomo_drmsp.lp.choice import OWN_BACKENDS
from pyomo_drmsp.lp.members import FUTURE, WEIGHT
from pyomo_drmsp.policy.storage.packing import Packer, Unpacker, count, require, texts
from pyomo_drmsp.policy.storage.stages import packed_model, unpacked_model
from pyomo_drmsp.policy.storage.stored import (
    FORMAT,
    LOG_COLUMNS,
    VERSION,
    StoredPolicy,
    layout_of,
    table_widths,
)
from pyomo_drmsp.problem import Problem

# What the libraries raise on bytes that are not what they should be.
_DAMAGE = (
    zipfile.BadZipFile,
    zlib.error,
    tokenize.TokenError,
    ArithmeticError,
    EOFError,
    LookupError,
    OSError,
    RuntimeError,
    TypeError,
    ValueError,
)

# Checkpoints write the same model again and again.
_PACKED: WeakKeyDictionary[Problem, tuple[str, dict[str, np.ndarray]]] = WeakKeyDictionary()


def write(path: str | PathLike[str], stored: StoredPolicy) -> None:
    with replacing(path, "The policy") as file:
        write_to(file, stored)


def write_to(file: IO[bytes], stored: StoredPolicy) -> None:
    assert stored.problem is not None
    header = {**stored.header, "log": list(stored.log.columns)}
    if stored.problem not in _PACKED:
        entry = packed_model(stored.problem, stored.expressions, packer := Packer())
        _PACKED[stored.problem] = json.dumps(entry, separators=(",", ":")), packer.vectors()
    model, vectors = _PACKED[stored.problem]
    arrays = {
        name: stored.arrays[name].astype(kind, copy=False) for name, (kind, _) in layout_of(header).items()
    }
    arrays.update(vectors, log=np.ascontiguousarray(stored.log.to_numpy(float), dtype="<f8"))
    with zipfile.ZipFile(file, "w") as archive:
        # A ZipInfo carries a fixed date, so that equal policies give equal files.
        archive.writestr(zipfile.ZipInfo("header.json"), json.dumps(header, indent=1))
        archive.writestr(zipfile.ZipInfo("model.json"), model)
        for name, array in arrays.items():
            with archive.open(zipfile.ZipInfo(f"{name}.npy"), "w", force_zip64=True) as member:
                np.save(member, array, allow_pickle=False)


def read(path: str | PathLike[str]) -> StoredPolicy:
    with open(path, "rb") as file:
        return read_from(file, f"'{path}'")


def read_from(file: IO[bytes], source: str) -> StoredPolicy:
    try:
        with zipfile.ZipFile(file) as archive:
            return _read_zip(archive, source)
    except PolicyFileError:
        raise
    except _DAMAGE:
        raise PolicyFileError(
            f"{source} is not a policy file, or is truncated or damaged. Use a file that Policy.save or "
            "checkpoint= wrote."
        ) from None


def _read_zip(archive: zipfile.ZipFile, source: str) -> StoredPolicy:
    def array(name: str) -> np.ndarray:
        return np.lib.format.read_array(io.BytesIO(archive.read(f"{name}.npy")), allow_pickle=False)

    header = json.loads(archive.read("header.json"))
    _check_header(header, source)
    log = pd.DataFrame(array("log"), columns=header.get("log", LOG_COLUMNS))
    log = log.astype({name: int for name in ("iteration", "lp_solves") if name in log})
    stored = StoredPolicy(header, {name: array(name) for name in layout_of(header)}, log, source)
    _check_tables(stored)
    if header["version"] >= 3:
        model = json.loads(archive.read("model.json"))
        stored.problem, stored.expressions = unpacked_model(model, Unpacker(array))
        for entry, stage in zip(header["stages"], stored.problem.stages, strict=True):
            require((entry["states"], len(entry["cuts"])) == (stage.names.states, stage.nodes))
            require(entry.get("risk_states", 0) == 2 * (stage.risk_terms is not None))
    return stored


def _check_tables(stored: StoredPolicy) -> None:
    header, arrays, layout = stored.header, stored.arrays, layout_of(stored.header)
    for name, (kind, length) in layout.items():
        require(
            (arrays[name].dtype, arrays[name].shape) == (kind, (length,)) and not np.isnan(arrays[name]).any()
        )
    require(all(np.isfinite(arrays[table]).all() for table in table_widths(header) if table != "cells"))
    if header.get("has_cells"):
        for entry in header["stages"]:
            require(
                set(entry["cells"]) <= {2}
                and len(entry["lifted"]) == len(entry["cells"]) * len(entry["cuts"])
            )
        require(all((cell[0] <= cell[1]).all() for _, _, cell in stored.tables("cells")))
        require(all(np.isin(cuts[FUTURE], (0.0, -1.0)).all() for _, _, cuts in stored.tables("lifted")))
    require(all(np.isin(cuts[FUTURE], (0.0, -1.0)).all() for _, _, cuts in stored.tables("cuts")))
    for table, weight in (("vertices", 1.0), ("rays", 0.0)) if header.get("proof") else ():
        require(all((rows[WEIGHT] == weight).all() for _, _, rows in stored.tables(table)))


def _check_header(header: Any, source: str) -> None:
    require(header["format"] == FORMAT and count(header["version"]) >= 1)
    if header["version"] > VERSION:
        raise PolicyFileError(
            f"{source} has format version {header['version']}, and this release reads up to "
            f"version {VERSION}. Upgrade pyomo-drmsp."
        )
    require(isinstance(header["has_u"], bool) and isinstance(header["stages"], list))
    for stage in header["stages"]:
        require(isinstance(stage["fingerprint"], str if header["version"] == 1 else dict))
        texts(stage["states"])
    if header["version"] >= 3:
        require(header["lp_solver"] in OWN_BACKENDS and texts(header["log"])[:3] == LOG_COLUMNS)
    require(all(("vertices" in stage) == ("proof" in header) for stage in header["stages"]))
    if "proof" in header:
        proof = header["proof"]
        require(isinstance(proof["picks_one"], bool) and isinstance(proof["fingerprint"], dict))
        require(np.isfinite(proof["bound"]) and 0 <= proof["slack"] < np.inf)
        require(all(len(s["rays"]) == 1 and len(s["vertices"]) == len(s["cuts"]) for s in header["stages"]))
        bytes.fromhex(proof["grids"])
