"""Results on standard output."""

import os
import sys
from collections.abc import Iterable

import typer

from essvi.errors import EssviError


def write_line(text: str | Iterable[bytes]) -> None:
    """Always UTF-8, as JSON must be, and at once. Ends the command quietly if the reader has gone."""
    try:
        sys.stdout.flush()
        sys.stdout.buffer.writelines([text.encode()] if isinstance(text, str) else text)
        sys.stdout.buffer.write(b"\n")
        sys.stdout.buffer.flush()
    except OSError as error:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())  # or Python complains as it exits
        if isinstance(error, BrokenPipeError):
            raise typer.Exit from None
        raise EssviError(f"cannot write to standard output: {error.strerror}") from None
