"""Files of surfaces: one document, or the many that `essvi replay` prints."""

import gzip
import json
import re
import sys
import zlib
from collections.abc import Iterator
from pathlib import Path

from essvi import text
from essvi.errors import InputError
from essvi.pricing.reading import MalformedSurfaceError
from essvi.surface import Surface

_NEXT = re.compile(r"\S")
_GZIP = b"\x1f\x8b"


def read_surfaces(path: Path | str) -> Iterator[Surface]:
    """Every surface in a file, gzipped or not, in any common encoding; `-` is standard input."""
    content, decoder, end = _content(path), json.JSONDecoder(), 0
    while found := _NEXT.search(content, end):
        start = found.start()
        try:
            _, end = decoder.raw_decode(content, start)
            surface = Surface.from_json(content[start:end])
        except InputError as error:
            line = content.count("\n", 0, start) + 1
            raise type(error)(f"{path}, line {line}: {error}") from None
        except (ValueError, RecursionError) as error:
            hint = "`essvi fit FILE --json` makes a surface from a chain"
            raise MalformedSurfaceError(f"{path} is not a surface in JSON ({error}); {hint}") from None
        yield surface
    if not end:
        raise MalformedSurfaceError(f"{path} is empty")


def _content(path: Path | str) -> str:
    try:
        data = sys.stdin.buffer.read() if str(path) == "-" else Path(path).read_bytes()
        return text.decode(gzip.decompress(data) if data.startswith(_GZIP) else data)
    except (OSError, EOFError, zlib.error, UnicodeDecodeError) as error:
        raise InputError(f"cannot read {path}: {getattr(error, 'strerror', None) or error}") from None
