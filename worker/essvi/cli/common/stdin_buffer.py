"""For the commands that read their file twice."""

import io
import sys
from collections.abc import Callable
from pathlib import Path

from essvi.files.formats.source import DOCUMENT_LIMIT
from essvi.files.options import ChainOptions
from essvi.files.read import opened


def rereadable(file: Path) -> Callable[[], Path]:
    """Gives a path to read, each time it is called. A pipe is kept in memory and served as standard input."""
    if str(file) != "-" and file.is_file():
        return lambda: file
    with opened(file, ChainOptions()) as source:
        source.limit(DOCUMENT_LIMIT)
        data = source.read()

    def again() -> Path:
        sys.stdin = io.TextIOWrapper(io.BytesIO(data))
        return Path("-")

    return again
