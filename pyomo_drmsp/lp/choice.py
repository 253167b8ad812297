"""Chooses a back end for each stage, and puts HiGHS behind it for whatever it cannot certify."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from pyomo_drmsp.arrays import Ints
from pyomo_drmsp.lp.backend import FAILED, FALLBACKS, OPTIMAL, SOLVES, Backend, Requests, Solutions
from pyomo_drmsp.lp.fallbacks import FallbackTally
from pyomo_drmsp.lp.highs import HighsBackend
from pyomo_drmsp.lp.kernel.availability import can_compile
from pyomo_drmsp.lp.pool import Pool
from pyomo_drmsp.lp.stage_lp import ENTRY, StageLP

if TYPE_CHECKING:
    from pyomo_drmsp.lp.pyomo_solver import PyomoBackend

OWN_BACKENDS = ("auto", "kernel", "highs")

# The sizes of tableau, rows times columns, up to which the kernel beats HiGHS (see docs/performance.md).
_WARM_TABLEAU = 1_400_000
_COLD_TABLEAU = 120_000
_SPARSE_FROM = 300_000  # from this size on, the revised simplex beats the tableau
_MOST_EQUATIONS = 500  # these rows are always in the inverse; with more, HiGHS's sparse factors are faster
_ALL_INVERSES = 2e8  # at most; only the active rows' part of each is ever touched
_ALL_TABLEAUS = 6e7  # numbers in the tableaus of all stages together, which take about 1 GB


class Guarded:
    """A back end whose failures HiGHS solves again."""

    def __init__(self, first: Backend) -> None:
        self.first, self.lp, self.counts = first, first.lp, first.counts
        self.address, self._second = first.address, HighsBackend(self.lp, counts=self.counts)

    def solve(self, requests: Requests, pool: Pool) -> Solutions:
        solutions = self.first.solve(requests, pool)
        failed = np.flatnonzero(solutions.status == FAILED)
        if len(failed):
            self.counts[FALLBACKS] += len(failed)
            self.counts[SOLVES] -= len(failed)
            solutions.overwrite(failed, self._second.solve(requests.subset(failed), pool))
        return solutions

    def forget(self) -> None:
        self.first.forget()
        self._second.forget()


class Watched(Guarded):
    """A named solver, whose failures are tallied. Infeasible stages do not count: HiGHS confirms each."""

    first: PyomoBackend

    def __init__(self, first: PyomoBackend, name: str, tally: FallbackTally) -> None:
        super().__init__(first)
        self._name, self._tally = name, tally

    def solve(self, requests: Requests, pool: Pool) -> Solutions:
        solutions = super().solve(requests, pool)
        is_solved = solutions.status == OPTIMAL
        reasons = [reason for row, reason in self.first.reasons.items() if is_solved[row]]
        self._tally.add(self._name, self.lp.is_mip, int(is_solved.sum()), reasons)
        return solutions


@dataclass(frozen=True)
class BackendChoice:
    """`is_toy` keeps "auto" on HiGHS where loading the kernel would take longer than the whole job."""

    name: str = "auto"
    options: Mapping[str, Any] = field(default_factory=dict)
    is_toy: bool = False
    stages: int = 1
    tally: FallbackTally = field(default_factory=FallbackTally, compare=False, repr=False)

    @property
    def is_foreign(self) -> bool:
        """Pyomo's solver interfaces are not thread-safe, and keep one model a stage."""
        return self.name not in OWN_BACKENDS

    def own(self) -> BackendChoice:
        """For the auxiliary LPs, which never go to a foreign solver."""
        return replace(self, name="auto", options={}) if self.is_foreign else self

    def for_one_solve(self) -> BackendChoice:
        return replace(self, is_toy=True)

    def name_for(self, lp: StageLP) -> str:
        if self.is_foreign:
            from pyomo_drmsp.lp.pyomo_run import gives_duals

            return self.name if lp.is_mip or gives_duals(self.name) else self.own().name_for(lp)
        if lp.is_mip:
            return "highs"
        if self.name != "auto":
            return self.name
        limit = min(_COLD_TABLEAU if _restarts(lp) else _WARM_TABLEAU, _ALL_TABLEAUS / self.stages)
        fits = tableau_size(lp) <= limit
        if _is_sparse(lp):
            is_quick = (lp.row_lower == lp.row_upper).sum() <= _MOST_EQUATIONS
            fits = is_quick and _inverse_size(lp) * self.stages <= _ALL_INVERSES
        return "kernel" if not self.is_toy and fits and can_compile() else "highs"

    def is_compiled(self, lp: StageLP) -> bool:
        """Whether this LP's back end has an `address`. Then numba is loaded, and solves are cheap."""
        return self.name_for(lp) == "kernel"

    def memory(self, lp: StageLP) -> float:
        """About the bytes that one solver takes."""
        return (
            1e4 + 8 * (_inverse_size if _is_sparse(lp) else tableau_size)(lp) if self.is_compiled(lp) else 2e5
        )

    def batch_size(self, lp: StageLP) -> int:
        """How many solves make a task: enough to repay a cold start, few enough to share out."""
        return int(np.clip(5e6 // tableau_size(lp), 64, 4096)) if self.is_compiled(lp) else 256

    def create(self, lp: StageLP, counts: Ints, with_fallback: bool = True) -> Backend:
        name = self.name_for(lp)
        if name == "highs":
            return HighsBackend(lp, self.own().options, counts)
        if name == "kernel":
            from pyomo_drmsp.lp.kernel.backend import KernelBackend

            kernel = KernelBackend(lp, counts, _is_sparse(lp))
            return Guarded(kernel) if with_fallback else kernel
        from pyomo_drmsp.lp.pyomo_solver import PyomoBackend

        return Watched(PyomoBackend(lp, name, self.options, counts), name, self.tally)


def _is_sparse(lp: StageLP) -> bool:
    """Whether the kernel takes its revised simplex, which takes no vertices or random coefficients."""
    return tableau_size(lp) > _SPARSE_FROM and not lp.inner and ENTRY not in lp.random


def _inverse_size(lp: StageLP) -> int:
    return min(lp.rows + len(lp.linked), lp.columns) ** 2


def _restarts(lp: StageLP) -> bool:
    """The kernel starts cold whenever a coefficient of the stage's own Vars changes."""
    if lp.inner or ENTRY not in lp.random:  # inner LPs come outcome by outcome
        return False
    return bool((lp.entry_column[lp.random[ENTRY][1]] >= lp.incoming).any())


def tableau_size(lp: StageLP) -> int:
    return (lp.rows + len(lp.linked)) * lp.columns
