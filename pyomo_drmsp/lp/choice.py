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
from pyomo_drmsp.lp.quadratic.backend import QuadraticBackend
from pyomo_drmsp.lp.stage_lp import StageLP

if TYPE_CHECKING:
    from pyomo_drmsp.lp.pyomo_solver import PyomoBackend

OWN_BACKENDS = ("auto", "kernel", "highs")

# In rows times columns. Only an inner LP has a tableau at any size, and beyond this HiGHS beats it.
_LARGEST_TABLEAU = 1_400_000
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
        fits = not lp.inner or tableau_size(lp) <= min(_LARGEST_TABLEAU, _ALL_TABLEAUS / self.stages)
        return "kernel" if not self.is_toy and fits and can_compile() else "highs"

    def is_compiled(self, lp: StageLP) -> bool:
        """Whether this LP's back end has an `address`. Then numba is loaded, and solves are cheap."""
        return self.name_for(lp) == "kernel" and not lp.is_quadratic

    def memory(self, lp: StageLP) -> float:
        """About the bytes that one solver takes."""
        return 1e4 + min(8 * tableau_size(lp), 1e6 + 600 * len(lp.entry_row)) if self.is_compiled(lp) else 2e5

    def batch_size(self, lp: StageLP) -> int:
        """How many solves make a task: enough to repay a cold start, few enough to share out."""
        return int(np.clip(5e6 // tableau_size(lp), 64, 4096)) if self.is_compiled(lp) else 256

    def create(self, lp: StageLP, counts: Ints, with_fallback: bool = True) -> Backend:
        if lp.is_quadratic:
            chosen = replace(self, name=self.name_for(lp)) if self.name == "auto" else self
            return QuadraticBackend(lp, counts, lambda linear: chosen.create(linear, counts, with_fallback))
        name = self.name_for(lp)
        if name == "highs":
            return HighsBackend(lp, self.own().options, counts)
        if name == "kernel":
            from pyomo_drmsp.lp.kernel.backend import KernelBackend

            kernel = KernelBackend(lp, counts)
            return Guarded(kernel) if with_fallback else kernel
        from pyomo_drmsp.lp.pyomo_solver import PyomoBackend

        return Watched(PyomoBackend(lp, name, self.options, counts), name, self.tally)


def tableau_size(lp: StageLP) -> int:
    """A square's many tangents take one row and, once merged, four columns."""
    return (lp.rows + len(lp.linked) + len(lp.squared)) * (lp.columns + 4 * len(lp.squared))
