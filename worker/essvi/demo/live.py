"""A simulated feed in real time, for the Compose stack: `python -m essvi.demo.live SETTINGS.toml`."""

import heapq
import sys
import time
import zlib
from collections.abc import Iterator
from dataclasses import replace

import msgspec

from essvi.errors import EssviError, InputError
from essvi.market.schedule import Schedule
from essvi.market.wire.events import MarketEvent
from essvi.service.kafka.feed import Message, send
from essvi.settings import MarketSettings, Settings, load_settings
from essvi.simulation import SimulatedMarket
from essvi.times import SECOND, micros

PREFIX = "SIM"
"""Only underlyings so named are fed, so that no real one can be marked on made-up prices."""


def _events(name: str, market: MarketSettings, now: int) -> Iterator[MarketEvent]:
    """The window before the last close, so that a new stack has that close, and then every session."""
    schedule = Schedule(market)
    day = SimulatedMarket(
        name, zlib.crc32(name.encode()), schedule.previous_close(now), micros(market.window)
    )
    while True:
        yield from day.events()
        session = schedule.session(day.close)
        duration, level = session.close - max(session.start, now), float(day.spot(day.close))
        day = replace(day, seed=day.seed + 1, close=session.close, duration=duration, level=level)


def messages(settings: Settings, now: int) -> Iterator[Message]:
    """Without end, in order of time. Raises `InputError` if the settings name no simulated underlying."""
    names = [name for name in settings.underlyings if name.startswith(PREFIX)]
    if not names:
        raise InputError(
            f"the settings name no underlying that starts with {PREFIX}, so there is none to feed"
        )
    events = heapq.merge(*(_events(n, settings.market(n), now) for n in names), key=lambda event: event.ts)
    return (Message(e.underlying.encode(), msgspec.json.encode(e), int(e.ts)) for e in events)


def _on_time(records: Iterator[Message]) -> Iterator[Message]:
    for record in records:
        if (wait := (record.ts or 0) / SECOND - time.time()) > 0:
            time.sleep(wait)
        yield record


if __name__ == "__main__":
    try:
        loaded = load_settings(sys.argv[1] if sys.argv[1:] else None)
        records = messages(loaded, round(time.time() * SECOND))
        print(f"Sending a simulated market to {loaded.kafka.input_topic}.", file=sys.stderr)
        send(loaded.kafka, _on_time(records))
    except EssviError as error:
        print(f"essvi: {error}", file=sys.stderr)
        sys.exit(error.exit_code)
