"""`essvi restate`: publish a day's final anew."""

import logging
import time
from contextlib import closing
from dataclasses import replace
from pathlib import Path
from typing import Annotated

import typer
from kafka.errors import KafkaError

from essvi.cli.common.asking import agrees
from essvi.cli.common.file_flags import chain_flags, open_feed, tell
from essvi.cli.common.options import Config
from essvi.cli.common.output import write_line
from essvi.client.queries import trade_day
from essvi.errors import EssviError, InputError
from essvi.files.markets import merged
from essvi.files.notes import FROM_THE_FILE
from essvi.files.options import ChainOptions
from essvi.files.streams.feed import Feed
from essvi.market.schedule import Session
from essvi.repair.closing_window import ClosingWindow
from essvi.repair.preview import preview
from essvi.repair.restatement import Restatement, checked_reason, closed_session
from essvi.repair.topics import Progress, UnderlyingTopics
from essvi.settings import MarketSettings, Settings, load_settings
from essvi.settings.schedule import ScheduleSettings
from essvi.text import counted, printable
from essvi.times import SECOND

_PROGRESS_SECONDS = 5
"""Between lines of progress, as in `essvi feed`."""


@chain_flags
def command(
    underlying: Annotated[str, typer.Option(metavar="NAME", help="The underlying whose close to publish.")],
    date: Annotated[str, typer.Option(metavar="YYYY-MM-DD", help="The trade date.")],
    reason: Annotated[str, typer.Option(metavar="TEXT", help="Why. It is published in the surface.")],
    flags: ChainOptions,
    files: Annotated[
        list[Path] | None, typer.Argument(help="Corrected events or chains. Default: the input topic.")
    ] = None,
    yes: Annotated[bool, typer.Option("--yes", "-y", help="Publish without asking.")] = False,
    config: Config = None,
) -> None:
    """Fit a day's close under today's settings, show what would change, and publish it as the next revision.

    It also makes a close that was missed. Earlier revisions stay readable, and subscribers are told.
    """
    logging.getLogger().addHandler(logging.NullHandler())  # one message stands for the libraries' retries
    reason, settings = checked_reason(reason), load_settings(config)
    settings = _with_market(settings, underlying, merged(settings.market(underlying), flags.market))
    session = closed_session(underlying, trade_day(date), settings, round(time.time() * SECOND))
    if not yes and Path("-") in (files or ()):
        raise InputError("standard input cannot hold both the events and your answer; give --yes")
    if not files and (table_flags := flags.table_flags()):
        raise InputError(f"{table_flags[0]} is for chain files, and none was given")
    if files:
        feed = open_feed(files, replace(flags, underlying=underlying), config, lead="all")
        window, notes = _read_files(feed, underlying, settings, session)
    else:
        window, notes = ClosingWindow(underlying, settings, session), ()
    try:
        with closing(UnderlyingTopics(settings.kafka, underlying, _progress())) as topics:
            topics.locate()
            if not files:
                topics.read_events(window, tell)
            _restate(Restatement(settings, topics, tell), window, notes, reason, yes)
    except KafkaError as error:
        raise EssviError(f"Kafka failed ({error}); run the command again to see what is published") from None


def _with_market(settings: Settings, name: str, market: MarketSettings) -> Settings:
    return settings.model_copy(update={"underlyings": {name: market}})


def _read_files(
    feed: Feed, name: str, settings: Settings, session: Session
) -> tuple[ClosingWindow, tuple[str, ...]]:
    """Their window, and what was assumed in reading them.

    As in `essvi fit`, a chain may tell how its prices are meant. When the close is, only the settings say.
    """
    schedule = {key: getattr(settings.market(name), key) for key in ScheduleSettings.model_fields}
    market = feed.settings.market(name).model_copy(update=schedule)
    window = ClosingWindow(name, _with_market(settings, name, market), session)
    for record in feed.records():
        window.add(record.value)
    assumed = dict.fromkeys(text for _, chain in feed.chains for text in chain.assumptions)
    return window, tuple(f"{FROM_THE_FILE}{text}." for text in assumed)


def _restate(
    restatement: Restatement, window: ClosingWindow, notes: tuple[str, ...], reason: str, yes: bool
) -> None:
    try:
        final = window.fit(notes)
    finally:
        refused = ", ".join(f"{count:,} {why}" for why, count in window.refused.most_common())
        tell(
            f"{counted(window.prices, 'price')} in the window" + (f"; refused: {refused}" if refused else "")
        )
    proposal = restatement.propose(final, reason)
    write_line("\n".join(map(printable, preview(proposal))))
    which = f"revision {proposal.document.revision} of the close of {window.name} on {final.trade_date}"
    if not (yes or agrees(f"Publish {which}?")):
        raise EssviError("nothing was published; answer y, or give --yes")
    restatement.publish(proposal)
    write_line(f"Published {which}.")


def _progress() -> Progress:
    due = time.monotonic() + _PROGRESS_SECONDS

    def show(source: str, share: float) -> None:
        nonlocal due
        if time.monotonic() >= due:
            due = time.monotonic() + _PROGRESS_SECONDS
            tell(f"reading {source}: {share:.0%}")

    return show
