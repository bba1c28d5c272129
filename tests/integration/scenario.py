"""A small market for the fault tests, and holding what was published against `essvi replay`."""

import functools
import heapq
import json
import subprocess
import sys
import tempfile
from collections import Counter, defaultdict
from dataclasses import dataclass, field
from datetime import date
from pathlib import Path

import msgspec
import numpy as np

from essvi import Surface, keys
from essvi.market.wire.events import Heartbeat
from essvi.service.kafka.feed import Message
from essvi.simulation import CLOSE, SimulatedMarket
from essvi.times import DAY, MINUTE, SECOND
from tests.integration.stack import to_toml, wait_for

# A test's pauses are silence. With this lateness they can fire only instants whose events are all in.
MARKET = {
    "calendar": "24/7",
    "close": "21:00",
    "window": "4m",
    "lead": "12m",
    "every": "1m",
    "lateness": "5m",
}
NAMES = ("AAA", "BBB", "CCC", "DDD")
VOL_TOLERANCE = 1e-5  # 0.001 vol points


def message(event):
    return Message(event.underlying.encode(), msgspec.json.encode(event), event.ts)


def session(names=NAMES, day=0, **market):
    """One day's events up to the close, interleaved."""
    shape = {"duration": 15 * MINUTE, "strikes": 9, "events_per_second": 0.5, "spot_every": 10 * SECOND}
    shape |= {"close": CLOSE + day * DAY, "expiry_days": (30 - day, 90 - day)} | market
    markets = [SimulatedMarket(name, seed=100 * day + n, **shape) for n, name in enumerate(names)]
    return list(heapq.merge(*(market.events() for market in markets), key=lambda event: event.ts))


def closing(names=NAMES, day=0):
    return [message(Heartbeat(name, CLOSE + day * DAY + 6 * MINUTE)) for name in names]


def trading(names=NAMES, days=1, **market):
    """The records of some days, and heartbeats that close the last."""
    events = [event for day in range(days) for event in session(names, day, **market)]
    return [*map(message, events), *closing(names, days - 1)]


def cut(records, minutes_to_close, day=0):
    """The records before and after an event time."""
    instant = CLOSE + day * DAY - minutes_to_close * MINUTE
    place = next(n for n, record in enumerate(records) if record.ts and record.ts >= instant)
    return records[:place], records[place:]


def ahead(records, by, count=30, name="AAA"):
    """The last records of one underlying again, from a producer whose clock is ahead."""
    events = [json.loads(record.value) for record in records if record.key == name.encode()][-count:]
    shifted = [event | {"ts": event["ts"] + by} for event in events]
    return [Message(name.encode(), json.dumps(event).encode(), event["ts"]) for event in shifted]


def replay_file(path, config):
    command = [sys.executable, "-m", "essvi", "replay", str(path), "--config", str(config)]
    done = subprocess.run(command, capture_output=True, text=True, check=False)
    assert done.returncode == 0, done.stderr
    return [json.loads(line) for line in done.stdout.splitlines()]


@functools.cache
def _replay(lines, settings):
    with tempfile.TemporaryDirectory() as folder:
        events, config = Path(folder, "events.jsonl"), Path(folder, "replay.toml")
        events.write_bytes(lines)
        config.write_text(settings)
        return replay_file(events, config)


def replay(records, market=MARKET):
    return _replay(b"".join(record.value + b"\n" for record in records), to_toml({"defaults": market}))


def identity(surface):
    return surface["underlying"], surface["as_of"]


def same_surface(one, other):
    """The same inputs, and vols that agree across every slice."""
    inputs = [
        (s["status"], s["spot"], s["fit"]["options"], [piece["expiry"] for piece in s["slices"]])
        for s in (one, other)
    ]
    if inputs[0] != inputs[1]:
        return False
    t, forward, theta = (
        np.array([[piece[name]] for piece in one["slices"]]) for name in ("t", "forward", "theta")
    )
    strikes = forward * np.exp(np.sqrt(theta) * np.linspace(-3, 2, 11))
    vols = [Surface.from_json(json.dumps(s)).implied_vol(strikes, t) for s in (one, other)]
    return bool(np.abs(vols[0] - vols[1]).max() <= VOL_TOLERANCE)


@dataclass
class Audit:
    """Each list names surfaces, by where they were looked for, underlying and `as_of`."""

    lost: list = field(default_factory=list)
    duplicated: list = field(default_factory=list)
    different: list = field(default_factory=list)

    def compare(self, where, found, expected, same):
        wanted, counts = {identity(s): s for s in expected}, Counter(map(identity, found))
        self.lost += [(where, *key) for key in wanted if key not in counts]
        self.duplicated += [(where, *key) for key, count in counts.items() if count > 1]
        odd = (s for s in found if identity(s) not in wanted or not same(s, wanted[identity(s)]))
        self.different += [(where, *identity(s)) for s in odd]


def audit_redis(audit, client, results):
    """Redis must hold exactly the documents of the results topic."""
    by_name = defaultdict(list)
    for surface in {identity(s): s for s in reversed(results)}.values():
        by_name[surface["underlying"]].append(surface)
    for name, surfaces in by_name.items():
        finals = [s for s in surfaces if s["status"] == "final"]
        closes = [client.get(keys.close(name, date.fromisoformat(s["trade_date"]))) for s in finals]
        history = [fields["surface"] for _, fields in client.xrange(keys.history(name))]
        newest = max(surfaces, key=identity)
        for where, texts, expected in (
            ("close", closes, finals),
            ("history", history, surfaces),
            ("latest", [client.get(keys.latest(name))], [newest]),
        ):
            audit.compare(where, [json.loads(text) for text in texts if text], expected, dict.__eq__)
        if json.loads(client.get(keys.status(name)) or "{}").get("as_of", "") < newest["as_of"]:
            audit.lost.append(("status", *identity(newest)))
    return audit


def wait_for_results(stack, expected):
    wanted = set(map(identity, expected))

    def arrived():
        complete = wanted <= set(map(identity, stack.results()))
        assert complete or any(worker.running for worker in stack.workers), "no worker is left"
        return complete

    wait_for(arrived, f"{len(wanted)} surfaces")


def wait_for_progress(worker):
    """Until the worker has published something, and has read all there is."""

    def done():
        return (
            worker.ready()
            and worker.metric("essvi_surfaces_total")
            and not worker.metric("essvi_lag_records")
        )

    wait_for(done, "the worker to catch up")


def assert_as_replayed(stack, expected):
    """Waits for the surfaces, then for Redis; none may be missing, repeated or different."""
    assert any(surface["status"] == "final" for surface in expected)
    wait_for_results(stack, expected)
    wait_for(
        lambda: audit_redis(Audit(), stack.redis, stack.results()) == Audit(), "Redis to match the topic"
    )
    audit = Audit()
    audit.compare("topic", stack.results(), expected, same_surface)
    assert audit == Audit()
