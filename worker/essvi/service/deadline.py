"""Calls that are given up if they take too long."""

import threading
from collections.abc import Callable
from concurrent.futures import Future
from queue import SimpleQueue
from typing import Any, TypeVar

T = TypeVar("T")

_SLICE = 0.05
"""Seconds in one wait, which is the most that a freeze of the process can cost a call."""
_Task = tuple[Callable[[], Any], Future[Any]]


class Overdue(Exception):
    """The call goes on in the background; `future` tells when it ends."""

    def __init__(self, seconds: float, future: Future[Any]) -> None:
        super().__init__(f"no answer within {seconds:g} s")
        self.future = future


def _serve(tasks: SimpleQueue[_Task | None]) -> None:
    while task := tasks.get():
        work, future = task
        try:
            future.set_result(work())
        except BaseException as error:
            future.set_exception(error)
        del task, work, future


class Runner:
    """Runs one call at a time on a daemon thread, and leaves that thread behind if it is overdue."""

    def __init__(self, name: str) -> None:
        self._name = name
        self._tasks: SimpleQueue[_Task | None] | None = None

    def call(self, work: Callable[[], T], seconds: float) -> T:
        """The result or the exception of `work`, or `Overdue`."""
        if self._tasks is None:
            self._tasks = SimpleQueue()
            threading.Thread(target=_serve, args=(self._tasks,), name=self._name, daemon=True).start()
        future: Future[T] = Future()
        done = threading.Event()
        future.add_done_callback(lambda _: done.set())
        self._tasks.put((work, future))
        # Counting short waits, not reading the clock: time spent frozen is not the call's.
        for _ in range(max(1, round(seconds / _SLICE))):
            if done.wait(_SLICE):
                return future.result()
        self._tasks.put(None)
        self._tasks = None
        raise Overdue(seconds, future)
