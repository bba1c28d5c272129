"""A surface for every underlying of some files, on all cores."""

import logging
import multiprocessing
import os
import signal
import sys
from collections import deque
from collections.abc import Iterable, Iterator
from concurrent.futures import Future, ProcessPoolExecutor
from concurrent.futures.process import BrokenProcessPool
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

from essvi.errors import FitError, InputError
from essvi.files.chain import Chain
from essvi.files.fit import calibrate_moment
from essvi.files.fit_input import FitInput, Inputs, Underlying
from essvi.files.markets import merged
from essvi.files.options import ChainOptions
from essvi.files.read import pick_underlying
from essvi.settings import Settings
from essvi.surface import Surface

_log = logging.getLogger(__name__)

_ROWS_A_TASK = 4000
"""Some tens of milliseconds of fitting: long beside the sending of a task, short beside a whole market."""
_TASKS_AHEAD = 4
"""For each process. Enough that none idles while the result of a large underlying is awaited."""


@dataclass(frozen=True)
class UnderlyingFit:
    """One underlying's surface, or why there is none."""

    underlying: str
    text: str | None = None
    """The surface as JSON that has passed the arbitrage gate; None if there is no surface."""
    breaches: tuple[str, ...] = ()
    """Why the surface is degraded; empty if it is `ok`."""
    reason: str | None = None
    """Why there is no surface: `bad_input`, or a reason that the worker's status could give."""
    detail: str = ""
    """The same in words."""

    @cached_property
    def surface(self) -> Surface | None:
        """The surface to price from; None if there is none."""
        return None if self.text is None else Surface.from_json(self.text)


def fit_all(
    sources: Any, settings: Settings | None = None, processes: int | None = None, **options: Any
) -> Iterator[UnderlyingFit]:
    """What `essvi fit --all` does, for a path, a pandas DataFrame or a list of them.

    The sources are read at once, which raises `InputError` if one cannot be. The underlyings are fitted
    as the result is iterated, and come in the order of their names. One that fails has a `reason` and
    costs no other its surface. `processes` defaults to the number of cores; with 1, none is started.
    The other keywords are those of `fit_chain`.
    """
    listed = list(sources) if isinstance(sources, list | tuple | Iterator) else [sources]
    return iter(MarketFit(listed, ChainOptions(**options), settings or Settings(), processes))


class MarketFit:
    """Reads the sources when it is made, and fits them when it is iterated. Raises `InputError`."""

    def __init__(
        self, sources: list[Any], options: ChainOptions, settings: Settings, processes: int | None = None
    ) -> None:
        if processes is not None and processes < 1:
            raise InputError(f"the number of processes must be at least 1, not {processes}")
        self.inputs = Inputs(sources, options, settings)
        self.names = pick_underlying(self.inputs.names, options.underlying, only_one=False)
        if len(self.names) > 1 and (flags := options.single_underlying_flags()):
            raise InputError(
                f"{flags[0]} is for one underlying of the {len(self.names):,}; choose it with --underlying"
            )
        merged(settings.defaults, options.market)  # a mistake in a flag is told once, not for every name
        self._fit = _Fitter(
            replace(options, on_progress=None, on_explain=None), settings, len(self.inputs.names) > 1
        )
        self._processes = min(processes or _cores(), len(self.names) - 1)

    def __iter__(self) -> Iterator[UnderlyingFit]:
        underlyings = map(self.inputs.of, self.names)
        if self._processes < 2:
            for underlying in underlyings:
                yield from self._fit([underlying])
        else:
            # Fitting the first here loads the kernels and the calendar once, for the processes to inherit.
            yield from self._fit([next(underlyings)])
            yield from _in_processes(self._fit, _tasks(underlyings), self._processes)


@dataclass(frozen=True)
class _Fitter:
    options: ChainOptions
    settings: Settings
    shares_files: bool
    """If so, a file's bad rows may be of any underlying, and are told once and not in every surface."""

    def __call__(self, task: list[Underlying]) -> list[UnderlyingFit]:
        fits = []
        for underlying in task:
            try:
                instants = underlying.instants(self.options, self.settings)
                fits += [self._one(underlying.name, instant) for instant in instants]
            except Exception as error:
                _log.exception("the fit of %r failed", underlying.name)
                detail = f"{type(error).__name__}: {error}"[:500]
                fits.append(UnderlyingFit(underlying.name, reason="error", detail=detail))
        return fits

    def _one(self, name: str, instant: Chain | FitInput | InputError) -> UnderlyingFit:
        try:
            if isinstance(instant, InputError):
                raise instant
            if self.shares_files and instant.problems:
                instant = replace(instant, problems=("some rows of the file could not be read",))
            made = calibrate_moment(instant, self.settings)
        except InputError as error:
            return UnderlyingFit(name, reason="bad_input", detail=str(error))
        except FitError as error:
            return UnderlyingFit(name, reason=error.reason, detail=str(error))
        return UnderlyingFit(name, made.text, tuple(made.document.quality.reasons))


def _cores() -> int:
    return len(os.sched_getaffinity(0)) if sys.platform == "linux" else os.cpu_count() or 1


def _tasks(underlyings: Iterable[Underlying]) -> Iterator[list[Underlying]]:
    task, rows = [], 0
    for underlying in underlyings:
        task.append(underlying)
        if (rows := rows + len(underlying)) >= _ROWS_A_TASK:
            yield task
            task, rows = [], 0
    if task:
        yield task


def _pool(processes: int) -> ProcessPoolExecutor:
    """Forked where that is safe, as a new interpreter loads slowly. Ctrl-C is left to the parent."""
    context = multiprocessing.get_context("fork" if sys.platform == "linux" else "spawn")
    return ProcessPoolExecutor(processes, context, signal.signal, (signal.SIGINT, signal.SIG_IGN))


def _in_processes(fit: _Fitter, tasks: Iterator[list[Underlying]], processes: int) -> Iterator[UnderlyingFit]:
    """In order. A process that dies takes its pool along, so the unfinished names are then tried singly."""
    while True:
        unfinished: deque[list[Underlying]] = deque()
        results: deque[Future[list[UnderlyingFit]]] = deque()
        pool = _pool(processes)
        try:
            while (task := next(tasks, None)) or results:
                if task:
                    unfinished.append(task)
                    results.append(pool.submit(fit, task))
                if not task or len(results) > _TASKS_AHEAD * processes:
                    yield from results.popleft().result()
                    unfinished.popleft()
            return
        except BrokenProcessPool:
            pass
        finally:
            pool.shutdown(cancel_futures=True)
        yield from _singly(fit, deque(underlying for task in unfinished for underlying in task))


def _singly(fit: _Fitter, waiting: deque[Underlying]) -> Iterator[UnderlyingFit]:
    while waiting:
        with _pool(1) as pool:
            try:
                while waiting:
                    underlying = waiting.popleft()
                    yield from pool.submit(fit, [underlying]).result()
            except BrokenProcessPool:
                detail = "the process that was fitting it died, perhaps for lack of memory"
                yield UnderlyingFit(underlying.name, reason="error", detail=detail)
