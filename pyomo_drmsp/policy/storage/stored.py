"""Cuts and hulls in the user's units, as a file lays them out, and their way back into a `CutModel`."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from pyomo_drmsp.arrays import Floats
from pyomo_drmsp.lp.members import (
    INTERCEPT,
    STATES,
    is_feasibility_cut,
    vertices_of,
)
from pyomo_drmsp.policy.fingerprint import Fingerprint, differences, fingerprints, first_stage
from pyomo_drmsp.policy.formulas.expressions import Expressions
from pyomo_drmsp.policy.matching import Match, Trained, matched
from pyomo_drmsp.policy.storage.lifted import cell_rows, lifted_rows, restore_partition
from pyomo_drmsp.policy.storage.packing import count
from pyomo_drmsp.policy.validity import confined, domains
from pyomo_drmsp.problem import Problem
from pyomo_drmsp.sddp.cut_model import CutModel, with_u, without_u
from pyomo_drmsp.sddp.hull_model import HullModel, Proof
from pyomo_drmsp.sddp.risk_states import with_risk_states

FORMAT, VERSION = "pyomo-drmsp policy", 3
LOG_COLUMNS = ["iteration", "lower_bound", "upper_bound"]


def kept_log(log: pd.DataFrame) -> pd.DataFrame:
    """All its numbers but the seconds, with which equal runs would give different files."""
    others = log.select_dtypes(["number", "bool"]).columns.drop([*LOG_COLUMNS, "seconds"], errors="ignore")
    return log[[*LOG_COLUMNS, *others]]


def table_widths(header: dict[str, Any]) -> dict[str, int]:
    """The tables, and how many numbers a row of each has beside one for each state.

    A table has rows for each stage and node. Each stage's entry counts them, under the table's name.
    """
    widths = {"cuts": header["has_u"] + 2, **({"vertices": 2, "rays": 2} if header.get("proof") else {})}
    return {**widths, **({"cells": 0, "lifted": 2} if header.get("has_cells") else {})}


def _width(entry: dict[str, Any], table: str, extra: int) -> int:
    return len(entry["states"]) + extra + count(entry.get("risk_states", 0)) * (table in ("vertices", "rays"))


def layout_of(header: dict[str, Any]) -> dict[str, tuple[str, int]]:
    """The type and length of each vector in the file."""
    stages = header["stages"]
    layout = {
        name: ("<f8", sum(sum(map(count, s[name])) * _width(s, name, extra) for s in stages))
        for name, extra in table_widths(header).items()
    }
    if header["version"] >= 2:
        layout["domains"] = ("<f8", 3 * sum(len(stage["states"]) for stage in stages[:-1]))
        layout["grids"] = ("u1", sum(count(stage["grids"]) for stage in stages))
    if header["version"] >= 3 and header.get("proof") and header["proof"]["picks_one"]:
        layout["pieces"] = ("<i8", sum(sum(stage["vertices"]) for stage in stages))
    return layout


@dataclass
class StoredPolicy:
    """Cuts in the user's units, with what identifies the model that they are true of."""

    header: dict[str, Any]
    arrays: dict[str, np.ndarray]
    log: pd.DataFrame
    source: str = "the policy"
    #: The model itself, in the user's units. Versions 1 and 2 lack it.
    problem: Problem | None = None
    expressions: list[Expressions] = field(default_factory=list)

    @property
    def cuts(self) -> Floats:
        return self.arrays["cuts"]

    @classmethod
    def of(cls, model: CutModel, log: pd.DataFrame, expressions: Iterable[Expressions] = ()) -> StoredPolicy:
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

        stored = cls(header, arrays, kept_log(log), problem=problem.original, expressions=list(expressions))
        stored._put(
            "cuts",
            (
                [in_users_units(edge, node) for node in range(pool.nodes)]
                for edge, pool in enumerate(model.pools[1:], 1)
            ),
        )
        if model.partitions:
            header["has_cells"] = True
            for table, rows in (("cells", cell_rows), ("lifted", lifted_rows)):
                stored._put(table, (rows(model, edge) for edge in range(1, len(model.pools))))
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
        if hulls.picks_one:
            self.arrays["pieces"] = np.concatenate([each for edge in edges for each in hulls.pieces[edge]])

    def proof_for(self, problem: Problem) -> Proof | None:
        """None if there is none, or if the first stage is not the one that it was made for."""
        if not (entry := self.header.get("proof")):
            return None
        first = Fingerprint(entry["fingerprint"], bytes.fromhex(entry["grids"]))
        return None if next(differences(problem, [first], with_first=True)) else self._proof(problem)

    def _proof(self, problem: Problem) -> Proof:
        entry, objective_scale = self.header["proof"], abs(problem.objective_scale)
        rays = [rows / _vertex_units(problem, edge) for edge, _, rows in self.tables("rays")]
        hulls = HullModel(problem, [np.empty((0, 2)), *rays], entry["picks_one"])
        # Before version 3, each vertex is a piece of its own.
        pieces, start = self.arrays.get("pieces", np.arange(len(self.arrays["vertices"]))), 0
        for edge, node, vertices in self.tables("vertices"):
            if edge < len(problem.edges):
                scaled = vertices / _vertex_units(problem, edge)
                hulls.add_vertices(edge, node, scaled, pieces[start : start + len(vertices)])
            start += len(vertices)
        return Proof(hulls, entry["bound"] / objective_scale, entry["slack"] / objective_scale)

    def restore(self, problem: Problem, needs_u: bool = False, is_exact: bool = False) -> CutModel:
        """With the cuts that hold for the problem. Unless it `is_exact`, training may have to finish them."""
        return self._cut_model(matched(problem, self._trained, is_exact), needs_u)

    def restore_own(self, problem: Problem) -> CutModel:
        """For the file's own model, once that is scaled."""
        model = self._cut_model(Match(confined(problem, self._trained.domains)), False)
        model.proof = self._proof(model.problem) if "proof" in self.header else None
        return model

    @property
    def _trained(self) -> Trained:
        return Trained(self.header, self.arrays, self.problem, self.source)

    def _cut_model(self, match: Match, needs_u: bool) -> CutModel:
        model = CutModel(match.problem, self.header["has_u"] or needs_u)
        for old_edge, node, cuts in self.tables("cuts"):
            if match.first_edge <= (edge := old_edge - match.dropped) < len(model.problem.edges):
                scaled = (cuts if self.header["has_u"] else with_u(cuts)) / model.unit_factors(edge)
                model.pools[edge].add(node, model.for_pool(edge, _normalised(scaled)))
        for edge in range(
            max(match.first_edge, 1), len(model.problem.edges) * bool(self.header.get("has_cells"))
        ):
            cells, lifted = (
                [rows for old_edge, _, rows in self.tables(table) if old_edge == edge + match.dropped]
                for table in ("cells", "lifted")
            )
            if cells:
                restore_partition(model, edge, cells, lifted)
        return model

    def _put(self, table: str, by_stage: Iterable[list[Floats]]) -> None:
        """For each stage, one matrix a node."""
        numbers = [np.empty(0)]
        for entry, by_node in zip(self.header["stages"], by_stage, strict=True):
            entry[table] = [len(rows) for rows in by_node]
            numbers += [rows.ravel() for rows in by_node]
        self.arrays[table] = np.concatenate(numbers)

    def tables(self, table: str) -> Iterator[tuple[int, int, Floats]]:
        """The edge that leaves each stage, each of its nodes, and that node's matrix."""
        start, extra = 0, table_widths(self.header)[table]
        for edge, entry in enumerate(self.header["stages"], 1):
            width = _width(entry, table, extra)
            for node, size in enumerate(entry[table]):
                yield edge, node, self.arrays[table][start : start + size * width].reshape(size, width)
                start += size * width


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
