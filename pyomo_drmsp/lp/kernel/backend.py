"""The kernel behind the back-end protocol."""

from __future__ import annotations

from dataclasses import replace
from weakref import WeakKeyDictionary

import numpy as np

from pyomo_drmsp.arrays import Ints
from pyomo_drmsp.lp.backend import FAILED, SOLVES, Requests, Solutions
from pyomo_drmsp.lp.intervals import Limits, everywhere, limits_of
from pyomo_drmsp.lp.kernel.layout import BIG, Form, new_simplex, set_limits
from pyomo_drmsp.lp.kernel.merging import Merging
from pyomo_drmsp.lp.kernel.presolve.presolved import Presolved
from pyomo_drmsp.lp.kernel.solve import Batch, batch_solver, solver_callback
from pyomo_drmsp.lp.kernel.sparse.solve import solver_callback as sparse_callback
from pyomo_drmsp.lp.pool import Pool
from pyomo_drmsp.lp.stage_lp import ENTRY, StageLP

SPARSE_FROM = 120_000  # rows times columns, after presolve
_SPARSE_FOR_RESTARTS = 5_000  # new factors of the last basis are cheaper than a tableau's cold start
_LARGE_FROM = 5_000
_LEAST_SHARE = 0.15  # of the rows, which presolve must take out to repay the restoring of each answer
_TILT = 1e-10

_forms: WeakKeyDictionary[StageLP, tuple[Merging, Presolved | None]] = WeakKeyDictionary()


def is_large(form: Form) -> bool:
    return form.rows * form.columns >= _LARGE_FROM


def _forms_of(lp: StageLP) -> tuple[Merging, Presolved | None]:
    """What all solvers of one LP share."""
    if lp not in _forms:
        merging = Merging(lp)
        presolved = Presolved(lp, merging.form) if is_large(merging.form) else None
        is_worth_it = presolved is not None and presolved.form.rows <= (1 - _LEAST_SHARE) * lp.rows
        _forms[lp] = merging, presolved if is_worth_it else None
    return _forms[lp]


def _tilted(form: Form) -> Form:
    """Each column costs a little less in the one direction in which it has no bound.

    At a tie, rounding may give such a column a reduced cost of the wrong sign, and then nothing is proved.
    The duals of the tilted LP leave it a margin in the true one.
    """
    ends = form.points[[form.first, form.last]][:, : form.columns]
    tilts = _TILT * ((ends[0] == -BIG) * 1.0 - (ends[1] == BIG))
    tilts[form.future] = 0.0
    slopes = form.slopes.copy()
    slopes[: form.last[form.columns - 1] + 1] += np.repeat(
        tilts, (form.last - form.first + 2)[: form.columns]
    )
    return replace(form, slopes=slopes)


def _restarts(lp: StageLP) -> bool:
    """A tableau is lost whenever a coefficient of the stage's own Vars changes."""
    return ENTRY in lp.random and bool((lp.entry_column[lp.random[ENTRY][1]] >= lp.incoming).any())


class KernelBackend:
    """Leaves FAILED whatever it cannot certify, infeasible and unbounded LPs included."""

    def __init__(self, lp: StageLP, counts: Ints, is_tilted: bool = False) -> None:
        self.lp, self.counts, self._has_limits = lp, counts, False
        self._merging, presolved = _forms_of(lp)
        self._can_tilt, self._tilted = is_large(self._merging.form) and not is_tilted, list[KernelBackend]()
        if is_tilted:
            presolved = Presolved(lp, _tilted(self._merging.form))
        form = self._merging.form if presolved is None else presolved.form
        least = min(SPARSE_FROM, _SPARSE_FOR_RESTARTS) if _restarts(lp) else SPARSE_FROM
        is_sparse = (form.rows + len(lp.linked)) * form.columns > least and not lp.inner
        self.simplex = self._original = new_simplex(lp, form, is_sparse)
        self.simplex.assign(
            counts=counts, solver=(sparse_callback if is_sparse else solver_callback)().address
        )
        if presolved is not None:
            self._original = new_simplex(lp, self._merging.form, is_solved=False)
            self._postsolve = presolved.connect(self.simplex, self._original)
        self.address, self._batch = self.simplex.address, Batch(lp=self.simplex)
        self.forget()

    def solve(self, requests: Requests, pool: Pool) -> Solutions:
        pending = np.zeros((pool.nodes, pool.width)) if requests.pending is None else requests.pending
        self._check_shapes(requests, pool, pending)
        solutions = Solutions(self.lp, requests)
        merged = np.zeros((len(requests), self._original.columns if requests.keep_columns else 0))
        self.simplex.assign(is_strict=int(requests.is_strict))
        self._batch.assign(
            pool=pool,
            count=len(requests),
            states=np.ascontiguousarray(requests.states),
            values=np.ascontiguousarray(requests.values),
            nodes=np.ascontiguousarray(requests.nodes),
            pending=np.ascontiguousarray(pending),
            status=solutions.status,
            table=solutions.table,
            kept_columns=merged.shape[1],
            columns=merged,
        )
        batch_solver()(self._batch.address)
        if self.simplex.is_sparse and (solutions.status == FAILED).any():
            self.simplex.sparse.factors.grow_if_full()
            self.simplex.assign(node=-1)
        if not self._has_limits and (solutions.status == FAILED).any():  # most LPs never need them
            self._has_limits = True
            self._set_limits(limits_of(self.lp))
            self.counts[SOLVES] -= len(requests)
            batch_solver()(self._batch.address)
        if requests.keep_columns:
            solutions.columns = self._merging.original_columns(self.lp, merged)
        failed = np.flatnonzero(solutions.status == FAILED)
        if len(failed) and self._can_tilt:
            self._tilted = self._tilted or [KernelBackend(self.lp, self.counts, is_tilted=True)]
            self.counts[SOLVES] -= len(failed)
            solutions.overwrite(failed, self._tilted[0].solve(requests.subset(failed), pool))
        return solutions

    def forget(self) -> None:
        for each in self._tilted:
            each.forget()
        self.simplex.assign(node=-1)
        if is_large(self._merging.form):  # without them, its many ties would often need refinement
            if not self._has_limits:
                self._set_limits(limits_of(self.lp))
            self._has_limits = True
        elif self._has_limits:
            self._has_limits = False
            self._set_limits(Limits(everywhere(self.lp.columns), everywhere(self.lp.rows)))

    def _set_limits(self, limits: Limits) -> None:
        merging = self._merging
        set_limits(self._original, merging.form, merging.by_variable(limits.columns), limits.multipliers)

    def _check_shapes(self, requests: Requests, pool: Pool, pending: np.ndarray) -> None:
        """Outside the checked mode, compiled code checks no index."""
        lp, count = self.lp, len(requests)
        found = (requests.states.shape, requests.values.shape, pending.shape, pool.width)
        width = len(lp.linked) + 1
        if found != ((count, lp.incoming), (count, len(lp.random_part)), (pool.nodes, width), width):
            raise ValueError(f"the requests do not fit the LP: {found}")
        if count and not 0 <= requests.nodes.min() <= requests.nodes.max() < pool.nodes:
            raise ValueError("a request names a node that the pool lacks")
