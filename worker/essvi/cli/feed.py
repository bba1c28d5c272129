"""`essvi feed`: files to the input topic."""

import logging
import math
import time
from collections.abc import Iterable, Iterator
from itertools import chain
from typing import Annotated

import typer

from essvi.cli.common.file_flags import Files, chain_flags, open_feed, tell
from essvi.cli.common.options import Config
from essvi.errors import InputError
from essvi.files.options import ChainOptions
from essvi.files.streams.feed import Feed
from essvi.files.streams.records import Record, batched
from essvi.service.kafka.feed import Sendable, closing_heartbeats, grouped, paced, send
from essvi.text import counted

_PROGRESS_SECONDS = 5  # between lines of progress; a judgement
_READ_AHEAD_BYTES = 4 * 2**20  # gathered to fill arrays by underlying: some tens of thousands of events


@chain_flags
def command(
    files: Files,
    flags: ChainOptions,
    speed: Annotated[
        float | None,
        typer.Option(metavar="X", help="Keep to event time, X times as fast. Default: no waiting."),
    ] = None,
    batch: Annotated[
        int,
        typer.Option(metavar="N", min=1, help="Send arrays of up to N events: far cheaper for the worker."),
    ] = 1,
    close: Annotated[
        bool,
        typer.Option("--close", help="End with heartbeats, so that a close still to come fires at once."),
    ] = False,
    config: Config = None,
) -> None:
    """Send events or chains to the input topic, creating it if it is missing. Bad lines go as they are."""
    if speed is not None and not 0 < speed < math.inf:
        raise InputError("--speed must be a number above 0")
    if speed is not None and speed < 1:
        tell("warning: below --speed 1 the worker takes the pauses for silence, and may fire instants early")
    logging.getLogger("kafka").addHandler(logging.NullHandler())
    feed = open_feed(files, flags, config, remote=True)
    last_event: dict[str, int] = {}
    records = _watched(feed, last_event)
    if batch > 1:
        can_read_ahead = speed is None and feed.progress is not None
        records = batched(grouped(records, _READ_AHEAD_BYTES) if can_read_ahead else records, batch)
    timed: Iterable[Sendable] = paced(records, speed) if speed else records
    kafka = feed.settings.kafka
    sent = send(kafka, chain(timed, closing_heartbeats(feed.settings, last_event) if close else ()))
    if not sent:
        raise InputError("there are no events to send")
    tell(f"sent {counted(sent, 'record')} to {kafka.input_topic}")


def _watched(feed: Feed, last_event: dict[str, int]) -> Iterator[Record]:
    """The feed's records. Shows progress, and fills `last_event` once they end."""
    last: dict[bytes, int] = {}
    next_report = time.monotonic() + _PROGRESS_SECONDS
    for count, record in enumerate(feed.records(), 1):
        if record.key and record.ts:
            last[record.key] = record.ts
        yield record
        if time.monotonic() >= next_report:
            share = feed.progress
            tell(f"read {counted(count, 'record')}{'' if share is None else f', {share:.0%} of the input'}")
            next_report = time.monotonic() + _PROGRESS_SECONDS
    last_event.update((key.decode(), ts) for key, ts in last.items())
