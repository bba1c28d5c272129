"""`essvi replay`: the worker's engine on files, with no servers."""

import sys
from collections import Counter
from collections.abc import Iterable, Iterator
from typing import Annotated

import typer

from essvi.cli.common.file_flags import Files, chain_flags, open_feed, tell
from essvi.cli.common.market_flags import PANEL
from essvi.cli.common.options import Config
from essvi.cli.common.output import write_line
from essvi.cli.common.progress import Progress
from essvi.engine.outcomes import Attempt, Notice
from essvi.errors import EssviError
from essvi.files.options import ChainOptions
from essvi.files.streams.replay import Replay, Step
from essvi.market.schedule import Schedule
from essvi.text import counted
from essvi.times import micros, to_text

_MOST_OF_A_KIND = 10  # lines: enough to show a pattern, few enough that other kinds stay in sight


@chain_flags
def command(
    files: Files,
    flags: ChainOptions,
    lead: Annotated[
        str | None,
        typer.Option(metavar="10m|all", help="How long before a close to begin.", rich_help_panel=PANEL),
    ] = None,
    config: Config = None,
) -> None:
    """Print the surfaces that the worker would publish, one a line. Several files are merged by time."""
    run = Replay(open_feed(files, flags, config, lead=lead))
    reporter = _Reporter(run)
    run.feed.on_skip = lambda file, line, cause: reporter.refuse(file, f"line {line}", "oversized", cause)
    run.feed.on_pause = lambda: reporter.report(run.settle())
    try:
        reporter.report(run)
    finally:
        reporter.progress.erase()
    for line in reporter.summary():
        tell(line)
    if not reporter.surfaces:
        raise EssviError("no surface could be made")


class _Reporter:
    """Prints surfaces, and on standard error what went wrong: the first few of each kind, then a count."""

    def __init__(self, run: Replay) -> None:
        self._run = run
        self.surfaces = self._finals = self._missed = self._degraded = 0
        self._refused, self._failed, self._told = Counter[str](), Counter[str](), Counter[str]()
        self._served: set[str] = set()
        self.progress = Progress()

    def report(self, steps: Iterable[Step | None]) -> None:
        for step in steps:
            if isinstance(step, Attempt):
                self._attempt(step)
            elif isinstance(step, Notice):
                self._tell(step.reason, f"{step.underlying}: {step.detail}")
            elif step:
                refusal = step.refusal
                element = "" if refusal.element is None else f", element {refusal.element + 1}"
                cause = f"{refusal.reason}: {refusal.detail}"
                self.refuse(step.file, f"line {step.line}{element}", refusal.reason, cause, refusal.count)
            self.progress.show(self._so_far)

    def _attempt(self, attempt: Attempt) -> None:
        if attempt.text is not None:
            if sys.stdout.isatty():
                self.progress.erase()
            self.surfaces += 1
            self._served.add(attempt.underlying)
            self._finals += attempt.final
            self._degraded += bool(attempt.breaches)
            write_line(attempt.text)
            return
        cause = f"{attempt.reason}: {attempt.detail}"
        if attempt.final:
            self._missed += 1
            self.progress.erase()
            tell(
                f"MISSED CLOSE: {attempt.underlying} {attempt.trade_date} ({to_text(attempt.as_of)}): {cause}"
            )
        else:
            self._failed[str(attempt.reason)] += 1
            self._tell(
                str(attempt.reason),
                f"no surface for {attempt.underlying} at {to_text(attempt.as_of)}: {cause}",
            )

    def refuse(self, file: str, place: str, reason: str, cause: str, count: int = 1) -> None:
        self._refused[reason] += count
        self._tell(reason, f"{file}: {place}: {cause}")

    def _tell(self, kind: str, text: str) -> None:
        self._told[kind] += 1
        if self._told[kind] <= _MOST_OF_A_KIND + 1:
            self.progress.erase()
            tell(text if self._told[kind] <= _MOST_OF_A_KIND else f"more cases of {kind} are only counted")

    def _so_far(self) -> str:
        share = self._run.feed.progress
        return f"{'' if share is None else f'{share:.0%} read, '}{counted(self.surfaces, 'surface')} so far"

    def summary(self) -> Iterator[str]:
        counts = self._run.engine.take_counts()
        late = sum(count for (_, kind), count in counts.items() if kind == "late")
        yield from list(self._unfinished())[:_MOST_OF_A_KIND]
        if late:
            yield f"{counted(late, 'event')} came too late; sort the file by time, or raise `lateness`"
        for title, tally in (("refused", self._refused), ("instants with no surface", self._failed)):
            if tally:
                yield f"{title}: {', '.join(f'{count:,} {reason}' for reason, count in tally.most_common())}"
        degraded = f", {self._degraded:,} degraded" * bool(self._degraded)
        missed = f"; {counted(self._missed, 'close').upper()} MISSED" * bool(self._missed)
        events = counted(sum(counts.values()), "event")
        yield f"{counted(self.surfaces, 'surface')} ({self._finals:,} final{degraded}) from {events}{missed}"

    def _unfinished(self) -> Iterator[str]:
        """Underlyings whose events stop in trading hours before the close, or never came near one."""
        for name, underlying in self._run.engine.underlyings.items():
            if (last := underlying.event_time) is None:
                continue
            market = underlying.market
            session = Schedule(market).session(last)
            close = f"the next close of {market.calendar} is at {to_text(session.close)}"
            ending = f"its events end at {to_text(last)}, and {close}"
            if name not in self._served:
                remedy = "--calendar 24/7 --lead all" if last < session.opens else "--lead all"
                if last < session.close - micros(market.window):
                    yield f"no surface for {name}: {ending}. Set its `calendar` and `close`, or give {remedy}"
            elif session.opens <= last and underlying.attempted < session.close:
                yield f"no final for {name} on {session.trade_date}: {ending}"
