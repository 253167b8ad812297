"""The policy file: a zip of `header.json` and arrays. docs/policy-files.md describes it.

Files that users hold must open in every later release. So a change to what is written, or to what
`fingerprints` hashes, needs a new VERSION and a reader for the old one. All is in the user's units.
"""

from __future__ import annotations

import io
import json
import tokenize
import zipfile
import zlib
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from os import PathLike
from typing import Any

import numpy as np
import pandas as pd

from pyomo_drmsp.arrays import Floats
from pyomo_drmsp.atomic import replacing
from pyomo_drmsp.errors import PolicyFileError
from pyomo_drmsp.lp.members import (
    FUTURE,
    INTERCEPT,
    STATES,
    WEIGHT,
    is_feasibility_cut,
    vertices_of,
)
from pyomo_drmsp.policy.fingerprint import Fingerprint, differences, fingerprints, first_stage
from pyomo_drmsp.policy.matching import matched
from pyomo_drmsp.policy.validity import domains
from pyomo_drmsp.problem import Problem
from pyomo_drmsp.sddp.cut_model import CutModel, with_u, without_u
from pyomo_drmsp.sddp.hull_model import HullModel, Proof
from pyomo_drmsp.sddp.risk_states import with_risk_states

FORMAT, VERSION = "pyomo-drmsp policy", 2
LOG_COLUMNS = ["iteration", "lower_bound", "upper_bound"]

# What the libraries raise on bytes that are not what they should be.
_DAMAGE = (
    zipfile.BadZipFile,
    zlib.error,
    tokenize.TokenError,
    EOFError,
    LookupError,
    OSError,
    RuntimeError,
    TypeError,
    ValueError,
)


def _table_widths(header: dict[str, Any]) -> dict[str, int]:
    """The tables, and how many numbers a row of each has beside one for each state.

    A table has rows for each stage and node. Each stage's entry counts them, under the table's name.
    """
    return {"cuts": header["has_u"] + 2, **({"vertices": 2, "rays": 2} if header.get("proof") else {})}


def _width(entry: dict[str, Any], table: str, extra: int) -> int:
    return len(entry["states"]) + extra + (0 if table == "cuts" else _count(entry.get("risk_states", 0)))


def _layout(header: dict[str, Any]) -> dict[str, tuple[str, int]]:
    """The type and length of each vector in the file."""
    stages = header["stages"]
    layout = {
        name: ("<f8", sum(sum(map(_count, s[name])) * _width(s, name, extra) for s in stages))
        for name, extra in _table_widths(header).items()
    }
    if header["version"] >= 2:
        layout["domains"] = ("<f8", 3 * sum(len(stage["states"]) for stage in stages[:-1]))
        layout["grids"] = ("u1", sum(_count(stage["grids"]) for stage in stages))
    return layout


