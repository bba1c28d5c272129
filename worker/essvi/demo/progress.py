"""The demo's progress, on standard error: a bar in a terminal, else a line now and then."""

import sys
import time
from collections.abc import Callable
from typing import Self

from rich.console import Console
from rich.progress import BarColumn, Progress, SpinnerColumn, TextColumn, TimeElapsedColumn

_QUIET_SECONDS = 10.0
"""Outside a terminal, the time between two lines of progress: enough to show life without filling a log."""


class Stages:
    """While it is open, results must be printed through `say`, which keeps them clear of the bar."""

    def __init__(self, write_line: Callable[[str], None]) -> None:
        self._write_line = write_line
        self._console = Console(stderr=True, markup=False, highlight=False, emoji=False)
        columns = SpinnerColumn(), TextColumn("{task.description}"), BarColumn(16), TimeElapsedColumn()
        self._drawn = self._console.is_interactive
        self._bar = Progress(
            *columns, console=self._console, transient=True, redirect_stdout=False, disable=not self._drawn
        )
        self._task = self._bar.add_task("", total=None)
        self._stage, self._told = "", 0.0

    def __enter__(self) -> Self:
        if self._drawn:
            self._bar.start()
        return self

    def __exit__(self, *_: object) -> None:
        if self._drawn:
            self._bar.stop()

    def show(self, stage: str, share: float | None = None) -> None:
        is_new, now = stage != self._stage, time.monotonic()
        if is_new:
            self._bar.remove_task(self._task)
            self._task, self._stage = self._bar.add_task(stage, total=None), stage
        if share is not None:
            self._bar.update(self._task, total=1.0, completed=min(share, 0.999))
        if not self._drawn and (is_new or now - self._told > _QUIET_SECONDS):
            print(f"{stage}: {share:.0%}" if share else f"{stage}...", file=sys.stderr, flush=True)
            self._told = now

    def say(self, *lines: str) -> None:
        for line in lines:
            if self._drawn and sys.stdout.isatty():
                self._console.print(line, soft_wrap=True)
            else:
                self._write_line(line)
