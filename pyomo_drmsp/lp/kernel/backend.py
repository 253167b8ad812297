"""The kernel behind the back-end protocol."""

from __future__ import annotations

import numpy as np

from pyomo_drmsp.arrays import Ints
from pyomo_drmsp.lp.backend import FAILED, SOLVES, Requests, Solutions
from pyomo_drmsp.lp.intervals import Limits, everywhere, limits_of
from pyomo_drmsp.lp.kernel.layout import layout_of
from pyomo_drmsp.lp.kernel.solve import Batch, batch_solver, solver_callback
from pyomo_drmsp.lp.kernel.sparse.solve import solver_callback as sparse_callback
from pyomo_drmsp.lp.pool import Pool
from pyomo_drmsp.lp.stage_lp import StageLP


class KernelBackend:
    """Leaves FAILED whatever it cannot certify, infeasible and unbounded LPs included."""

    def __init__(self, lp: StageLP, counts: Ints, is_sparse: bool = False) -> None:
        self.lp, self.counts = lp, counts
        self._layout, self._has_limits = layout_of(lp, is_sparse), False
        callback = sparse_callback() if is_sparse else solver_callback()
        self.simplex = self._layout.new_simplex(lp, counts, callback.address)
        self.address, self._batch = self.simplex.address, Batch(lp=self.simplex)

    def solve(self, requests: Requests, pool: Pool) -> Solutions:
        pending = np.zeros((pool.nodes, pool.width)) if requests.pending is None else requests.pending
        self._check_shapes(requests, pool, pending)
        solutions = Solutions(self.lp, requests)
        merged = np.zeros((len(requests), self.simplex.columns if requests.keep_columns else 0))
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
        if not self._has_limits and (solutions.status == FAILED).any():  # most LPs never need them
            self._has_limits = True
            self._layout.set_limits(self.simplex, limits_of(self.lp))
            self.counts[SOLVES] -= len(requests)
            batch_solver()(self._batch.address)
        if requests.keep_columns:
            solutions.columns = self._layout.original_columns(self.lp, merged)
        return solutions

    def forget(self) -> None:
        self.simplex.assign(node=-1)
        if self._has_limits:
            self._has_limits = False
            self._layout.set_limits(
                self.simplex, Limits(everywhere(self.lp.columns), everywhere(self.lp.rows))
            )

    def _check_shapes(self, requests: Requests, pool: Pool, pending: np.ndarray) -> None:
        """Outside the checked mode, compiled code checks no index."""
        lp, count = self.lp, len(requests)
        found = (requests.states.shape, requests.values.shape, pending.shape, pool.width)
        width = len(lp.linked) + 1
        if found != ((count, lp.incoming), (count, len(lp.random_part)), (pool.nodes, width), width):
            raise ValueError(f"the requests do not fit the LP: {found}")
        if count and not 0 <= requests.nodes.min() <= requests.nodes.max() < pool.nodes:
            raise ValueError("a request names a node that the pool lacks")
