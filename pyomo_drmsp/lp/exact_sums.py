"""A sparse matrix whose products are as good as if computed in twice the precision and rounded once."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from pyomo_drmsp.arrays import Floats, Ints

_SPLITTER = 2.0**27 + 1


@dataclass(frozen=True)
class Matrix:
    row: Ints
    column: Ints
    value: Floats
    rows: int
    columns: int

    @property
    def T(self) -> Matrix:
        return Matrix(self.column, self.row, self.value, self.columns, self.rows)

    def of_columns(self, chosen: Ints) -> Matrix:
        place = np.full(self.columns, -1)
        place[chosen] = np.arange(len(chosen))
        kept = place[self.column] >= 0
        return Matrix(self.row[kept], place[self.column[kept]], self.value[kept], self.rows, len(chosen))

    def times(self, x: Floats) -> Floats:
        """In ordinary precision."""
        return np.bincount(self.row, self.value * x[self.column], self.rows).astype(float)

    def sizes(self, x: Floats) -> Floats:
        """The sum of each row's terms, without their signs."""
        return np.bincount(self.row, np.abs(self.value * x[self.column]), self.rows).astype(float)

    def residual(self, x: Floats, target: Floats) -> Floats:
        """`target − A x`, by Dekker's exact product and Rump's extraction of the terms' leading bits."""
        factors = x[self.column]
        terms = self.value * factors
        (a, b), (c, d) = _halves(self.value), _halves(factors)
        errors = a * c - terms + a * d + b * c + b * d
        # Adding and removing a power of two above the sum leaves multiples of one unit, which add exactly.
        total = np.bincount(self.row, np.abs(terms), self.rows) + np.abs(target)
        ceiling = np.ldexp(4.0, np.frexp(total)[1])
        leading, own = (terms + ceiling[self.row]) - ceiling[self.row], (target + ceiling) - ceiling
        rest = np.bincount(self.row, (terms - leading) + errors, self.rows)
        return (own - np.bincount(self.row, leading, self.rows)) + ((target - own) - rest)

    def negligible(self, allowed: Floats) -> Floats:
        """For each column, the largest change that moves no row by more than it is `allowed`."""
        changes = np.full(self.columns, np.inf)
        np.minimum.at(changes, self.column, allowed[self.row] / np.abs(self.value))
        return changes


def _halves(numbers: Floats) -> tuple[Floats, Floats]:
    spread = _SPLITTER * numbers
    high = spread - (spread - numbers)
    return high, numbers - high


class Factors:
    """Solves to the last digit, by iterative refinement. A singular matrix raises LinAlgError."""

    _DENSE_ROWS, _MOST_ROUNDS = 120, 6
    _NOISE = 1e-26  # of the largest element: what refinement leaves of one that should be 0

    def __init__(self, matrix: Matrix) -> None:
        self._matrix, size = matrix, matrix.rows
        self._scale = np.zeros(size)
        np.maximum.at(self._scale, matrix.row, np.abs(matrix.value))
        values = matrix.value / self._scale[matrix.row]
        if size <= self._DENSE_ROWS:
            dense = np.bincount(matrix.row * size + matrix.column, values, size * size).reshape(size, size)
            inverse = np.linalg.inv(dense)
            self._solve = lambda side, kind: (inverse if kind == "N" else inverse.T) @ side
            return
        from scipy.sparse import csc_array, linalg

        try:
            self._solve = linalg.splu(csc_array((values, (matrix.row, matrix.column)), (size, size))).solve
        except RuntimeError:
            raise np.linalg.LinAlgError from None

    def step(self, residual: Floats) -> Floats:
        """One solve in ordinary precision."""
        return self._solve(residual / self._scale, "N")

    def solve(self, side: Floats, transposed: bool = False) -> Floats:
        matrix = self._matrix.T if transposed else self._matrix
        x, residual = np.zeros(len(side)), side
        for _ in range(self._MOST_ROUNDS):
            change = self._solve(residual, "T") / self._scale if transposed else self.step(residual)
            x += change
            noise = self._NOISE * np.abs(x).max(initial=0.0)
            if (np.abs(change) <= 1e-12 * np.abs(x) + noise).all():
                break
            residual = matrix.residual(x, side)
        return np.where(np.abs(x) > noise, x, 0.0)
