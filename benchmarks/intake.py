"""The CPU that the engine spends on an event, by the shape of its record, with and without each short cut."""

import time
from contextlib import ExitStack
from unittest.mock import patch

import msgspec

from benchmarks.common import print_table
from essvi.engine import core
from essvi.engine.stream.admission import Admission
from essvi.engine.stream.witness import NO_WITNESS
from essvi.market.wire.events import Spot
from essvi.settings import Settings
from essvi.simulation import SimulatedMarket
from essvi.times import MINUTE, to_text

ROUNDS = 5  # the least CPU counts
SCANNER = (core, "scan", lambda *_: None)
QUOTE_RUNS = (Admission, "store_quotes", lambda _, events, begin, name, latest: begin)
MIDDAY = Settings(defaults={"calendar": "24/7", "close": "23:00"})


def records(events, size, **extra):
    plain = [
        msgspec.to_builtins(event) | {"ts": to_text(event.ts)} | ({} if type(event) is Spot else extra)
        for event in events
    ]
    parts = plain if size == 1 else [plain[n : n + size] for n in range(0, len(plain), size)]
    return list(map(msgspec.json.encode, parts))


def cpu(values, key, without=()):
    """Of the second half, by when the engine has its clock and knows the options."""
    engine, half = core.Engine(MIDDAY), len(values) // 2
    with ExitStack() as patches:
        for part in without:
            patches.enter_context(patch.object(*part))
        for offset, value in enumerate(values):
            if offset == half:
                start = time.process_time()
            engine.ingest(value, offset, key, NO_WITNESS)
    assert not engine.outcomes
    return time.process_time() - start


def main():
    events = list(SimulatedMarket(duration=4 * MINUTE, strikes=60, events_per_second=250).events())
    shapes = {
        "One event a record": (records(events, 1), b"SIM"),
        "Arrays of 5": (records(events, 5), b"SIM"),
        "Arrays of 100": (records(events, 100), b"SIM"),
        "Arrays of 100 with `root`": (records(events, 100, root="SIM"), b"SIM"),
        "Arrays of 100 with no key": (records(events, 100), None),
        "Arrays of 100 with a nested field": (records(events, 100, venue={"id": 1}), b"SIM"),
    }

    def row(name):
        ways = [(), (SCANNER,), (SCANNER, QUOTE_RUNS)]
        rounds = [[cpu(*shapes[name], without) for without in ways] for _ in range(ROUNDS)]
        return name, *(f"{2e6 * min(own) / len(events):.2f}" for own in zip(*rounds, strict=True))

    header = ("Records", "Engine", "Without the scanner", "Without runs of decoded quotes either")
    print_table("Intake, in CPU µs an event", header, map(row, shapes))


if __name__ == "__main__":
    main()