@dataclass
class StoredPolicy:
    """Cuts in the user's units, with what identifies the model that they are true of."""

    header: dict[str, Any]
    arrays: dict[str, np.ndarray]
    log: pd.DataFrame
    source: str = "the policy"

    @property
    def cuts(self) -> Floats:
        return self.arrays["cuts"]

    @classmethod
    def of(cls, model: CutModel, log: pd.DataFrame) -> StoredPolicy:
        problem, prints = model.problem, fingerprints(model.problem)
        stages = [
            {"name": s.names.block, "fingerprint": p.digests, "grids": len(p.grids), "states": s.names.states}
            for s, p in zip(problem.stages, prints, strict=True)
        ]
        has_u = model.has_u or problem.has_risk_terms
        for entry, stage in zip(stages, problem.stages, strict=True):
            entry.update({} if stage.risk_terms is None else {"risk_states": 2})
        header = {"format": FORMAT, "version": VERSION, "has_u": has_u, "stages": stages}
        arrays: dict[str, np.ndarray] = {
            "domains": np.concatenate(domains(problem)).ravel(),
            "grids": np.frombuffer(b"".join(each.grids for each in prints), np.uint8),
        }

        def in_users_units(edge: int, node: int) -> Floats:
            cuts = _normalised(model.cuts(edge, node) * model.unit_factors(edge))
            return cuts if has_u else without_u(cuts)

        stored = cls(header, arrays, log)
        stored._put(
            "cuts",
            (
                [in_users_units(edge, node) for node in range(pool.nodes)]
                for edge, pool in enumerate(model.pools[1:], 1)
            ),
        )
        if model.proof is not None:
            stored._put_proof(model.proof)
        return stored

    def _put_proof(self, proof: Proof) -> None:
        hulls, first = proof.hulls, first_stage(proof.hulls.problem)
        objective_scale, edges = abs(hulls.problem.objective_scale), range(1, len(hulls.pools))
        self.header["proof"] = {
            "bound": float(proof.bound * objective_scale),
            "slack": float(proof.slack * objective_scale),
            "picks_one": hulls.picks_one,
            "fingerprint": first.digests,
            "grids": first.grids.hex(),
        }
        units = {edge: _vertex_units(hulls.problem, edge) for edge in edges}
        self._put("rays", ([hulls.rays[edge] * units[edge]] for edge in edges))
        self._put(
            "vertices",
            ([hulls.vertices(k, node) * units[k] for node in range(hulls.pools[k].nodes)] for k in edges),
        )

    def proof_for(self, problem: Problem) -> Proof | None:
        """None if there is none, or if the first stage is not the one that it was made for."""
        entry, objective_scale = self.header.get("proof"), abs(problem.objective_scale)
        if not entry:
            return None
        first = Fingerprint(entry["fingerprint"], bytes.fromhex(entry["grids"]))
        if next(differences(problem, [first], with_first=True)):
            return None
        rays = [rows / _vertex_units(problem, edge) for edge, _, rows in self._rows("rays")]
        hulls = HullModel(problem, [np.empty((0, 2)), *rays], entry["picks_one"])
        for edge, node, vertices in self._rows("vertices"):
            if edge < len(problem.edges):
                hulls.add_vertices(edge, node, vertices / _vertex_units(problem, edge))
        return Proof(hulls, entry["bound"] / objective_scale, entry["slack"] / objective_scale)

    def restore(self, problem: Problem, needs_u: bool = False) -> CutModel:
        model = CutModel(
            matched(problem, self.header, self.arrays, self.source), self.header["has_u"] or needs_u
        )
        for edge, node, cuts in self._rows("cuts"):
            scaled = (cuts if self.header["has_u"] else with_u(cuts)) / model.unit_factors(edge)
            model.pools[edge].add(node, model.for_pool(edge, _normalised(scaled)))
        return model

    def _put(self, table: str, by_stage: Iterable[list[Floats]]) -> None:
        """For each stage, one matrix a node."""
        numbers = [np.empty(0)]
        for entry, by_node in zip(self.header["stages"], by_stage, strict=True):
            entry[table] = [len(rows) for rows in by_node]
            numbers += [rows.ravel() for rows in by_node]
        self.arrays[table] = np.concatenate(numbers)

    def _rows(self, table: str) -> Iterator[tuple[int, int, Floats]]:
        """The edge that leaves each stage, each of its nodes, and that node's matrix."""
        start, extra = 0, _table_widths(self.header)[table]
        for edge, entry in enumerate(self.header["stages"], 1):
            width = _width(entry, table, extra)
            for node, count in enumerate(entry[table]):
                yield edge, node, self.arrays[table][start : start + count * width].reshape(count, width)
                start += count * width


def _vertex_units(problem: Problem, edge: int) -> Floats:
    stage = problem.left_by(edge)
    return vertices_of(stage.scale[with_risk_states(stage).outgoing], 1.0, abs(problem.objective_scale))


def _normalised(cuts: Floats) -> Floats:
    """Feasibility cuts get a largest slope near 1, as tolerances expect, whatever units they were made in.

    The factor is a power of two, which changes no digit.
    """
    rows = np.flatnonzero(is_feasibility_cut(cuts))
    size = np.abs(cuts[rows][STATES]).max(axis=1, initial=0.0)
    fraction, exponent = np.frexp(np.where(size > 0, size, np.abs(cuts[rows][INTERCEPT])))
    cuts[rows] = np.ldexp(cuts[rows], ((fraction == 0.5) - exponent)[:, None])
    return cuts


