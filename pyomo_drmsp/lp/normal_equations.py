"""`A · diag(weights) · Aᵀ · y = b` for one A and many weights, by QDLDL's sparse Cholesky factors."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from pyomo_drmsp.arrays import Floats, Ints

_PIVOT_SHIFT = 1e-14  # for dependent rows


class NormalEquations:
    """The upper triangle has one pattern throughout, so its ordering is found once.

    Each of the `separators` lists rows that split the others in two. They get a block of zeros, so that the
    ordering by least degree leaves them for late.
    """

    def __init__(self, matrix: Any, separators: Sequence[Ints] = ()) -> None:
        import qdldl
        from scipy import sparse

        by_column, size = matrix.tocsc().sorted_indices(), matrix.shape[0]
        row, column = by_column.indices.astype(np.int64), by_column.tocoo().col
        # Each entry makes a pair with itself, and with each one above it in its column.
        partners = np.arange(len(row)) - by_column.indptr[column] + 1
        lower = np.repeat(np.arange(len(row)), partners)
        upper = lower - (np.arange(len(lower)) - (np.cumsum(partners) - partners)[lower])
        blocks = [(rows[:, None] * size + rows)[rows[:, None] > rows] for rows in separators]
        cells = np.concatenate([row[lower] * size + row[upper], *blocks, np.arange(size) * (size + 1)])
        cells, cell_of = np.unique(cells, return_inverse=True)
        products = by_column.data[lower] * by_column.data[upper]
        shape, self._diagonal = (len(cells), matrix.shape[1]), cell_of[-size:]
        self._by_weight = sparse.csc_array((products, (cell_of[: len(lower)], column[lower])), shape)
        self._triangle = sparse.csc_matrix(
            (np.zeros(len(cells)), cells % size, np.append(0, self._diagonal + 1)), (size, size)
        )
        self._triangle.data[self._diagonal] = 1.0
        self._factors = qdldl.Solver(self._triangle, upper=True)

    def multiplications(self) -> float:
        """In one factorisation."""
        return float(((np.diff(self._factors.factors()[0].indptr) + 1.0) ** 2).sum())

    def factorise(self, weights: Floats) -> None:
        numbers = self._triangle.data = self._by_weight @ weights
        numbers[self._diagonal] += _PIVOT_SHIFT * (numbers[self._diagonal] + _PIVOT_SHIFT)
        self._factors.update(self._triangle, upper=True)

    def solve(self, sides: Floats) -> Floats:
        return np.asarray(self._factors.solve(sides))
