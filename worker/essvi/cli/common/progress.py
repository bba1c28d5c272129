"""A line of progress on standard error."""

import sys
import time
from collections.abc import Callable

# Judgements: a command that ends within the first wait shows nothing, and a log gets few lines.
_FIRST_WAIT, _ON_A_TERMINAL, _IN_A_LOG = 1.0, 0.2, 10.0


class Progress:
    """Redrawn in place on a terminal; elsewhere a new line now and then."""

    def __init__(self) -> None:
        self._interactive, self._drawn = sys.stderr.isatty(), False
        self._due = time.monotonic() + (_FIRST_WAIT if self._interactive else _IN_A_LOG)

    def show(self, describe: Callable[[], str]) -> None:
        """Cheap enough to call for every step: `describe` is called only when a line is due."""
        if (now := time.monotonic()) >= self._due:
            self._due = now + (_ON_A_TERMINAL if self._interactive else _IN_A_LOG)
            line = f"\r\x1b[K{describe()}" if self._interactive else f"{describe()}\n"
            print(line, end="", file=sys.stderr, flush=True)
            self._drawn = self._interactive

    def erase(self) -> None:
        """Call it before anything else is written to the terminal."""
        if self._drawn:
            print("\r\x1b[K", end="", file=sys.stderr, flush=True)
            self._drawn = False