def write(path: str | PathLike[str], stored: StoredPolicy) -> None:
    arrays = {
        name: stored.arrays[name].astype(kind, copy=False)
        for name, (kind, _) in _layout(stored.header).items()
    }
    arrays["log"] = np.ascontiguousarray(stored.log[LOG_COLUMNS].to_numpy(float), dtype="<f8")
    with replacing(path, "The policy") as file, zipfile.ZipFile(file, "w") as archive:
        # A ZipInfo carries a fixed date, so that equal policies give equal files.
        archive.writestr(zipfile.ZipInfo("header.json"), json.dumps(stored.header, indent=1))
        for name, array in arrays.items():
            with archive.open(zipfile.ZipInfo(f"{name}.npy"), "w", force_zip64=True) as member:
                np.save(member, array, allow_pickle=False)


def read(path: str | PathLike[str]) -> StoredPolicy:
    with open(path, "rb") as file:
        try:
            return _read_zip(file, f"'{path}'")
        except PolicyFileError:
            raise
        except _DAMAGE:
            raise PolicyFileError(
                f"'{path}' is not a policy file, or is truncated or damaged. Use a file that Policy.save or "
                "checkpoint= wrote."
            ) from None


def _read_zip(file: Any, source: str) -> StoredPolicy:
    with zipfile.ZipFile(file) as archive:
        header = json.loads(archive.read("header.json"))
        _check_header(header, source)
        layout = _layout(header)
        arrays = {
            name: np.lib.format.read_array(io.BytesIO(archive.read(f"{name}.npy")), allow_pickle=False)
            for name in [*layout, "log"]
        }
    log = pd.DataFrame(arrays.pop("log"), columns=LOG_COLUMNS).astype({"iteration": int})
    for name, (kind, length) in layout.items():
        _require(
            (arrays[name].dtype, arrays[name].shape) == (kind, (length,)) and not np.isnan(arrays[name]).any()
        )
    stored = StoredPolicy(header, arrays, log, source)
    _require(all(np.isfinite(arrays[table]).all() for table in _table_widths(header)))
    _require(all(np.isin(cuts[FUTURE], (0.0, -1.0)).all() for _, _, cuts in stored._rows("cuts")))
    for table, weight in (("vertices", 1.0), ("rays", 0.0)) if header.get("proof") else ():
        _require(all((rows[WEIGHT] == weight).all() for _, _, rows in stored._rows(table)))
    return stored


def _check_header(header: Any, source: str) -> None:
    _require(header["format"] == FORMAT and _count(header["version"]) >= 1)
    if header["version"] > VERSION:
        raise PolicyFileError(
            f"{source} has format version {header['version']}, and this release reads up to "
            f"version {VERSION}. Upgrade pyomo-drmsp."
        )
    _require(isinstance(header["has_u"], bool) and isinstance(header["stages"], list))
    for stage in header["stages"]:
        _require(isinstance(stage["fingerprint"], str if header["version"] == 1 else dict))
        _require(isinstance(stage["states"], list) and all(isinstance(name, str) for name in stage["states"]))
    _require(all(("vertices" in stage) == ("proof" in header) for stage in header["stages"]))
    if "proof" in header:
        proof = header["proof"]
        _require(isinstance(proof["picks_one"], bool) and isinstance(proof["fingerprint"], dict))
        _require(np.isfinite(proof["bound"]) and 0 <= proof["slack"] < np.inf)
        _require(all(len(s["rays"]) == 1 and len(s["vertices"]) == len(s["cuts"]) for s in header["stages"]))
        bytes.fromhex(proof["grids"])


def _count(value: Any) -> int:
    _require(type(value) is int and value >= 0)
    return int(value)


def _require(is_sound: bool) -> None:
    if not is_sound:
        raise ValueError
