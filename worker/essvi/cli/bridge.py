"""`essvi bridge`."""

import logging
import sys
from typing import Annotated

import msgspec
import typer

from essvi.bridge.process import Bridge
from essvi.bridge.sampling import Sample, sample_sources
from essvi.bridge.translation import registry_of, translators
from essvi.cli.common.options import Config
from essvi.cli.common.output import write_line
from essvi.market.wire.events import Event
from essvi.service.worker import run_until_signalled
from essvi.settings import Settings, load_settings
from essvi.text import counted, printable
from essvi.times import to_text


def command(
    config: Config = None,
    dry_run: Annotated[
        bool, typer.Option("--dry-run", help="Print the first messages as events, and write nothing.")
    ] = False,
    limit: Annotated[int, typer.Option(min=1, help="How many messages of each source a dry run takes.")] = 10,
) -> None:
    """Turn the source topics of the settings into the input topic, until SIGTERM or Ctrl-C.

    A dry run names each field that does not map, and then exits with 1.
    """
    settings = load_settings(config)
    if dry_run:
        raise typer.Exit(0 if _dry_run(settings, limit) else 1)
    run_until_signalled(Bridge(settings))


def _dry_run(settings: Settings, limit: int) -> bool:
    logging.getLogger().addHandler(logging.NullHandler())  # one message stands for the libraries' retries
    registry = registry_of(settings)
    translators(settings, registry)
    sound, events = True, 0
    for sample in sample_sources(settings, registry, limit):
        for event in sample.events:
            write_line(_readable(event))
        for line in _report(sample):
            print(printable(line), file=sys.stderr)
        sound, events = sound and not sample.refusals, events + len(sample.events)
    return sound and events > 0


def _readable(event: Event) -> str:
    """The bridge sends its instants as microseconds."""
    fields = msgspec.to_builtins(event)
    instants = {
        name: to_text(fields[name]) for name in ("ts", "expiry", "at") if type(fields.get(name)) is int
    }
    return msgspec.json.encode(fields | instants).decode()


def _report(sample: Sample) -> list[str]:
    made = f"{counted(len(sample.events), 'event')} and {counted(len(sample.refusals), 'dead letter')}"
    lines = [f"{sample.name}: {made} from {counted(sample.records, 'record')}"]
    first_origins = {
        (refusal.reason, refusal.detail): origin for origin, refusal in reversed(sample.refusals)
    }
    lines += [
        f"  {origin}: {reason}: {detail}" for (reason, detail), origin in reversed(first_origins.items())
    ]
    lines += [f"  `{name}` had no value in any event" for name in sample.never_filled()]
    if not (sample.events or sample.refusals):
        lines.append("  none is one that this source is about" if sample.records else "  the topic is empty")
    return lines
