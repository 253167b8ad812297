"""The HiGHS back end: one persistent model, which takes a cut only once that is violated."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from contextlib import nullcontext
from dataclasses import replace
from itertools import pairwise
from typing import Any

import highspy
import numpy as np

from pyomo_drmsp.arrays import Floats, Ints
from pyomo_drmsp.lp import variants
from pyomo_drmsp.lp.backend import (
    FAILED,
    INFEASIBLE,
    OPTIMAL,
    PIVOTS,
    RETRIES,
    SOLVES,
    UNBOUNDED,
    Backend,
    Requests,
    Solutions,
    has_outgrown,
    new_counts,
)
from pyomo_drmsp.lp.certificate import Answer, Certificate, Result, certify, certify_all, cut_excesses
from pyomo_drmsp.lp.highs_model import HighsModel
from pyomo_drmsp.lp.members import COEFFICIENTS, INTERCEPT
from pyomo_drmsp.lp.pool import Pool
from pyomo_drmsp.lp.precise import solve_precisely
from pyomo_drmsp.lp.quadratic.backend import QuadraticBackend
from pyomo_drmsp.lp.stage_lp import StageLP
from pyomo_drmsp.lp.tolerances import CUT_NOISE, LOOSE_FEASIBILITY

_LOOSER = {"primal_feasibility_tolerance": 1e-7, "dual_feasibility_tolerance": 1e-7}
# Tried in order, each from a cold start, when not even the precise simplex can finish from HiGHS's basis.
_LADDER: tuple[dict[str, Any], ...] = (
    {"simplex_scale_strategy": 2, "dual_simplex_cost_perturbation_multiplier": 1.0},
    {"presolve": "on", "simplex_scale_strategy": 2, "dual_feasibility_tolerance": 1e-10},
    {"simplex_scale_strategy": 2, "simplex_strategy": 4, **_LOOSER},
    {"solver": "ipm", "presolve": "on", "ipm_iteration_limit": 300, **_LOOSER},
    # For a cost-to-go so large that its rounding exceeds those tolerances. The certificate still applies.
    {"simplex_scale_strategy": 2, **dict.fromkeys(_LOOSER, 1e-5)},
)
_VERDICTS = {
    highspy.HighsModelStatus.kOptimal: OPTIMAL,
    highspy.HighsModelStatus.kInfeasible: INFEASIBLE,
    highspy.HighsModelStatus.kUnbounded: UNBOUNDED,
    highspy.HighsModelStatus.kUnboundedOrInfeasible: UNBOUNDED,
}
_CUTS_A_ROUND, _NEWEST_CUTS = 8, 3
_BATCH = 32
_FEW_CUTS = 24  # up to this many, loading all is quicker than finding the violated ones


class HighsBackend:
    address = 0

    def __init__(
        self, lp: StageLP, options: Mapping[str, Any] | None = None, counts: Ints | None = None
    ) -> None:
        self.lp = lp
        self.counts = new_counts() if counts is None else counts
        self._options = options or {}
        self._model: HighsModel | None = None
        self._loaded: tuple[Pool, int, int] | None = None

    def solve(self, requests: Requests, pool: Pool) -> Solutions:
        solutions = Solutions(self.lp, requests)
        ends = [*(np.flatnonzero(np.diff(requests.nodes)) + 1).tolist(), len(requests)]
        for start, end in pairwise([0, *ends] if len(requests) else []):
            node = int(requests.nodes[start])
            model, cuts = self._model_for(pool, node), pool.members(node)[: 0 if self.lp.inner else None]
            # Each new row costs HiGHS a new factorisation, so the likeliest cuts go in together.
            pending = cuts[:0] if requests.pending is None else requests.pending[node : node + 1]
            model.add_cuts(np.vstack([cuts[None if self.lp.is_mip else -_NEWEST_CUTS :], pending]))
            for first in range(start, end, _BATCH):
                rows = np.arange(first, min(first + _BATCH, end))
                if len(rows) > 1 and not self.lp.is_mip:
                    rows = self._solve_together(model, cuts, requests, rows, solutions)
                for row in rows.tolist():
                    requests.poll()
                    model.move_to(requests.values[row], requests.states[row])
                    status, certificate = (self._solve_mip if self.lp.is_mip else self._solve_lp)(model, cuts)
                    if certificate is not None:
                        certificate.record(self.lp, solutions, row)
                    solutions.status[row] = status
                model.drop_idle_cuts()
        self.counts[SOLVES] += len(requests)
        return solutions

    def _solve_together(
        self, model: HighsModel, cuts: Floats, requests: Requests, rows: Ints, solutions: Solutions
    ) -> Ints:
        """To check one small answer takes longer than to find it. Returns the rows that need more care."""
        found: dict[int, Answer] = {}
        for row in rows.tolist():
            requests.poll()
            model.move_to(requests.values[row], requests.states[row])
            if (answer := self._optimise(model, cuts)[1]) is not None:
                found[row] = answer
        if not found:
            return rows
        solved, cut_duals = np.array(list(found)), np.zeros((len(found), len(model.cuts)))
        for duals, answer in zip(cut_duals, found.values(), strict=True):
            duals[: len(answer.cuts)] = answer.cut_duals  # meanwhile cuts have only been added
        x, duals = np.array([a.x for a in found.values()]), np.array([a.duals for a in found.values()])
        lps = model.lp.realized(requests.values[solved], requests.states[solved])
        certificates, is_tight = certify_all(lps, Answer(x, duals, model.cuts, cut_duals))
        certificates.record(self.lp, solutions, solved)
        for row in solved[~is_tight].tolist():
            certificate = certify(
                model.lp.realized(requests.values[row], requests.states[row]), found[row], self.lp
            )
            certificate.record(self.lp, solutions, row)
            solutions.status[row] = OPTIMAL if certificate.is_precise else FAILED
        return rows[solutions.status[rows] != OPTIMAL]

    def forget(self) -> None:
        self._model = self._loaded = None

    def _model_for(self, pool: Pool, node: int) -> HighsModel:
        wanted = (pool, node, int(pool.counts[node]) if self.lp.inner else 0)
        model = self._model if wanted == self._loaded else None
        if model is not None and not (self.lp.is_mip and has_outgrown(len(model.cuts), pool.members(node))):
            return model
        if self.lp.inner:
            self._model = HighsModel(variants.with_vertices(self.lp, pool.members(node)), self._options)
        else:
            self._model = self._model or HighsModel(self.lp, self._options)
            self._model.clear_cuts()
            self._model.add_cuts(pool.members(node)[: None if self.lp.is_mip else _FEW_CUTS])
        self._loaded = wanted
        return self._model

    def _solve_lp(self, model: HighsModel, cuts: Floats) -> Result:
        """Only the precise simplex may call an LP with cuts infeasible or unbounded."""
        best: Certificate | None = None
        for verdict, certificate in self._attempts(model, cuts):
            if certificate is not None and certificate.is_usable:
                best = certificate if best is None or certificate.error < best.error else best
                if best.is_precise:
                    break
            elif verdict in (INFEASIBLE, UNBOUNDED) and best is None:
                return verdict, None
        if best is not None:
            return OPTIMAL, best
        return (INFEASIBLE if not self.lp.inner and self._must_violate(model.current, cuts) else FAILED), None

    def _must_violate(self, lp: StageLP, cuts: Floats) -> bool:
        """A proof of infeasibility that nearly parallel cuts do not upset: the least violation exceeds 0."""
        elastic, cuts = variants.elastic(lp), variants.elastic_cuts(cuts)
        model = HighsModel(elastic, {})
        model.add_cuts(cuts)
        attempts = HighsBackend(elastic, counts=self.counts)._attempts(model, cuts)
        return any(
            found is not None and found.dual_bound > LOOSE_FEASIBILITY * lp.grain for _, found in attempts
        )

    def _attempts(self, model: HighsModel, cuts: Floats) -> Iterator[Result]:
        verdict, certificate = self._attempt(model, cuts)
        if verdict == OPTIMAL:
            yield verdict, certificate
        elif verdict == INFEASIBLE and self.lp.inner:
            # A mistake here only loosens the upper bound, so a second opinion is enough.
            with model.cold_start(_LADDER[2]):
                second = self._attempt(model, cuts)
            yield second
        if verdict not in (INFEASIBLE, UNBOUNDED):
            self.counts[RETRIES] += 1
        yield self._finish_precisely(model, cuts)
        yield solve_precisely(model.current, self.lp, cuts, model.cuts, None, self.counts)
        for settings in _LADDER:
            self.counts[RETRIES] += 1
            with model.cold_start(settings):
                verdict, certificate = self._attempt(model, cuts)
            if verdict == OPTIMAL:
                yield verdict, certificate
            yield self._finish_precisely(model, cuts)

    def _finish_precisely(self, model: HighsModel, cuts: Floats) -> Result:
        if (basis := model.basis()) is None:
            return FAILED, None
        return solve_precisely(model.current, self.lp, cuts, model.cuts, basis, self.counts)

    def _solve_mip(self, model: HighsModel, cuts: Floats) -> Result:
        verdicts = []
        for settings in (None, {"presolve": "off"}, {"mip_feasibility_tolerance": 1e-10}, *_LADDER[:1]):
            self.counts[RETRIES] += settings is not None
            with nullcontext() if settings is None else model.cold_start(settings):
                verdict, certificate = self._attempt(model, cuts)
            if certificate is not None and not certificate.is_usable:
                certificate = self._with_integers_fixed(model, certificate)
            if certificate is not None and certificate.is_usable:
                return OPTIMAL, certificate
            if verdict == INFEASIBLE:
                return verdict, None
            verdicts.append(verdict)
        return (UNBOUNDED if UNBOUNDED in verdicts else FAILED), None

    def _with_integers_fixed(self, model: HighsModel, rough: Certificate) -> Certificate | None:
        """A MIP's rows hold only to HiGHS's tolerance. The LP that is left makes them hold to ours."""
        lp = model.current
        lower, upper = np.where(lp.integer, rough.x, lp.lower), np.where(lp.integer, rough.x, lp.upper)
        fixed = variants.relaxed(lp).but(lower=lower, upper=upper)
        rest = HighsModel(fixed, {})
        rest.add_cuts(model.cuts)
        _, found = HighsBackend(fixed, counts=self.counts)._solve_lp(rest, model.cuts)
        return None if found is None else replace(found, dual_bound=min(rough.dual_bound, found.dual_bound))

    def _attempt(self, model: HighsModel, cuts: Floats) -> Result:
        verdict, answer = self._optimise(model, cuts)
        return verdict, None if answer is None else certify(model.current, answer, self.lp)

    def _optimise(self, model: HighsModel, cuts: Floats) -> tuple[int, Answer | None]:
        while True:
            verdict = _VERDICTS.get(model.run(), FAILED)
            self.counts[PIVOTS] += model.pivots()
            if verdict == UNBOUNDED and (model.add_cuts(cuts) or model.reach_out(None)):
                continue
            if verdict != OPTIMAL:
                return verdict, None
            answer = model.answer()
            if not model.add_cuts(self._violated(cuts, answer)) and not model.reach_out(answer.x):
                model.note_active_cuts(answer)
                return OPTIMAL, answer

    def _violated(self, cuts: Floats, answer: Answer) -> Floats:
        """If any cut is violated: those that are most so, or most nearly."""
        linked = answer.x[self.lp.linked]
        least_allowed = min(CUT_NOISE * abs(linked[-1]), self.lp.tolerance * self.lp.grain)
        if (cuts[COEFFICIENTS] @ linked + cuts[INTERCEPT]).max(initial=0.0) <= least_allowed:
            return cuts[:0]
        excesses = cut_excesses(cuts, linked, self.lp)
        if excesses.max(initial=0.0) <= 0:
            return cuts[:0]
        return cuts[np.argsort(-excesses, kind="stable")[:_CUTS_A_ROUND]]


def on_highs(lp: StageLP, options: Mapping[str, Any] | None = None, counts: Ints | None = None) -> Backend:
    """For an LP that may have squares."""
    if not lp.is_quadratic:
        return HighsBackend(lp, options, counts)
    shared = new_counts() if counts is None else counts
    return QuadraticBackend(lp, shared, lambda linear: HighsBackend(linear, options, shared))


def solve_once(
    lp: StageLP, state: Floats, members: Floats, counts: Ints | None = None, **options: Any
) -> Solutions:
    """Solve a deterministic LP, completed by the given cuts or vertices."""
    request = Requests(state[None], np.empty((1, 0)), np.zeros(1, dtype=np.int64), keep_columns=True)
    return on_highs(lp, options, counts).solve(request, Pool.holding(members))
