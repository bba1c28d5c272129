"""Bytes to text, for files saved by any editor; and users' text made safe to print."""

import codecs
import sys
from collections.abc import Sequence
from pathlib import Path

from essvi.errors import InputError

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_SMALL_FILE = 256 << 20  # bytes: far above any settings file or surface, and safe to hold in memory

WINDOWS_FALLBACK = "essvi-windows-1252"
"""An `errors` handler: bytes that are not UTF-8 are read as Windows-1252."""


def _as_windows(error: UnicodeError) -> tuple[str, int]:
    if not isinstance(error, UnicodeDecodeError):
        raise error
    return error.object[error.start : error.end].decode("cp1252", "replace"), error.end


codecs.register_error(WINDOWS_FALLBACK, _as_windows)


def marked_encoding(head: bytes) -> str | None:
    """The encoding that a file's first bytes give away: a byte-order mark, or the zeros of UTF-16."""
    for mark, encoding in _MARKS:
        if head.startswith(mark):
            return encoding
    if len(head) >= 4 and head[:4].count(0) == 2:
        return "utf-16-be" if head[0] == 0 else "utf-16-le"
    return None


def decode(data: bytes) -> str:
    """The marked encoding, else UTF-8, else Windows-1252. Raises `UnicodeDecodeError`."""
    if encoding := marked_encoding(data):
        return data.decode(encoding)
    return data.decode("utf-8", WINDOWS_FALLBACK)


def read_text(path: Path | str) -> str:
    """A small file, or standard input for "-", with every line end a newline. Raises `InputError`."""
    try:
        if str(path) == "-":
            data = sys.stdin.buffer.read(_SMALL_FILE + 1)
        else:
            with Path(path).open("rb") as file:
                data = file.read(_SMALL_FILE + 1)
        if len(data) > _SMALL_FILE:
            raise InputError(f"{path} is larger than {_SMALL_FILE >> 20} MiB")
        return decode(data).replace("\r\n", "\n").replace("\r", "\n")
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None
    except UnicodeDecodeError as error:
        raise InputError(f"{path} is not valid {error.encoding} at byte {error.start}") from None


def printable(text: str) -> str:
    """Control characters as escapes, so that text from a file cannot drive a terminal or forge a line."""
    return text if text.isprintable() else "".join(c if c.isprintable() else ascii(c)[1:-1] for c in text)


def quoted(value: object, most: int = 40) -> str:
    """A cell or a name for a message: in quotes, escaped and cut short."""
    text = str(value)
    return repr(text[:most] + "…" * (len(text) > most))


def counted(count: int, noun: str, plural: str = "") -> str:
    """ "1 row", "2,048 rows"."""
    return f"{count:,} {noun if count == 1 else plural or noun + 's'}"


def aligned(rows: Sequence[Sequence[str]], left: int = 1) -> list[str]:
    """The lines of a table. The first `left` columns are flush left, and the others flush right."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    pads = [str.ljust if n < left else str.rjust for n in range(len(widths))]
    return [
        "  ".join(pad(cell, n) for pad, cell, n in zip(pads, row, widths, strict=True)).rstrip()
        for row in rows
    ]
